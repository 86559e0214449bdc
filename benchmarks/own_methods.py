"""What `solve` adds to the time of a user's own loop, when each call takes 100 µs."""

from itertools import islice
from types import SimpleNamespace

import numpy as np

from bregman_fne import MinMax, solve
from geometries import Entropy, Euclidean, Simplex

from .harness import Delay, best_time, print_table

STEPS = 2000


def optimistic(oracle, x, y, step=0.1):
    old = oracle.grad_x(x, y), oracle.grad_y(x, y)
    while True:
        new = oracle.grad_x(x, y), oracle.grad_y(x, y)
        x = oracle.X.prox(x, step * (2 * new[0] - old[0]))
        y = oracle.Y.prox(y, -step * (2 * new[1] - old[1]))
        old = new
        yield x, y


def row(kind, n):
    A, geometry = np.random.default_rng(0).standard_normal((n, n)), kind(Simplex(n))
    slow = Delay(1e-4)
    grad_x, grad_y = slow(lambda x, y: y @ A), slow(lambda x, y: A @ x)
    bare, start = (
        SimpleNamespace(grad_x=grad_x, grad_y=grad_y, X=geometry, Y=geometry),
        np.ones(n) / n,
    )

    def method(oracle, x, y):
        yield from islice(optimistic(oracle, x, y, step=1e-3), STEPS)

    problem = MinMax(grad_x, grad_y, x=geometry, y=geometry)
    theirs = best_time(lambda: list(method(bare, start, start)), 3)[0]
    ours, result = best_time(lambda: solve(problem, method=method, tol=1e-9), 3)
    assert result.status == "method_ended"
    return [repr(geometry), theirs, ours, ours / theirs]


def main():
    rows = [row(kind, n) for kind in (Euclidean, Entropy) for n in (20, 300)]
    print_table("A user's loop", ["players", "bare, seconds", "through solve", "ratio"], rows)
