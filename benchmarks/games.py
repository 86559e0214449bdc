"""Gaussian matrix games to a strong measure of 1e-6, against the faster of HiGHS's methods."""

import numpy as np
from scipy.optimize import linprog

from bregman_fne import MinMax, solve
from bregman_fne.studies import matrix_game
from geometries import Simplex

from .harness import best_time, print_table


def highs(A, method):
    m, n = A.shape
    return linprog(
        np.append(np.zeros(n), 1), np.column_stack([A, -np.ones(m)]), np.zeros(m),
        [np.append(np.ones(n), 0)], [1], [(0, None)] * n + [(None, None)], method,
        options={"time_limit": 15},
    )  # fmt: skip


def row(m, n, rank=None, seed=7):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, rank or n))
    A = A @ rng.standard_normal((rank, n)) / rank**0.5 if rank else A
    theirs = min(best_time(lambda k=k: highs(A, k), most=3)[0] for k in ("highs-ipm", "highs-ds"))
    ours, result = best_time(lambda: solve(matrix_game(A), tol=1e-6), most=3)
    blind = MinMax.worst_case(lambda x: A @ x, lambda x, y: y @ A, x=Simplex(n))
    plain = solve(blind, tol=1e-6)
    assert result.success and plain.success
    name = f"{m:,} × {n:,}" + (f", rank {rank}" if rank else "")
    return [name, theirs, ours, theirs / ours, plain.calls, plain.time]


def main():
    sizes = [(200, 300), (300, 300), (700, 700), (1000, 1000), (1000, 1000, 10)]
    header = ["game", "HiGHS's seconds", "ours", "its / ours", "by a pullback: calls", "seconds"]
    print_table("Against HiGHS", header, [row(*size) for size in sizes])
