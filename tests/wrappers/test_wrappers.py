"""Each wrapper on a small input that needs it, and its name in the result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint

from bregman_fne import Minimization, minimize, solve
from geometries import Box, Entropy, Reals, Simplex

TARGET = 2 * np.eye(10)[0]
CORNER = Minimization(
    lambda x: (0.5 * (x - TARGET) @ (x - TARGET), x - TARGET), True, Entropy(Simplex(10))
)


def mirror_descent(oracle, x):
    while True:
        x = oracle.prox_x(x, oracle.grad(x), 1.0)
        yield x


def test_a_polished_point_is_not_credited_to_the_method():
    result = solve(CORNER, method=mirror_descent, tol=1e-8, keep_points=True)
    assert result.success and result.source == "polish"
    assert result.routes == ("mirror_descent", "polish")
    own = [record for record in result.history if record.source == "mirror_descent"]
    x = np.full(10, 0.1)
    for record in own:
        x = x * np.exp(TARGET - x)
        x /= x.sum()
        assert_allclose(record.x, x)
    assert own and own[-1].residual > 1e-3


def test_a_certified_point_gets_exact_zeros():
    result = solve(CORNER, [1 - 9e-12] + 9 * [1e-12], tol=1e-3)
    assert_array_equal(result.x, TARGET / 2)
    assert [record.source for record in result.history] == ["start", "polish"]


@pytest.mark.parametrize("name", ["theory", "auto", "gda"])
def test_a_name_decides_nothing(name):
    def namesake(oracle, x):
        yield from mirror_descent(oracle, x)

    namesake.__name__ = name
    plain, named = (solve(CORNER, method=method) for method in (mirror_descent, namesake))
    assert (named.calls, named.status, named.source) == (plain.calls, plain.status, plain.source)
    assert [record.value for record in named.history] == [record.value for record in plain.history]


def test_a_solution_at_the_origin_is_guessed():
    result = minimize(lambda x: ((x**4).sum(), 4 * x**3), True, Reals(2), [1.0, 2.0])
    assert result.success and result.source == "limit" and not result.x.any()


def test_a_top_at_the_centre_gets_a_second_start():
    result = minimize(lambda x: (-x @ x, -2 * x), True, Box(-1, 1), tol=1e-6)
    assert result.fun == -1 and "second-start" in result.routes


def test_a_steep_geometry_is_entered_from_a_vertex():
    result = solve(CORNER, np.eye(10)[1], method="bregman-gradient")
    assert result.success and "start-inside" in result.routes


@pytest.mark.filterwarnings("ignore:.* encountered in log")
def test_a_method_starts_afresh_after_a_point_where_only_the_value_is_undefined():
    result = minimize(
        lambda x: x - np.log(x), lambda x: np.where(x > 0, 1 - 1 / x, x + 1), Reals(1), 30.0,
        method="fgm",
    )  # fmt: skip
    assert result.x == pytest.approx(1, abs=1e-5) and "fresh-start" in result.routes


def test_the_point_of_least_violation_comes_from_the_restoration():
    rules = LinearConstraint([[1], [1]], [2, -np.inf], [np.inf, 0])
    result = minimize(lambda x: (x @ x, 2 * x), True, Reals(1), constraints=rules)
    assert (result.status, result.source) == ("infeasible", "restoration")
    assert result.x == pytest.approx(1)
