"""Long vectors for y, round sets, and working sets beside an intercept or an adversary."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.ablation import without
from bregman_fne import MinMax, solve
from bregman_fne.studies import least_squares, logistic_regression, worst_group
from geometries import (
    BoundedSimplex,
    Box,
    CappedSimplex,
    Chi2Ball,
    Ellipsoid,
    Entropy,
    KLBall,
    L1Ball,
    Product,
    Reals,
    Simplex,
)
from geometries.sets import capped_simplex

RNG = np.random.default_rng(0)
DATA, TARGETS = RNG.standard_normal((400, 5)), RNG.standard_t(4, 400)


def robust(y, targets=TARGETS):
    def errors(x):
        return DATA @ x - targets

    return MinMax.worst_case(
        lambda x: errors(x) ** 2 / 2, lambda x, y: (y * errors(x)) @ DATA, x=Reals(5), y=y
    )


ROUND = {
    "kl": lambda: KLBall(400, 0.2),
    "chi2": lambda: Chi2Ball(400, 0.5),
    "ellipsoid": lambda: Ellipsoid(np.full(400, 1e6), center=np.full(400, 1 / 400)),
}


@pytest.mark.parametrize("name", ROUND)
def test_a_round_set_takes_fewer_calls_by_its_support_function(name):
    plain = ROUND[name]()
    plain.is_round = False
    direct, by_steps = (solve(robust(y), tol=1e-7) for y in (ROUND[name](), plain))
    assert direct.success and direct.calls < by_steps.calls
    assert direct.fun == pytest.approx(plain.support((DATA @ by_steps.x - TARGETS) ** 2 / 2))


@pytest.mark.parametrize("kind", [lambda y: y, Entropy])
def test_a_ball_so_large_that_it_is_the_simplex(kind):
    result = solve(robust(kind(KLBall(400, 50))))
    assert result.success and result.fun == pytest.approx(solve(robust(Simplex(400))).fun)


def test_a_solution_at_which_all_losses_are_equal():
    signs = RNG.choice([-1.0, 1.0], 400)
    result = solve(robust(KLBall(400, 1), signs), np.ones(5))
    assert result.success and result.fun == pytest.approx(0.5)


@pytest.mark.parametrize("size", [1e-9, 1e-5, 1e-3, 1e6])
def test_a_long_capped_simplex_agrees_with_the_general_ways(size, monkeypatch):
    n, rng = 50_000, np.random.default_rng(1)
    capped, general = CappedSimplex(n, 5 / n), BoundedSimplex(np.zeros(n), np.full(n, 5 / n))
    v, move = size * rng.standard_normal((2, n))
    z = capped.project(v)
    assert_allclose(z, general.project(v), atol=1e-15)
    step, push = capped.projected_step(z, move)
    monkeypatch.setattr(capped_simplex, "_LONG_VECTOR", np.inf)
    exact, its_push = capped.projected_step(z, move)
    assert_allclose(step, exact, atol=1e-15)
    assert push == pytest.approx(its_push, rel=1e-9, abs=1e-18)


@pytest.mark.parametrize("make", [logistic_regression, least_squares])
def test_working_sets_survive_an_intercept(make):
    data = np.c_[np.random.default_rng(2).standard_normal((60, 2000)), np.ones(60)]
    problem = make(data, data[:, 0] > -0.5, x=Product(L1Ball(2000, 0.5), Reals(1)))
    result = solve(problem)
    assert result.success and result.routes[0] == "working-sets" and result.x[-1] > 0.1
    assert result.fun == pytest.approx(solve(problem, method=without("working-sets")).fun)


@pytest.mark.parametrize("ridge", [0.0, 0.1])
def test_working_sets_serve_the_worst_group(ridge):
    data = np.random.default_rng(3).standard_normal((30, 12_000))
    problem = worst_group(data, data[:, 0] > 0, np.arange(30) % 3, x=L1Ball(12_000), ridge=ridge)
    result = solve(problem)
    assert result.success and result.routes[0] == "working-sets"
    assert result.fun == pytest.approx(solve(problem, method=without("working-sets")).fun)


@pytest.mark.parametrize("arguments", [{}, {"radius": 1, "x": Reals(5)}])
def test_a_regression_takes_a_radius_or_a_set(arguments):
    with pytest.raises(TypeError, match="either radius"):
        least_squares(DATA, TARGETS, **arguments)


def test_a_product_is_restricted_block_by_block():
    where = Product(L1Ball(4, 2), Simplex(2), Reals(3))
    assert where.restricted(np.array([1, 3, 4])) == Product(L1Ball(2, 2), Simplex(1))
    assert where.restricted(np.array([1, 7])) is None
    assert Product(Reals(2), Box(1, [2, 2])).restricted(np.array([0, 2])) is None
