"""Gaussian games to a strong measure of 1e-6 against HiGHS, and sparse ones against PDLP."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bregman_fne import MinMax, solve
from bregman_fne.studies import matrix_game
from geometries import Simplex

from .harness import best_time, print_table

MOST_SECONDS = 60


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


def pdlp(A, tolerance):
    """The two players' strategies."""
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    (m, n), lp = A.shape, pdlp.QuadraticProgram()
    rows = sparse.block_array([[A, -np.ones((m, 1))], [np.ones((1, n)), None]])
    lp.objective_vector, lp.constraint_matrix = np.append(np.zeros(n), 1), sparse.csc_matrix(rows)
    lp.constraint_lower_bounds = np.append(np.full(m, -np.inf), 1)
    lp.constraint_upper_bounds = np.append(np.zeros(m), 1)
    lp.variable_lower_bounds = np.append(np.zeros(n), -np.inf)
    lp.variable_upper_bounds = np.full(n + 1, np.inf)
    settings = solvers_pb2.PrimalDualHybridGradientParams()
    settings.termination_criteria.time_sec_limit = MOST_SECONDS
    settings.termination_criteria.simple_optimality_criteria.eps_optimal_absolute = tolerance
    settings.termination_criteria.simple_optimality_criteria.eps_optimal_relative = 0
    found = pdlp.primal_dual_hybrid_gradient(lp, settings)
    x, y = np.maximum(found.primal_solution[:n], 0), np.maximum(-found.dual_solution[:m], 0)
    return x / x.sum(), y / y.sum()


def against_pdlp(n=20_000, per_row=20, gap=1e-5):
    """Seconds to a duality gap. PDLP gets the loosest tolerance, in half decades, that does it."""
    rows = []
    for seed in (8, 9):
        rng = np.random.default_rng(seed)
        entries = rng.standard_normal(n * per_row), rng.integers(n, size=n * per_row)
        A = sparse.csr_array((*entries, np.arange(n + 1) * per_row), shape=(n, n))
        for tolerance in 10 ** np.arange(-2, -7, -0.5):
            theirs, (x, y) = best_time(lambda A=A, t=tolerance: pdlp(A, t), most=1)
            if (reached := (A @ x).max() - (y @ A).min()) <= gap or theirs >= MOST_SECONDS:
                break

        def done(record):
            return record.grad_y.max() - record.grad_x.min() <= gap

        ours, result = best_time(lambda A=A: solve(matrix_game(A), callback=done), most=1)
        assert result.status == "callback"
        rows.append([seed, f"{reached:.0e}", theirs, ours, theirs / ours])
    print_table("Against PDLP", ["seed", "its gap", "its seconds", "ours", "its / ours"], rows)
