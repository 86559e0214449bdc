"""Learn the payoffs of a game from its play, in JAX, with the layer inside a compiled step.

The model is that of the PyTorch example: each context sets the payoffs of a zero-sum game, both
players give a quantal response, and the loss is the negative log-likelihood of their moves.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from bregman_fne import implicit_jax
from geometries import Divergence, Entropy, Simplex

rng, mixed = np.random.default_rng(0), Entropy(Simplex(3))
play = implicit_jax(
    lambda x, y, payoffs: y @ payoffs.reshape(3, 3) @ x,
    x=mixed,
    y=mixed,
    penalty_x=Divergence(mixed),
    penalty_y=Divergence(mixed),
    batched=True,
)
contexts, truth = (jnp.asarray(rng.standard_normal(shape)) for shape in [(2100, 4), (4, 9)])
moves = jax.random.categorical(jax.random.key(0), jnp.log(jnp.stack(play(contexts @ truth))))


def loss(W, rows):
    weights = jnp.stack(play(contexts[rows] @ W))
    return -jnp.log(jnp.take_along_axis(weights, moves[:, rows, None], 2)).sum() / len(rows)


W, held_out, losses = jnp.zeros((4, 9)), np.arange(1250, 2100), []
gradient = jax.jit(jax.grad(loss))
for _ in range(10):
    for rows in np.split(rng.permutation(1250), range(64, 1250, 64)):  # 20 steps
        W = W - 0.5 * gradient(W, rows)
    losses.append(float(loss(W, held_out)))
best = float(loss(truth, held_out))
print(f"held-out loss {losses[-1]:.3f} after 200 steps; the true payoffs have {best:.3f}")

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(range(1, 11), losses, "o-", label="learnt payoffs")
ax.axhline(best, color="gray", linestyle="--", label="true payoffs")
ax.set(xlabel="epoch", ylabel="held-out negative log-likelihood")
ax.legend()
figure.savefig("game_layer_jax.png")
