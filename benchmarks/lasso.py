"""Least squares on an l1 ball with only a value and a gradient, against spgl1.

Both are stopped at a Frank-Wolfe gap of 1e-6 of the starting value, which is read off the gradients
that they take anyway.
"""

import logging
import time
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import LinearOperator
from spgl1 import spg_lasso

from bregman_fne import minimize
from geometries import L1Ball

from .harness import geometric_mean, print_table
from .yardstick.field import COLUMNS, sparse_recovery

RADIUS, SEEDS, MOST_CALLS = 0.95, (3, 4, 5), 10_000


class Fit:
    def __init__(self, A, b):
        self.A, self.b, self.calls = A, b, 0

    def pull(self, errors):
        self.calls += 1
        return errors @ self.A

    def is_done(self, x, gradient):
        gap = gradient @ x + RADIUS * np.abs(gradient).max()
        return np.abs(x).sum() <= RADIUS * (1 + 1e-9) and gap <= 1e-6 * self.b @ self.b / 2


def ours(p):
    def both(x):
        errors = p.A @ x - p.b
        return 0.5 * errors @ errors, p.pull(errors)

    ball = L1Ball(p.A.shape[1], RADIUS)
    result = minimize(both, True, ball, tol=1e-14, callback=lambda r: p.is_done(r.x, r.grad_x))
    assert result.status == "callback"


def spgl1(p):
    last = [np.zeros(p.A.shape[1])]

    def forward(x):
        last[0] = x
        return p.A @ x

    def backward(residual):
        if p.is_done(last[0], -(pulled := p.pull(residual))):
            raise StopIteration
        return pulled

    operator = LinearOperator(p.A.shape, forward, backward, dtype=float)
    with suppress(StopIteration):
        spg_lasso(operator, p.b, RADIUS, iter_lim=MOST_CALLS, opt_tol=0, bp_tol=0, ls_tol=0)


def cost(solver, columns, seed):
    p, began = Fit(*sparse_recovery(columns, seed)), time.perf_counter()
    solver(p)
    return p.calls, time.perf_counter() - began


def main():
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    rows = []
    for columns in COLUMNS:
        theirs, own = (
            [geometric_mean(c) for c in zip(*(cost(s, columns, k) for k in SEEDS), strict=True)]
            for s in (spgl1, ours)
        )
        rows.append([columns, theirs[0], own[0], theirs[0] / own[0], theirs[1] / own[1]])
    print_table("Against spgl1", ["columns", "its gradients", "ours", "ratio", "time ratio"], rows)
