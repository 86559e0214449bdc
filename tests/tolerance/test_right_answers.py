"""A default success is at the right value, in any units and from any start."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, rosen, rosen_der

from bregman_fne import MinMax, minimize, solve
from bregman_fne.studies import mixture_weights
from geometries import Box, Entropy, Orthant, Reals, Simplex


@pytest.mark.parametrize("tiny", [1e-10, 1e-50, 1e-250])
def test_a_mixture_started_at_a_vertex(tiny):
    r = solve(mixture_weights([[1, tiny], [tiny, 1]]), x0=[1, 0])
    assert r.success and r.fun == pytest.approx(np.log(2)) and r.certificate.tol_x <= 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_refit_after_an_outlier(seed):
    samples = np.random.default_rng(seed).standard_normal(50)
    likelihoods = np.exp(-0.5 * (np.append(samples, 14)[:, None] - np.linspace(-3, 15, 19)) ** 2)
    last, problem = solve(mixture_weights(likelihoods[:-1])), mixture_weights(likelihoods)
    r = solve(problem, last.x)
    assert r.success and r.fun == pytest.approx(solve(problem).fun, abs=1e-6)


@pytest.mark.sampled
@pytest.mark.parametrize("far", [1e10, 1e20, 1e300])
@pytest.mark.parametrize("unit", [1.0, 1e5])
def test_a_slack_side_changes_nothing(unit, far):
    target = unit * np.array([1.0, 2, 3])

    def fit(*sides):
        rules = [LinearConstraint(np.ones(3), *pair) for pair in sides]
        both = lambda x: (0.5 * (x - target) @ (x - target), x - target)  # noqa: E731
        return minimize(both, True, Reals(3), constraints=rules)

    assert fit((-far, 1), (2, far)).status == "infeasible"
    r, plain = fit((-far, 1), (0, far)), fit((-np.inf, 1), (0, np.inf))
    assert r.success and r.violation < 1e-8 * unit and r.calls < 2 * plain.calls


def test_monomials_under_redundant_equalities():
    rng = np.random.default_rng(0)
    A = np.polynomial.polynomial.polyvander2d(*rng.random((2, 200)), [6, 6])
    b, rows = (
        rng.standard_normal(200),
        rng.standard_normal((50, 20)) @ rng.standard_normal((20, 49)),
    )
    least = 0.5 * np.linalg.lstsq(A @ null_space(rows), b)[1][0]
    r = minimize(
        lambda x: (0.5 * (e := A @ x - b) @ e, e @ A), True, Reals(49),
        constraints=LinearConstraint(rows, 0, 0), max_calls=1500,
    )  # fmt: skip
    assert not r.success or r.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("where", [Reals(8), Orthant(8), Entropy(Orthant(8))])
def test_a_start_that_spans_thirty_decades(where):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20, 8))
    b = A @ np.ones(8) + 0.1 * rng.standard_normal(20)
    r = minimize(
        lambda x: (0.5 * (e := A @ x - b) @ e, e @ A), True, where, np.logspace(-15, 15, 8)
    )
    assert r.success and r.fun == pytest.approx(0.5 * np.linalg.lstsq(A, b)[1][0], rel=1e-5)


@pytest.mark.parametrize("unit", [1e-4, 1e-8])
def test_a_linear_program_whose_objective_is_faint(unit):
    rng = np.random.default_rng(0)
    A, c = rng.standard_normal((8, 12)), unit * rng.standard_normal(12)
    b = A @ rng.random(12) + 0.1
    problem = MinMax(
        lambda x, y: c + y @ A, lambda x, y: A @ x - b, lambda x, y: c @ x + y @ (A @ x - b),
        x=Box(np.zeros(12), 1), y=Orthant(8), linear_in_y=True,
    )  # fmt: skip
    r = solve(problem)
    assert r.success
    assert c @ r.x / unit == pytest.approx(linprog(c / unit, A, b, bounds=(0, 1)).fun, rel=1e-5)


def test_steep_constraints_are_not_taken_for_a_run_off():
    weights = np.array([1e-8, 1, 1, 4, 1, 1, 1, 1, 1, 1])
    centres = np.outer([2, -2], np.eye(10)[1])

    def pieces(z):
        return np.exp((z[:10] - centres) ** 2 @ weights)

    def slopes(z):
        return np.column_stack([2 * pieces(z)[:, None] * weights * (z[:10] - centres), [-1, -1]])

    rule = NonlinearConstraint(lambda z: pieces(z) - z[10], -np.inf, 0, slopes)
    with np.errstate(over="ignore"):
        r = minimize(
            lambda z: (z[10], np.eye(11)[10]), True, Reals(11), [100] + [0.1] * 10, constraints=rule
        )
    assert r.success and r.fun == pytest.approx(np.exp(4), rel=1e-5)


@pytest.mark.parametrize("height", [5, 5 + 1e-7, 5.001, 5.005, 5.1, -3])
def test_a_thin_wedge_is_not_left_for_infinity(height):
    rule = NonlinearConstraint(
        lambda z: [np.sin(z[0]) - z[1], z[1] - np.sin(z[0]) - 1e-4 * z[0]],
        -np.inf,
        0,
        lambda z: [[np.cos(z[0]), -1], [-np.cos(z[0]) - 1e-4, 1]],
    )
    r = minimize(lambda z: (z[0], [1, 0]), True, Reals(2), [1, height], constraints=rule)
    assert r.success and abs(r.fun) < 1e-5 and r.calls < 500


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_a_constraint_without_a_multiplier_is_named(tol):
    rule = NonlinearConstraint(lambda x: x @ x, 0, 0, lambda x: 2 * x)
    r = minimize(rosen, rosen_der, Reals(2), [-1.2, 1], tol, constraints=rule, max_calls=3000)
    assert r.fun == pytest.approx(1, abs=0.1) if r.success else "no multiplier" in r.message


def test_the_advice_for_a_slightly_convex_y_leads_to_a_solution():
    A = np.random.default_rng(0).standard_normal((5, 5))

    def pose(weight, centre):
        return MinMax(
            lambda x, y: 0.01 * x + A.T @ y,
            lambda x, y: A @ x + 0.5 * y - weight * (y - centre),
            x=Reals(5),
            y=Simplex(5),
        )

    r = solve(pose(0, 0), method="adaptive")
    assert r.status == "not_concave" and "subtract" in r.message
    for _ in range(8):
        r = solve(pose(1, r.y), r.x, r.y)
    assert solve(pose(0, 0), r.x, r.y, tol=1e-4, max_calls=10).success
