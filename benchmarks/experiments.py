"""What `experiment` adds to a bare loop with one cheap metric, when each call takes 100 µs."""

from itertools import islice
from types import SimpleNamespace

import numpy as np

from bregman_fne import Minimization, experiment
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


def main():
    rows = [row(kind, n) for kind in (Euclidean, Entropy) for n in (20, 1000)]
    headings = [
        "x",
        "bare, seconds",
        "ratio, that metric alone",
        "ratio, with all built-in columns",
    ]
    print_table("An experiment", headings, rows)
