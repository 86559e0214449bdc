"""Functions that are undefined on the boundary, and starts that the library chooses."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from bregman_fne import MinMax, certify, minimize, solve
from geometries import Ball, Box, CappedSimplex, Entropy, L1Ball, ProductGeometry, Reals, Simplex
from tests.methods.test_contract import MIN_MAX, MINIMIZATION
from tests.support import HomeMadeEntropy

TOWNS = np.array([[0.0, 0.0], [4.0, 0.0], [2.0, 3.0], [2.0, 1.0]])


def penalised(losses, jacobian, weight, x, y):
    """The worst case less `weight` times the KL divergence from uniform, with no guard."""
    n = y.dim if isinstance(y, Simplex) else y.domain.dim
    return MinMax(
        lambda x, y: y @ jacobian(x),
        lambda x, y: losses(x) - weight * (np.log(n * y) + 1),
        lambda x, y: y @ losses(x) - weight * y @ np.log(n * y),
        x=x, y=y,
    )  # fmt: skip


def soft_minimum(losses, jacobian, weight, dim):
    def both(x):
        scaled = losses(x) / weight
        return weight * logsumexp(scaled, b=1 / scaled.size), softmax(scaled) @ jacobian(x)

    return minimize(both, True, Reals(dim), tol=1e-9).fun


TOWN_PIECES = (lambda x: ((x - TOWNS) ** 2).sum(1)), (lambda x: 2 * (x - TOWNS))


@pytest.mark.slow
@pytest.mark.parametrize("method", MIN_MAX)
@pytest.mark.parametrize("kind", [Entropy, HomeMadeEntropy])
@pytest.mark.parametrize("weight", [0.3, 0.003])
def test_logarithms_need_no_guard_cold_or_resumed(weight, kind, method):
    problem = penalised(*TOWN_PIECES, weight, Reals(2), kind(Simplex(4)))
    rough = solve(problem, tol=1e-2, method=method)
    for start in ((None, None), (rough.x, rough.y), (None, [1, 0, 0, 0])):
        r = solve(problem, *start, method=method)
        assert r.success, r
        assert r.y.min() > 0
        assert r.fun == pytest.approx(soft_minimum(*TOWN_PIECES, weight, 2), abs=1e-6)
        assert certify(problem, r.x, r.y).residual <= 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_robust_least_squares_from_the_prior(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((1000, 10))
    b = A @ rng.standard_normal(10) + rng.standard_normal(1000)
    pieces = (lambda x: (A @ x - b) ** 2), (lambda x: 2 * (A @ x - b)[:, None] * A)
    r = solve(penalised(*pieces, 0.1, Reals(10), Entropy(Simplex(1000))), y0=np.full(1000, 1e-3))
    assert r.success, r
    assert r.fun == pytest.approx(soft_minimum(*pieces, 0.1, 10), abs=1e-6)


@pytest.mark.slow
def test_entropic_transport_agrees_with_sinkhorn():
    n, eps = 100, 0.1
    a, b = np.random.default_rng(0).standard_normal((2, n, 2))
    cost, g = ((a[:, None] - b) ** 2).sum(2), np.zeros(n)
    problem = MinMax(
        lambda g, P: P.mean(0) - 1 / n,
        lambda g, P: (g - cost - eps * (np.log(P) + 1)) / n,
        lambda g, P: (P * (g - cost - eps * np.log(P))).sum() / n - g.mean(),
        x=Reals(n), y=ProductGeometry(*[Entropy(Simplex(n))] * n),
    )  # fmt: skip
    for _ in range(1000):
        g -= eps * np.log(softmax((g - cost) / eps, axis=1).sum(0))
    r = solve(problem, y0=np.full((n, n), 1 / n), tol=1e-6)
    assert r.success, r
    assert r.fun == pytest.approx(
        eps * logsumexp((g - cost) / eps, axis=1).mean() - g.mean(), abs=1e-6
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_on_a_bare_simplex_the_advice_is_the_entropy():
    a = np.array([0.0, 1, 5, 10])
    r = solve(
        penalised(lambda x: (x - a) ** 2, lambda x: 2 * (x - a)[:, None], 1, Reals(1), Simplex(4))
    )
    assert r.fun + np.log(4) == pytest.approx(25.693209) if r.success else "Entropy" in r.message


@pytest.mark.parametrize("method", MINIMIZATION)
@pytest.mark.parametrize("log", [np.log, np.vectorize(math.log)])
def test_x_stays_inside_too(log, method):
    cost = np.array([0.0, 1.0, 3.0, 2000.0])
    r = minimize(
        lambda x: x @ (cost + log(x)),
        lambda x: cost + log(x),
        Entropy(Simplex(4)),
        [0, 1, 0, 0],
        method=method,
    )
    assert r.success, r
    assert_allclose(r.x, softmax(-cost), atol=1e-6)


def test_a_feasible_start_is_used_as_given():
    for seed in range(20):
        start = softmax(30 * np.random.default_rng(seed).standard_normal(500))
        r = minimize(None, np.zeros_like, Simplex(500), start)
        assert_array_equal(r.x, start)


def test_a_huge_bound_on_a_multiplier():
    problem = MinMax(
        lambda x, y: 2 * (x - 3) + y,
        lambda x, y: x - 1,
        lambda x, y: (x - 3) ** 2 + y * (x - 1),
        x=Reals(1),
        y=Box(0, 1e20),
    )
    r = solve(problem, 2.0)
    assert r.success, r
    assert (r.x, r.y) == (pytest.approx(1, abs=1e-5), pytest.approx(4, abs=1e-5))


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize(
    ("value", "grad", "domain", "least"),
    [
        (lambda x: -x @ x, lambda x: -2 * x, Ball(3), -1),
        (lambda x: -x @ x, lambda x: -2 * x, Simplex(3), -1),
        (lambda x: x**3, lambda x: 3 * x**2, Box(-1, 1), -1),
        (lambda x: -(x**4), lambda x: -4 * x**3, Box(-1, 1), -1),
        (lambda x: (x[0] * x[1] - 1) ** 2, lambda x: 2 * (x[0] * x[1] - 1) * x[::-1], Reals(2), 0),
        (lambda x: x @ x, lambda x: 2 * x, Ball(3), 0),
    ],
)
def test_a_stationary_centre_is_left_if_there_is_a_way_down(value, grad, domain, least, tol):
    for known in (value, None):
        r = minimize(known, grad, domain, tol=tol)
        assert r.success
        assert value(r.x) == pytest.approx(least, abs=1e-9)
    centre = domain.project(np.zeros(domain.dim))
    # Only the default tolerance looks beyond a stationary start that the user gave.
    given = minimize(value, grad, domain, centre, tol)
    assert given.fun == pytest.approx(value(centre) if tol else least, abs=1e-9)


def test_a_min_max_problem_leaves_a_top_and_keeps_an_equilibrium():
    tops = MinMax.worst_case(lambda x: np.array([1, 0]) - x @ x, lambda x, y: -2 * x, x=Ball(2))
    assert solve(tops).fun == pytest.approx(0, abs=1e-6)
    beats = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    r = solve(MinMax.worst_case(beats.dot, lambda x, y: y @ beats, x=Simplex(3)))
    assert_allclose([r.x, r.y], 1 / 3, rtol=1e-15)
    assert minimize(lambda x: -x @ x, lambda x: -2 * x, Reals(2)).status == "unbounded"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("upper", [None, 100])
def test_the_default_start_moves_inside(upper):
    counts = np.array([1.0, 5.0, 20.0])
    r = minimize(
        lambda x: x.sum() - counts @ np.log(x), lambda x: 1 - counts / x, Box(np.zeros(3), upper)
    )
    assert_allclose(r.x, counts, rtol=1e-4)


@pytest.mark.parametrize("domain", [Simplex(30), CappedSimplex(30, 0.1), L1Ball(30), Ball(30)])
@pytest.mark.parametrize("tol", [None, 1e-30])
def test_rounding_is_measured_at_feasible_points(domain, tol):
    target = np.random.default_rng(0).standard_normal(30) / 5

    def grad(x):
        assert domain.contains(x)
        return 1e9 * (x - target)

    assert minimize(None, grad, domain, tol=tol).status in ("converged", "rounding")
