"""A GAN for a ring of six modes, solved to a certified equilibrium.

The discriminator is linear in random features, so F is concave in its weights.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from bregman_fne import MinMax, solve
from geometries import Reals

SAMPLES, HIDDEN, FEATURES, DECAY, RIDGE = 200, 12, 60, 1e-4, 1e-3
rng = np.random.default_rng(0)
angles = rng.integers(6, size=SAMPLES) * np.pi / 3
real = 2 * np.c_[np.cos(angles), np.sin(angles)] + 0.2 * rng.standard_normal((SAMPLES, 2))
noise = np.c_[rng.standard_normal((SAMPLES, 2)), np.ones(SAMPLES)]
waves, phases = rng.standard_normal((2, FEATURES)), rng.uniform(0, 2 * np.pi, FEATURES)


def generate(x):
    """x has a column for each hidden unit: three weights in, and two out."""
    units = np.tanh(noise @ x[:3])
    return units @ x[3:].T, units


def features(points, wave=np.cos):
    return np.sqrt(2 / FEATURES) * wave(points @ waves + phases)


def value(x, y):
    errors = np.logaddexp(0, -seen @ y) + np.logaddexp(0, features(generate(x)[0]) @ y)
    return DECAY / 2 * (x**2).sum() - RIDGE / 2 * y @ y - errors.mean()


def grad_x(x, y):
    fake, units = generate(x)
    slopes = expit(features(fake) @ y)[:, None] * (features(fake, np.sin) * y @ waves.T) / SAMPLES
    return np.vstack([noise.T @ (slopes @ x[3:] * (1 - units**2)), slopes.T @ units]) + DECAY * x


def grad_y(x, y):
    made = features(generate(x)[0])
    return (expit(-seen @ y) @ seen - expit(made @ y) @ made) / SAMPLES - RIDGE * y


seen, x0 = features(real), 0.5 * rng.standard_normal((5, HIDDEN))
problem = MinMax(grad_x, grad_y, value, x=Reals(x0.size), y=Reals(FEATURES))
result = solve(problem, x0, tol=1e-6)
print(result)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for ax, title, x in zip(axes, ("start", "equilibrium"), (x0, result.x), strict=False):
    ax.scatter(*real.T, s=8, color="silver", label="data")
    ax.scatter(*generate(x)[0].T, s=8, label="generated")
    ax.set(title=title, aspect="equal", xlim=(-3, 3), ylim=(-3, 3))
axes[0].legend()
result.plot(ax=axes[2])
figure.savefig("gan.png")
