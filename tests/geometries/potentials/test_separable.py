"""What `Separable` derives from a kernel, against closed forms, cvxpy and mpmath."""

import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.new_geometries import shannon
from bregman_fne import Minimization, minimize, reference
from geometries import (
    L1,
    Ball,
    BoundedSimplex,
    Box,
    Burg,
    CappedSimplex,
    Entropy,
    Euclidean,
    Fantope,
    Hypentropy,
    L1Ball,
    NuclearBall,
    Orthant,
    Polyhedron,
    Product,
    Reals,
    Rows,
    Separable,
    Simplex,
    Spectrahedron,
    TransportPolytope,
    Treeplex,
    Tsallis,
    UndefinedStep,
    check_geometry,
    check_penalty,
)
from tests.support import each, inside

MASKED = TransportPolytope([0.4, 0.6], [0.2, 0.3, 0.5], [[1, 1, 0], [1, 1, 1]])
ROWS = Polyhedron([[1, 1, 1, 1], [1, -1, 2, 0]], [1, -np.inf], [1, 0.3], Box(0, None))
POSITIVE = [
    Box(np.zeros(4), [1, 2, 3, 0]),
    Simplex(5, 2.0),
    CappedSimplex(5, 0.3),
    BoundedSimplex([0, 0.1, 0, 0], [0.5, 0.6, 1, 0.2], 1),
    ROWS,
    MASKED,
    Spectrahedron(3),
    Fantope(3, 2),
]
SIGNED = [Reals(3), Box(-1, np.arange(3)), L1Ball(5, 2.0), NuclearBall((2, 3))]
SIGNED += [Polyhedron([[1, 2, -1]], -1, 1, Box(-1, 1)), Product(L1Ball(2), Simplex(3))]
KERNELS = [Tsallis(s, q) for s in (*POSITIVE, Treeplex([(0, 2), (1, 2)])) for q in (0.5, 1.5)]
KERNELS += [Hypentropy(s, 0.1) for s in SIGNED] + [Entropy(ROWS), Entropy(MASKED)]
KERNELS += [Burg(s) for s in POSITIVE if not isinstance(s, Simplex)]
KERNELS += [Rows(Tsallis(Simplex(3), 0.5), 2), Rows(Hypentropy(L1Ball(3), 0.1), 2)]


def hyperbolic_cosine(domain):
    return Separable(domain, np.cosh, np.sinh, np.cosh)


@pytest.mark.sampled
@each("g", [*KERNELS, *map(hyperbolic_cosine, SIGNED), Tsallis(Orthant(3), 0.5)])
def test_every_law_holds_after_a_pickle(g):
    report = check_geometry(copy := pickle.loads(pickle.dumps(g)), samples=8)
    assert report, report
    assert repr(copy) == repr(g)


@pytest.mark.sampled
@each("g", KERNELS)
def test_the_prox_agrees_with_cvxpy(g):
    rng = np.random.default_rng(0)
    z, zeta = inside(g, rng), 0.5 * rng.standard_normal(g.domain.dim)
    assert_allclose(g.prox(z, zeta), reference.prox(g, z, zeta), atol=3e-4)


@pytest.mark.parametrize("has_inverse", [True, False])
@pytest.mark.parametrize(("n", "spread"), [(5, 1), (5, 300), (250_000, 5)])
def test_shannons_kernel_is_the_entropy(has_inverse, n, spread):
    mine = shannon(Simplex(n)) if has_inverse else shannon(Simplex(n), None)
    own, theta = Entropy(Simplex(n)), spread * np.random.default_rng(0).standard_normal(n)
    assert_allclose(mine.mirror(theta), own.mirror(theta), rtol=1e-9, atol=1e-290)
    assert mine.omega_radius() == pytest.approx(np.log(n))
    assert mine.norm(theta) == pytest.approx(np.abs(theta).sum())


@pytest.mark.parametrize("kind", [Entropy, Burg])
def test_entries_that_the_rows_hold_at_zero_are_left_out(kind):
    g = kind(Polyhedron([[1, 1, 1, 1], [1, 1, 0, 0]], 1, 1, Box(0, None)))
    theta = kind(Simplex(2)).grad_omega([0.2, 0.8])
    assert_allclose(g.mirror([*theta, 5, -3]), [0.2, 0.8, 0, 0], rtol=1e-12)


