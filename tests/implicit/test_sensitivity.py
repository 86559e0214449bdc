"""The derivative of the solution, against central differences of `solve` and closed forms."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.pairings.players import Bare
from bregman_fne import Minimization, MinMax, sensitivity, solve
from bregman_fne.studies import matrix_game
from geometries import (
    L1,
    Ball,
    Box,
    Chi2Ball,
    Divergence,
    Entropy,
    Euclidean,
    GroupL1,
    KLBall,
    L1Ball,
    Lp2,
    NuclearNorm,
    Orthant,
    Polyhedron,
    Reals,
    Simplex,
    SortedL1,
    Spectrahedron,
)
from tests.support import (
    Quadratic,
    all_sets,
    cones_and_bodies,
    each,
    from_the_manual,
    polytopes,
    sets_of_matrices,
    short,
)

STEPS, GROUPS = np.diff(np.eye(6), axis=0), np.arange(6) // 2
SETS = [*all_sets(), *sets_of_matrices(), *polytopes(), *cones_and_bodies()]
SETS += [KLBall(5, 0.1), Chi2Ball(5, 0.3), Bare(Ball(4)), Bare(Simplex(4))]
PLAYERS = [(Euclidean(s), None) for s in SETS] + [
    (Entropy(Simplex(6)), None),
    (Lp2(L1Ball(6)), L1(0.1)),
]
PLAYERS += [
    (Euclidean(s), h)
    for s in (Reals(6), Ball(6))
    for h in (
        L1(0.3),
        GroupL1(0.4, GROUPS),
        SortedL1(np.linspace(0.6, 0, 6)),
        NuclearNorm(0.5, (2, 3)),
    )
]
PLAYERS += [
    (Euclidean(Simplex(6)), L1(0.2, center=np.full(6, 1 / 6))),
    (Euclidean(Box(-np.ones(6), 0.4)), L1(0.2, operator=STEPS)),
    (Euclidean(Reals(6)), L1(0.2) + GroupL1(0.3, GROUPS)),
    (Euclidean(Reals(6)), from_the_manual("ElasticNet")()),
    (Euclidean(Orthant(6)), L1(0.2) + Divergence(Orthant(6))),
    (Entropy(Simplex(6)), Divergence(Entropy(Simplex(6)), weight=0.3)),
    (Entropy(Spectrahedron(2)), Divergence(Entropy(Spectrahedron(2)), weight=0.3)),
]


def posed(g, h, role, seed):
    """A curved problem in which θ turns a target. As y, the player is coupled to a free x."""
    domain, rng = g.domain, np.random.default_rng(seed)
    f, (turn, B) = Quadratic(domain.dim, seed), rng.standard_normal((2, 2, domain.dim))

    def force(z, theta):
        z = domain.to_vector(z, "z")
        return f.grad(z) + 0.1 * z**3 - np.sin(theta) * turn[0]

    def make(theta):
        if role == "x":
            return Minimization(None, lambda x: force(x, theta), g, penalty=h)
        return MinMax(
            lambda x, y: x + 0.3 * B @ domain.to_vector(y, "y") - theta,
            lambda x, y: 0.3 * x @ B - force(y, theta),
            x=Reals(2),
            y=g,
            penalty_y=h,
        )

    return make


def assert_agrees(make, theta, step=1e-3, **options):
    """Return False where the solution bends within the step, so that differences say nothing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = sensitivity(make, theta, **options)
    ahead, behind = (solve(make(theta + s), found.result, **options) for s in (step, -step))
    for name in "xy"[: 1 + (found.dy is not None)]:
        a, b, here = (getattr(result, name) for result in (ahead, behind, found.result))
        if np.abs(a + b - 2 * here).max() > 20 * step**2:
            return False
        assert not caught, caught[0].message
        assert_allclose(getattr(found, "d" + name), (a - b) / (2 * step), atol=2e-4, rtol=1e-3)
    return True


@pytest.mark.sampled
@each("role", "xy", slow=lambda role: role == "y")
@pytest.mark.parametrize(("g", "h"), PLAYERS, ids=short)
def test_every_set_and_penalty(g, h, role):
    assert any(assert_agrees(posed(g, h, role, seed), 0.3) for seed in range(3))


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(st.sampled_from(PLAYERS), st.sampled_from("xy"), st.integers(3, 10**6))
def test_random_problems(player, role, seed):
    assume(assert_agrees(posed(*player, role, seed), 0.3))


@pytest.mark.parametrize(
    "arguments",
    [
        lambda t: {"x": Reals(6), "penalty": L1(t)},
        lambda t: {"x": Reals(6), "penalty": L1(0.1, center=t) + GroupL1(t, GROUPS)},
        lambda t: {"x": Ball(6, t)},
        lambda t: {"x": Box(np.full(6, -t), t * t)},
        lambda t: {"x": Polyhedron([[1, t, 0, 2, 1, -1], [t, 1, 1, 1, 1, 1]], t, t)},
        lambda t: {"x": Simplex(6), "penalty": Divergence(Entropy(Simplex(6)), weight=t)},
        lambda t: {"x": Orthant(6), "constraints": LinearConstraint(np.arange(6) + t, t, t)},
        lambda t: {
            "x": Reals(6),
            "constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, t, lambda x: 2 * x),
        },
    ],
)
def test_theta_may_move_the_set_the_penalty_or_a_constraint(arguments):
    f = Quadratic(6)
    assert assert_agrees(lambda t: Minimization(f.value, f.grad, **arguments(t)), 0.3)


