"""Polyhedra, game trees, transport plans and the Fantope: as sets, as geometries, and in runs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, xlogy

from benchmarks.stress.judge import meets
from benchmarks.yardstick.poker import kuhn, leduc
from bregman_fne import MinMax, minimize, reference, solve, strong_measure
from bregman_fne.auto.routes import programs
from bregman_fne.reference.expressions import least
from bregman_fne.studies import matrix_game
from geometries import (
    Ball,
    Box,
    Divergence,
    Entropy,
    Euclidean,
    Fantope,
    NuclearBall,
    NuclearNorm,
    Polyhedron,
    Reals,
    TransportPolytope,
    Treeplex,
    check_geometry,
    check_penalty,
)
from geometries.programs import UnsolvedError, dual_newton
from geometries.sets import _projection
from tests.support import Quadratic, each, inside, polytopes

SETS = polytopes()
ENTROPIES = [Entropy(s) for s in SETS[:4]]


@pytest.mark.sampled
@each("g", [*map(Euclidean, SETS), *ENTROPIES, Entropy(Fantope(2, 2)), Entropy(Treeplex([(0, 1)]))])
@pytest.mark.parametrize("samples", [5, pytest.param(60, marks=pytest.mark.slow)])
def test_the_laws_hold(g, samples):
    report = check_geometry(g, samples)
    assert report, report


@each("s", SETS)
def test_a_projection_lands_in_the_set_from_any_distance(s):
    rng = np.random.default_rng(0)
    for scale in (1e-200, 1e-8, 1.0, 1e6, 1e17, 1e200 if s.circumradius() < np.inf else 1e30):
        assert s.contains(s.project(scale * rng.standard_normal(s.dim)), rtol=1e-13)


@each("g", ENTROPIES)
def test_the_entropies_agree_with_cvxpy(g):
    rng = np.random.default_rng(0)
    z, zeta = inside(g, rng), rng.standard_normal(g.domain.dim)
    assert_allclose(g.prox(z, zeta), np.ravel(reference.prox(g, z, zeta)), atol=2e-5)


@pytest.mark.sampled
@each("g", [*map(Euclidean, SETS), *ENTROPIES])
def test_a_tight_certificate_as_x_and_the_same_point_as_y(g):
    f = Quadratic(g.domain.dim)

    def grad(z):
        return f.grad(np.ravel(z))

    r = minimize(lambda z: f.value(np.ravel(z)), grad, g, tol=1e-9 if g.domain != SETS[3] else 1e-7)
    assert r.success and meets(g.domain, r.x, grad(r.x), 1.0, r.certificate.tol_x)
    assert r.fun == pytest.approx(f.minimum(g)[1], rel=1e-6)
    game = MinMax(lambda x, y: x - 1, lambda x, y: -grad(y), x=Reals(1), y=g)
    assert_allclose(solve(game, tol=1e-6).y, r.x, atol=1e-4)


def test_deep_and_bushy_trees_project_as_their_polyhedra_do():
    rng = np.random.default_rng(0)
    for back in (1, 4, 1000):
        tree = Treeplex(
            [(max(3 * j - rng.integers(min(back, 3 * j + 1)), 0), 3) for j in range(60)]
        )
        plain = Polyhedron(tree.A, tree.lower, tree.upper, tree.box)
        for scale in (0.01, 1, 100):
            v = scale * rng.standard_normal(tree.dim)
            assert_allclose(z := tree.project(v), plain.project(v), atol=1e-11)
            assert_allclose(tree.plan(tree.behavior(z)), z, atol=1e-15)


def test_results_depend_on_no_earlier_call_and_no_other_thread():
    for s in SETS:
        points = np.random.default_rng(0).standard_normal((6, s.dim))
        alone = [s.project(v) for v in points]
        with ThreadPoolExecutor(3) as pool:
            assert_array_equal(list(pool.map(s.project, points[::-1]))[::-1], alone)


def test_an_inexact_projection_says_so_and_grants_no_success(monkeypatch):
    def unsolved(*arguments):
        raise UnsolvedError

    s, target = SETS[4], 5 * np.random.default_rng(0).standard_normal(8)
    z, zeta = s.project(target), np.arange(8.0)
    exact = strong_measure(s, z, zeta)
    monkeypatch.setattr(s._rows, "most_steps", 1)
    # A quadratic program stands in for Newton's steps, until it fails too.
    assert s.project(target) == pytest.approx(z, abs=1e-12)
    monkeypatch.setattr(_projection, "least_quadratic", unsolved)
    monkeypatch.setattr(programs, "least_quadratic", unsolved)
    assert strong_measure(s, z, zeta) >= exact
    with pytest.raises(UnsolvedError, match="not found to within rounding"):
        s.project(target)
    called = []
    result = minimize(None, lambda x: called.append(x) or x - 9 * zeta, s, z, max_calls=50)
    assert not result.success
    monkeypatch.undo()
    assert all(map(s.contains, [*called, result.x]))


def test_a_feasible_point_that_is_not_the_nearest_is_an_error(monkeypatch):
    s = Polyhedron([[1, 1]], None, 1, Box(0, None))
    wrong = dual_newton.Projection(np.array([0.5, 0.5]), np.array([1.25 * 2**0.5]), is_exact=False)
    monkeypatch.setattr(s, "_nearest", lambda query: wrong)
    assert s.project([1.75, 1.75]) == pytest.approx([0.5, 0.5])
    with pytest.raises(UnsolvedError, match="not found to within rounding"):
        s.project([2, 1.5])


@pytest.mark.parametrize(("make", "value"), [(kuhn, 1 / 18), (leduc, 0.0856064)])
def test_poker_has_its_published_values(make, value):
    game = make()
    r = solve(matrix_game(game.payoff, Treeplex(game.X.decisions), Treeplex(game.Y.decisions)))
    assert r.success and r.fun == pytest.approx(value, abs=1e-7) and game.gap(r.x, r.y) < 1e-9


@pytest.mark.parametrize("kind", [Euclidean, Entropy])
@pytest.mark.parametrize("method", ["auto", "mirror-prox"])
def test_kuhn_poker_is_solved_from_products_alone(kind, method):
    game = kuhn()
    x, y = (kind(Treeplex(tree.decisions)) for tree in (game.X, game.Y))
    problem = MinMax.worst_case(lambda x: game.payoff @ x, lambda x, y: y @ game.payoff, x=x, y=y)
    r = solve(problem, tol=1e-4, criterion="gap", method=method)
    assert r.success and game.gap(r.x, r.y) <= 1e-4


@each("y", [SETS[1], SETS[4], Box(-np.ones(3), 2)])
def test_a_game_between_any_polyhedra(y):
    A = np.random.default_rng(0).standard_normal((y.dim, SETS[2].dim))
    r = solve(matrix_game(A, SETS[2], y))
    assert r.success and r.calls < 30
    assert y.support(A @ r.x.ravel()) == pytest.approx(
        least(lambda x: r.y.ravel() @ A @ x, SETS[2])[1]
    )


@pytest.mark.parametrize("weight", [1.0, 0.01, 1e-4])
def test_the_mirror_map_is_sinkhorn_s_scaling_at_any_temperature(weight):
    rng = np.random.default_rng(0)
    rows, columns, cost = (
        rng.dirichlet(np.ones(12)),
        rng.dirichlet(np.ones(20)),
        rng.random((12, 20)),
    )
    P, dual = Entropy(TransportPolytope(rows, columns)).mirror_pair(-cost.ravel() / weight)
    logs = dual.reshape(12, 20) - 1
    assert_allclose(np.exp(logs).ravel(), P, atol=1e-14)
    assert_allclose(np.exp(logsumexp(logs, axis=0)), columns, rtol=1e-11)
    assert_allclose(np.exp(logsumexp(logs, axis=1)), rows, rtol=1e-11)
    shifts = logs + cost / weight
    assert_allclose(shifts - shifts[:1] - shifts[:, :1] + shifts[0, 0], 0, atol=1e-9)


def test_entropic_transport_as_a_penalty_and_within_the_function():
    cost, masses = np.random.default_rng(0).random((15, 15)), np.full(15, 1 / 15)
    g = Entropy(TransportPolytope(masses, masses))
    runs = (
        minimize(lambda P: (np.vdot(cost, P), cost), True, g, penalty=Divergence(g, weight=0.02)),
        minimize(
            lambda P: np.vdot(cost, P) + 0.02 * xlogy(P, P).sum(),
            lambda P: cost + 0.02 * np.log(P),
            g,
        ),
    )
    for r in runs:
        assert r.success and r.calls < 300
        assert_allclose(r.x, g.mirror(-cost / 0.02), atol=1e-6)


@each("where", [Reals(12), Ball(12, 2), NuclearBall((3, 4), 2)])
def test_the_nuclear_norm_lowers_the_rank(where):
    report = check_penalty(h := NuclearNorm(1.5, (3, 4)), Euclidean(where), 20)
    assert report, report
    target = np.random.default_rng(0).standard_normal(12) * 1.3
    scales = np.linspace(0.5, 1, 12)
    r = minimize(None, lambda x: scales * (x.ravel() - target), where, penalty=h, tol=1e-7)
    assert r.success and np.linalg.matrix_rank(r.x.reshape(3, 4), 1e-12) < 3 and r.calls < 100


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Treeplex([(3, 2), (0, 2)]), r"decisions\[0\] has parent 3.*before its children"),
        (lambda: Treeplex([(0, 0)]), r"actions in decisions\[0\] must be at least 1"),
        (lambda: Treeplex([0, 2]), "pairs"),
        (lambda: TransportPolytope([1, 1], [1, 2]), "rows sum to 2 and columns to 3"),
        (lambda: TransportPolytope([2, -1], [1]), "rows must be masses"),
        (lambda: Polyhedron([[1, 1], [1, 1]], [2, None], [None, 1]), "empty"),
        (lambda: Polyhedron([[1, 1]], 3, 4, Box(0, 1)), "empty"),
        (lambda: Polyhedron([[1, 1]], 2, 1), "empty"),
        (lambda: Polyhedron([[1, np.nan]], 0, 1), "A contains NaN"),
        (lambda: Polyhedron([[1, 1]], [0, 0], 1), "A has 1 rows"),
        (lambda: Polyhedron([[1, 1]], 0, 1, Box(0, [1, 1, 1])), "box has 3 entries"),
        (lambda: Polyhedron([[1, 1]], 0, 1, (0, 1)), "box must be a Box"),
        (lambda: Fantope(3, 4), "rank is 4.*at most 3"),
        (lambda: NuclearNorm(1, 4), "shape must be a pair"),
        (lambda: matrix_game(np.ones((2, 3)), x=Ball(2)), "x has 2 entries.*3 columns"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_the_rounding_of_a_long_row_does_not_prolong_a_projection(monkeypatch):
    A = np.vstack([np.ones(2000), np.random.default_rng(0).standard_normal((20, 2000))])
    room = np.append(0, np.full(20, 0.05))
    where, solves = Polyhedron(A, A.mean(1) - room, A.mean(1) + room, Box(0, 0.005)), []
    solved = type(where._rows).solved
    monkeypatch.setattr(type(where._rows), "solved", lambda *a: solves.append(1) or solved(*a))
    assert where.project(np.zeros(2000)) == pytest.approx(1 / 2000, rel=1e-12)
    assert len(solves) < 30


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [4, 6, 9, 13])
def test_the_rounding_of_unreached_sequences_does_not_delay_the_default(ranks):
    game = leduc(ranks)
    problem = matrix_game(game.payoff, Treeplex(game.X.decisions), Treeplex(game.Y.decisions))
    result = solve(problem, max_calls=100)
    assert result.success and game.gap(result.x, result.y) < 1e-9
