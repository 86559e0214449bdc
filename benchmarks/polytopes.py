"""Game trees, transport plans, the Fantope and a polyhedron, each beside its usual solver."""

import time

import cvxpy as cp
import numpy as np
import ot
from scipy import sparse
from scipy.optimize import linprog

from bregman_fne import MinMax, minimize, solve
from bregman_fne.studies import matrix_game
from geometries import (
    Box,
    Divergence,
    Entropy,
    Fantope,
    Polyhedron,
    Reals,
    TransportPolytope,
    Treeplex,
)

from .harness import best_time, geometric_mean, print_table
from .yardstick.poker import leduc

GAP, PRODUCTS = 1e-6, 60_000


def _regret_matching(game, predictive):
    """Products and seconds to the gap, without the checks; a run that is cut off counts as done."""
    seconds, began = 0.0, time.perf_counter()
    for products, x, y in game.regret_matching(predictive):
        if products % 100 == 0:
            seconds += time.perf_counter() - began
            if products >= PRODUCTS or game.gap(x, y) <= GAP:
                return products, seconds
            began = time.perf_counter()


def _highs(game, X, Y):
    cost, free = np.append(np.zeros(X.dim), Y.lower), Y.lower.size
    above = sparse.hstack([game.payoff, -Y.A.T])
    same = sparse.hstack([X.A, sparse.csr_array((X.lower.size, free))])
    bounds = [(0, None)] * X.dim + [(None, None)] * free
    return linprog(cost, above, np.zeros(Y.dim), same, X.lower, bounds)


def _poker_row(ranks):
    game = leduc(ranks)
    X, Y = Treeplex(game.X.decisions), Treeplex(game.Y.decisions)
    products, theirs = min(_regret_matching(game, predictive) for predictive in (False, True))
    problem = matrix_game(game.payoff, X, Y)
    ours, r = best_time(lambda: solve(problem, tol=GAP, criterion="gap"))
    assert game.gap(r.x, r.y) <= GAP, r
    default, highs = solve(problem), best_time(lambda: _highs(game, X, Y))[0]
    row = [f"leduc({ranks})", X.dim, products, r.calls, theirs, ours, theirs / ours, highs / ours]
    return [*row, f"{default.status}, {default.time:.2g} s"]


def poker():
    rows = [_poker_row(ranks) for ranks in (3, 6, 13)]
    header = ["game", "sequences", "CFR's products", "our calls", "its s", "ours", "its / ours"]
    print_table("Poker", [*header, "HiGHS / ours", "by default"], rows)
    print(f"CFR's time over ours: {geometric_mean(row[6] for row in rows):.3g}")


def _distances(rng, n, dim):
    points = rng.standard_normal((n, dim))
    return np.linalg.norm(points[:, None] - points, axis=2)


def _entropic(n, weight):
    rng, masses = np.random.default_rng(0), np.full(n, 1 / n)
    cost = ot.dist(rng.random((n, 2)), rng.random((n, 2)))
    theirs, plan = best_time(
        lambda: ot.sinkhorn(masses, masses, cost, weight, "sinkhorn_log", 10**5)
    )

    def run():
        g = Entropy(TransportPolytope(masses, masses))
        h = Divergence(g, weight=weight)
        return minimize(lambda P: (np.vdot(cost, P), cost), True, g, penalty=h)

    ours, r = best_time(run)
    return [f"entropic, {n} × {n}, weight {weight}", theirs, ours, theirs / ours, r.status,
            f"plans differ by {np.abs(r.x - plan).sum():.0e}"]  # fmt: skip


def _gromov(n, seed):
    rng, masses = np.random.default_rng(seed), np.full(n, 1 / n)
    A, B = _distances(rng, n, 2), _distances(rng, n, 3)
    constant = masses @ A**2 @ masses + masses @ B**2 @ masses

    def misfit(P):
        return constant - 2 * np.vdot(product := A @ P @ B, P), -4 * product

    theirs, plan = best_time(lambda: ot.gromov.gromov_wasserstein(A, B, masses, masses))
    ours, r = best_time(lambda: minimize(misfit, True, TransportPolytope(masses, masses)))
    return [f"Gromov-Wasserstein, {n} × {n}, seed {seed}", theirs, ours, theirs / ours, r.status,
            f"our value / its: {r.fun / misfit(plan)[0]:.4f}"]  # fmt: skip


def transport():
    rows = [_entropic(500, weight) for weight in (0.01, 0.002)]
    rows += [_gromov(100, seed) for seed in range(5)]
    print_table("Against POT", ["problem", "its s", "ours", "its / ours", "status", ""], rows)


def _fair_pca(d=100, rank=10, groups=4):
    rng = np.random.default_rng(0)
    data = [rng.standard_normal((3 * d, d)) * rng.uniform(0.3, 2, d) for _ in range(groups)]
    C = np.array([A.T @ A / len(A) for A in data]).reshape(groups, -1)
    best = np.linalg.eigvalsh(C.reshape(-1, d, d))[:, -rank:].sum(1)

    def conic():
        P = cp.Variable((d, d), PSD=True)
        worst = cp.Minimize(cp.max(best - C @ cp.vec(P, "C")))
        return cp.Problem(worst, [P << np.eye(d), cp.trace(P) == rank]).solve(cp.SCS, eps=1e-6)

    problem = MinMax.worst_case(
        lambda P: best - C @ P.ravel(), lambda P, y: -y @ C, x=Fantope(d, rank)
    )
    return f"fair PCA, d = {d}", "SCS", conic, lambda: solve(problem, tol=1e-6)


def _moments(n=2000, count=20, d=10):
    rng = np.random.default_rng(0)
    data, features = rng.standard_normal((n, d)), rng.standard_normal((count, n))
    targets = data @ rng.standard_normal(d) + rng.standard_normal(n)
    A, room = np.vstack([np.ones(n), features]), np.append(0, np.full(count, 0.05))
    middle, cap = A.mean(1), 10 / n

    def conic():
        x, prices = cp.Variable(d), cp.Variable(count + 1)
        over = cp.pos(cp.square(data @ x - targets) / 2 - A.T @ prices)
        value = middle @ prices + room @ cp.abs(prices) + cap * cp.sum(over)
        return cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL)

    def run():
        problem = MinMax.worst_case(
            lambda x: (data @ x - targets) ** 2 / 2,
            lambda x, y: (y * (data @ x - targets)) @ data,
            x=Reals(d),
            y=Polyhedron(A, middle - room, middle + room, Box(0, cap)),
        )
        return solve(problem, tol=1e-6)

    return f"{n} weights, {count} moments", "Clarabel", conic, run


def conic():
    rows = []
    for name, peer, other, own in (_fair_pca(), _moments()):
        (theirs, value), (ours, r) = best_time(other), best_time(own)
        rows.append(
            [name, peer, theirs, ours, theirs / ours, r.calls, r.status, abs(r.fun / value - 1)]
        )
    header = ["problem", "peer", "its s", "ours", "its / ours", "calls", "status", "values differ"]
    print_table("Against conic solvers", header, rows)
