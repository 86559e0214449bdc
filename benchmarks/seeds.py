"""Reliability: every yardstick case on seeds 0 to 19, with default options."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from bregman_fne import solve
from geometries import Entropy, Euclidean, Lp2

from .harness import as_problem, print_table
from .yardstick import cases
from .yardstick.sets import residual

LINEAR_ON_SIMPLEX = [
    cases.max_quadratics,
    cases.worst_class,
    cases.sparse_groups,
    cases.matrix_game,
]


def small_phase(seed):
    return cases.chebyshev_phase(seed, 8, 60)


def calls_needed(make, y, method, tol, budget, seed):
    """Calls counted from outside; infinite unless the judge agrees that the run succeeded."""
    case = make(seed)
    problem, counts = as_problem(case, y=y, form="gradients" if method == "adaptive" else "natural")
    result = solve(problem, case.x0, tol=tol, method=method, max_calls=budget)
    agreed = result.success and residual(case, result.x, result.y) <= tol
    return result.calls if agreed and result.calls == counts.total() else np.inf


def _table(title, runs, method, tol, budget, seeds):
    rows = []
    with ProcessPoolExecutor() as pool:
        for make, y in runs:
            calls = list(pool.map(partial(calls_needed, make, y, method, tol, budget), seeds))
            solved = f"{np.isfinite(calls).sum()} of {len(calls)}"
            rows.append([make.__name__, y.__name__, solved, float(np.median(calls)), max(calls)])
    print_table(title, ["case", "y", "solved", "median calls", "most calls"], rows)


def main():
    runs = [(make, Euclidean) for make in cases.CASES]
    runs += [(make, Entropy) for make in LINEAR_ON_SIMPLEX] + [(small_phase, Lp2)]
    _table("The default method to 1e-6", runs, "auto", 1e-6, 100_000, range(20))


def adaptive():
    runs = [(make, Euclidean) for make in cases.CASES]
    runs += [(cases.max_quadratics, Entropy), (cases.max_quadratics, Lp2)]
    _table("The adaptive method to 1e-4", runs, "adaptive", 1e-4, 500_000, range(10))
