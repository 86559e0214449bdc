"""Points with a small gradient that are no solution, and solutions that a threshold refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, xlogy

from benchmarks import ablation
from benchmarks.stress.deceptive import deceptive_trial, squares
from bregman_fne import Minimization, MinMax, minimize, solve
from bregman_fne.studies import least_squares, matrix_game
from geometries import (
    L1,
    BoundedSimplex,
    CappedSimplex,
    Entropy,
    Reals,
    Simplex,
    TransportPolytope,
    Treeplex,
)

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(48))
def test_no_deceptive_problem_gets_a_false_status(seed):
    assert not deceptive_trial(seed).is_fault


@pytest.mark.slow
@pytest.mark.parametrize("seed", [600298, 601314])
def test_the_rounding_of_ys_answer_hides_no_flat_valley(seed):
    outcome = deceptive_trial(seed)
    assert outcome.group.startswith("rotated maximum, condition 1e8")
    assert not outcome.is_fault


@pytest.mark.parametrize("form", ["function", "ready-made", "y"])
@pytest.mark.parametrize(("low", "high", "degree"), [(1990, 2020, 4), (0, 1, 10)])
def test_a_fit_in_the_powers_of_a_raw_variable(low, high, degree, form):
    t = np.linspace(low, high, 60)
    b = np.sin(6 * (t - low) / (high - low)) + 0.1 * np.random.default_rng(0).standard_normal(60)
    A = np.vander(t, degree + 1)
    both = squares(A, b)
    problem = {
        "function": lambda: Minimization(both, True, Reals(degree + 1)),
        "ready-made": lambda: least_squares(A, b, 1e12),
        "y": lambda: MinMax(
            lambda x, y: x - 1,
            lambda x, y: -both(y)[1],
            lambda x, y: (x[0] - 1) ** 2 / 2 - both(y)[0],
            x=Reals(1),
            y=Reals(degree + 1),
        ),
    }[form]()
    result = solve(problem)
    least = 0.5 * np.sum((np.polynomial.Chebyshev.fit(t, b, degree)(t) - b) ** 2)
    assert result.success, result
    assert both(result.y if form == "y" else result.x)[0] == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    ("cost", "domain"),
    [
        ([[1, 2, 1e13], [2, 1, 1e13], [1e13, 1e13, 1]], TransportPolytope(np.ones(3), np.ones(3))),
        ([1, 2, 3, 1e15], Treeplex([(0, 3)])),
    ],
)
def test_an_unused_cost_is_no_rounding_in_the_others(cost, domain):
    result = minimize(lambda x: np.sum(cost * x), lambda x: cost, domain)
    assert result.success and result.fun == pytest.approx(3)


def test_a_faint_penalty_chooses_among_perfect_fits():
    result = minimize(squares(np.array([[1.0, 2]]), [2e4]), True, Reals(2), penalty=L1(1e-6))
    assert result.success
    assert_allclose(result.x, [0, 1e4], atol=1e-4)


def test_noiseless_recovery_finds_the_true_support():
    result = solve(ablation.noiseless_recovery()[0])
    assert result.success and np.array_equal(np.flatnonzero(np.abs(result.x) > 1e-8), range(25))


def saturating_fit(z):
    t = np.arange(1.0, 9)
    decay = np.exp(-z[1] * t)
    errors = z[0] * (1 - decay) - 300 * (1 - np.exp(-0.4 * t)) - 5 * np.cos(3 * t)
    return errors @ errors, 2 * np.array([1 - decay, z[0] * t * decay]) @ errors


@pytest.mark.parametrize("start", [(60, 0.5), (100, 0.5), (230, 80)])
def test_a_rate_does_not_stay_on_its_plateau(start):
    result = minimize(saturating_fit, True, Reals(2), start)
    assert result.success and result.fun == pytest.approx(121.58, abs=0.01)


def test_a_first_step_keeps_each_entry_near_its_own_size():
    seen = []
    minimize(lambda z: seen.append(z) or saturating_fit(z), True, Reals(2), (60, 0.5), max_calls=3)
    assert abs(seen[1][1] - 0.5) <= 1


@pytest.mark.parametrize("start", [15.0, -536.0])
def test_a_sigmoid_is_left_from_either_plateau(start):
    def both(x):
        return (expit(x[0]) - 0.3) ** 2, 2 * (expit(x) - 0.3) * expit(x) * expit(-x)

    assert minimize(both, True, Reals(1), start).x == pytest.approx(np.log(3 / 7))


@pytest.mark.parametrize("seed", range(6))
def test_a_game_with_rows_of_very_different_sizes_is_certified(seed):
    payoff = np.random.default_rng(seed).standard_normal((4, 8)) * np.logspace(-4, 4, 4)[:, None]
    assert solve(matrix_game(payoff)).success


@pytest.mark.parametrize("n", [10, 100])
def test_weights_that_span_forty_decades_are_certified(n):
    cost = np.linspace(0, 100, n)
    result = minimize(
        lambda x: cost @ x + xlogy(x, x).sum(), lambda x: cost + np.log(x) + 1, Entropy(Simplex(n))
    )
    assert result.success and result.calls < 1000
    assert result.fun == pytest.approx(-logsumexp(-cost), abs=1e-9)


def test_the_better_point_is_named_in_the_history():
    result = minimize(saturating_fit, True, Reals(2), (230, 80))
    assert "newton-probe" in [record.source for record in result.history]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(
    "domain",
    [Simplex(64), CappedSimplex(64, 0.4), BoundedSimplex(np.zeros(64), np.full(64, 0.4))],
    ids=lambda domain: type(domain).__name__,
)
def test_huge_costs_on_unused_entries_do_not_make_a_small_loss_seem_flat(domain, power, seed):
    rng = np.random.default_rng(seed)
    cost, huge = rng.uniform(1, 2, 64), 1e15 * (rng.random(64) < 0.3)

    def both(x):
        return 1e-9 * (cost @ x + huge @ x**power), 1e-9 * (cost + power * huge * x ** (power - 1))

    result = solve(Minimization(both, True, domain))
    # With a curvature of 1e15 beside none, a few runs end at the solution but cannot prove it.
    assert result.success or (power == 2 and result.status == "stalled")
    assert cost @ result.x == pytest.approx(-domain.support(-cost - huge), rel=1e-6)


@pytest.mark.parametrize("far", [1e9, 1e11, 1e12])
def test_a_start_far_out_along_a_flat_direction_is_not_taken_for_rounding(far):
    def both(x):
        t = 10 * (x[0] - x[1]) - 1
        return t**4 / 4 + t**2 / 2 - 5, 10 * (t**3 + t) * np.array([1.0, -1.0])

    result = solve(Minimization(both, True, Reals(2)), [far, far])
    assert result.success and result.fun == pytest.approx(-5, abs=1e-5)
