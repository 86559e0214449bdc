"""A diagnosis names a cause only on evidence for it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import xlogy

from bregman_fne import Minimization, MinMax, check_problem, minimize, solve
from geometries import L1, Ball, Box, Entropy, Orthant, Reals, Simplex
from tests.support import circle


def test_a_slow_method_on_a_long_slope_is_not_running_off():
    problem = MinMax(
        lambda x, y: (x - 1000) / np.hypot(1, x - 1000) + 0.01 * y * np.cos(x),
        lambda x, y: 0.01 * np.sin(x) - y,
        x=Reals(1),
        y=Box(-1, 1),
    )
    result = solve(problem, 0.0, method="gda", steps=(0.2, 0.5))
    assert result.success and result.x == pytest.approx(1000, abs=0.01)


def test_a_start_far_out_on_a_well_is_no_divergence():
    def both(x):
        return -(height := np.exp(-x @ x / 2)), height * x

    result = minimize(both, True, Reals(2), [15, 1])
    assert result.success and result.fun == pytest.approx(-1)


def test_a_solution_beyond_1e18_is_found():
    result = minimize(
        lambda x: (np.hypot(1e20, x[0] - 1e22), (x - 1e22) / np.hypot(1e20, x - 1e22)),
        True,
        Reals(1),
    )
    assert result.success and result.x == pytest.approx(1e22)


def test_a_logarithm_has_no_lower_bound():
    result = minimize(lambda x: (-np.log1p(x).sum(), -1 / (1 + x)), True, Orthant(3))
    assert result.status == "unbounded" and result.fun < -30


def test_nearly_parallel_rows_are_not_infeasible():
    A = np.array([[1, 3], [0.33333333, 1]])
    rule = LinearConstraint(A, A @ [10, 1], A @ [10, 1])
    result = minimize(lambda x: (x @ x / 2, x), True, Reals(2), constraints=rule, max_calls=5000)
    assert result.status != "infeasible"


def test_raw_rows_that_cannot_be_met_are_named_soon():
    rng = np.random.default_rng(0)
    age, income = rng.uniform(20, 70, 200), rng.lognormal(10.5, 0.6, 200)
    rows = np.array([age, income, income**2])
    means = np.array([75, income.mean(), (income**2).mean()])
    result = minimize(
        lambda w: xlogy(w, w).sum(),
        lambda w: np.log(w) + 1,
        Entropy(Simplex(200)),
        constraints=LinearConstraint(rows, means, means),
        max_calls=5000,
    )
    assert result.status == "infeasible"


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_default_y_is_moved_to_where_f_is_defined():
    problem = MinMax(
        lambda x, y: 2 * x,
        lambda x, y: 1 / y,
        lambda x, y: x @ x + np.log(y[0]),
        x=Reals(1),
        y=Box(0, 2),
    )
    assert solve(problem).y == pytest.approx(2)


def test_a_gradient_in_uneven_units_is_not_called_wrong():
    problem = Minimization(
        lambda x: np.cos(x[1]) + (x[0] / 1e8) ** 2,
        lambda x: [2e-16 * x[0], -np.sin(x[1])],
        Reals(2),
    )
    assert all(check_problem(problem, [1e8, 1], seed=seed) for seed in range(5))


def test_a_kink_in_a_constraint_is_not_blamed_on_f():
    def jac(z):
        return [*(z[:2] / (np.hypot(*z[:2]) or 1)), -1]

    rules = [
        LinearConstraint([1, 0, 0], -5, 5),
        NonlinearConstraint(lambda z: np.hypot(*z[:2]) - z[2], -np.inf, 0, jac),
    ]
    target = np.array([0.3, 0.4, -2])
    result = minimize(
        lambda z: ((z - target) @ (z - target), 2 * (z - target)), True, Reals(3), [1, -1, 2],
        constraints=rules,
    )  # fmt: skip
    assert result.status == "not_smooth" and "constraints[1]" in result.message


def test_a_field_that_is_no_gradient_is_sent_to_mirror_prox():
    turn = np.array([[0.01, 1], [-1, 0.01]])
    problem = MinMax(lambda x, y: turn @ x + 1, lambda x, y: -y, x=Reals(2), y=Ball(1))
    result = solve(problem, max_calls=20_000)
    assert result.status == "wrong_gradient" and "mirror-prox" in result.message
    assert solve(problem, method="mirror-prox").success


def test_an_unfinished_game_shows_what_its_x_can_cost():
    problem = circle(Simplex(3))
    result = solve(problem, [50.0, 30.0], max_calls=3)
    assert f"{problem.grad_y(result.x, result.y).max():.10g} at most" in repr(result)


def test_a_run_that_never_leaves_the_default_start_says_so():
    result = minimize(lambda x: (-x @ x, -2 * x), True, Ball(20), penalty=L1(0.5))
    assert result.success and not result.x.any() and "never left" in result.message


def test_a_kink_ends_no_run_whose_value_still_falls():
    rng = np.random.default_rng(0)
    data, labels = rng.standard_normal((200, 10)), rng.standard_normal(200)
    output = np.resize([1.0, -1.0], 16) / 4

    def both(x):
        units = data @ x.reshape(10, 16)
        errors = np.maximum(units, 0) @ output - labels
        return errors @ errors / 2, (data.T @ (np.outer(errors, output) * (units > 0))).ravel()

    first = minimize(both, True, Reals(160), 0.3 * rng.standard_normal(160))
    assert first.status == "not_smooth"
    assert minimize(both, True, Reals(160), first).fun > 0.99 * first.fun
