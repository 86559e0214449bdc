"""Problems that look unbounded, infeasible or rough, and are not; and some that are."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import log_softmax

from bregman_fne import Minimization, MinMax, check_problem, minimize, solve
from geometries import Box, Divergence, Entropy, Product, PSDCone, Reals, Simplex

pytestmark = pytest.mark.filterwarnings("ignore:.* encountered in")


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("power", [2, 4, 6])
@pytest.mark.parametrize("slant", [1, 3])
def test_a_slope_along_a_slanted_valley_is_unbounded(slant, power, tol):
    def both(z):
        miss = z[0] + slant * z[1]
        return z[0] + miss**power, [1, 0] + power * miss ** (power - 1) * np.array([1, slant])

    assert minimize(both, True, Reals(2), [1, 1], tol).status == "unbounded"


@pytest.mark.parametrize("has_value", [True, False])
@pytest.mark.parametrize("offset", [1e3, 1e5])
def test_a_fall_that_y_would_punish_is_not_unbounded(offset, has_value):
    A, b = np.column_stack([np.ones(5), offset + np.arange(5)]), np.array([0, 1.1, 1.9, 3.1, 4])
    value = (lambda x, y: y @ (A @ x - b) - y @ y / 2) if has_value else None
    problem = MinMax(lambda x, y: y @ A, lambda x, y: A @ x - b - y, value, x=Reals(2), y=Reals(5))
    result = solve(problem)
    assert result.success
    assert np.sum((A @ result.x - b) ** 2) / 2 == pytest.approx(0.014, rel=1e-5)


@pytest.mark.sampled
@pytest.mark.parametrize("spread", [8, 10, 12])
@pytest.mark.parametrize("n", [7, 8, 9, 10])
def test_cosines_in_uneven_units_are_bounded_and_smooth(n, spread):
    units = np.exp(np.linspace(0, spread, n))

    def both(x):
        u = x * units
        phases = u[:-1] ** 2 - u[1:] / 2
        slopes = np.append(-2 * u[:-1] * np.sin(phases), 0) + np.append(0, np.sin(phases) / 2)
        return np.cos(phases).sum(), slopes * units

    result = minimize(both, True, Reals(n), 1 / units, max_calls=20_000)
    assert result.status not in ("unbounded", "not_smooth", "wrong_gradient")


@pytest.mark.sampled
@pytest.mark.parametrize("least_area", [0, 1e-3])
@pytest.mark.parametrize("load", [(0, -1), (1, -1), (100, 30)])
@pytest.mark.parametrize("start", [None, [1, 1, 1, 0, 0], [0.3, 0.3, 0.3, 1, 1]])
def test_a_truss_is_neither_unbounded_nor_infeasible(start, load, least_area):
    """Its least compliance at unit volume is the square of the least Σ length · |force|."""
    bars = np.array([[1, -1], [0, -1], [-1, -1]]) / np.sqrt([[2], [1], [2]])
    lengths = np.sqrt([2, 1, 2])

    def forces(z):
        return (z[:3] / lengths * (bars @ z[3:])) @ bars

    def slopes(z):
        return np.hstack([bars.T * (bars @ z[3:]) / lengths, bars.T * (z[:3] / lengths) @ bars])

    rules = [
        NonlinearConstraint(forces, load, load, slopes),
        LinearConstraint([*lengths, 0, 0], -np.inf, 1),
    ]
    cost, box = np.append(np.zeros(3), load), Box([least_area] * 3 + [None] * 2, None)
    result = minimize(
        lambda z: (cost @ z, cost), True, box, start, constraints=rules, max_calls=10_000
    )
    assert result.status not in ("unbounded", "infeasible")


def test_an_infeasible_run_says_when_its_rows_were_rescaled():
    rules = [
        NonlinearConstraint(
            lambda x: 1e-4 * (x**3 - x), 0, 0, lambda x: np.diag(1e-4 * (3 * x**2 - 1))
        ),
        LinearConstraint([[10, 10], [10, -10]], [5, 0], [5, 0]),
    ]
    result = minimize(lambda x: (x @ x, 2 * x), True, Reals(2), constraints=rules)
    assert result.status == "infeasible" and "length of its gradient" in result.message


@pytest.mark.sampled
@pytest.mark.parametrize("size", [1.0, 0.5, 0.1])
def test_a_thin_intersection_of_cones_is_feasible(size):
    r, start = 0.9999, np.tile([size, 0, 0, size], 3)
    identity, zero = np.eye(4), np.zeros((4, 4))
    tops = np.append([1, r, r, 1], [2, 0, 0, 0.5])
    rule = LinearConstraint(
        np.block([[identity, identity, zero], [identity, zero, identity]]), tops, tops
    )

    def both(z):
        determinant = z[0] * z[3] - z[1] * z[2]
        slopes = z[3::-1] * [-1, 1, 1, -1] / determinant
        return -np.log(determinant), np.append(slopes, np.zeros(8))

    result = minimize(both, True, Product(*[PSDCone(2)] * 3), start, constraints=rule)
    assert result.success and result.fun == pytest.approx(9.433502, abs=1e-5)


@pytest.mark.parametrize("weight", [1e-4, 1e-8, 1e-10])
def test_a_faint_barrier_is_smooth(weight):
    def both(x):
        return -x[0] - weight * np.log(1 - x[0] ** 2), 2 * weight * x / (1 - x**2) - 1

    result = minimize(both, True, Box(-1, 1))
    assert result.success and 1 - result.x == pytest.approx(weight, rel=1e-3)


@pytest.mark.parametrize("mask", [-1e6, -1e30])
def test_a_masked_loss_beside_entropic_penalties(mask):
    A, c = np.array([[1, -1], [-1, 2], [0, 0]]), np.array([0.5, 0, mask])
    X, Y = Entropy(Simplex(2)), Entropy(Simplex(3))
    problem = MinMax.worst_case(
        lambda x: A @ x + c, lambda x, y: y @ A, x=X, y=Y,
        penalty_x=Divergence(X), penalty_y=Divergence(Y),
    )  # fmt: skip
    result = solve(problem)
    assert result.success and result.x[0] == pytest.approx(0.548867, abs=1e-6)


def test_a_loss_that_has_rounded_to_zero_has_no_wrong_gradient():
    def both(x):
        logs = log_softmax([x[0], -x[0]])
        return -logs[0], np.exp(logs) @ [1, -1] - 1

    for start in np.linspace(15, 20, 11):
        assert check_problem(Minimization(both, True, Reals(1)), start)


def test_a_flow_on_a_grid_is_judged_with_few_calls():
    step, eye = sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(6, 7)), sparse.eye_array(6)
    arcs = [(step, eye, eye), (eye, step, eye), (eye, eye, step)]
    rows = sparse.hstack([sparse.kron(sparse.kron(a, b), c) for a, b, c in arcs], format="csr")
    supply = np.zeros(216)
    supply[100] = 1
    rule = LinearConstraint(rows, supply, supply)
    result = minimize(lambda x: (x @ x / 2, x), True, Reals(rows.shape[1]), constraints=rule)
    least = supply @ np.linalg.solve((rows @ rows.T).toarray(), supply) / 2
    assert result.success and result.fun == pytest.approx(least) and result.calls < 80
