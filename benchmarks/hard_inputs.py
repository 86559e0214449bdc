"""Problems where two features meet: "auto" beside the library's own plain methods."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from bregman_fne import Minimization, MinMax
from bregman_fne.studies import matrix_game
from geometries import (
    CappedSimplex,
    Chi2Ball,
    Entropy,
    Euclidean,
    KLBall,
    NuclearBall,
    Orthant,
    Reals,
    Simplex,
    Spectrahedron,
)

from .harness import print_table
from .pairings.__main__ import against_the_others
from .pairings.players import Bare
from .pairings.problems import pose


def completion(rng, n=20):
    ratings = rng.standard_normal((n, 3)) @ rng.standard_normal((3, n)) + 3
    seen = rng.random((n, n)) < 0.7

    def fit(X):
        error = seen * (X - ratings)
        return np.vdot(error, error) / 2, error

    return Minimization(fit, True, NuclearBall((n, n), 80))


def marginals(rng, n, weight):
    cost, ones, eye = rng.random(n * n), np.ones((1, n)), sparse.eye_array(n)
    sums = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])

    def total(plan):
        slopes = cost + weight * np.log(plan) if weight else cost
        return plan @ slopes, slopes + weight

    where = Entropy(Orthant(n * n)) if weight else Orthant(n * n)
    return Minimization(total, True, where, constraints=LinearConstraint(sums, 1 / n, 1 / n))


def portfolio(rng, days=2500, assets=50):
    returns = 0.02 * rng.standard_normal((days, assets)) + rng.uniform(0, 0.002, assets)
    floor = LinearConstraint(means := returns.mean(0), np.quantile(means, 0.7), np.inf)
    return MinMax.worst_case(
        lambda x: -returns @ x, jacobian=lambda x: -returns,
        x=Simplex(assets), y=KLBall(days, 3), constraints=floor,
    )  # fmt: skip


def correlated_equilibrium(rng, n=18):
    first, second = rng.random((2, n, n))
    gains = np.zeros((2, n, n, n, n))
    for told in range(n):
        gains[0, told, :, told, :] = first - first[told]
        gains[1, told, :, :, told] = second.T - second[:, told]
    rows = LinearConstraint(sparse.csr_array(gains.reshape(-1, n * n)), -np.inf, 0)
    return Minimization(
        lambda p: (p @ np.log(p), np.log(p) + 1), True, Entropy(Simplex(n * n)), constraints=rows
    )


def outliers(rng):
    payoff = rng.integers(-9, 10, 64).astype(float)
    payoff[rng.choice(64, 2, replace=False)] = 1e9, -1e9
    return matrix_game(payoff.reshape(8, 8))


def wedge():
    sides = NonlinearConstraint(
        lambda v: [v[1] - np.sin(v[0]), np.sin(v[0]) + 1e-4 * v[0] - v[1]], 0, np.inf,
        jac=lambda v: [[-np.cos(v[0]), 1], [np.cos(v[0]) + 1e-4, -1]],
    )  # fmt: skip
    return Minimization(lambda v: (v[0], [1, 0]), True, Reals(2), constraints=sides)


def cases(seed=0):
    """Each name with its problem and start."""
    rng, capped = np.random.default_rng(seed), CappedSimplex(144, 5 / 144)
    for where in (capped, Chi2Ball(144, 0.5), KLBall(144, 0.5), NuclearBall((12, 12))):
        yield (
            f"an equality on {where!r}",
            pose(Euclidean(where), "x", "linear constraint", seed),
            None,
        )
    for where in (capped, Bare(Simplex(144)), Bare(Spectrahedron(12))):
        name = repr(getattr(where, "inner", where)) + ", bare" * isinstance(where, Bare)
        yield f"groups on {name}", pose(Euclidean(where), "x", "jacobian", seed), None
    yield "completion", completion(rng), None
    yield "entropic transport, 20 × 20", marginals(rng, 20, 0.05), None
    yield "transport, 100 × 100", marginals(rng, 100, 0.0), None
    yield "portfolio", portfolio(rng), None
    yield "correlated equilibrium", correlated_equilibrium(rng), None
    for k in range(3):
        yield f"payoffs of 1e9, {k}", outliers(rng), None
    yield "wedge", wedge(), [1, 5]


def main():
    rows = []
    for name, problem, x0 in cases():
        own, winner = against_the_others(problem, x0)
        rows.append([name, own.status, own.calls, own.time, winner or ""])
    print_table("Hard inputs", ["problem", "status", "calls", "seconds", "beaten by"], rows)
