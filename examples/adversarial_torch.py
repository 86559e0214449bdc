"""Adversarial training on the digits, in PyTorch: y perturbs every pixel of every image.

The loss is not concave in y, so y pays a price that outweighs its curvature near the solution.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch
from sklearn.datasets import load_digits
from torch.nn.functional import cross_entropy

from bregman_fne import Minimization, MinMax, solve
from geometries import Box

TRAINING, REACH, PRICE, DECAY = 300, 0.1, 3.0, 1e-2
images, labels = map(torch.tensor, load_digits(return_X_y=True))
images = images.float() / 16
torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(64, 12), torch.nn.Tanh(), torch.nn.Linear(12, 10))


def loss(model, shifts=0.0):
    decay = DECAY / 2 * sum((p**2).sum() for p in model.parameters())
    return cross_entropy(model(images[:TRAINING] + shifts), labels[:TRAINING]) + decay


def F(model, shifts):
    return loss(model, shifts) - PRICE / 2 * (shifts**2).sum() / TRAINING


def accuracy(model, reach):
    """On the other images, after each pixel has moved by `reach` against the model."""
    held_out = images[TRAINING:].clone().requires_grad_()
    (slopes,) = torch.autograd.grad(cross_entropy(model(held_out), labels[TRAINING:]), held_out)
    return (model(held_out + reach * slopes.sign()).argmax(1) == labels[TRAINING:]).numpy().mean()


attacks = Box(np.full((TRAINING, 64), -REACH), REACH)
ordinary = solve(Minimization.from_torch(loss, params=network))
robust = solve(MinMax.from_torch(F, params=network, y=attacks))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
reaches = np.linspace(0, 0.2, 9)
for name, result in (("ordinary", ordinary), ("adversarial", robust)):
    print(f"{name}: {result.status} after {result.calls:,} calls and {result.time:.1f} s")
    left.plot(reaches, [accuracy(result.x, reach) for reach in reaches], label=name)
    result.plot(ax=right, label=name)
left.set(xlabel="attack on each pixel", ylabel="held-out accuracy", xticks=reaches[::2])
left.legend()
figure.savefig("adversarial_torch.png")
