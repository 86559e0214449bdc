"""The contract of every geometry."""

import pickle
from collections import Counter
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from bregman_fne import minimize, reference, strong_measure
from geometries import (
    Ball,
    Box,
    Burg,
    CappedSimplex,
    Divergence,
    Entropy,
    Euclidean,
    L1Ball,
    Lp2,
    NuclearBall,
    Orthant,
    ProductGeometry,
    Reals,
    Simplex,
    Spectrahedron,
    UndefinedStep,
    check_geometry,
)
from geometries.toolkit.warm_starts import WarmStarts
from tests.support import (
    HomeMadeEntropy,
    all_geometries,
    each,
    field_geometries,
    inside,
    is_bounded,
)

GEOMETRIES = all_geometries()


def prox_inputs(g):
    rng, n = np.random.default_rng(0), g.domain.dim
    boundary = g.domain.project(5 * rng.standard_normal(n))
    if "Entropy" in repr(g):
        boundary += 1e-3 * (g.center() - boundary)
    yield inside(g, rng), rng.standard_normal(n)
    yield g.center(), np.resize([2.0, 2.0, -2.0], n)
    yield inside(g, rng), -8 * np.eye(n)[1]
    yield boundary, 3 * rng.standard_normal(n)
    yield boundary, np.zeros(n)


@pytest.mark.sampled
@each("g", GEOMETRIES)
def test_prox_and_strong_measure_agree_with_cvxpy(g):
    for z, zeta in prox_inputs(g):
        assert_allclose(g.prox(z, zeta), reference.prox(g, z, zeta), atol=1e-4)
        expected = reference.strong_measure(g, z, zeta, 2.0)
        assert strong_measure(g, z, zeta, 2.0) ** 2 == pytest.approx(expected**2, abs=1e-5)


@pytest.mark.sampled
@each("g", all_geometries(1) + all_geometries(2) + all_geometries(40))
def test_every_law_holds(g):
    report = check_geometry(pickle.loads(pickle.dumps(g)), samples=24)
    assert report, report


@pytest.mark.sampled
@each("g", [g for g in GEOMETRIES if g.growth])
def test_a_recentred_geometry_is_a_geometry_centred_there(g):
    rng = np.random.default_rng(1)
    for z0 in (inside(g, rng), g.domain.project(3 * rng.standard_normal(g.domain.dim))):
        moved = g.recentered(z0)
        assert_allclose(moved.center(), z0, atol=1e-14)
        report = check_geometry(moved, samples=12)
        assert report, report


@each("s", [L1Ball(6, 2.0), Simplex(6, 2.0)])
def test_recentred_lp2_agrees_with_cvxpy(s):
    g, rng = Lp2(s), np.random.default_rng(2)
    for size in (0.3, 3.0, 30.0):
        z0, theta = s.project(rng.standard_normal(6)), size * rng.standard_normal(6)

        def objective(z, z0=z0, theta=theta):
            return 0.5 * g.constant * cp.pnorm(z - z0, g.p, approx=False) ** 2 - theta @ z

        assert_allclose(
            g.recentered(z0).mirror(theta), reference.convex_minimum(objective, s)[0], atol=1e-4
        )


@each("g", [g for g in GEOMETRIES if isinstance(g.domain, Simplex | L1Ball | Box)])
def test_omega_radius_agrees_with_cvxpy(g):
    assert g.omega_radius() == pytest.approx(reference.omega_radius(g), rel=1e-6)


def test_omega_radius_in_closed_form():
    assert Euclidean(Ball(3, 2)).omega_radius() == pytest.approx(2)
    assert Entropy(Simplex(5, 2)).omega_radius() == pytest.approx(4 * np.log(5))
    assert Entropy(CappedSimplex(8, 0.5)).omega_radius() == pytest.approx(np.log(4))
    assert Euclidean(CappedSimplex(4, 0.4)).omega_radius() == pytest.approx((0.36 - 0.25) / 2)
    assert HomeMadeEntropy(Simplex(5)).omega_radius() == pytest.approx(np.log(5))
    assert Euclidean(Ball(3, 2)).recentered([1, 0, 0]).omega_radius() == pytest.approx(
        4.5, rel=1e-4
    )
    assert all(g.omega_radius() == np.inf for g in GEOMETRIES if not is_bounded(g))


