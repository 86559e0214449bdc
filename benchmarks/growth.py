"""The yardstick's problems at 3 and 10 times their dimensions, and what a second thread buys."""

import inspect

import numpy as np
from threadpoolctl import threadpool_limits

from bregman_fne import solve
from bregman_fne.studies import least_squares, matrix_game

from . import likelihoods
from .harness import as_problem, best_time, geometric_mean, print_table
from .yardstick import cases, field
from .yardstick.sets import residual

FACTORS, SEEDS, MOST_SECONDS = (1, 3, 10), (6, 7), 100
# The arguments that set each problem's dimensions.
CASES = {
    cases.worst_class: ["hidden"],
    cases.sparse_groups: ["groups"],
    cases.quadratic_game: ["n", "m"],
    cases.jamming: ["users", "channels"],
    cases.chebyshev_phase: ["n", "m"],
    cases.matrix_game: ["n", "m"],
}
LIKELIHOODS = {
    field.random_design: ["n", "m"],
    field.polynomial_design: ["n"],
    field.mixture: ["n", "m"],
    field.power_law: ["n"],
    field.star_field: ["k"],
    field.emission: ["n", "m"],
}


def calls_to_residual(case):
    result = solve(as_problem(case)[0], case.x0, tol=1e-6, max_time=MOST_SECONDS)
    return result.calls if residual(case, result.x, result.y) <= 1e-6 else np.inf


def calls_to_gap(p):
    calls = likelihoods.ours(p, max_time=MOST_SECONDS)[0]
    return calls if calls < likelihoods.BUDGET else np.inf


def row(make, dimensions, count):
    usual, calls = inspect.signature(make).parameters, []
    for factor in FACTORS:
        sizes = {name: factor * usual[name].default for name in dimensions}
        calls.append(geometric_mean(count(make(seed, **sizes)) for seed in SEEDS))
    return [make.__name__, *(round(c) if c < np.inf else "out of time" for c in calls)]


def main():
    rows = [row(*item, calls_to_residual) for item in CASES.items()]
    rows += [row(*item, calls_to_gap) for item in LIKELIHOODS.items()]
    print_table("Calls as the dimensions grow", ["problem", *(f"× {k}" for k in FACTORS)], rows)


def threads():
    payoff, case = np.random.default_rng(7).standard_normal((1000, 1000)), cases.worst_class(7)
    data = field.sparse_recovery("neighbours", 7)
    runs = {
        "a 1,000 × 1,000 game": lambda: solve(matrix_game(payoff), tol=1e-6),
        "least squares": lambda: solve(least_squares(*data, 0.95)),
        "worst_class": lambda: solve(as_problem(case)[0], case.x0, tol=1e-6),
    }
    rows = []
    for name, run in runs.items():
        seconds = []
        for count in (1, 2):
            with threadpool_limits(count):
                seconds.append(best_time(run, 3, 5)[0])
        rows.append([name, *seconds, seconds[0] / seconds[1]])
    print_table("BLAS threads", ["problem", "seconds on one", "on two", "ratio"], rows)
