"""The theorem's method in the four pairs of geometries, on the worst of 20 sigmoid losses."""

import math
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from bregman_fne import Lipschitz, MinMax, bregman_schedule, experiment, solve
from geometries import Ball, Box, Entropy, Euclidean, L1Ball, Lp2, Simplex

from .harness import print_table

GROUPS = 20
# The largest first and second derivatives of the sigmoid.
SLOPE, BEND = 0.25, 1 / (6 * 3**0.5)
THEORY = {"method": "theory", "early_stop": True, "criterion": "bregman"}
PAIRS = [(x, y) for x in (Euclidean, Lp2) for y in (Euclidean, Entropy)]
DIMENSIONS, BUDGET = (30, 100, 300, 1000, 3000), 30_000
# A run has reached the value if it has made this share of the fall that the default method makes.
SHARE_OF_FALL = 0.97


def sigmoid_losses(d, correlation=0.7, planted=3, samples=20, seed=0):
    """Features of ±1, each of which copies a sample's common sign with this probability.

    The labels follow the `planted` first features, or all. The ℓ1 ball holds scores of one size,
    however many those are. Each pair of norms has its own constants, taken from the data. It
    returns the problem and its losses.
    """
    rng, shape = np.random.default_rng(seed), (GROUPS * samples, d)
    common, own = rng.choice([-1.0, 1.0], (shape[0], 1)), rng.choice([-1.0, 1.0], shape)
    features = np.where(rng.random(shape) < correlation, common, own)
    planted = planted or d
    scores = features[:, :planted] @ rng.choice([-1, 1], planted) / planted**0.5
    A = features * np.sign(scores + 0.3 * rng.standard_normal(shape[0]))[:, None]

    def losses(x):
        return expit(-A @ x).reshape(GROUPS, -1).mean(axis=1)

    def pullback(x, y):
        errors = expit(-A @ x)
        return -(np.repeat(y, samples) * errors * (1 - errors)) @ A / samples

    # For each norm of x: the largest root mean square of A x in a group, and in all, at unit norm.
    in_a_group = max(np.linalg.norm(part, 2) for part in np.split(A, GROUPS)) / samples**0.5
    sizes = {"l1": (1.0, 1.0), "l2": (in_a_group, np.linalg.norm(A, 2) / len(A) ** 0.5)}
    constants = {}
    for norm, (group, whole) in sizes.items():
        constants[norm, "l1"] = Lipschitz(BEND * group**2, SLOPE * group, 0)
        constants[norm, "l2"] = Lipschitz(BEND * group**2, SLOPE * whole * GROUPS**0.5, 0)
    X, Y = L1Ball(d, math.sqrt(3 * planted)), Simplex(GROUPS)
    return MinMax.worst_case(losses, pullback, x=X, y=Y, lipschitz=constants), losses


FAMILIES = {
    "correlated features, 3 of which matter": {},
    "independent features, all of which matter": {"correlation": 0.0, "planted": None},
}


def calls_to_the_value(problem, losses):
    """For each pair of geometries; NaN if the budget runs out."""
    start = losses(np.zeros(problem.x.domain.dim)).max()
    target = start - SHARE_OF_FALL * (start - solve(problem).fun)

    def has_arrived(record):
        return losses(record.x).max() <= target

    options = {"method": "theory", "early_stop": True, "tol": 1e-3, "max_calls": BUDGET}
    for x, y in PAIRS:
        result = solve(problem.with_geometry(x, y), callback=has_arrived, **options)
        yield result.calls if has_arrived(result) else np.nan


def figure(path="docs/figures/any_geometry.png"):
    drawing, panels = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained", sharey=True)
    names = [f"x in {x.__name__}, y in {y.__name__}" for x, y in PAIRS]
    for ax, (title, family) in zip(panels, FAMILIES.items(), strict=True):
        calls = [list(calls_to_the_value(*sigmoid_losses(d, **family))) for d in DIMENSIONS]
        for name, counts, marker in zip(names, np.transpose(calls), "osD^", strict=True):
            ax.loglog(DIMENSIONS, counts, marker=marker, label=name, fillstyle="none")
        ax.set(title=title, xlabel="dimension d")
        ax.grid(alpha=0.3)
        print_table(
            title, ["d", *names], [[d, *row] for d, row in zip(DIMENSIONS, calls, strict=True)]
        )
    panels[0].set(ylabel=f"calls to the same value, up to {BUDGET:,}")
    panels[0].legend()
    drawing.savefig(path, dpi=90)


def main(tol=3e-3):
    rows = []
    for d in (30, 300, 3000):
        problems = [
            sigmoid_losses(d, seed=seed)[0].with_geometry(Lp2, Entropy) for seed in range(5)
        ]
        results = [solve(problem, tol=tol, **THEORY) for problem in problems]
        assert all(result.success for result in results)
        bound = bregman_schedule(problems[0].lipschitz, problems[0].y, gap=0.5, tol=tol).calls
        seconds = float(np.median([result.time for result in results]))
        rows.append([d, *(result.calls for result in results), seconds, f"{bound:.0e}"])
    header = ["d", *(f"seed {seed}" for seed in range(5)), "median seconds", "the theorem's count"]
    print_table(f"Calls to {tol:g}, with x in Lp2 and y in Entropy", header, rows)


def ten_sigmoids(seed, x):
    """The mean sigmoid loss of each of ten groups, in 30 variables."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((200, 30)) + 0.3 * rng.standard_normal((10, 30)).repeat(20, axis=0)
    A *= np.sign(A @ rng.standard_normal(30) / 30**0.5 + 0.5 * rng.standard_normal(200))[:, None]

    def pullback(x, y):
        errors = expit(-A @ x)
        return -(np.repeat(y, 20) * errors * (1 - errors)) @ A / 20

    return MinMax.worst_case(lambda x: expit(-A @ x).reshape(10, -1).mean(axis=1), pullback, x=x)


def without_constants():
    """Calls to a residual of 1e-3, beside descent-ascent with the best of 25 pairs of steps."""
    grid = {"steps": list(product((0.3, 1, 3, 10, 30), (0.03, 0.1, 0.3, 1, 3)))}
    rows = []
    for seed, x in product(range(3), (Ball(30), Ball(30, 3), L1Ball(30, 5), Box(-np.ones(30), 1))):
        problem = ten_sigmoids(seed, x)
        own = solve(problem, tol=1e-3, method="theory", early_stop=True)
        study = experiment(
            problem, method="gda", grid=grid, tol=1e-3, max_calls=400, measures=False
        )
        tuned = study.best()[0]
        rows.append([f"{x!r:.24}", seed, own.calls, tuned.calls, own.calls / tuned.calls, own.time])
    print_table("No constants", ["x", "seed", "calls", "tuned", "ratio", "seconds"], rows)
