"""Bounds and constraints mean what they do in SciPy."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from bregman_fne import Minimization, MinMax, minimize, solve
from bregman_fne.studies import linear_loss
from geometries import Box, Entropy, Orthant, Reals, Simplex

TARGET = np.array([2.0, 0.5, -1.0])


def fit(x):
    return (x - TARGET) @ (x - TARGET) / 2, x - TARGET


@pytest.mark.parametrize(
    "arguments",
    [
        {"geometry": Bounds([0, 0, 0], [1, 1, np.inf])},
        {"geometry": Bounds(0, 1), "x0": np.zeros(3)},
        {"geometry": Reals(3), "bounds": Bounds(0, 1, keep_feasible=True)},
        {"geometry": None, "bounds": [(None, 1), (0, None), (0, 1)]},
        {"geometry": Entropy(Orthant(3)), "bounds": [(None, 1)]},
        {"geometry": Reals(3), "constraints": Bounds(0, 1)},
    ],
)
def test_bounds(arguments):
    result = minimize(fit, True, **arguments)
    assert result.success
    assert_allclose(result.x, [1, 0.5, 0], atol=1e-6)


def test_bounds_beside_other_sets_and_for_other_makers():
    assert_allclose(
        minimize(fit, True, Simplex(3), bounds=Bounds(0, 0.6)).x, [0.6, 0.4, 0], atol=1e-6
    )
    assert_allclose(solve(linear_loss(np.eye(3), fit, Bounds(0, 1))).x, [1, 0.5, 0], atol=1e-6)
    with pytest.raises(ValueError, match="bounds has 2 entries"):
        minimize(fit, True, Reals(3), bounds=[(0, 1), (0, 1)])


def at_least(x, level):
    return x[2] - level


def its_slope(x, level):
    return np.array([0, 0, 1.0])


def test_dicts_with_arguments():
    rules = [
        {"type": "ineq", "fun": at_least, "jac": its_slope, "args": (0.25,)},
        LinearConstraint([1, 0, 0], 1, 1, keep_feasible=True),
    ]
    problem = pickle.loads(pickle.dumps(Minimization(fit, True, Reals(3), constraints=rules)))
    assert_allclose(solve(problem).x, [1, 0.5, 0.25], atol=1e-6)
    level = {"type": "eq", "fun": np.sum, "jac": np.ones_like}
    assert_allclose(minimize(fit, True, Reals(3), constraints=level).x, TARGET - 0.5, atol=1e-6)
    with pytest.raises(TypeError, match="no Jacobian"):
        minimize(fit, True, Reals(3), constraints={"type": "eq", "fun": np.sum})


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_jacobian_of_one_value_may_have_the_shape_of_x(form):
    trace = NonlinearConstraint(np.trace, 1, 1, lambda X: form(np.eye(2, 3)))
    result = minimize(
        lambda X: ((X * X).sum(), 2 * X), True, Reals(6), np.ones((2, 3)), constraints=trace
    )
    assert_allclose(result.x, np.eye(2, 3) / 2, atol=1e-6)


@pytest.mark.parametrize("whose", ["losses", "constraints"])
def test_a_large_operator_is_not_made_dense(whose):
    n = 30_000
    identity, shift = aslinearoperator(sparse.eye_array(n)), np.linspace(0, 1, n)
    if whose == "losses":
        problem = MinMax.worst_case(
            lambda x: x + shift,
            jacobian=lambda x: identity,
            x=Reals(n),
            y=Box(np.zeros(n), 1),
            constraints=LinearConstraint(np.ones(n), 0, 0),
        )
        expected = n / 2
    else:
        floor = NonlinearConstraint(np.positive, shift, np.inf, lambda x: identity)
        problem = Minimization(lambda x: (x @ x, 2 * x), True, Reals(n), constraints=floor)
        expected = shift @ shift
    tracemalloc.start()
    result, peak = solve(problem, tol=1e-5), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.fun == pytest.approx(expected, rel=1e-6)
    assert peak < 3e8
