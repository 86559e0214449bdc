"""The contract of every set."""

import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.stress.judge import squared_measure
from benchmarks.yardstick.sets import Set
from bregman_fne import strong_measure
from bregman_fne.reference.expressions import least
from geometries import (
    Ball,
    BoundedSimplex,
    Box,
    CappedSimplex,
    Ellipsoid,
    L1Ball,
    LpBall,
    NuclearBall,
    Permutahedron,
    Product,
    PSDCone,
    Reals,
    Rows,
    Simplex,
    Spectrahedron,
    check_set,
)
from geometries.toolkit.thresholds import place_of_rank
from tests.support import all_sets, cones_and_bodies, each, polytopes, sets_of_matrices

SETS = all_sets(1) + all_sets(2) + all_sets(7) + sets_of_matrices(1) + sets_of_matrices(3)
SETS += cones_and_bodies(1) + cones_and_bodies()
SCALES = [1e-200, 1e-30, 1.0, 1e17, 1e200]


@each("s", SETS)
def test_a_set_contains_what_it_returns_at_any_scale(s):
    rng = np.random.default_rng(0)
    for scale in SCALES:
        for v in (rng.standard_normal(s.dim), np.ones(s.dim), np.zeros(s.dim), np.eye(s.dim)[0]):
            with np.errstate(all="raise"):
                z = s.project(scale * v)
                assert s.contains(z, rtol=1e-14)
            assert_allclose(s.project(z), z, rtol=1e-14, atol=1e-15)


@each("s", SETS + polytopes())
def test_projection_is_a_new_array_and_sets_pickle(s):
    v = s.project(np.zeros(s.dim))
    v.flags.writeable = False
    assert not np.shares_memory(s.project(v), v)
    assert pickle.loads(pickle.dumps(s)) == s
    assert s != Reals(s.dim + 1)


@each(
    "s",
    [
        s
        for s in all_sets(7) + sets_of_matrices() + polytopes() + cones_and_bodies()
        if s.circumradius() < np.inf
    ],
)
def test_support_agrees_with_cvxpy(s):
    zeta = np.random.default_rng(1).standard_normal(s.dim)
    assert s.support(zeta) == pytest.approx(-least(lambda z: -zeta @ z, s)[1])
    assert not s.contains(s.project(100 * zeta) + 1e-6 * zeta)


def test_support_of_unbounded_sets():
    assert Reals(2).support([0, 0]) == 0
    assert Reals(2).support([0, 1]) == np.inf
    assert Box([0, -np.inf], [np.inf, 3]).support([-1, 2]) == 6
    assert Box([0, -np.inf], [np.inf, 3]).support([0, -1]) == np.inf


@pytest.mark.sampled
@each("s", SETS + polytopes())
def test_strong_measure_agrees_with_the_independent_judge(s):
    rng = np.random.default_rng(2)
    for _ in range(15):
        z = s.project(10 ** rng.uniform(-1, 1) * rng.standard_normal(s.dim))
        zeta, L = 10 ** rng.uniform(-3, 2) * rng.standard_normal(s.dim), rng.uniform(0.1, 5)
        expected = squared_measure(s, z, zeta, L)
        assert strong_measure(s, z, zeta, L) ** 2 == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("s", "z"),
    [(Reals(2), [1, 1]), (Box(0, [2e17, 2e17]), [1, 1]), (Ball(2, 2e17), [1, 1]),
     (Ball(2, 2**0.5 * 1e17), [1, 1]), (L1Ball(2, 2e17), [1, 1]), (Simplex(2, 2e17), [1, 1])],
)  # fmt: skip
def test_a_gradient_is_not_lost_beside_a_huge_point(s, z):
    assert strong_measure(s, 1e17 * np.array(z), [3, -3]) == pytest.approx(18**0.5)


