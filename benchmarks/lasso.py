"""Least squares on an l1 ball, 500 × 10,000, to a Frank-Wolfe gap of 1e-8.

`minimize` and spgl1 are stopped by the same test on the gradients that they take anyway. copt's
callback has no gradient at its iterate, so a first run finds how many steps reach the gap, and it
is timed on exactly that many. A solver that has not reached the gap in 3,000 gradients is stopped.
"""

import logging
import warnings
from contextlib import suppress
from itertools import product

import copt
import numpy as np
from scipy.sparse.linalg import LinearOperator
from spgl1 import spg_lasso

from bregman_fne import minimize
from geometries import L1Ball

from .harness import best_time, print_table

GAP, MOST_CALLS = 1e-8, 3000


class Lasso:
    """Columns of unit expected length; neighbours have the given correlation."""

    def __init__(self, correlation, seed=0, rows=500, columns=10_000, nonzeros=30, share=0.9):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((columns, rows)) / np.sqrt(rows)
        for j in range(1, columns):
            A[j] = correlation * A[j - 1] + np.sqrt(1 - correlation**2) * A[j]
        truth = np.zeros(columns)
        truth[rng.choice(columns, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
        self.A = np.ascontiguousarray(A.T)
        self.b = self.A @ truth + 0.01 * rng.standard_normal(rows)
        self.radius, self.x0, self.calls = share * np.abs(truth).sum(), np.zeros(columns), 0

    def both(self, x):
        self.calls += 1
        error = self.A @ x - self.b
        return 0.5 * error @ error, error @ self.A

    def gap(self, x, gradient=None):
        if np.abs(x).sum() > self.radius * (1 + 1e-9):
            return np.inf
        gradient = (self.A @ x - self.b) @ self.A if gradient is None else gradient
        return gradient @ x + self.radius * np.abs(gradient).max()


def ours(p):
    def done(record):
        return p.gap(record.x, record.grad_x) <= GAP

    ball = L1Ball(p.x0.size, p.radius)
    return lambda: minimize(p.both, True, ball, tol=1e-14, callback=done).x


def spgl1(p):
    def run(stop):
        """Run until `stop(x, gradient)`, and return that x."""
        last = [p.x0]

        def forward(x):
            last[0] = x
            return p.A @ x

        def backward(residual):
            p.calls += 1
            gradient = -residual @ p.A
            if stop(last[0], gradient):
                raise StopIteration
            return -gradient

        operator = LinearOperator(p.A.shape, forward, backward, dtype=float)
        with suppress(StopIteration):
            spg_lasso(operator, p.b, p.radius, iter_lim=MOST_CALLS, opt_tol=0, bp_tol=0, ls_tol=0)
        return last[0]

    return lambda: run(lambda x, gradient: p.gap(x, gradient) <= GAP)


def copt_method(accelerated):
    def prepare(p):
        gaps, prox = [], copt.constraint.L1Ball(p.radius).prox

        def watch(local):
            gaps.append(p.gap(local["x"]))
            return bool(gaps[-1] > GAP and p.calls < MOST_CALLS)

        def run(steps, callback=None):
            settings = {
                "jac": True,
                "tol": 0,
                "max_iter_backtracking": 20,
                "max_iter": steps,
                "accelerated": accelerated,
            }
            return copt.minimize_proximal_gradient(
                p.both, p.x0.copy(), prox, callback=callback, **settings
            ).x

        p.calls = 0
        run(MOST_CALLS, watch)
        return lambda: run(len(gaps) - 2)

    return prepare


SOLVERS = {
    "minimize": ours,
    "spgl1": spgl1,
    "copt": copt_method(False),
    "copt, accelerated": copt_method(True),
}


def main():
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    rows = []
    for correlation, (nonzeros, share) in product((0.9, 0.0), ((30, 0.9), (50, 1.0))):
        p, reference = Lasso(correlation, nonzeros=nonzeros, share=share), None
        for name, prepare in SOLVERS.items():
            with warnings.catch_warnings(action="ignore"):
                run = prepare(p)
                seconds, x = best_time(lambda p=p, run=run: setattr(p, "calls", 0) or run())
            reference = reference or seconds
            rows.append(
                [
                    correlation,
                    f"{nonzeros}, {share}",
                    name,
                    p.calls,
                    f"{p.gap(x):.1e}",
                    seconds,
                    seconds / reference,
                ]
            )
    header = [
        "correlation",
        "true nonzeros, radius / true norm",
        "solver",
        "gradients",
        "gap reached",
        "seconds",
        "its / ours",
    ]
    print_table("Least squares on an ℓ1 ball", header, rows)
