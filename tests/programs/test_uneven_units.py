"""Polyhedra and cones whose entries differ in their units by many decades."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from benchmarks.composed import differences
from bregman_fne import minimize
from geometries import Box, Polyhedron, Product, PSDCone, Reals, SecondOrderCone


@pytest.mark.parametrize("times", [1e6 + np.arange(5), 1.7e9 + 86400 * np.arange(5)])
def test_the_nearest_line_in_the_max_norm_through_time_stamps(times):
    b, M, slack = np.array([0, 1.2, 2, 3.2, 4]), np.c_[np.ones(5), times], -np.ones((5, 1))
    A, sides = np.block([[M, slack], [-M, slack]]), np.append(b, -b)
    lines, cost = Polyhedron(A, None, sides), np.array([0.0, 0, 1])
    result = minimize(lambda x: (x[2], cost), True, lines, max_calls=30)
    assert result.fun == pytest.approx(0.1, abs=1e-8)
    assert (A @ lines.project(result.x - cost) - sides).max() < 1e-8


@pytest.mark.parametrize("shape", [(4, 6), (20, 30)])
def test_feasible_equations_over_eight_decades_have_a_projection(shape):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal(shape) * 10 ** rng.uniform(-4, 4, shape)
        b = A @ (rng.random(shape[1]) * (rng.random(shape[1]) < 0.7))
        z = Polyhedron(A, b, b, Box(0, None)).project(np.zeros(shape[1]))
        assert z.min() >= 0 and (np.abs(A @ z - b) <= 1e-7 * (np.abs(A) @ z + 1)).all()


def test_many_narrow_rows_take_no_linear_program_to_build(monkeypatch):
    monkeypatch.setattr("scipy.optimize.linprog", None)
    rng = np.random.default_rng(0)
    A, z = rng.standard_normal((500, 1000)), rng.uniform(0.5, 1.5, 1000) / 1000
    assert Polyhedron(A, A @ z - 0.01, A @ z + 0.01, Box(0, 1)).contains(z)


def test_a_semidefinite_program_with_uneven_costs():
    C, rule = np.diag([1e5, 1.0]), LinearConstraint([[0, 0.5, 0.5, 0]], 1, 1)
    result = minimize(lambda X: ((C * X).sum(), C), True, PSDCone(2), constraints=[rule])
    assert result.success and result.fun == pytest.approx(2 * 1e5**0.5)


def test_a_hyperbolic_constraint_that_cannot_be_met():
    """The variables are (2, b - c, b + c, a), with b <= 6 and 80 c <= a <= 12. So bc <= 0.9."""
    where, cost = Product(SecondOrderCone(3), Reals(1)), np.array([0.0, 0, 0, 1])
    rows = [[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 40, -40, 1], [0, 0, 0, 1]]
    rules = [LinearConstraint(rows, [2, -np.inf, 0, -np.inf], [2, 6, np.inf, 12])]
    assert minimize(lambda x: (x[3], cost), True, where, constraints=rules).status == "infeasible"


def test_evenly_spaced_knots_take_few_calls():
    ends, steps = sparse.eye_array(199, format="csr")[[0, 99]], np.repeat([0.0, 1.0], [100, 99])
    A = sparse.vstack([sparse.hstack([differences(100), -sparse.eye_array(99)]), ends])
    rules = [LinearConstraint(A.tocsr(), np.eye(101)[-1], np.eye(101)[-1])]
    result = minimize(lambda x: (steps @ x**2, 2 * steps * x), True, Reals(199), constraints=rules)
    assert result.success and result.calls < 100 and result.fun == pytest.approx(1 / 99)
