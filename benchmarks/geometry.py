"""What a choice of geometry does to the default method's calls, and what `Rows` costs."""

import numpy as np

from bregman_fne import minimize, solve
from bregman_fne.studies import least_squares
from geometries import Ball, Entropy, Euclidean, Lp2, Rows, Simplex

from . import geometry_cases
from .harness import as_problem, best_time, geometric_mean, print_table
from .yardstick import cases, field
from .yardstick.sets import residual

TOL, BUDGET, SEEDS = 1e-6, 30_000, range(5)


def _min_max(make, player, kind):
    def calls(kind, seed):
        case = make(seed)
        r = solve(as_problem(case, **{player: kind})[0], case.x0, tol=TOL, max_calls=BUDGET)
        return r.calls if residual(case, r.x, r.y) <= TOL else BUDGET

    return make.__name__, player, kind, calls


def _least_squares(columns):
    def calls(kind, seed):
        problem = least_squares(*field.sparse_recovery(columns, seed, 200, 2000), 0.95)
        # Wrapped, the function is opaque, so that neither geometry gets working sets.
        return minimize(
            lambda x: problem.value(x), True, kind(problem.x.domain), tol=TOL, max_calls=BUDGET
        ).calls

    return f"least squares, {columns}", "x", Lp2, calls


def choices():
    runs = [
        _min_max(make, "x", Entropy)
        for make in (*geometry_cases.CASES, cases.matrix_game, cases.jamming)
    ]
    runs += [_min_max(cases.sparse_groups, "x", Lp2), *map(_least_squares, field.COLUMNS)]
    runs += [
        _min_max(make, "y", Entropy)
        for make in (cases.chi2_robust, cases.jamming, cases.matrix_game)
    ]
    rows = []
    for name, player, kind, calls in runs:
        with np.errstate(all="ignore"):
            plain, own = ([calls(k, seed) for seed in SEEDS] for k in (Euclidean, kind))
        cut = f" ({plain.count(BUDGET)} cut off)" * (BUDGET in plain)
        means = geometric_mean(plain), geometric_mean(own)
        rows.append(
            [
                name,
                f"{player} in `{kind.__name__}`",
                f"{means[0]:,.0f}{cut}",
                means[1],
                means[0] / means[1],
            ]
        )
    print_table(
        "A geometry against the Euclidean one",
        ["problem", "choice", "Euclidean", "its calls", "ratio"],
        rows,
    )


def many_rows(count=20_000, dim=5):
    rng, rows = np.random.default_rng(0), []
    target, bend = rng.standard_normal(count * dim), rng.uniform(0.1, 1, count * dim)

    def both(x):
        error = x.ravel() - target
        return error @ (bend * error) / 2, bend * error

    def seconds(g):
        run = best_time(lambda: minimize(both, True, g, tol=TOL, max_calls=60))
        return best_time(lambda: g.mirror(target))[0], run[0] / run[1].calls

    # The one set is sized so that as large a share of its entries is free.
    for many, one in (
        (Euclidean(Simplex(dim)), Euclidean(Simplex(count * dim, count))),
        (Entropy(Simplex(dim)), Entropy(Simplex(count * dim, count))),
        (Euclidean(Ball(dim)), Euclidean(Ball(count * dim, count**0.5))),
    ):
        rows.append([f"`{many}`", *map(float, np.divide(seconds(Rows(many, count)), seconds(one)))])
    print_table(
        f"{count:,} rows over one set of their size",
        ["row", "a mirror map", "a call in a run"],
        rows,
    )


def main():
    choices()
    many_rows()