def test_a_game_has_a_derivative_in_each_payoff():
    def mixed(A):
        x, y = np.linalg.solve(A, np.ones(2)), np.linalg.solve(A.T, np.ones(2))
        return x / x.sum(), y / y.sum()

    payoff = np.array([[3.0, 1.0], [0.5, 2.0]])
    found = sensitivity(matrix_game, payoff)
    assert found.dx.shape == found.dy.shape == (2, 2, 2)
    for i, j in np.ndindex(2, 2):
        dx, dy = np.imag(mixed(payoff + 1e-20j * np.outer(np.eye(2)[i], np.eye(2)[j]))) * 1e20
        assert_allclose([found.dx[:, i, j], found.dy[:, i, j]], [dx, dy], atol=1e-7)


@pytest.mark.parametrize("decades", [0, 3, 6])
def test_uneven_units(decades):
    f, units = Quadratic(6), np.logspace(-decades, decades, 6)

    def make(t):
        return Minimization(
            lambda x: f.value(x / units) - t * (x / units).sum(),
            lambda x: (f.grad(x / units) - t) / units,
            Reals(6),
        )

    assert_allclose(sensitivity(make, 0.3).dx / units, np.linalg.solve(f.H, np.ones(6)), rtol=1e-4)


def test_tiny_weights_beside_a_logarithm():
    counts = np.logspace(0, -6, 7)

    def make(t):
        return Minimization(
            lambda x: -(counts**t) @ np.log(x), lambda x: -(counts**t) / x, Entropy(Simplex(7))
        )

    p = counts / counts.sum()
    assert_allclose(sensitivity(make, 1.0).dx, p * (np.log(counts) - p @ np.log(counts)), rtol=1e-3)


def test_no_dense_matrix_is_formed():
    n = 10_000
    bends, target = np.linspace(1, 20, n), np.sin(np.arange(n))
    tracemalloc.start()
    found = sensitivity(
        lambda t: Minimization(None, lambda x: bends * x - target, Reals(n), penalty=L1(t)), 0.3
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n
    assert_allclose(found.dx, -np.sign(target) * (np.abs(target) > 0.3) / bends, atol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda t: Minimization(None, lambda x: np.full(2, x.sum() - t), Reals(2)),
        lambda t: Minimization(None, lambda x: (x @ x - t) * x, Box([0.1, -2], 2)),
        lambda t: Minimization(None, lambda x: np.array([t, t, 3.0]), Entropy(Simplex(3))),
        lambda t: Minimization(
            lambda x: (x[0] - 1e-3) ** 4, lambda x: 4 * (x - 1e-3) ** 3 + t - 1, Reals(1)
        ),
        lambda t: matrix_game(t * np.array([[1.0, -1, 1], [-1, 1, -1]])).with_geometry(Entropy),
    ],
)
def test_a_solution_that_is_not_isolated_is_never_silent(make):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((RuntimeError, RuntimeWarning), match="no derivative"),
    ):
        sensitivity(make, 1.0)


def test_a_line_of_solutions_is_named():
    with pytest.raises(RuntimeError, match="not isolated"):
        sensitivity(lambda t: Minimization(None, lambda x: np.full(2, x.sum() - t), Reals(2)), 1.0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"x": Box([1, -5], 5)},
        {"x": Ball(2, 5**0.5)},
        {"x": Reals(2), "penalty": L1(1)},
        {"x": Reals(2), "constraints": LinearConstraint([1, 1], -np.inf, 3)},
    ],
    ids=short,
)
def test_a_zero_multiplier_draws_a_warning(arguments):
    def make(t):
        return Minimization(
            lambda x: (x - [t, 2]) @ (x - [t, 2]) / 2, lambda x: x - [t, 2], **arguments
        )

    with pytest.warns(RuntimeWarning) as caught:
        sensitivity(make, 1.0)
    assert "active with a zero multiplier" in str(caught[0].message)


def test_a_failed_solve_is_an_error_that_keeps_its_result():
    f = Quadratic(6)
    with pytest.raises(RuntimeError, match=r"solve failed.*max_calls") as caught:
        sensitivity(lambda t: Minimization(f.value, f.grad, Ball(6, t)), 5.0, max_calls=5)
    assert caught.value.partial_result.calls <= 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((3, 1.0), "make_problem must be"),
        ((abs, 1.0), "must return a MinMax"),
        ((abs, np.nan), "theta contains NaN"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sensitivity(*arguments)


def lasso_of(targets):
    return lambda w: Minimization(None, lambda x: x - targets, Reals(len(targets)), penalty=L1(w))


@pytest.mark.parametrize(
    ("make", "theta", "expected"),
    [
        (
            lambda t: Minimization(None, lambda x: x - np.tanh((t - 1.7e9) / 60), Reals(1)),
            1.7e9,
            [1 / 60],
        ),
        (lasso_of([1e5, 1.01, 0.99]), 1.0, [-1, -1, 0]),
        (lasso_of([1.0, -2.0]), 1e-8, [-1, 1]),
    ],
)
def test_the_step_in_theta_suits_the_problem_and_keeps_it_valid(make, theta, expected):
    assert_allclose(sensitivity(make, theta).dx, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("theta", [0.0, 0.01, 3.0])
def test_data_in_float32_rounds_theta_without_losing_its_derivative(theta):
    def make(t):
        return Minimization(None, lambda x: x - (np.float32([1, 2]) + t), Reals(2))

    assert_allclose(sensitivity(make, theta).dx, 1, rtol=1e-4)
