"""A geometry from any ω, and the logarithmic barrier."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bregman_fne import minimize, reference
from geometries import (
    Ball,
    Box,
    Burg,
    CappedSimplex,
    Entropy,
    L1Ball,
    LogBarrier,
    Orthant,
    Polyhedron,
    Potential,
    Quartic,
    Reals,
    SecondOrderCone,
    Simplex,
    Spectrahedron,
    UndefinedStep,
    check_geometry,
)
from tests.support import each, polytopes

M = np.eye(4) + np.tri(4) @ np.tri(4).T
SMOOTH = (
    lambda z: z @ M @ z / 2 + (z**4).sum(),
    lambda z: M @ z + 4 * z**3,
    lambda z: M + np.diag(12 * z**2),
)
SHANNON = lambda z: z @ np.log(z), lambda z: 1 + np.log(z), lambda z: 1 / z
SETS = [Reals(4), Box(-np.ones(4), 0.5), Simplex(4), L1Ball(4), Ball(4, center=1.0)]
SETS += [SecondOrderCone(4), Spectrahedron(2)]
POLYTOPES = [s for s in polytopes() if s.linear_form() is not None and s.circumradius() < np.inf]


@each("where", SETS)
def test_its_prox_agrees_with_cvxpy(where):
    g, rng = Potential(where, *SMOOTH), np.random.default_rng(0)
    for size in (0.1, 30):
        z, zeta = where.project(rng.standard_normal(4)), size * rng.standard_normal(4)
        expected = reference.prox(g, z, zeta, omega=lambda v: cp.quad_form(v, M) / 2 + cp.sum(v**4))
        assert_allclose(g.prox(z, zeta), expected, atol=1e-4)


@pytest.mark.sampled
@each("where", SETS)
def test_it_keeps_the_laws(where):
    report = check_geometry(Potential(where, *SMOOTH), samples=6)
    assert report, report


@pytest.mark.parametrize("spread", [0.1, 3, 30])
@each("where", [Simplex(6), CappedSimplex(6, 0.3)])
def test_a_steep_omega_agrees_with_the_closed_form(where, spread):
    theta = spread * np.random.default_rng(0).standard_normal(6)
    assert_allclose(
        Potential(where, *SHANNON).mirror(theta), Entropy(where).mirror(theta), atol=1e-12
    )


def test_the_barrier_of_a_ball_has_its_closed_form():
    g = Potential(
        Ball(2),
        lambda z: -np.log(1 - z @ z),
        lambda z: 2 * z / (1 - z @ z),
        lambda z: 2 * np.eye(2) / (1 - z @ z) + 4 * np.outer(z, z) / (1 - z @ z) ** 2,
    )
    for size in (0.1, 5, 1e6):
        assert_allclose(g.mirror([0, size]), [0, (np.hypot(1, size) - 1) / size], atol=1e-13)


@pytest.mark.parametrize("spread", [1, 1e3, 1e9])
@each("where", [Simplex(5, 1e-3), Simplex(5, 1e3), Orthant(5)])
def test_the_barrier_of_signs_is_burgs_entropy(where, spread):
    theta = -spread * np.random.default_rng(0).random(5) / (where.rounding_scale() or 1)
    assert_allclose(LogBarrier(where).mirror(theta), Burg(where).mirror(theta), rtol=1e-9)


@each("where", POLYTOPES)
def test_the_barriers_prox_agrees_with_cvxpy(where):
    g = pickle.loads(pickle.dumps(LogBarrier(where)))
    z, zeta = g.center().ravel(), 5 * np.random.default_rng(0).standard_normal(where.dim)
    assert_allclose(g.prox(z, zeta), reference.prox(g, z, zeta), atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "bregman-gradient"])
def test_a_likelihood_is_solved_in_the_barriers_geometry(method):
    triangle = Polyhedron([[1, 1]], None, 1, Box(0, None))

    def both(z):
        shares = np.append(z, 1 - z.sum())
        slopes = -np.array([5, 3, 2]) / shares
        return -np.log(shares) @ [5, 3, 2], slopes[:2] - slopes[2]

    result = minimize(both, True, LogBarrier(triangle), method=method)
    assert result.success and result.x == pytest.approx([0.5, 0.3], abs=1e-6)


def test_a_large_sparse_barrier_finds_its_centre():
    n = 1000
    chain = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    # 0 <= z[0] <= z[1] <= ... <= 1, whose gaps are all equal at the centre.
    ends = Box([0] + [None] * (n - 1), [None] * (n - 1) + [1])
    centre = LogBarrier(Polyhedron(chain, 0, None, ends)).center()
    assert_allclose(centre, np.arange(1, n + 1) / (n + 1), atol=1e-10)


def test_a_step_without_a_mirror_point_is_undefined():
    with pytest.raises(UndefinedStep, match="shorten"):
        LogBarrier(Orthant(2)).mirror([1, -1])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Potential(Reals(4), *SMOOTH[:2], lambda z: M), "hessian is not the derivative"),
        (
            lambda: Potential(Reals(4), *SMOOTH[:2], lambda z: -M),
            "hessian is not positive definite",
        ),
        (lambda: Potential(Reals(4), *SMOOTH[:2], lambda z: M[:2]), "hessian returns the shape"),
        (lambda: Potential(Reals(4), *SMOOTH[:2], M), "hessian must be a function.*Mahalanobis"),
        (
            lambda: Potential(Reals(4), SMOOTH[0], lambda z: M @ z, SMOOTH[2]),
            "grad is not the gradient",
        ),
        (lambda: Potential(Reals(4), *SHANNON), "not finite.*give a set that has an interior"),
        (
            lambda: LogBarrier(Polyhedron([[1, 1], [-1, -1]], None, [1, -1], Box(0, 1))),
            "empty interior.*row.*equation",
        ),
        (lambda: LogBarrier(Polyhedron([[1, 1]], None, 0, Box(0, 1))), "empty interior"),
        (lambda: LogBarrier(Ball(2)), "needs linear rows.*Potential"),
        (lambda: LogBarrier(Polyhedron([[1, 1]], 0, 1)), "holds a whole line"),
        (lambda: LogBarrier(Reals(2)), "no inequality"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_an_omega_that_is_concave_farther_out_is_refused_there():
    g = Potential(
        Reals(1),
        lambda z: -np.cos(z / 9),
        lambda z: np.sin(z / 9) / 9,
        lambda z: np.cos(z / 9) / 81,
    )
    with pytest.raises(ValueError, match="hessian is not positive definite at z"):
        g.mirror([0.2])


@each(
    "where",
    [Ball(4, 0.5), Ball(4, 9.0), L1Ball(4, 2.0), L1Ball(4, center=[1, 2, 0, 0]), Simplex(4)],
)
def test_the_quartic_agrees_with_cvxpy_on_any_set(where):
    g, zeta = Quartic(where), np.array([3.0, -9, 4, 0.1])
    assert_allclose(g.prox(g.center(), zeta), reference.prox(g, g.center(), zeta), atol=1e-4)
    assert check_geometry(g, samples=10)


def test_the_default_gives_up_a_barrier_whose_solution_is_on_the_boundary():
    ordered = Polyhedron(np.diff(np.eye(5), axis=0), 0, None, Box(0, np.ones(5)))
    target = np.array([-1.0, 0.6, 0.2, 0.7, 3.0])
    result = minimize(
        lambda x: ((x - target) @ (x - target) / 2, x - target), True, LogBarrier(ordered)
    )
    assert result.success and result.x == pytest.approx([0, 0.4, 0.4, 0.7, 1], abs=1e-6)
