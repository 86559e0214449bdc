"""Time and memory from 10⁵ to 10⁶, and the library's share of the time beside a slow oracle."""

import time
import tracemalloc

import numpy as np
from scipy import sparse

from bregman_fne import MinMax, solve
from bregman_fne.studies import cvar, worst_group
from geometries import Box, CappedSimplex, Entropy, Euclidean, L1Ball, Reals, Simplex

from .harness import Delay, print_table
from .stress.judge import squared_measure

TOL = 1e-4


def without_constants(problem):
    """The same problem measured with L = 1, which is how the judge measures."""
    return MinMax.worst_case(
        lambda x: problem.grad_y(x, None), problem.grad_x, x=problem.x, y=problem.y
    )


def many_variables(n, per_row=20, groups=10):
    """Logistic loss on n / 5 sparse rows, in groups that differ in their label noise."""
    rng, rows = np.random.default_rng(0), n // 5
    entries = rng.standard_normal(rows * per_row), rng.integers(n, size=rows * per_row)
    data = sparse.csr_array((*entries, np.arange(rows + 1) * per_row), shape=(rows, n))
    group = rng.integers(groups, size=rows)
    labels = data @ rng.standard_normal(n) + group * rng.standard_normal(rows) > 0
    return worst_group(data, labels, group, ridge=10 / rows)


def many_weights(n, features=20):
    """The CVaR of the logistic loss at 50%."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((n, features))
    return cvar(
        data, data @ rng.standard_normal(features) + rng.standard_normal(n) > 0, 0.5, ridge=1e-3
    )


def measure(make, n):
    problem = without_constants(make(n))
    result = solve(problem, tol=TOL)
    tracemalloc.start()
    solve(problem, tol=TOL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    x, y = result.x, result.y
    squares = (
        squared_measure(problem.x.domain, x, problem.grad_x(x, y)),
        squared_measure(problem.y.domain, y, -problem.grad_y(x, y)),
    )
    per_call = 1e3 * result.time / result.calls
    return [
        make.__name__,
        n,
        f"{max(squares) ** 0.5:.0e}",
        result.calls,
        result.time,
        per_call,
        peak / 1e6,
    ]


def overhead(x, y):
    """The share of a run that is spent in functions that take 1 ms each."""
    rng, slow, n, pieces = np.random.default_rng(0), Delay(1e-3), x.dim, y.domain.dim
    slopes, bends = rng.standard_normal((pieces, n)) / n**0.5, 10 ** rng.uniform(-3, 0, n)

    losses = slow(lambda x: np.tanh(slopes @ x) + 0.5 * bends @ x**2)
    pullback = slow(lambda x, y: (y / np.cosh(slopes @ x) ** 2) @ slopes + y.sum() * bends * x)
    problem, began = MinMax.worst_case(losses, pullback, x=x, y=y), time.perf_counter()
    result = solve(problem, rng.standard_normal(n), tol=1e-6)
    return [
        type(x).__name__,
        repr(y),
        result.calls,
        f"{slow.inside / (time.perf_counter() - began):.0%}",
    ]


def main():
    rows = []
    for make in (many_variables, many_weights):
        small, large = measure(make, 10**5), measure(make, 10**6)
        rows += [small, large, ["growth", "", "", "", "", large[5] / small[5], large[6] / small[6]]]
    header = [
        "problem",
        "size",
        "residual",
        "calls",
        "seconds",
        "ms a call",
        "peak MB above the data",
    ]
    print_table("Scale", header, rows)
    free, simplex = Reals(1000), Simplex(200)
    rows = [
        overhead(free, y) for y in (Euclidean(Simplex(20)), Euclidean(simplex), Entropy(simplex))
    ]
    rows.append(overhead(free, Euclidean(CappedSimplex(200, 0.02))))
    rows += [overhead(x, Euclidean(simplex)) for x in (Box(-np.ones(1000), 1), L1Ball(1000, 100))]
    print_table("A 1 ms oracle and 1,000 variables", ["x", "y", "calls", "the user's share"], rows)
