"""Learn the payoffs of a game from its play, through a layer that solves a batch of games.

Each context sets the payoffs of a zero-sum game, by an unknown linear map. Both players give a
quantal response: they play the equilibrium of the game with an entropy added. Only their moves are
seen. The loss is the negative log-likelihood of those, which needs the gradient of a log-weight.
"""

import matplotlib.pyplot as plt
import torch

from bregman_fne import implicit_torch
from geometries import Divergence, Entropy, Simplex

torch.manual_seed(0)
mixed = Entropy(Simplex(3))
play = implicit_torch(
    lambda x, y, payoffs: y @ payoffs.reshape(3, 3) @ x,
    x=mixed,
    y=mixed,
    penalty_x=Divergence(mixed),
    penalty_y=Divergence(mixed),
    batched=True,
)
contexts, truth = torch.randn(2100, 4), torch.randn(4, 9)
moves = torch.hstack([torch.multinomial(z, 1) for z in play(contexts @ truth)])


def loss(payoffs, rows):
    x, y = play(payoffs(contexts[rows]))
    return -(x.gather(1, moves[rows, :1]).log() + y.gather(1, moves[rows, 1:]).log()).mean()


model, held_out = torch.nn.Linear(4, 9, bias=False), torch.arange(1250, 2100)
optimizer, losses = torch.optim.Adam(model.parameters(), 0.03), []
for _ in range(10):
    for rows in torch.randperm(1250).split(64):  # 20 steps, of which the last is short
        optimizer.zero_grad()
        loss(model, rows).backward()
        optimizer.step()
    with torch.inference_mode():
        losses.append(float(loss(model, held_out)))
best = float(loss(lambda context: context @ truth, held_out))
print(f"held-out loss {losses[-1]:.3f} after 200 steps; the true payoffs have {best:.3f}")

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(range(1, 11), losses, "o-", label="learnt payoffs")
ax.axhline(best, color="gray", linestyle="--", label="true payoffs")
ax.set(xlabel="epoch", ylabel="held-out negative log-likelihood")
ax.legend()
figure.savefig("game_layer_torch.png")
