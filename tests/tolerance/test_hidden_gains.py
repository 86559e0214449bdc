"""Stationary points from which a flat direction, a face or a saddle hides a far better one."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, nnls

from benchmarks.stress.deceptive import squares
from bregman_fne import MinMax, minimize, solve
from geometries import L1, Box, Orthant, Polyhedron, Product, Reals, SecondOrderCone, Simplex

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")

HEIGHTS = np.array([0, 1.1, 1.9, 3.1, 4])


def line_through(offset):
    return np.column_stack([np.ones(5), offset + np.arange(5)])


@pytest.mark.parametrize("offset", [1e4, 1e6, 20240101])
def test_a_line_through_dates(offset):
    result = minimize(squares(line_through(offset), HEIGHTS), True, Reals(2))
    assert result.success and result.fun == pytest.approx(0.014, rel=1e-5)


@pytest.mark.parametrize("domain", [Reals(3), SecondOrderCone(3)])
@pytest.mark.parametrize("offset", [1e6, 20240101])
def test_the_same_line_with_an_idle_variable(offset, domain):
    A = np.column_stack([line_through(offset), np.zeros(5)])
    result = minimize(squares(A, HEIGHTS), True, domain)
    assert result.success and result.fun == pytest.approx(0.014, rel=1e-5)


@pytest.mark.parametrize("form", ["jacobian", "pullback"])
@pytest.mark.parametrize("offset", [1e6, 20240101])
def test_the_worst_error_of_that_line(offset, form):
    A = line_through(offset)
    given = {
        "jacobian": lambda x: 2 * (A @ x - HEIGHTS)[:, None] * A,
        "pullback": lambda x, y: 2 * (y * (A @ x - HEIGHTS)) @ A,
    }
    problem = MinMax.worst_case(lambda x: (A @ x - HEIGHTS) ** 2, **{form: given[form]}, x=Reals(2))
    result = solve(problem)
    assert result.success and ((A @ result.x - HEIGHTS) ** 2).max() == pytest.approx(0.01, rel=1e-5)


@pytest.mark.parametrize("decimals", [5, 6, 7])
@pytest.mark.parametrize("shape", [(200, 100), pytest.param((900, 400), marks=pytest.mark.slow)])
def test_a_rounded_column_that_sums_three_others(shape, decimals):
    rng = np.random.default_rng(0)
    A = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1))
    A = np.column_stack([A, A[:, :3].sum(axis=1).round(decimals)])
    b = A @ rng.standard_normal(shape[1] + 1) + rng.standard_normal(shape[0])
    result = minimize(squares(A, b), True, Reals(shape[1] + 1))
    assert result.success
    assert result.fun == pytest.approx(np.linalg.lstsq(A, b)[1][0] / 2, rel=1e-5)


@pytest.mark.parametrize("form", ["orthant", "constraints", "rows", "box"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_deconvolution_leaves_the_wrong_face(seed, form):
    rng, t = np.random.default_rng(seed), np.arange(60)
    A = np.exp(-0.5 * ((t - t[:, None]) / 3) ** 2)
    b = A @ (rng.random(60) * (rng.random(60) < 0.3)) + 1e-5 * rng.standard_normal(60)
    domain, constraints = {
        "orthant": (Orthant(60), ()),
        "constraints": (Reals(60), LinearConstraint(np.eye(60), 0, np.inf)),
        "rows": (Polyhedron(np.eye(60), 0, None), ()),
        "box": (Polyhedron(np.ones((1, 60)), None, 1e3, Box(0, None)), ()),
    }[form]
    result = minimize(squares(A, b), True, domain, constraints=constraints)
    assert result.success
    assert result.fun == pytest.approx(nnls(A, b, maxiter=10**5)[1] ** 2 / 2, rel=1e-4)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("penalty", "least"),
    [
        (L1(1e-9, operator=np.diff(np.eye(60), axis=0)), 1e-9),
        (L1(0.5e-10) + L1(0.5e-10), 3e-10),
        (L1(1e-10), 3e-10),
    ],
)
def test_a_faint_penalty_of_any_form_recovers_three_ones(penalty, least, seed):
    A = np.random.default_rng(seed).standard_normal((20, 60))
    result = minimize(squares(A, A[:, :3].sum(axis=1)), True, Reals(60), penalty=penalty)
    assert result.success and result.fun == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("start", [None, [0, 0, 5], [1, -1, 0]])
def test_the_saddle_of_a_product_is_left(start):
    def both(z):
        u, v, c = z
        return ((u * v - 1) ** 2 + (c - 1) ** 2) / 2, [(u * v - 1) * v, (u * v - 1) * u, c - 1]

    result = minimize(both, True, Reals(3), start)
    assert result.success and result.fun < 1e-12


def test_a_saddle_at_a_bound_without_force_is_left():
    result = minimize(lambda z: (-z[0] * z[1], -z[::-1]), True, Box(0, [1, 1]), [0, 0])
    assert result.success and result.fun == -1


@pytest.mark.parametrize("domain", [Reals(2), Product(SecondOrderCone(1), Reals(1))])
def test_the_maximum_on_a_circle_is_left(domain):
    centre = np.array([1, 10])
    rule = NonlinearConstraint(
        lambda x: (x - centre) @ (x - centre), 1, 1, lambda x: 2 * (x - centre)
    )
    result = minimize(
        lambda x: ((x[0] - 1) ** 2, [2 * (x[0] - 1), 0]), True, domain, [10, 10], constraints=rule
    )
    assert result.success and result.fun < 1e-12


def test_the_top_of_a_ridge_between_two_losses_is_left():
    def losses(x):
        return np.cos(x[1]) + x[0] ** 2 + np.array([1, -1]) * (x[0] - 0.1 * x[1] ** 2)

    def pullback(x, y):
        tilt = y[0] - y[1]
        return [2 * x[0] + tilt, -np.sin(x[1]) - 0.2 * tilt * x[1]]

    result = solve(MinMax.worst_case(losses, pullback, x=Reals(2)), [1, 0])
    assert result.success and result.fun < 0


@pytest.mark.parametrize("gap", [1e-2, 4e-3, 1e-3])
def test_a_curved_valley_is_followed_or_is_no_success(gap):
    t = np.linspace(0, 320, 33) / 100
    data = 0.375 + 1.94 * np.exp(-1.29 * t) - 1.46 * np.exp(-2.21 * t)

    def both(z):
        first, second = np.exp(-z[3] * t), np.exp(-z[4] * t)
        errors = z[0] + z[1] * first + z[2] * second - data
        slopes = [t**0, first, second, -z[1] * t * first, -z[2] * t * second]
        return errors @ errors / 2, slopes @ errors

    result = minimize(both, True, Reals(5), [0.38, 124, -123.5, 1.67, 1.67 + gap], max_calls=20_000)
    assert not result.success or result.fun < 1e-12


@pytest.mark.parametrize("steepness", [1e6, 1e8])
def test_a_steep_rosenbrock_function_is_judged_with_few_calls(steepness):
    def both(x):
        miss = x[1] - x[0] ** 2
        slopes = [2 * (x[0] - 1) - 4 * steepness * x[0] * miss, 2 * steepness * miss]
        return (1 - x[0]) ** 2 + steepness * miss**2, slopes

    result = minimize(both, True, Reals(2), [-1.2, 1])
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-5)
    assert result.judging_calls < result.calls / 4
    assert result.calls < 1.5 * minimize(both, True, Reals(2), [-1.2, 1], 1e-6).calls


def test_a_level_value_does_not_excuse_the_gap_of_a_game():
    """x is right long before y is, whose second weight is about 5e-11."""
    A = np.array(
        [
            [-4.863384895257385e-05, 3.4645653323338454e-05, 1.0575967e-05, -4.995413478820483e-05],
            [-4696.651023825219, -399.239057762963, 8106.701204337901, 15075.302876330707],
        ]
    )
    result = solve(MinMax.worst_case(lambda x: A @ x, lambda x, y: y @ A, x=Simplex(4)))
    assert result.success and (A @ result.x).max() - (result.y @ A).min() < 1e-9