def test_huge_entries_keep_the_total():
    assert_array_equal(Simplex(3).project([1e17, 0, 0]), [1, 0, 0])
    assert_array_equal(L1Ball(3).project([-1e17, 0, 0]), [-1, 0, 0])
    assert_array_equal(Simplex(2).project([1.7e308, -1.7e308]), [1, 0])
    assert_allclose(CappedSimplex(4, 0.4).project([1e17, 0, 0, -1e17]), [0.4, 0.3, 0.3, 0])
    assert_allclose(Ball(2).project([1.5e308, 1.5e308]), [0.5**0.5] * 2)


@pytest.mark.parametrize("total", SCALES)
@pytest.mark.parametrize("scale", SCALES)
def test_projections_agree_with_mpmath(scale, total):
    v = scale * np.random.default_rng(3).standard_normal(6)
    with mpmath.workdps(500):
        exact = [mpmath.mpf(entry) for entry in v]
        ordered = sorted(exact, reverse=True)
        level = max((sum(ordered[:k]) - total) / k for k in range(1, 7))
        simplex = [float(max(entry - level, 0)) for entry in exact]
        ball = [float(entry * min(1, total / mpmath.norm(exact))) for entry in exact]
    assert_allclose(Simplex(6, total).project(v), simplex, rtol=0, atol=1e-15 * total)
    assert_allclose(Ball(6, total).project(v), ball, rtol=1e-15)


def long_vectors(d):
    rng = np.random.default_rng(d)
    yield from (spread * rng.standard_normal(d) for spread in (1, 1e-2, 10 / d, 1 / d, 0.01 / d))
    yield from (np.ones(d), np.linspace(0, 1e-3, d), -(0.5 ** rng.uniform(0, 60, d)))
    yield np.append(0.5, rng.random(d - 1) / d)
    yield np.append(5.0, rng.random(d - 1))
    yield rng.integers(3, size=d) / 7.0
    yield from (np.where(np.arange(d) % 5, a, -a) * rng.random(d) / d for a in (5, -5))


@pytest.mark.parametrize("d", [1500, 1501, 9000, 200_000])
def test_long_vectors_agree_with_sorting(d):
    for v in long_vectors(d):
        for s, kind in ((Simplex(d), "simplex"), (L1Ball(d), "l1ball")):
            z = s.project(v)
            assert_allclose(z, Set(kind, d).project(v), rtol=0, atol=1e-13)
            assert np.abs(z).sum() <= 1 + 1e-14


