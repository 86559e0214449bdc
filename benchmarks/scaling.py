"""`minimize` against L-BFGS-B on small problems that are stiff, badly scaled or both.

Each function returns its value and gradient. Both solvers stop at a strong measure of 1e-6, which
for L-BFGS-B is tested at every call, by the stress tests' judge.
"""

import warnings
from contextlib import suppress

import numpy as np
from scipy import optimize

from bregman_fne import minimize
from geometries import Box

from .harness import geometric_mean, print_table
from .stress.judge import squared_measure

TOL, BUDGET = 1e-6, 5000


def unbounded(n):
    return Box(np.full(n, -np.inf), np.inf)


def ripple(rng):
    """A soft quadratic beside a stiff wave in a few coordinates, on a box."""
    n = rng.integers(3, 9)
    mix = (
        np.eye(n - 1, n)
        + np.eye(n - 1, n, n - 1)[[0] * (n - 1)]
        + 0.3 * rng.standard_normal((n - 1, n))
    )
    shift, heights = (
        2 * rng.standard_normal(n - 1),
        10 ** rng.uniform(1, 4, n) * (np.arange(n) < n / 3),
    )

    def both(x):
        e = mix @ x + shift
        value = e @ e + heights @ np.cos(10 * x) + x.sum()
        return value, 2 * e @ mix - 10 * heights * np.sin(10 * x) + 1

    return both, np.zeros(n), Box(-np.ones(n), 0.5)


def _in_units(rng, spread):
    """A convex function that is well conditioned in units that differ by `spread`."""
    n = rng.choice([2, 3, 5, 10, 20])
    sizes = rng.permutation(np.geomspace(spread**-0.5, spread**0.5, n))
    mix = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / n**0.5
    target, soft = rng.standard_normal(n), rng.random() < 0.5

    def both(x):
        e = mix @ (x / sizes - target)
        root = np.sqrt(1 + e * e)
        value, slope = (root.sum(), e / root) if soft else (e @ e / 2, e)
        return value, slope @ mix / sizes

    return both, np.zeros(n), Box(-2 * sizes, 2 * sizes) if rng.random() < 0.5 else unbounded(n)


def curvatures(rng):
    return _in_units(rng, 1e5)


def sizes(rng):
    return _in_units(rng, 1e10)


def valley(rng):
    """Rosenbrock's chain, with each variable in a unit of its own."""
    n = rng.choice([2, 4, 10])
    units = 10 ** rng.uniform(-1.5, 1.5, n)

    def both(x):
        return optimize.rosen(x / units), optimize.rosen_der(x / units) / units

    return both, units * rng.uniform(-1.5, 0.5, n), unbounded(n)


def decays(rng):
    """Least squares for a sum of two exponentials with positive rates."""
    t, truth = np.linspace(0, 10 ** rng.uniform(0, 2), 30), 10 ** rng.uniform(-0.5, 1.5, 2)
    rates = np.array([1, 6]) / t[-1]
    seen = np.exp(-np.outer(t, rates)) @ truth + 0.01 * rng.standard_normal(30)

    def both(x):
        curves = np.exp(-np.outer(t, x[2:]))
        e = curves @ x[:2] - seen
        return e @ e / 2, np.append(e @ curves, -(e * t) @ curves * x[:2])

    start = np.append(truth, rates) * 2 ** rng.uniform(-1, 1, 4)
    return both, start, Box([None, None, 0, 0], None)


def obstacle(rng):
    """A quadratic with a condition number of 1e4, half of whose bounds hold."""
    n = rng.choice([5, 20, 50])
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    H, pull = basis * np.geomspace(0.01, 100, n) @ basis.T, rng.standard_normal(n)
    return lambda x: (x @ (H @ x / 2 - pull), H @ x - pull), np.ones(n), Box(np.zeros(n), None)


FAMILIES = [ripple, curvatures, sizes, valley, decays, obstacle]


def lbfgsb(both, start, box):
    """Its calls, and the value that it reached; None if it did not converge."""
    calls, reached = 0, None

    def watched(x):
        nonlocal calls, reached
        calls, (value, gradient) = calls + 1, both(x)
        if squared_measure(box, x, gradient) <= TOL**2:
            reached = value
            raise StopIteration
        return value, gradient

    options = {"ftol": 0, "gtol": 0, "maxfun": BUDGET, "maxiter": BUDGET}
    bounds = optimize.Bounds(box.lower, box.upper)
    with suppress(StopIteration):
        optimize.minimize(
            watched, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options
        )
    return calls, reached


def race(family, seed):
    """Whether each solver converged, and our calls over its own if both found the same value."""
    both, start, box = family(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        calls, value = lbfgsb(both, start, box)
        r = minimize(both, True, box, start, TOL, max_calls=BUDGET)
    same = r.success and value is not None and abs(r.fun - value) <= 1e-4 * (1 + abs(value))
    return value is not None, r.success, r.calls / calls if same else None


def main(seeds=range(40)):
    rows, everything = [], []
    for family in FAMILIES:
        theirs, ours, ratios = zip(*(race(family, seed) for seed in seeds), strict=True)
        everything += (ratios := list(filter(None, ratios)) or [np.nan])
        row = [sum(theirs), sum(ours), geometric_mean(ratios), float(max(ratios))]
        rows.append([family.__name__, *row])
    everything = [ratio for ratio in everything if ratio > 0]
    rows.append(["**all**", "", "", geometric_mean(everything), float(max(everything))])
    header = ["family", "L-BFGS-B solved", "we solved", "our calls / its", "at worst"]
    print_table(f"Against L-BFGS-B, {len(seeds)} seeds", header, rows)
