"""The three rules of a run under the default tolerance, as properties of random problems."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks import networks
from benchmarks.stress.deceptive import squares
from bregman_fne import Minimization, MinMax, certify, minimize, solve
from geometries import L1, Ball, Box, Entropy, Reals, Simplex

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")


def network(rng):
    features = rng.standard_normal((24, 3))
    labels = np.arange(24) % 2
    features[:, 0] += rng.choice([0.5, 3]) * (2 * labels - 1)
    options = rng.choice([True, False]), rng.choice([0, 0, 1e-2]), rng.integers(99)
    return networks.worst_class(features, labels, 6, *options)


def fit(rng):
    n = rng.choice([2, 5, 20])
    A = rng.standard_normal((2 * n, n)) * 10 ** rng.uniform(-1, 1, n)
    b = A @ rng.standard_normal(n) + rng.choice([0, 1]) * rng.standard_normal(2 * n)
    domain = [Reals(n), Box(-np.ones(n), 1), Ball(n), Entropy(Simplex(n))][rng.integers(4)]
    penalty = L1(0.1) if rng.random() < 0.3 else None
    return Minimization(squares(A, b), True, domain, penalty=penalty), rng.random(n)


def game(rng):
    m, n = rng.choice([2, 5, 12], 2)
    A, bends = rng.standard_normal((m, n)), rng.choice([0, 1]) * rng.random(m)
    problem = MinMax.worst_case(
        lambda x: A @ x + bends * (x @ x) / 2,
        lambda x, y: y @ A + (y @ bends) * x,
        x=Simplex(n),
        y=[Simplex(m), Entropy(Simplex(m))][rng.integers(2)],
    )
    return problem, rng.random(n)


def constrained(rng):
    n = rng.choice([2, 5, 10])
    rows, inside = rng.standard_normal((n // 2, n)), rng.standard_normal(n) / n
    rules = [
        LinearConstraint(rows, rows @ inside - rng.choice([0, 1]), rows @ inside),
        NonlinearConstraint(lambda x: x @ x, -np.inf, 1 + inside @ inside, lambda x: 2 * x),
    ]
    both = squares(rng.standard_normal((2 * n, n)), 3 * rng.standard_normal(2 * n))
    return Minimization(both, True, Reals(n), constraints=rules), rng.standard_normal(n)


PROBLEMS = st.builds(
    lambda make, seed: make(np.random.default_rng(seed)),
    st.sampled_from([network, fit, game, constrained]),
    st.integers(0, 10**6),
)


def primal_value(problem, point, value):
    """For the problems above, whose y is on a simplex; None where a constraint is missed."""
    if isinstance(problem, MinMax):
        return problem.grad_y(point.x, point.y).max()
    if problem.constraints and certify(problem, point.x).gap_y > 0:
        return None
    return value


def assert_no_worse_than_its_history(problem, result, slack):
    values = [primal_value(problem, record, record.value) for record in result.history]
    values = [value for value in values if value is not None]
    if (own := primal_value(problem, result, result.fun)) is not None:
        assert own <= min(values) + slack * abs(own) + 1e-12 * abs(values[0])
    elif not result.success:
        assert result.certificate.residual <= min(r.residual for r in result.history) * (1 + 1e-9)


@given(PROBLEMS)
def test_the_default_succeeds_wherever_a_stated_tolerance_does(posed):
    problem, start = posed
    stated = solve(problem, start, tol=1e-7, max_calls=3000)
    default = solve(problem, start, keep_points=True, max_calls=20_000)
    assert_no_worse_than_its_history(problem, default, 1e-6)
    if stated.success:
        assert default.success, default
        assert default.fun <= stated.fun + 1e-6 * (1 + abs(stated.fun))


@given(PROBLEMS, st.integers(8, 150), st.sampled_from(["auto", "mirror-prox", "gda"]))
def test_a_run_that_is_cut_short_returns_the_best_point_of_its_history(posed, calls, method):
    problem, start = posed
    method = method if isinstance(problem, MinMax) or problem.constraints else "auto"
    result = solve(problem, start, method=method, keep_points=True, max_calls=calls)
    assert_no_worse_than_its_history(problem, result, 1e-6 if result.success else 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_network_without_biases_or_decay_keeps_its_fit(seed):
    rng = np.random.default_rng(seed)
    features, labels = rng.standard_normal((24, 4)), np.arange(24) % 2
    problem, start = networks.worst_class(features, labels, 8, False, 0.0, seed)
    result, stated = solve(problem, start), solve(problem, start, tol=1e-6)
    ours, theirs = (problem.grad_y(r.x, r.y).max() for r in (result, stated))
    # On some seeds the units saturate before the random labels are fitted, whatever the tolerance.
    assert result.success and ours <= (1e-12 if theirs < 1e-4 else theirs * (1 + 1e-9))


@pytest.mark.sampled
@pytest.mark.parametrize("decay", [0, 1e-2])
@pytest.mark.parametrize("has_biases", [False, True])
@pytest.mark.parametrize("name", ["wine", "cancer", pytest.param("digits", marks=pytest.mark.slow)])
def test_the_worst_class_is_trained_as_far_as_by_a_stated_tolerance(name, has_biases, decay):
    problem, start = networks.on_data(name, has_biases, decay, seed=0)
    default, stated = solve(problem, start), solve(problem, start, tol=1e-7)
    ours, theirs = (problem.grad_y(r.x, r.y).max() for r in (default, stated))
    assert default.success and ours <= theirs * (1 + 1e-9) and default.calls <= 4 * stated.calls


def two_wells(x):
    """The well near -1 is the lower."""
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0], 4 * x * (x**2 - 1) + 0.3


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_method_that_converges_in_a_worse_well_goes_on_from_the_better(tol):
    def wanderer(oracle, x):
        if x[0] > 2:
            yield np.array([-1.2])
            x = np.array([1.2])
        while True:
            x = x - 0.1 * oracle.grad(x)
            yield x

    result = minimize(two_wells, True, Reals(1), 3.0, tol, method=wanderer)
    assert result.success and result.x == pytest.approx(-1.0356, abs=1e-4)


def test_a_method_that_always_leaves_the_better_well_gets_no_success():
    def climber(oracle, x):
        x = np.array([1.2])
        while True:
            x = x - 0.1 * oracle.grad(x)
            yield x

    result = minimize(two_wells, True, Reals(1), -1.2, method=climber)
    assert (result.status, result.x) == ("stalled", -1.2) and "worse" in result.message


def test_a_game_that_is_cut_short_is_judged_by_its_primal_value_and_not_by_f():
    A = np.random.default_rng(0).standard_normal((272, 344))
    problem = MinMax.worst_case(lambda x: A @ x, lambda x, y: y @ A, x=Simplex(344))
    for calls in (10, 30, 100):
        result = solve(problem, max_calls=calls)
        assert (A @ result.x).max() <= A.mean(axis=1).max() + 1e-12


def test_a_refusal_leaves_the_iterates_alone():
    """Every gradient is far below 1e-6 from the start, so the run is refused again and again."""
    rng = np.random.default_rng(0)
    A = (
        1e-6
        * rng.standard_normal((60, 30))
        * np.logspace(0, -1.5, 30)
        @ rng.standard_normal((30, 30))
    )
    problem = Minimization(squares(A, A @ np.ones(30)), True, Reals(30))
    default = solve(problem, keep_points=True)
    endless = solve(problem, tol=1e-300, keep_points=True, max_calls=default.calls)
    ours, theirs = (
        [r.x for r in run.history if r.source == "l-bfgs"] for run in (default, endless)
    )
    assert default.success and len({r.judging_calls for r in default.history}) > 3
    assert_array_equal(ours, theirs[: len(ours)])


def test_a_success_says_how_far_an_unfinished_probe_has_looked():
    weights = np.linspace(1, 100, 2000)
    result = minimize(
        lambda x: (weights @ (x - 1) ** 2 + 1, 2 * weights * (x - 1)),
        True,
        Reals(2000),
        np.cos(weights),
    )
    assert result.success and "of 2000" in result.message
    assert "directions" not in minimize(squares(np.eye(3), np.ones(3)), True, Reals(3)).message


@pytest.mark.parametrize("seed", range(6))
def test_a_point_that_is_cleared_of_rounding_is_not_outdone_by_that_move(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((150, 10)), 3 * rng.standard_normal(150)
    problem = MinMax.worst_case(lambda x: A @ x - b, lambda x, y: y @ A, x=Reals(10), y=Ball(150))
    result = solve(problem, tol=1e-7)
    assert result.success and result.fun == pytest.approx(np.linalg.lstsq(A, b)[1][0] ** 0.5)
