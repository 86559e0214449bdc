"""Train a small network on the digits for its worst class, beside ordinary training."""

import numpy as np
from scipy.special import log_softmax
from sklearn.datasets import load_digits

from bregman_fne import MinMax, minimize, solve
from geometries import Entropy, Reals, Simplex

HIDDEN, DECAY = 16, 1e-2
images, labels = load_digits(return_X_y=True)
images, truth, counts = images / 16, np.eye(10)[labels], np.bincount(labels)


def forward(x):
    first, second = x[: 64 * HIDDEN].reshape(64, HIDDEN), x[64 * HIDDEN :].reshape(HIDDEN, 10)
    units = np.tanh(images @ first)
    return second, units, log_softmax(units @ second, axis=1)


def losses(x):
    """Each class's mean cross-entropy, plus weight decay."""
    return -(truth * forward(x)[2]).sum(axis=0) / counts + 0.5 * DECAY * x @ x


def pullback(x, y):
    """The gradient of y @ losses(x)."""
    second, units, log_chances = forward(x)
    error = (np.exp(log_chances) - truth) * (y / counts)[labels, None]
    inner = images.T @ (error @ second.T * (1 - units**2))
    return np.append(inner, units.T @ error) + DECAY * y.sum() * x


x0, shares = 0.1 * np.random.default_rng(0).standard_normal(74 * HIDDEN), counts / counts.sum()
ordinary = minimize(lambda x: shares @ losses(x), lambda x: pullback(x, shares), Reals(x0.size), x0)
fair = solve(MinMax.worst_case(losses, pullback, x=Reals(x0.size), y=Entropy(Simplex(10))), x0)

print("Loss per class (cross-entropy plus weight decay)\n")
print("digit  ordinary  worst-class  adversary's weight")
for digit, row in enumerate(zip(losses(ordinary.x), losses(fair.x), fair.y, strict=True)):
    print("{:5}  {:8.4f}  {:11.4f}  {:18.3f}".format(digit, *row))
print(f"worst  {losses(ordinary.x).max():8.4f}  {losses(fair.x).max():11.4f}\n")
print(fair.certificate, end="\n\n")
for name, r in (("ordinary", ordinary), ("worst-class", fair)):
    print(f"{name}: {r.status} after {r.calls:,} calls and {r.time:.1f} s")

ax = fair.plot(ax=ordinary.plot(label="ordinary training"), label="worst-class training")
ax.figure.savefig("worst_class.png")
print("Saved worst_class.png")
