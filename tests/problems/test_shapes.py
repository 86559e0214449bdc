"""Nothing may pair a matrix's entries with those of another shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from bregman_fne import Minimization, MinMax, minimize, path, solve
from geometries import L1, Box, GroupL1, NuclearBall, Product, Reals, Rows, Simplex, Spectrahedron
from tests.support import optional

TARGET = np.arange(6.0).reshape(2, 3)
BOTH = r"(?=.*\(2, 3\))(?=.*\(3, 2\))"


def fit(X):
    return ((X - TARGET) ** 2).sum() / 2, X - TARGET


@pytest.fixture(params=["jax", "torch"])
def build(request):
    optional(request.param)
    return getattr(Minimization, f"from_{request.param}")


@pytest.mark.parametrize(
    "x",
    [
        {"weight": NuclearBall((3, 2))},
        {"weight": Rows(Simplex(2), 3)},
        {"weight": Box(np.zeros((3, 2)), 1)},
        Product(Reals(1), NuclearBall((3, 2))),
    ],
)
def test_a_transposed_set_is_refused(build, x):
    with pytest.raises(ValueError, match=BOTH):
        build(lambda p: p["weight"].sum(), params={"bias": 0.0, "weight": TARGET}, x=x)


def test_a_set_may_merge_a_parameter_s_axes(build):
    problem = build(lambda p: -p.sum(), params=np.zeros((2, 2, 2)), x=NuclearBall((2, 4)))
    assert solve(problem).fun == pytest.approx(-(8**0.5))


@pytest.mark.parametrize("penalty", [L1(TARGET.T), GroupL1(1, TARGET.T // 2)])
def test_a_transposed_penalty_is_refused(penalty):
    with pytest.raises(ValueError, match=BOTH):
        minimize(fit, True, Reals(6), 0 * TARGET, penalty=penalty)
    with pytest.raises(ValueError, match=BOTH):
        path(Minimization(fit, True, Reals(6), penalty=penalty), weights=[1], x0=0 * TARGET)
    game = MinMax(lambda x, y: x, lambda x, y: -y, x=Reals(1), y=Reals(6), penalty_y=penalty)
    with pytest.raises(ValueError, match=BOTH):
        solve(game, y0=TARGET)


def test_a_constraint_s_bounds_have_the_shape_of_its_values():
    def run(upper):
        rule = NonlinearConstraint(np.positive, -9, upper, lambda X: np.eye(6).reshape(2, 3, 2, 3))
        return minimize(fit, True, Reals(6), 0 * TARGET, constraints=rule)

    assert_allclose(run(TARGET / 2).x, TARGET / 2, atol=1e-6)
    with pytest.raises(ValueError, match=BOTH):
        run(TARGET.T)


STATES = Spectrahedron(2, complex=True)
PAULI = np.array([[0.2, 1 - 1j], [1 + 1j, 0]])


@pytest.mark.parametrize("x", [STATES, {"state": STATES}])
def test_real_parameters_cannot_hold_a_complex_matrix(build, x):
    with pytest.raises(TypeError, match="leave out params"):
        build(lambda p: p["state"].sum(), params={"state": np.eye(2) / 2}, x=x)


def test_a_linear_constraint_on_complex_matrices_must_be_real():
    def run(row):
        rule = LinearConstraint(row, 0, 0)
        return minimize(lambda X: (np.vdot(PAULI, X).real, PAULI), True, STATES, constraints=rule)

    assert run([0, 1, 1, 0]).x[0, 1].real == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="complex value"):
        run([0, 1, 0, 0])


def test_a_model_s_constraint_must_be_real(build):
    rule = NonlinearConstraint(lambda X: X[0, 1], 0, 0)
    with pytest.raises(TypeError, match="constraints returned a complex"):
        solve(build(lambda X: X[0, 1].imag, x=STATES, constraints=rule))
