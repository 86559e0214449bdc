"""`least_squares` against celer, to a Frank-Wolfe gap of 1e-6 of the starting value.

celer solves the penalised form, and is handed the multiplier. It gets its data in column order,
and stops at the same duality gap in its own form.
"""

import warnings

import numpy as np
from celer import Lasso

from bregman_fne import solve
from bregman_fne.studies import least_squares

from .harness import best_time, geometric_mean, print_table
from .yardstick.field import COLUMNS, sparse_recovery

RADIUS, SEEDS = 0.95, (3, 4, 5)


def race(columns, seed):
    """Seconds: ours to solve, ours to pose the problem, and celer's."""
    A, b = sparse_recovery(columns, seed)
    gap = 1e-6 * b @ b / 2

    def done(record):
        return record.grad_x @ record.x + RADIUS * abs(record.grad_x).max() <= gap

    posing, problem = best_time(lambda: least_squares(A, b, RADIUS), most=2)
    ours, result = best_time(lambda: solve(problem, tol=1e-14, callback=done), most=3)
    assert result.status == "callback"
    weight, by_column = abs((A @ result.x - b) @ A).max(), np.asfortranarray(A)
    # celer's tolerance is on the duality gap, as a share of |b|².
    model = Lasso(weight / b.size, tol=gap / (b @ b), fit_intercept=False, max_iter=1000)
    with warnings.catch_warnings(action="ignore"):
        return ours, posing, best_time(lambda: model.fit(by_column, b), most=3)[0]


def main():
    rows = []
    for columns in COLUMNS:
        runs = zip(*(race(columns, seed) for seed in SEEDS), strict=True)
        ours, posing, theirs = map(geometric_mean, runs)
        rows.append([columns, theirs, ours, theirs / ours, theirs / (ours + posing)])
    rows.append(
        ["**geometric mean**", "", "", *(geometric_mean(r[k] for r in rows) for k in (3, 4))]
    )
    header = ["columns", "celer's seconds", "ours", "its / ours", "with our constants"]
    print_table("Against celer", header, rows)
