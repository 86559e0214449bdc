"""Seconds where calls are cheap, against what each user would write instead."""

import itertools
import tracemalloc
import warnings

import celer
import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, logsumexp

from bregman_fne import MinMax, path, solve
from bregman_fne.studies import least_squares, linear_loss, matrix_game
from geometries import Ball, Entropy, Euclidean, KLBall, Reals, Rows

from .games import highs
from .harness import best_time, geometric_mean, print_table
from .yardstick.field import COLUMNS, sparse_recovery


class Denoising:
    """|x - noisy|² / 2 + weight · <y, slopes of x>, with each pixel's y in the unit disc."""

    def __init__(self, side=200, weight=0.1, gap=1e-5):
        rng, (u, v) = np.random.default_rng(0), np.mgrid[:side, :side] / side
        clean = ((u - 0.4) ** 2 + (v - 0.5) ** 2 < 0.08) + 0.5 * (u + v > 1.3) + 0.3 * u
        self.noisy, self.weight, self.gap = clean + 0.1 * rng.standard_normal(u.shape), weight, gap

    def push(self, x):
        slopes = np.zeros((*x.shape, 2))
        slopes[:-1, :, 0], slopes[:, :-1, 1] = np.diff(x, axis=0), np.diff(x, axis=1)
        return self.weight * slopes.reshape(-1, 2)

    def pull(self, y):
        y, total = y.reshape(*self.noisy.shape, 2), np.zeros(self.noisy.shape)
        total[1:] += y[:-1, :, 0]
        total[:-1] -= y[:-1, :, 0]
        total[:, 1:] += y[:, :-1, 1]
        total[:, :-1] -= y[:, :-1, 1]
        return self.weight * total

    def is_done(self, x, y):
        primal = ((x - self.noisy) ** 2).sum() / 2 + np.hypot(*self.push(x).T).sum()
        force = self.pull(y)
        return primal - np.vdot(force, self.noisy - force / 2) <= self.gap * primal

    def chambolle_pock(self):
        x = ahead = self.noisy
        y, tau = np.zeros((x.size, 2)), 1.0
        sigma = 1 / (8 * self.weight**2 * tau)
        for k in itertools.count(1):
            y += sigma * self.push(ahead)
            y /= np.maximum(np.sqrt(np.einsum("ij,ij->i", y, y)), 1)[:, None]
            new, theta = (x + tau * (self.noisy - self.pull(y))) / (1 + tau), (1 + tau) ** -0.5
            x, ahead, tau, sigma = new, new + theta * (new - x), tau * theta, sigma / theta
            if k % 20 == 0 and self.is_done(x, y):
                return 2 * k

    def ours(self):
        problem = MinMax(
            lambda x, y: x - self.noisy + self.pull(y),
            lambda x, y: self.push(x),
            lambda x, y: ((x - self.noisy) ** 2).sum() / 2 + np.vdot(y, self.push(x)),
            x=Reals(self.noisy.size),
            y=Rows(Ball(2), self.noisy.size),
            linear_in_y=True,
        )
        result = solve(problem, self.noisy, callback=lambda r: self.is_done(r.x, r.y))
        assert self.is_done(result.x, result.y)
        return result.calls


def robust_logistic(kind, n=30_000, d=15, radius=0.2):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((n, d))
    data *= np.sign(data @ rng.standard_normal(d) + rng.standard_normal(n))[:, None]

    def losses(x):
        return np.logaddexp(0, -data @ x)

    def pullback(x, y):
        return -(y * expit(-data @ x)) @ data

    def dual(v):
        x, price = v[:-1], v[-1]
        level = logsumexp(scaled := losses(x) / price)
        y, height = np.exp(scaled - level), radius + level - np.log(n)
        return price * height, np.append(pullback(x, y), height - y @ scaled)

    def theirs():
        start, bounds = np.append(np.full(d, 0.1), 1), [(None, None)] * d + [(1e-9, None)]
        options = {"ftol": 0, "gtol": 1e-6}
        return optimize.minimize(dual, start, jac=True, bounds=bounds, options=options)

    problem = MinMax.worst_case(losses, pullback, x=Reals(d), y=kind(KLBall(n, radius)))
    (other, found), (own, result) = best_time(theirs), best_time(lambda: solve(problem, tol=1e-6))
    assert result.success and abs(result.fun - found.fun) < 1e-6
    name = f"logistic loss against a KL ball, `{kind.__name__}`"
    return [name, "L-BFGS-B on the dual", 2 * found.nfev, result.calls, other, own]


def denoising():
    image = Denoising()
    (other, theirs), (own, ours) = best_time(image.chambolle_pock), best_time(image.ours)
    return ["denoising, 200 × 200", "Chambolle-Pock", theirs, ours, other, own]


def small_games():
    games = np.random.default_rng(0).standard_normal((100, 10, 10))
    other, _ = best_time(lambda: [highs(A, "highs") for A in games], 2)
    own, results = best_time(lambda: [solve(matrix_game(A), tol=1e-6) for A in games], 2)
    assert all(result.success for result in results)
    return ["100 games of 10 × 10", "HiGHS", "", sum(r.calls for r in results), other, own]


def lasso_path(columns):
    """Both go down to a hundredth of the least weight that gives zero; celer to a gap of 1e-6."""
    A, b = sparse_recovery(columns, 3)
    A, weights = np.asfortranarray(A), abs(b @ A).max() * np.geomspace(1, 0.01, 100)
    with warnings.catch_warnings(action="ignore"):
        other, (_, theirs, _) = best_time(
            lambda: celer.celer_path(A, b, "lasso", alphas=weights / b.size, tol=5e-7), most=3
        )

    def loss(predictions):
        return (error := predictions - b) @ error / 2, error

    own, found = best_time(lambda: path(linear_loss(A, loss), weights=weights), most=3)
    for weight, x, result in zip(weights, theirs.T, found.results, strict=True):
        assert result.success and result.fun <= loss(A @ x)[0] + weight * abs(x).sum() + 1e-9
    calls = sum(result.calls for result in found.results)
    return [f"a path of 100 weights, {columns}", "celer_path", "", calls, other, own]


def layouts():
    """The slowest layout's time over the quickest's, and the most memory over the data's."""
    A, b = sparse_recovery("independent", 3)
    forms = A, np.asfortranarray(A), pd.DataFrame(A), np.hstack([A, A])[:, : A.shape[1]]
    seconds = [best_time(lambda X=X: solve(least_squares(X, b, 0.95)))[0] for X in forms]
    tracemalloc.start()
    for data in forms:
        solve(least_squares(data, b, 0.95))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(seconds) / min(seconds), peak / A.nbytes


def main():
    rows = [denoising(), *map(robust_logistic, (Euclidean, Entropy)), small_games()]
    rows = [[*row, row[4] / row[5]] for row in [*rows, *map(lasso_path, COLUMNS)]]
    header = ["work", "peer", "its calls", "ours", "its seconds", "ours", "its / ours"]
    print_table("Where calls are cheap", header, rows)
    print(f"\nThe paths in geometric mean: {geometric_mean(row[6] for row in rows[-3:]):.2g}")
    print("Layouts differ {:.2g} times in time, and add {:.2g} of the data".format(*layouts()))