def test_a_home_made_geometry_gets_the_rest_for_free():
    mine, built_in = HomeMadeEntropy(Simplex(3)), Entropy(Simplex(3))
    z, other, zeta = [0.2, 0.3, 0.5], [0.6, 0.4, 0.0], [1.0, -2.0, 0.5]
    assert check_geometry(mine)
    assert_allclose(mine.center(), [1 / 3] * 3)
    assert_allclose(mine.prox(z, zeta), built_in.prox(z, zeta))
    assert_allclose(mine.prox(other, zeta), built_in.prox(other, zeta), atol=1e-200)
    assert mine.divergence(other, z) == pytest.approx(0.6 * np.log(3) + 0.4 * np.log(4 / 3))
    assert_allclose(
        mine.prox(z, zeta),
        reference.prox(mine, z, zeta, omega=lambda v: -cp.sum(cp.entr(v))),
        atol=1e-5,
    )
    with pytest.raises(TypeError, match="omega="):
        reference.prox(mine, z, zeta)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Entropy(Ball(3)), "Entropy does not support.*Simplex"),
        (lambda: Lp2(Box(0, 1)), "Lp2 does not support"),
        (lambda: Lp2(Reals(3), p=1), r"p must lie in \(1, 2\]"),
        (lambda: Euclidean(3), "domain must be a set"),
        (lambda: Entropy(Simplex(2)).omega([2, -1]), "negative"),
        (lambda: Entropy(Simplex(2)).recentered([0.5, 0.5]), "cannot be re-centred"),
        (lambda: Lp2(Reals(3)).prox([0, 0, 0], [1, 2]), "zeta has shape"),
        (lambda: strong_measure(Simplex(2), [2, 2], [0, 0]), "z lies outside"),
        (lambda: strong_measure(Reals(1), 0, 0, L=0), "L must be positive"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.sampled
@each(
    "g",
    field_geometries(1, 1) + field_geometries() + field_geometries(20, 6),
    slow=lambda g: g.domain.dim >= 20,
)
def test_the_fields_geometries_keep_what_they_claim(g):
    report = check_geometry(copy := pickle.loads(pickle.dumps(g)), samples=16)
    assert report, report
    assert repr(copy) == repr(g)


@pytest.mark.sampled
@each("g", field_geometries())
def test_their_proxes_agree_with_cvxpy_in_the_sets_shape(g):
    rng, shaped = np.random.default_rng(0), g.domain.to_point
    z, zeta = shaped(inside(g, rng)), shaped(0.3 * rng.standard_normal(g.domain.dim))
    assert g.prox(z, zeta).shape == g.center().shape == z.shape
    assert_allclose(g.prox(z, zeta), reference.prox(g, z, zeta), atol=2e-4)
    expected = reference.strong_measure(g, z, zeta, 2.0)
    assert strong_measure(g, z, zeta, 2.0) ** 2 == pytest.approx(expected**2, abs=1e-5)


@pytest.mark.sampled
@each("g", [Entropy(Orthant(3)), Burg(Orthant(3)), Burg(Simplex(3, 9.0))])
def test_a_false_claim_of_strong_convexity_is_caught(g):
    assert not g.strongly_convex
    g.strongly_convex = True
    assert "1-strong convexity" in [failure.law for failure in check_geometry(g).failures]


def test_closed_forms():
    z, zeta = np.array([0.5, 2.0]), np.array([1.0, -0.25])
    assert_allclose(Entropy(Orthant(2)).prox(z, zeta), z * np.exp(-zeta))
    assert_allclose(Burg(Orthant(2)).prox(z, zeta), z / (1 + z * zeta))
    assert_allclose(Entropy(Box(0, [1, 1])).mirror(zeta), 1 / (1 + np.exp(-4 * zeta)))
    assert Burg(Orthant(1)).divergence([1 + 2.0**-30], [1]) == pytest.approx(2.0**-61, rel=1e-8)
    assert Entropy(Spectrahedron(5, complex=True)).omega_radius() == pytest.approx(np.log(5))
    with pytest.raises(UndefinedStep, match="shorten the step"):
        Burg(Orthant(2)).prox(z, 4 * zeta)


@each("g", [g for g in field_geometries() if isinstance(g.domain, Spectrahedron | NuclearBall)])
def test_a_step_from_a_dual_point_takes_one_decomposition(g, monkeypatch):
    counts, zeta = Counter(), np.random.default_rng(0).standard_normal(g.domain.dim)
    dual = g.dual_point(g.domain.to_vector(g.center(), "z"))
    for name in ("eigh", "svd"):
        monkeypatch.setattr(np.linalg, name, partial(spy, counts, getattr(np.linalg, name)))
    for _ in range(5):
        dual = g.mirror_pair(dual - zeta)[1]
    assert counts.total() == 5


@pytest.mark.parametrize("kind", [Entropy, Burg])
def test_the_gradient_at_a_nearly_singular_point_is_a_function_of_that_point(kind):
    g, theta = kind(Spectrahedron(2)), np.array([[0, 1], [1, -1e20 if kind is Burg else -90]])
    with WarmStarts().in_use():
        z = g.mirror(theta)
        just_after = g.grad_omega(z)
    np.testing.assert_array_equal(just_after, kind(Spectrahedron(2)).grad_omega(z))


def spy(counts, function, *args, **kwargs):
    counts[function] += 1
    return function(*args, **kwargs)


class Stretched(Euclidean):
    """omega(z) = |z|², which inherits the Euclidean `smoothness` though it is another omega."""

    def grad_omega(self, z):
        return 2 * z

    def mirror(self, theta):
        return self.domain.project(theta / 2)


def test_a_geometry_is_euclidean_by_its_divergence_and_not_by_its_smoothness():
    plain = Euclidean(Simplex(3))
    assert plain.is_euclidean and plain.recentered([1, 0, 0]).is_euclidean
    assert ProductGeometry(plain, Simplex(2)).is_euclidean
    assert not ProductGeometry(plain, Entropy(Simplex(2))).is_euclidean
    assert Stretched.smoothness == 1 and not Stretched(Simplex(3)).is_euclidean


@pytest.mark.parametrize("spread", [10, 30, 33, 36, 60])
@pytest.mark.parametrize("seed", [0, 3, 6])
def test_an_entropic_penalty_is_certified_where_eigenvalues_are_lost_in_rounding(spread, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((12, 12)))[0]
    costs, g = np.linspace(0, spread, 12), Entropy(Spectrahedron(12))
    C = 0.1 * (basis * costs) @ basis.T
    result = minimize(
        lambda Z: (np.vdot(C, Z), C), True, g, tol=1e-6, penalty=Divergence(g, weight=0.1)
    )
    assert result.success
    assert_allclose(result.x, (basis * softmax(-costs)) @ basis.T, atol=1e-6)