def test_the_square_is_euclidean():
    theta, domain = np.array([3.0, 0.2, -1, 2.9]), CappedSimplex(4, 0.45)
    g = Tsallis(domain, 2)
    assert_allclose(g.mirror(theta), domain.project(theta), atol=1e-14)
    assert g.omega_radius() == pytest.approx(Euclidean(domain).omega_radius())


@pytest.mark.parametrize("change", [1e-1, 1e-5, 1e-12])
def test_the_divergence_does_not_cancel(change):
    old, new = 0.3, 0.3 + change
    with mpmath.workdps(60):
        a, b = mpmath.mpf(new), mpmath.mpf(old)
        expected = float(mpmath.cosh(a) - mpmath.cosh(b) - mpmath.sinh(b) * (a - b))
    found = hyperbolic_cosine(Reals(1)).divergence([new], [old])
    assert found == pytest.approx(expected, rel=1e-11, abs=0)


def test_strong_convexity_is_derived():
    # On a ball of radius r, the sum of the 1 / h'' is at most n sqrt((r / n)² + β²).
    g = Hypentropy(L1Ball(100, 2.0), 0.01)
    assert g.strongly_convex and 1 / 3 <= g.norm(np.eye(100)[0]) ** 2 <= 1 / np.hypot(2, 1)
    assert not Hypentropy(Reals(2), 1).strongly_convex
    assert not Tsallis(Simplex(3), 3).strongly_convex


def test_a_mirror_map_without_a_value_says_so():
    with pytest.raises(UndefinedStep, match="shorten the step"):
        Tsallis(Orthant(2), 0.5).mirror([-1, 1])


def on_a_box(*functions):
    return lambda: Separable(Box(0, 1), *functions)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (on_a_box(np.cos, lambda z: -np.sin(z), lambda z: -np.cos(z)), "not convex.* at z = 0"),
        (on_a_box(np.exp, np.exp2, np.exp), "dh is not the derivative of h: at z = 0"),
        (on_a_box(np.exp, np.exp, np.cosh), "d2h is not the derivative of dh: at z = 0"),
        (on_a_box(np.exp, np.exp, np.exp, np.log1p), "inverse is not that of dh"),
        (on_a_box(lambda z: z, lambda z: 1, lambda z: 0), "not strictly convex"),
        (on_a_box(mpmath.exp, np.exp, np.exp), "h must act on each entry"),
        (on_a_box(np.exp, 1.0, np.exp), "dh must be a function"),
        (lambda: Separable(NuclearBall((2, 2)), np.exp, np.exp, np.exp), "even kernel"),
        (lambda: Tsallis(L1Ball(3), 0.5), "h is nan at z = -"),
        (lambda: Tsallis(Simplex(3), 0), "q must be positive"),
        (lambda: Hypentropy(Ball(3), 1), "does not support the domain.*Euclidean"),
        (lambda: Entropy(Polyhedron([[1, 1]], 1, 1)), "lower bound of zero.*entry 0"),
    ],
)
def test_a_bad_kernel_is_refused_with_the_point_at_fault(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


def test_an_l1_penalty_thresholds_in_an_even_kernel():
    g, target = Hypentropy(L1Ball(3, 5.0), 0.1), np.array([2.0, 0.2, -1])
    assert check_penalty(L1(0.3), g)
    result = minimize(None, lambda x: x - target, g, penalty=L1(0.3))
    assert_allclose(result.x, [1.7, 0, -0.7], atol=1e-6)


def test_constants_convert_to_a_derived_norm():
    """h'' = 4, so the norm is twice the Euclidean one, and L is a quarter."""
    problem = Minimization(None, lambda x: 8 * x, Reals(3), lipschitz=8)
    g = Separable(Reals(3), lambda z: 2 * z * z, lambda z: 4 * z, lambda z: 4)
    assert problem.with_geometry(g).lipschitz == pytest.approx(2)
    assert problem.with_geometry(g).with_geometry(Euclidean).lipschitz == pytest.approx(8)
    by_norm = Minimization(None, lambda x: 8 * x, g, lipschitz={"l2": 8})
    assert by_norm.lipschitz == pytest.approx(2)
