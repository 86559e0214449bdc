"""Penalties with no quick prox, in one line, beside the same problems posed as games by hand.

All runs have default arguments. Clarabel's time is the solver's own, without cvxpy's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bregman_fne import Minimization, MinMax, solve
from geometries import L1, Ball, Box, KLBall, LpBall, Reals, Simplex

from .harness import best_time, print_table


def differences(n, order=1):
    D = sparse.eye_array(n)
    for k in range(order):
        D = (sparse.eye_array(n - k - 1, n - k, k=1) - sparse.eye_array(n - k - 1, n - k)) @ D
    return sparse.csr_array(D)


@dataclass
class Composed:
    """The least f + h on `domain`, where `both` gives f and its gradient."""

    both: Any
    domain: Any
    h: L1

    def in_one_line(self):
        return Minimization(self.both, True, self.domain, penalty=self.h)

    def as_a_game(self):
        h, n = self.h, self.domain.dim
        K = h.weight[0] * (sparse.eye_array(n, format="csr") if h.operator is None else h.operator)
        c, transpose = 0.0 if h.center is None else h.weight * h.center, sparse.csr_array(K.T)
        return MinMax(
            lambda x, y: self.both(x)[1] + transpose @ y,
            lambda x, y: K @ x - c,
            lambda x, y: self.both(x)[0] + y @ (K @ x - c),
            x=self.domain,
            y=Box(-np.ones(K.shape[0]), 1),
            linear_in_y=True,
        )

    def value(self, x):
        return self.both(x)[0] + self.h.value(x)


def steps(rng, n):
    return rng.standard_normal(10)[np.arange(n) * 10 // n]


def pixels(rng, n):
    """A noisy signal, and a lognormal weight for each of its entries."""
    return steps(rng, n) + 0.3 * rng.standard_normal(n), rng.lognormal(0, 1.5, n)


def weighted_pixels(rng, n=2000):
    noisy, weights = pixels(rng, n)
    h = L1(1, operator=differences(n))
    return Composed(lambda x: ((g := weights * (x - noisy)) @ (x - noisy) / 2, g), Reals(n), h)


def poisson_trend(rng, n=300):
    counts = rng.poisson(np.exp(2 + np.cumsum(steps(rng, n)) * 5 / n))
    h = L1(20, operator=differences(n, 2))
    return Composed(lambda x: ((e := np.exp(x)).sum() - counts @ x, e - counts), Reals(n), h)


def fit(rng, domain, decades=0.0, is_centred=False):
    """Least squares on features whose units span so many decades."""
    n = domain.dim
    truth = domain.project(steps(rng, n) / (1 if domain.contains(np.zeros(n)) else n))
    A = rng.standard_normal((2 * n, n)) / n**0.5 * 10 ** (decades * (rng.random(n) - 0.5))
    size = np.abs(truth).mean()
    b = 1.5 * A @ truth + size * rng.standard_normal(2 * n)
    held = domain.project(truth + size * rng.standard_normal(n))
    h = L1(size, center=held) if is_centred else L1(size, operator=differences(n))
    return Composed(lambda x: ((e := A @ x - b) @ e / 2, e @ A), domain, h)


CASES = {
    "total variation, with weighted pixels": weighted_pixels,
    "a Poisson trend filter": poisson_trend,
    "total variation, with unscaled features": lambda rng, n=100: fit(rng, Reals(n), 3),
    "the same on Gaussian features": lambda rng, n=300: fit(rng, Reals(n)),
    "on a `Ball`": lambda rng, n=100: fit(rng, Ball(n, 3)),
    "on an `LpBall`": lambda rng, n=100: fit(rng, LpBall(n, 3, 2)),
    "on a `KLBall`": lambda rng, n=100: fit(rng, KLBall(n, 0.1)),
    "`L1(center=)` on a simplex": lambda rng, n=300: fit(rng, Simplex(n), is_centred=True),
    "`L1(center=)` on a `Ball`": lambda rng, n=300: fit(rng, Ball(n, 3), is_centred=True),
}


def row(name, seed=0):
    case = CASES[name](np.random.default_rng(seed))
    own, result = best_time(lambda: solve(case.in_one_line(), max_time=10))
    other, game = best_time(lambda: solve(case.as_a_game(), max_time=10))
    excess = (case.value(result.x) - case.value(game.x)) / abs(case.value(game.x))
    return [name, result.status, result.calls, own, game.calls, other, own / other, excess]


def main():
    header = ["problem", "status", "calls", "seconds", "the game's calls", "its seconds"]
    print_table("Composed penalties", [*header, "ours / its", "value above"], map(row, CASES))
