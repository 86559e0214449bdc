"""Penalties by their prox, against cvxpy, with the same support."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from bregman_fne import MinMax, engines, minimize, solve, strong_measure, weak_measure
from bregman_fne.reference.expressions import least, omega_of
from geometries import (
    L1,
    Ball,
    BoundedSimplex,
    Box,
    CappedSimplex,
    Divergence,
    Entropy,
    Euclidean,
    GroupL1,
    L1Ball,
    Lp2,
    NuclearNorm,
    Orthant,
    Product,
    Quartic,
    Reals,
    Rows,
    Simplex,
    check_penalty,
)
from geometries.testing import dual_vectors, points
from tests.methods.test_contract import MIN_MAX, MINIMIZATION
from tests.support import Quadratic, from_the_manual, short

RNG = np.random.default_rng(0)
A = RNG.standard_normal((60, 12)) + 0.5 * RNG.standard_normal((60, 1))
B = A[:, :4] @ [1, -2, 0.5, 1] + 0.5 * RNG.standard_normal(60)
GROUPS, WEIGHTS = np.arange(6) // 2, np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5])
PRIOR = np.arange(1, 7) / 21


def group_norm(z, size=2):
    return sum(cp.norm(z[k : k + size]) for k in range(0, z.size, size))


def divergence(g, center, weight):
    def expression(z):
        return weight * (
            omega_of(g, z, None) - g.omega(center) - g.grad_omega(center) @ (z - center)
        )

    return g, Divergence(g, center, weight), expression


def weighted(z):
    return WEIGHTS @ cp.abs(z)


BOX = Box([-1, -1, 0.1, None, 0, -2], [1, None, 1, -0.1, 1, 2])
SETS = Reals(6), BOX, Ball(6, 0.5), L1Ball(6, 0.7), Simplex(6), Orthant(6), Rows(Ball(3, 0.3), 2)
PAIRINGS = [(Euclidean(s), L1(WEIGHTS), weighted) for s in SETS]
PAIRINGS += [
    (g, L1(WEIGHTS), weighted)
    for g in (Lp2(L1Ball(6), 1.4), Entropy(Simplex(6)), Quartic(Reals(6)))
]
PAIRINGS += [
    (Euclidean(s), GroupL1(0.4, GROUPS), lambda z: 0.4 * group_norm(z))
    for s in (Reals(6), Orthant(6), Ball(6, 0.3), Product(Ball(2), Reals(4)))
]
PAIRINGS += [
    divergence(g, PRIOR, 0.3)
    for g in (Euclidean(Simplex(6)), Entropy(Simplex(6)), Entropy(CappedSimplex(6, 0.3)))
]
each_pairing = pytest.mark.parametrize(
    ("g", "h", "expression"), PAIRINGS, ids=lambda a: short(a)[:24] * (not callable(a))
)


def optimum(f, g, expression):
    return least(
        lambda z: 0.5 * cp.quad_form(z - f.target, cp.psd_wrap(f.H)) + expression(z), g.domain
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", [*MINIMIZATION, "bregman-gradient", "accelerated-bregman"])
@each_pairing
def test_every_method_of_minimize(g, h, expression, method):
    f, fast = Quadratic(6), method in ("auto", "quasi-newton")
    best, value = optimum(f, g, expression)
    functions = (lambda x: f.value(x.ravel())), (lambda x: f.grad(x.ravel()))
    r = minimize(*functions, g, tol=None if fast else 1e-5, method=method, penalty=h)
    assert r.success, r
    assert r.fun == pytest.approx(value, abs=1e-7)
    assert r.calls < 200 or not fast
    assert_array_equal(r.x.ravel() == 0, np.abs(best) < 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", MIN_MAX)
@each_pairing
def test_every_method_with_the_penalty_on_y(g, h, expression, method):
    """max over y of -f(y) - h(y) + <x, y>, where x is held at 0 by its own penalty."""
    f = Quadratic(6)
    problem = MinMax(
        lambda x, y: y.ravel(), lambda x, y: x - f.grad(y.ravel()),
        lambda x, y: x @ y.ravel() - f.value(y.ravel()),
        x=Reals(6), y=g, penalty_x=L1(9), penalty_y=h,
    )  # fmt: skip
    r = solve(problem, np.ones(6), tol=1e-5, method=method)
    assert r.success, r
    assert not r.x.any()
    assert -r.fun == pytest.approx(optimum(f, g, expression)[1], abs=1e-7)


@pytest.mark.parametrize(
    "form",
    [engines.fgm_steps, engines.strongly_convex_fgm_steps, engines.accelerated_bregman_steps],
)
@each_pairing
def test_the_rates_hold_for_the_sum(g, h, expression, form):
    f, z0 = Quadratic(6, least=0.0), g.toward_center(np.ones(6), 1.0)
    best, value = optimum(f, g, expression)
    weight = {} if form is engines.accelerated_bregman_steps else {"weight": 0.0}
    for step in islice(form(f.grad, g, z0, 1.0, **weight, penalty=h), 40):
        bound = g.divergence(g.domain.project(best), z0) / step.A
        assert f.value(step.z) + h.value(step.z) - value <= bound + 1e-7


def test_the_restart_engines_take_it_in_the_euclidean_geometry():
    f, (g, h, expression) = Quadratic(6), PAIRINGS[1]
    best = optimum(f, g, expression)[0]
    assert_allclose(
        engines.restarted_fgm(f.grad, g, np.zeros(6), 1, 20, 20, penalty=h), best, atol=1e-5
    )
    assert_allclose(
        engines.near_stationary_point(f.grad, g, np.zeros(6), 1, 1e-4, 3, penalty=h),
        best,
        atol=1e-3,
    )
    assert_allclose(
        engines.proximal_operator(np.zeros_like, Reals(1), 3.0, 1, 1e-9, penalty=L1(1)), 2.5
    )
    with pytest.raises(ValueError, match="re-centred"):
        engines.restart_steps(f.grad, Lp2(Reals(6)), np.zeros(6), 1, 20, penalty=h)


@pytest.mark.sampled
@each_pairing
def test_the_laws_hold_and_the_measure_is_its_definition(g, h, expression):
    report = check_penalty(h, g, samples=30)
    assert report, report
    z, zeta = g.toward_center(g.domain.project(RNG.standard_normal(6)), 0.2), RNG.standard_normal(6)
    slope = zeta - 2 * g.grad_omega(z)
    rise = least(lambda v: slope @ (v - z) + 2 * omega_of(g, v, None) + expression(v), g.domain)[1]
    expected = -4 * (rise - 2 * g.omega(z) - h.value(z))
    assert strong_measure(g, z, zeta, 2, penalty=h) ** 2 == pytest.approx(expected, rel=1e-5)


@given(st.sampled_from(PAIRINGS), st.sampled_from([0.1, 1.0, 7.0]), st.floats(1, 10), st.data())
def test_the_inequalities_that_survive(pairing, L, factor, data):
    g, h, _ = pairing
    z, zeta = data.draw(points(g, interior=type(g) is Entropy)), data.draw(dual_vectors(g, 3.0))
    strong, slack = strong_measure(g, z, zeta, L, penalty=h), 1e-6
    assert weak_measure(g, z, zeta, L, penalty=h) <= strong + slack
    ahead = g.mirror(h.prox(g.dual_point(z) - zeta / L, 1 / L, g))
    assert 2 * L * L * g.divergence(z, ahead) <= strong**2 * (1 + 1e-9) + slack
    if h.suits(plain := Euclidean(g.domain)):
        euclidean = strong_measure(plain, z, zeta, L, penalty=h)
        assert strong <= euclidean + slack
        assert euclidean <= strong_measure(plain, z, zeta, factor * L, penalty=h) + slack
    assert strong_measure(g, z, zeta, L, penalty=L1(0)) == pytest.approx(
        strong_measure(g, z, zeta, L), abs=slack
    )


def test_without_constraints_the_two_measures_no_longer_agree():
    """Just beside the kink of |z|, S² = 2 z - z², and W = z."""
    measures = [m(Reals(1), 1e-6, 0, penalty=L1(1)) for m in (strong_measure, weak_measure)]
    assert measures == pytest.approx([(2e-6 - 1e-12) ** 0.5, 1e-6])


def squares(x):
    return (A @ x - B) ** 2 / 2


def squares_pullback(x, y):
    return (y * (A @ x - B)) @ A


@pytest.mark.sampled
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("make", "expression"),
    [(L1, cp.norm1), (lambda w: GroupL1(w, np.arange(12) // 3), lambda z: group_norm(z, 3))],
)
@pytest.mark.parametrize("form", ["mean", "pullback", "jacobian"])
def test_lassos_in_any_units(form, make, expression, scale):
    mean, h = (
        np.kron(np.eye(1 if form == "mean" else 4), np.ones(60 if form == "mean" else 15)),
        make(0.2 * scale),
    )
    mean /= mean.sum(1, keepdims=True)
    best, value = least(
        lambda x: cp.max(mean @ cp.square(A @ x - B)) / 2 + 0.2 * expression(x), Reals(12)
    )
    derivative = {"jacobian": lambda x: scale * mean * (A @ x - B) @ A}
    if form == "mean":
        r = minimize(
            lambda x: scale * squares(x).mean(), derivative["jacobian"], Reals(12), penalty=h
        )
    else:
        derivative["pullback"] = lambda x, y: scale * squares_pullback(x, y @ mean)
        r = solve(
            MinMax.worst_case(
                lambda x: scale * mean @ squares(x),
                **{form: derivative[form]},
                x=Reals(12),
                penalty_x=h,
            )
        )
    assert r.success, r
    assert r.fun / scale == pytest.approx(value, abs=1e-6)
    assert_array_equal(r.x == 0, np.abs(best) < 1e-7)
    assert (r.x == 0).any()


@pytest.mark.parametrize("weight", [10, 0.1, 1e-3, 1e-6])
def test_kl_penalised_regression_even_where_the_weights_underflow(weight):
    h = Divergence(Entropy(Simplex(60)), weight=weight)
    r = solve(MinMax.worst_case(squares, squares_pullback, x=Reals(12), penalty_y=h))
    assert r.success, r
    assert r.calls < 1500
    primal = weight * logsumexp(squares(r.x) / weight, b=1 / 60)
    dual = r.y @ squares(np.linalg.lstsq(A * r.y[:, None] ** 0.5, B * r.y**0.5)[0]) - h.value(r.y)
    assert dual - 1e-9 <= r.fun + 1e-9 and primal - dual <= 1e-6


def test_chi2_penalised_regression():
    problem = MinMax.worst_case(
        squares,
        squares_pullback,
        x=Reals(12),
        y=Simplex(60),
        penalty_y=Divergence(Simplex(60), weight=30),
    )
    x, t, r = cp.Variable(12), cp.Variable(), solve(problem)
    dual = t + cp.sum_squares(cp.pos(cp.square(A @ x - B) / 2 - t + 0.5)) / 60 - 0.25
    assert r.fun == pytest.approx(cp.Problem(cp.Minimize(dual)).solve(cp.CLARABEL), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0.1, 0.001])
def test_entropic_transport_agrees_with_sinkhorn(eps):
    import ot

    n, (a, b) = 40, np.random.default_rng(1).random((2, 40, 2))
    cost, rows, even = ot.dist(a, b), Rows(Entropy(Simplex(n, 1 / n)), n), np.full(n, 1 / n)
    # On a simplex of total 1 / n, the divergence is the Kullback-Leibler one over n.
    problem = MinMax(
        lambda g, P: P.sum(0) - even, lambda g, P: g - cost,
        lambda g, P: (P * (g - cost)).sum() - g @ even,
        x=Reals(n), y=rows, linear_in_y=True, penalty_y=Divergence(rows, weight=eps * n),
    )  # fmt: skip
    r = solve(problem)
    expected = ot.sinkhorn(
        even,
        even,
        cost,
        eps,
        method="sinkhorn_stabilized",
        numItermax=100_000,
        stopThr=1e-11,
        warn=False,
    )
    assert r.success, r
    assert_allclose(r.y, expected, atol=1e-6)


def test_a_penalty_from_the_manual_and_a_wrong_one():
    elastic, f = from_the_manual("ElasticNet"), Quadratic(6)
    r = minimize(f.value, f.grad, Reals(6), penalty=elastic())
    assert r.success, r
    assert r.fun == pytest.approx(
        optimum(f, Euclidean(Reals(6)), lambda z: 0.3 * cp.norm1(z) + 0.05 * cp.sum_squares(z))[1]
    )
    assert check_penalty(elastic(), Reals(6))
    wrong = type(
        "Wrong", (elastic,), {"prox": lambda self, theta, step, geometry: theta / (1 + step)}
    )
    assert "prox optimality" in [
        failure.law for failure in check_penalty(wrong(), Reals(6)).failures
    ]


@pytest.mark.parametrize(
    ("where", "h", "words"),
    [
        (
            Entropy(BoundedSimplex(-np.ones(6), 1)),
            L1(1),
            r"penalty, L1\(1\), has no exact prox in.*give the player Euclidean\(BoundedSimplex",
        ),
        (Lp2(L1Ball(6)), GroupL1(1, GROUPS), r"GroupL1.*give the player Euclidean\(L1Ball"),
        (Simplex(6), NuclearNorm(1, (2, 3)), r"give the player Euclidean\(Reals"),
        (Lp2(Simplex(6)), Divergence(Simplex(6)), "Divergence.*Lp2.*give the player Euclidean"),
        (Reals(6), L1([1, 2]), "2 weights"),
        (Reals(5), GroupL1(1, GROUPS), "groups has 6 labels"),
        (Reals(6), 0.1, "penalty must be a Penalty"),
    ],
)
def test_other_pairings_are_refused_by_name(where, h, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(None, np.positive, where, penalty=h)
