"""Train a PyTorch network to predict diabetes progression for its worst-served group."""

import torch
from sklearn.datasets import load_diabetes

from bregman_fne import MinMax, solve
from geometries import Box

features, progression = (torch.tensor(part).float() for part in load_diabetes(return_X_y=True))
features, progression = (
    features / features.std(0),
    (progression - progression.mean()) / progression.std(),
)
names = ["younger, sex 1", "younger, sex 2", "older, sex 1", "older, sex 2"]
group = 2 * (features[:, 0] > 0) + (features[:, 1] > 0)

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(10, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))


def losses(model):
    squares = (model(features).ravel() - progression) ** 2
    decay = 0.02 * sum((p**2).sum() for p in model.parameters())
    return torch.stack([squares[group == g].mean() for g in range(4)]) + decay


# An adversary whose weights are pinned to the groups' sizes gives ordinary training.
shares = torch.bincount(group).numpy() / len(group)
ordinary = solve(MinMax.from_torch(losses=losses, params=network, y=Box(shares, shares)))
robust = solve(MinMax.from_torch(losses=losses, params=network))

print(f"{'group':16}ordinary  worst-group  weight")
for row in zip(
    names, losses(ordinary.x).tolist(), losses(robust.x).tolist(), robust.y, strict=True
):
    print("{:16}{:8.4f}{:13.4f}{:8.3f}".format(*row))
print(f"{robust.status} after {robust.calls} calls, residual {robust.certificate.residual:.1e}")