def test_degenerate_sets_are_single_points():
    assert_array_equal(Box([1, 2], [1, 2]).project([5, -5]), [1, 2])
    assert_array_equal(L1Ball(2, 0).project([5, -5]), [0, 0])
    assert_array_equal(Ball(2, 0).project([5, -5]), [0, 0])
    assert_array_equal(Simplex(1, 2).project(-7), [2])
    assert_allclose(CappedSimplex(3, 1 / 3).project([5, 0, -5]), [1 / 3] * 3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Reals(0), "n, the dimension"),
        (lambda: Reals(2.5), "whole number"),
        (lambda: Ball(2, -1), "radius"),
        (lambda: L1Ball(2, np.nan), "radius"),
        (lambda: Simplex(2, 0), "total"),
        (lambda: Box([0, 2], [1, 1]), r"empty.*lower\[1\]"),
        (lambda: Box(np.inf, np.inf), "empty"),
        (lambda: Box([0], [1, 1]), "lower has 1"),
        (lambda: Box(np.nan, 1), "lower contains NaN"),
        (lambda: CappedSimplex(4, 0.2), "empty.*at least 1/4"),
        (lambda: BoundedSimplex([0.5, 0.6], 1), "empty.*between 1.1 and 2.*total = 1"),
        (lambda: BoundedSimplex(0, 0.5), "one for each entry"),
        (lambda: Spectrahedron(2).project(1j * np.eye(2)), "complex=True"),
        (lambda: Spectrahedron(2, complex=True).project(1j * np.eye(3)), r"v has shape \(3, 3\)"),
        (lambda: LpBall(3, 0.5), "p must be.*at least 1"),
        (lambda: LpBall(3, np.nan), "p must be.*at least 1"),
        (lambda: Ellipsoid([[1, 2], [2, 1]]), r"not positive definite.*matrix\[1, 1\]"),
        (lambda: Ellipsoid(np.ones((2, 3))), r"matrix has shape \(2, 3\); it must be square"),
        (lambda: Ellipsoid(np.eye(2), [1, 2, 3]), "center has shape.*length 2"),
        (lambda: Permutahedron([]), "weights is empty"),
        (lambda: Permutahedron(np.eye(2)), "weights has shape"),
        (lambda: PSDCone(2).project(np.eye(3)), r"must have shape \(2, 2\)"),
        (lambda: NuclearBall(3), "shape must be a pair"),
        (lambda: NuclearBall((2, 2)).project(1j * np.eye(2)), "complex"),
        (lambda: Rows(3, Simplex(2)), "row must be a set"),
        (lambda: Rows(Simplex(2), 3).project(np.ones((2, 3))), r"must have shape \(3, 2\)"),
        (lambda: Product([Reals(1)]), "unpack"),
        (lambda: Simplex(3).project([1, 2]), "v has shape.*length 3"),
        (lambda: Simplex(3).project(1.0), "v has shape"),
        (lambda: Simplex(4).project(np.eye(2)), "v has shape"),
        (lambda: Simplex(2).project([1j, 0]), "complex"),
        (lambda: Simplex(2).project([None, 0]), "real numbers"),
        (lambda: Simplex(2).project(["1", "0"]), "real numbers"),
        (lambda: Simplex(2).project([np.nan, 0]), "NaN"),
        (lambda: Simplex(2).project(np.ma.array([1, 0], mask=[1, 0])), "masked"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.sampled
@each(
    "s",
    [
        *sets_of_matrices(1),
        *sets_of_matrices(4),
        *cones_and_bodies(1),
        *cones_and_bodies(8),
        BoundedSimplex(None, [None, 1, None], -2),
    ],
)
def test_the_laws_hold_and_answers_keep_the_form_given(s):
    report = check_set(s, samples=30)
    assert report, report
    v = s.tangent_part(np.random.default_rng(0).standard_normal(s.dim))
    assert_allclose(s.project(s.to_point(v)), s.to_point(s.project(v)), atol=1e-14)
    assert s.contains(s.project(s.to_point(v)))


def test_a_complex_matrix_keeps_its_inner_products_as_a_vector():
    s, (a, b) = Spectrahedron(3, complex=True), np.random.default_rng(0).standard_normal((2, 9))
    assert np.vdot(s.to_point(a), s.to_point(b)) == pytest.approx(a @ b)
    assert_allclose(s.to_vector(s.to_point(a), "a"), a)
    assert not s.contains(np.eye(3) / 3 + 0.01j * np.ones((3, 3)))


@each("row", [Simplex(5, 2.0), Ball(5, 2.0), L1Ball(5, 2.0), Reals(5)])
def test_rows_at_once_equal_rows_one_at_a_time(row):
    fast, slow, rng = Rows(row, 40), Product(*[row] * 40), np.random.default_rng(0)
    for scale in (1e-20, 1e-3, 1.0, 1e9):
        z, v = slow.project(rng.standard_normal(200)), scale * rng.standard_normal(200)
        assert_allclose(fast.project(z + v), slow.project(z + v), atol=1e-14)
        assert strong_measure(fast, z, v) == pytest.approx(strong_measure(slow, z, v), rel=1e-12)


@pytest.mark.parametrize("rank", [1, 7, 20_000, 49_990, 50_000])
def test_a_rank_in_a_long_vector_agrees_with_sorting(rank):
    for v in long_vectors(50_000):
        assert v[place_of_rank(v, rank)] == np.sort(v)[-rank]
