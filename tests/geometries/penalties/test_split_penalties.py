"""Penalties with a centre or an operator, the sorted norm, and sums, against cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bregman_fne import (
    Minimization,
    MinMax,
    minimize,
    path,
    reference,
    solve,
    strong_measure,
    weak_measure,
)
from geometries import (
    L1,
    Ball,
    BoundedSimplex,
    Box,
    Divergence,
    Entropy,
    Euclidean,
    GroupL1,
    L1Ball,
    Lp2,
    NuclearNorm,
    Permutahedron,
    Polyhedron,
    Reals,
    Simplex,
    SortedL1,
    check_penalty,
)
from geometries.penalties import polyhedral, primal_dual
from geometries.testing import dual_vectors, penalties, points
from tests.support import Quadratic, each, from_the_manual, short

RNG = np.random.default_rng(0)
STEPS = sparse.eye_array(5, 6, k=1) - sparse.eye_array(5, 6)
HELD, GROUPS = np.array([0.3, 0, 0.2, 0.1, 0.4, 0]), np.arange(6) // 2
SLOPE = SortedL1([0.9, 0.5, 0.5, 0.2, 0.1, 0])
PENALTIES = [
    L1(0.4),
    L1(np.arange(6) / 5, center=HELD),
    L1(0.4, operator=STEPS),
    L1(0.2, RNG.standard_normal(9), RNG.standard_normal((9, 6))),
    SLOPE,
    L1(0.2) + GroupL1(0.3, GROUPS),
    L1(0.2) + L1(0.3, operator=STEPS),
    NuclearNorm(0.3, (2, 3)) + L1(0.2),
]
SETS = [Reals(6), Box(-0.3, np.arange(6) / 4), Simplex(6), BoundedSimplex(-np.ones(6), 1)]
SETS += [Polyhedron(RNG.standard_normal((3, 6)), [-1, 0.2, -np.inf], [0.1, 0.2, 0], Box(-2, None))]
SETS += [L1Ball(6, 0.7), Ball(6, 0.5), Permutahedron(np.arange(6) / 5 - 0.4)]


def assert_solves(h, where, f=None, **options):
    f = f or Quadratic(6)
    best, value = reference.convex_minimum(
        lambda z: cp.quad_form(z - f.target, cp.psd_wrap(f.H)) / 2, where, penalty=h
    )
    result = minimize(f.value, f.grad, where, penalty=h, **options)
    assert result.success, result
    assert result.fun == pytest.approx(value, abs=1e-7)
    return result, best


def pairing(h, where):
    """On these sets, each primal-dual step takes a projection that is itself a search."""
    is_slow = isinstance(where, Polyhedron | Permutahedron | BoundedSimplex) and not isinstance(
        h, L1
    )
    is_slow |= "Nuclear" in repr(h) and not isinstance(where, Reals)
    return pytest.param(
        h, where, id=f"{short(h)}-{short(where)}", marks=[pytest.mark.slow] * is_slow
    )


@pytest.mark.sampled
@pytest.mark.parametrize(("h", "where"), [pairing(h, s) for h in PENALTIES for s in SETS])
def test_the_prox_the_measure_and_a_run_agree_with_cvxpy(h, where):
    h, rng, g = pickle.loads(pickle.dumps(h)), np.random.default_rng(1), Euclidean(where)
    z, zeta = where.project(rng.standard_normal(6)), rng.standard_normal(6)
    expected = reference.prox(g, z, zeta, penalty=h)
    assert_allclose(g.mirror(h.prox(z - zeta, 1.0, g)), expected, atol=2e-5)
    # A measure by dual steps may be a little too large, but never too small.
    ratio = strong_measure(g, z, zeta, 2, penalty=h) / reference.strong_measure(
        g, z, zeta, 2, penalty=h
    )
    assert 1 - 1e-6 < ratio < 1 + 1e-4
    assert_solves(h, where)


@pytest.mark.slow
@each("where", SETS)
@each("h", PENALTIES)
def test_the_laws_hold(h, where):
    report = check_penalty(h, where, samples=3)
    assert report, report


@given(st.sampled_from([Reals(4), Simplex(4), Lp2(L1Ball(4))]), st.data())
def test_the_weak_measure_is_at_most_the_strong(where, data):
    h, z, zeta = (data.draw(drawn(where)) for drawn in (penalties, points, dual_vectors))
    strong, weak = (m(where, z, zeta, penalty=h) for m in (strong_measure, weak_measure))
    assert weak <= strong + 1e-6


@pytest.mark.parametrize("steps", [2, 5])
def test_an_unfinished_prox_only_raises_the_measure(steps, monkeypatch):
    monkeypatch.setattr(
        primal_dual, "_RULE", primal_dual._PrimalDualRule(most_steps=steps, interval=1)
    )
    h, zeta = L1(0.4, operator=STEPS), np.cos(np.arange(6))
    exact = reference.strong_measure(Ball(6), HELD, zeta, penalty=h)
    assert strong_measure(Ball(6), HELD, zeta, penalty=h) > exact * (1 + 1e-9)


def test_an_operator_that_is_too_large_to_factorise_takes_dual_steps(monkeypatch):
    monkeypatch.setattr(polyhedral, "_MOST_EFFORT", 0)
    monkeypatch.delattr(polyhedral.PolyhedralProx, "solve")
    assert_solves(L1(0.4, operator=STEPS), Simplex(6))


def test_a_turnover_penalty_leaves_holdings_exactly_as_they_were():
    result, best = assert_solves(L1(0.3, center=HELD), Simplex(6))
    is_kept = np.abs(best - HELD) < 1e-7
    assert 0 < is_kept.sum() < 6
    assert_array_equal(result.x == HELD, is_kept)


@each(
    "h",
    [
        SortedL1(np.linspace(0.9, 0.4, 6)),
        L1(0.3) + GroupL1(0.3, GROUPS),
        L1(0.4) + L1(0.1, operator=STEPS),
    ],
)
def test_zeros_are_exact(h):
    result, best = assert_solves(h, Reals(6))
    assert not result.x.all()
    assert_array_equal(result.x == 0, np.abs(best) < 1e-6)


@pytest.mark.sampled
@pytest.mark.parametrize("scale", [1e-8, 1, 1e6])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_heavy_trend_filter_is_the_polynomial_fit(order, scale):
    n = 400
    t = np.linspace(-1, 1, n)
    b = scale * (np.sin(3 * t) + np.random.default_rng(0).standard_normal(n))
    h = L1(scale * n**order, operator=sparse.csr_array(np.diff(np.eye(n), order, axis=0)))
    result = minimize(lambda x: ((x - b) @ (x - b) / 2, x - b), True, Reals(n), penalty=h)
    assert result.success
    assert_allclose(result.x, np.polyval(np.polyfit(t, b, order - 1), t), atol=1e-6 * scale)


@pytest.mark.parametrize("method", ["fgm", "restart", "proximal-point", "bregman-gradient"])
def test_the_named_methods_take_it(method):
    assert_solves(PENALTIES[6], SETS[1], method=method, tol=1e-5)


@pytest.mark.parametrize(
    ("g", "h"),
    [
        (Lp2(L1Ball(6), 1.4), SLOPE),
        (Euclidean(Reals(6)), L1(0.3) + Divergence(Reals(6), weight=0.5)),
        pytest.param(
            Euclidean(Simplex(6)),
            Divergence(Simplex(6)) + L1(0.1, HELD) + SLOPE,
            marks=pytest.mark.slow,
        ),
        (Entropy(Simplex(6)), L1(np.arange(6) / 5) + Divergence(Entropy(Simplex(6)))),
    ],
    ids=repr,
)
def test_other_geometries_and_a_divergence_in_a_sum(g, h):
    report = check_penalty(h, g, samples=6)
    assert report, report
    assert_solves(h, g)


def test_a_users_penalty_joins_a_sum():
    f, own = Quadratic(6), from_the_manual("ElasticNet")()
    same = L1(0.3) + Divergence(Reals(6), weight=0.1)
    fused = L1(0.2, operator=STEPS)
    result = minimize(f.value, f.grad, Reals(6), penalty=sum([own, fused]), tol=1e-6)
    assert result.success
    assert_allclose(result.x, assert_solves(same + fused, Reals(6))[1], atol=1e-4)


def test_both_players_may_have_one():
    f, h = Quadratic(6), PENALTIES[2]
    problem = MinMax(
        lambda x, y: y,
        lambda x, y: x - f.grad(y),
        lambda x, y: x @ y - f.value(y),
        x=Reals(6),
        y=Simplex(6),
        penalty_x=L1(9, center=1e-9),
        penalty_y=h,
    )
    result = solve(problem, np.ones(6))
    assert result.success
    assert_allclose(result.y, assert_solves(h, Simplex(6))[1], atol=1e-5)


def test_a_path_multiplies_every_part_of_a_sum():
    f = Quadratic(6)
    problem = Minimization(f.value, f.grad, Reals(6), penalty=L1(1) + L1(2, operator=STEPS))
    found = path(problem, weights=[0.1])
    expected = assert_solves(L1(0.1) + L1(0.2, operator=STEPS), Reals(6))[0].fun
    assert found.results[0].fun == pytest.approx(expected)
    assert f"{expected:.6g}  quasi-newton" in repr(found)
    with pytest.raises(ValueError, match="give path weights="):
        path(problem)


def test_a_path_keeps_the_centre_and_the_operator():
    f = Quadratic(6)
    found = path(Minimization(f.value, f.grad, Reals(6), penalty=L1(1, 0.1, STEPS)), weights=[0.3])
    assert found.results[0].fun == pytest.approx(
        assert_solves(L1(0.3, 0.1, STEPS), Reals(6))[0].fun
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: L1([1, 2], operator=STEPS), "2 weights.*or 5: one for each row of operator"),
        (lambda: L1(1, [1, 2], STEPS), "center has 2 entries.*or 5"),
        (lambda: L1(1, [1, 2]), "center has 2 entries.*or 6"),
        (lambda: L1(1, operator=STEPS.T), "operator has 5 columns; it must have 6"),
        (lambda: L1(1, operator=np.full((2, 6), np.nan)), "operator contains NaN"),
        (lambda: L1(1, operator=aslinearoperator(STEPS)), "give its matrix"),
        (lambda: SortedL1([1, 2, 3]), r"may not increase.*weights\[0\] is 1 and weights\[1\] is 2"),
        (lambda: SortedL1([1, -1]), "weights must be zero or positive"),
        (lambda: SortedL1([2, 1]), "2 weights; it must have 6"),
        (lambda: L1(1) + NuclearNorm(1, (2, 2)), r"must suit Reals\(6\)"),
        (lambda: L1(1) + 0.5, "unsupported operand"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(None, np.positive, Reals(6), penalty=make())
