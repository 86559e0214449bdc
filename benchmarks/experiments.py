"""What `experiment` adds to a bare loop with one cheap metric: on calls of 100 µs, and on games."""

from itertools import islice
from types import SimpleNamespace

import numpy as np

from bregman_fne import Minimization, experiment
from bregman_fne.studies import matrix_game
from geometries import Entropy, Euclidean, Simplex

from .harness import Delay, best_time, print_table

STEPS = 2000


def mirror_descent(oracle, x):
    while True:
        x = oracle.X.prox(x, 0.01 * oracle.grad(x))
        yield x


def row(kind, n):
    target, geometry = np.random.default_rng(0).dirichlet(np.ones(n)), kind(Simplex(n))
    slow = Delay(1e-4)
    value, grad = slow(lambda x: (x - target) @ (x - target) / 2), slow(lambda x: x - target)

    def error(x):
        return np.abs(x - target).sum()

    def bare():
        points = mirror_descent(SimpleNamespace(grad=grad, X=geometry), geometry.center())
        return list(map(error, islice(points, STEPS)))

    def traced(metrics):
        problem = Minimization(value, grad, geometry)
        return experiment(problem, method=mirror_descent, iterations=STEPS, metrics=metrics)

    theirs, errors = best_time(bare, 3)
    alone, study = best_time(lambda: traced([error]), 3)
    assert study.results[0].trace["error"][1:].tolist() == errors
    with_all = best_time(lambda: traced({"error": error}), 3)[0]
    return [repr(geometry), theirs, alone / theirs, with_all / theirs]


def game_row(n, steps):
    A = np.random.default_rng(0).uniform(-1, 1, (n, n))

    def bare():
        x = y = np.full(n, 1 / n)
        gaps, old = [], None
        for _ in range(steps + 1):
            new = y @ A, A @ x
            gaps.append(new[1].max() - new[0].min())
            old = old or new
            x, y = x * np.exp(-0.2 * (2 * new[0] - old[0])), y * np.exp(0.2 * (2 * new[1] - old[1]))
            x, y, old = x / x.sum(), y / y.sum(), new
        return gaps

    game, options = matrix_game(A), {"steps": 0.2, "iterations": steps, "metrics": ["gap"]}
    theirs, gaps = best_time(bare, 2)
    ours, study = best_time(
        lambda: experiment(game, Entropy, Entropy, method="optimistic", **options), 3
    )
    np.testing.assert_allclose(study[0].trace["gap"], gaps, atol=1e-9)
    return [f"{n:,} × {n:,}", 1e6 * theirs / steps, ours / theirs]


def main():
    rows = [row(kind, n) for kind in (Euclidean, Entropy) for n in (20, 1000)]
    headings = [
        "x",
        "bare, seconds",
        "ratio, that metric alone",
        "ratio, with all built-in columns",
    ]
    print_table("An experiment", headings, rows)
    rows = [game_row(32, 3000), game_row(1000, 1000)]
    headings = ["game", "bare, µs an iteration", "ratio"]
    print_table("Optimistic multiplicative weights, with the gap at each point", headings, rows)
