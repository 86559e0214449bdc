"""Minimising over a polyhedron, whether it is the set or is given as linear constraints."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

from bregman_fne import minimize
from bregman_fne.numerics.low_rank_hessian import LowRankHessian
from geometries import L1, Box, Polyhedron, TransportPolytope, Treeplex

FORMS = pytest.mark.parametrize("as_set", [True, False], ids=["set", "constraints"])


def minimized(f, A, lower, upper, box, as_set, **options):
    if as_set:
        return minimize(f, True, Polyhedron(A, lower, upper, box), **options)
    return minimize(f, True, box, constraints=LinearConstraint(A, lower, upper), **options)


def linear(cost):
    return lambda x: (np.vdot(cost, x), cost)


@pytest.mark.parametrize(
    "arguments",
    [
        (np.ones((1, 5)), 1, 1, Box(0, 1e15)),
        (np.ones((2, 5)), [1, 1e-8], [1, np.inf], Box(1e-8, None)),
        (np.ones((1, 5)), 1, 1, Box(1e-30, 1e30)),
    ],
)
def test_floors_and_loose_caps_prove_no_false_gap(arguments):
    X, cost = Polyhedron(*arguments), np.arange(1.0, 6)
    assert X.support(cost) == pytest.approx(5) and X.circumradius() >= 0.8**0.5
    result = minimize(linear(cost), True, X, criterion="gap", tol=1e-6)
    assert result.success and result.fun == pytest.approx(1)


def test_only_a_polyhedron_without_points_is_refused():
    residue, cycle = 0.1 + 0.2 - 0.3, np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    line = Polyhedron(cycle, residue, residue, Box(0, None))
    assert line.project([1, 2, 3]) == pytest.approx([2, 2, 2])
    assert Polyhedron([[1, 1e-9]], 2, None, Box([0, 0], [1, 2e9])).support(
        [0, -1]
    ) == pytest.approx(-1e9)
    with pytest.raises(ValueError, match="empty"):
        Polyhedron([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1], Box(-1e10, 1e10))


@FORMS
@pytest.mark.parametrize("seed", range(6))
def test_a_linear_objective_gets_a_linear_program(seed, as_set):
    rng, m = np.random.default_rng(seed), (10, 20)[seed % 2]
    A = rng.choice([-1, 1], (m, 2 * m)) * 10 ** rng.uniform(-2, 2, (m, 2 * m))
    b, cost = A @ rng.random(2 * m), rng.standard_normal(m) @ A + 10 ** rng.uniform(-2, 2, 2 * m)

    def inside_only(x):
        assert not as_set or (np.abs(A @ x - b) <= 1e-10 * np.abs(A) @ x).all()
        return cost @ x, cost

    result = minimized(inside_only, A, b, b, Box(np.zeros(2 * m), None), as_set)
    assert result.success and result.routes[0] == "programs" and result.calls < 100
    assert result.fun == pytest.approx(linprog(cost, A_eq=A, b_eq=b).fun, rel=1e-9)


@FORMS
@pytest.mark.parametrize("with_value", [True, False])
def test_an_ill_conditioned_quadratic_takes_few_calls(as_set, with_value):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    H, answer, row = Q * np.logspace(0, 6, 5) @ Q.T, rng.random(5), np.ones((1, 5))
    box, side = Box(-np.ones(5), 2), answer.sum()
    rules = {} if as_set else {"constraints": LinearConstraint(row, -np.inf, side)}
    X = Polyhedron(row, None, side, box) if as_set else box

    def value(x):
        return (x - answer) @ H @ (x - answer) / 2 - x.sum()

    has_value = with_value or not as_set
    result = minimize(value if has_value else None, lambda x: H @ (x - answer) - 1, X, **rules)
    assert result.success and result.calls < 90 and result.x == pytest.approx(answer, abs=1e-6)


def test_the_start_is_found_in_the_relative_interior():
    X = Polyhedron([np.ones(10), np.arange(1, 11)], [1, 2], [1, 2], Box(0, None))
    result = minimize(lambda p: (p @ np.log(p), 1 + np.log(p)), True, X)
    assert result.success and result.fun == pytest.approx(-1.385292, abs=1e-6)


@FORMS
def test_an_unbounded_linear_program_says_so(as_set):
    result = minimized(linear(-np.ones(2)), [[1, -1]], 0, 1, Box(np.zeros(2), None), as_set)
    assert result.status == "unbounded"


def test_a_side_that_is_a_rounded_zero_does_not_withhold_success():
    rows, sides = [[1, 0], [1, 1]], [-5e-17, 1]
    result = minimized(lambda x: (x @ x, 2 * x), rows, sides, sides, Box(np.zeros(2), 9), False)
    assert result.success and result.x == pytest.approx([0, 1], abs=1e-8)


@pytest.mark.parametrize("free", [5, 40])
def test_the_radius_holds_a_polyhedron_without_a_box(free):
    rng = np.random.default_rng(0)
    X = Polyhedron(rng.standard_normal((5 * free, free)), None, 1)
    ends = [(X.support_point(d), X.support_point(-d)) for d in rng.standard_normal((5, free))]
    assert max(np.linalg.norm(a - b) for a, b in ends) / 2 <= X.circumradius() < np.inf
    assert Polyhedron(rng.standard_normal((free - 1, free)), -1, 1).circumradius() == np.inf


def test_forbidden_edges_stay_unused():
    cost = np.array([[np.inf, 1, 5], [1, np.inf, 1], [0, 1, np.inf]])
    masses, allowed = np.ones(3) / 3, np.isfinite(cost)
    with pytest.raises(ValueError, match="allowed="):
        minimize(linear(cost), True, TransportPolytope(masses, masses))
    X, finite = TransportPolytope(masses, masses, allowed), np.where(allowed, cost, -9)
    result = minimize(linear(finite), True, X)
    assert result.success and 3 * result.x == pytest.approx(np.roll(np.eye(3), 1, axis=1))
    assert not X.project(np.eye(3)).diagonal().any()


def test_a_bad_mask_is_named():
    with pytest.raises(ValueError, match="allowed must be"):
        TransportPolytope([1, 1], [1, 1], [True, False])
    with pytest.raises(ValueError, match="allow more"):
        TransportPolytope([1, 3], [2, 2], np.eye(2))


@pytest.mark.parametrize(
    "X",
    [
        Treeplex([(0, 2), (1, 2)]),
        TransportPolytope([1, 2], [2, 1]),
        Polyhedron([[1, 2, 3]], 1, 2, Box(0, None)),
    ],
)
def test_l1_is_linear_on_a_polyhedron_without_negative_points(X):
    weights = np.arange(X.dim) / 10
    result = minimize(lambda z: (np.vdot(z, z) / 2, z), True, X, penalty=L1(weights))
    assert result.success and result.x.ravel() == pytest.approx(X.project(-weights), abs=1e-6)


def test_the_hessian_of_a_quadratic_is_learnt_in_as_many_steps_as_its_rank():
    rng = np.random.default_rng(0)
    H = np.diag([0, 0, 0, 0, 0, 0, 0, 3.0, 7.0])
    root = rng.standard_normal((6, 3))
    H[:6, :6] = root @ root.T
    B = LowRankHessian(9, 9)
    for s in rng.standard_normal((5, 9)):
        B.update(s, H @ s, np.zeros(9))
    assert B.is_separable.tolist() == [False] * 6 + [True] * 3
    assert np.diag(B.diagonal) + B.factor @ B.factor.T == pytest.approx(H, abs=1e-8)


@pytest.mark.parametrize("terms", [12, 14])
def test_a_chebyshev_fit_in_monomials_has_the_value_of_one_in_an_orthogonal_basis(terms):
    t, ones = np.linspace(0, 1, 60), np.ones((60, 1))
    b = np.abs(t - 0.3) ** 1.5 + np.sin(5 * t)

    def epigraph(basis):
        return np.block([[basis, -ones], [-basis, -ones]]), np.append(b, -b)

    level = np.eye(terms + 1)[-1]
    orthogonal = epigraph(np.polynomial.chebyshev.chebvander(2 * t - 1, terms - 1))
    expected = linprog(level, *orthogonal, bounds=(None, None)).fun
    rows, sides = epigraph(np.vander(t, terms))
    assert -Polyhedron(rows, None, sides).support(-level) == pytest.approx(expected, rel=1e-6)


def test_an_entry_that_moves_by_rounding_is_not_taken_to_be_separable():
    H, B = np.array([[2.0, 1.0], [1.0, 2.0]]), LowRankHessian(2, 2)
    noise = np.full(2, 1e-14)
    # The second entry rests on a bound, while the first changes its gradient.
    B.update(np.array([1.0, 1e-14]), H @ [1.0, 1e-14], noise)
    B.update(np.array([1.0, 0.0]), np.array([2.0, 1e-15]), noise)
    assert B.diagonal.max() <= H.max() + 1e-9


@pytest.mark.parametrize("as_set", [True, False])
@pytest.mark.parametrize("far", [1e12, 1e20, 1e30])
def test_far_bounds_hold_no_vertex_at_which_the_value_cancels(far, as_set):
    box = Box([-far, -far], far)
    assert Polyhedron([[1, 1]], None, 1, box).support([1, 1]) == 1
    assert Polyhedron([[1, 1]], None, 1, box).support([1, 0]) == far
    result = minimized(linear(-np.ones(2)), np.ones((1, 2)), -np.inf, 1, box, as_set)
    assert result.success and result.fun == pytest.approx(-1)
