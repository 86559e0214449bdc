"""What every method of `solve` and `minimize` promises."""

import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.harness import counted
from benchmarks.stress.judge import squared_measure
from bregman_fne import Minimization, MinMax, certify, minimize, solve
from geometries import CappedSimplex, Entropy, Euclidean, L1Ball, Lp2, Product, Reals, Simplex
from tests import support
from tests.support import (
    CENTRE,
    WEIGHTS,
    HomeMadeEntropy,
    Quadratic,
    all_geometries,
    circle,
    curved,
    each,
)

MIN_MAX = ["auto", "quasi-newton", "adaptive", "smoothed-gda", "mirror-prox"]
MINIMIZATION = ["auto", "quasi-newton", "fgm", "restart", "proximal-point", "steepest"]
KINDS = [Euclidean, Entropy, Lp2, HomeMadeEntropy]


def with_jacobian(y=None):
    return MinMax.worst_case(
        support.distances, jacobian=support.distances_jacobian, x=Reals(2), y=y
    )


@pytest.mark.sampled
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", MIN_MAX)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [circle, curved, with_jacobian])
def test_it_finds_the_equilibrium_in_any_geometry(make, kind, method):
    problem = make(y=kind(Simplex(3)))
    r = solve(problem, [5.0, 3.0], method=method)
    assert r.success, r
    assert_allclose(r.x, CENTRE, atol=1e-5)
    assert_allclose(r.y, WEIGHTS, atol=1e-5)
    assert r.fun == pytest.approx(4)
    assert r.certificate.residual == pytest.approx(certify(problem, r.x, r.y).residual, rel=1e-6)
    if kind is HomeMadeEntropy and "euclidean-y" not in r.method:
        assert problem.y.mirrors >= len(r.history) / 2


@pytest.mark.slow
@pytest.mark.parametrize("method", MIN_MAX)
@pytest.mark.parametrize("kind", [Entropy, HomeMadeEntropy])
@pytest.mark.parametrize("y0", [[0, 0, 1], [1, 1e-320, 0], [1e-300, 1e-40, 1]])
@pytest.mark.parametrize("make", [circle, curved])
def test_an_entropy_weight_comes_back_from_zero(make, y0, kind, method):
    r = solve(make(y=kind(Simplex(3))), support.TOWNS[np.argmax(y0)], y0, method=method)
    assert r.success, r
    assert_allclose(r.y, WEIGHTS, atol=1e-5)


@pytest.mark.parametrize("method", ["adaptive", "smoothed-gda", "mirror-prox"])
def test_x_steps_in_its_own_geometry_too(method):
    payoff, X = np.array([[3.0, -1.0], [-2.0, 1.0]]), HomeMadeEntropy(Simplex(2))
    problem = MinMax.worst_case(payoff.dot, lambda x, y: y @ payoff, x=X)
    r = solve(problem, [1, 0], method=method)
    assert_allclose(r.x, [2 / 7, 5 / 7], atol=1e-5)
    assert X.mirrors >= len(r.history) / 2


@pytest.mark.sampled
@pytest.mark.parametrize("method", MIN_MAX)
@pytest.mark.parametrize("linear", [True, False])
def test_calls_are_counted_and_the_budget_is_kept(method, linear):
    base = circle(Simplex(3)) if linear else curved()
    for budget in [*range(4, 40), 10_000]:
        counts = Counter()
        functions = (
            counted(counts, name, getattr(base, name)) for name in ("grad_x", "grad_y", "value")
        )
        problem = MinMax(*functions, x=base.x, y=base.y, linear_in_y=linear)
        r = solve(problem, [5.0, 3.0], tol=1e-6, method=method, max_calls=budget)
        assert r.calls == counts.total() <= budget
        assert r.status == ("converged" if r.certificate.residual <= 1e-6 else "max_calls")
        # The point is one that was judged, and any with a smaller residual is an earlier one.
        residuals = np.array([record.residual for record in r.history])
        (own,) = np.nonzero(np.isclose(residuals, r.certificate.residual, rtol=1e-6, atol=1e-12))
        assert own[-1] >= residuals.argmin()
        assert r.fun == base.value(r.x, r.y)
        counts.clear()
        assert solve(problem, method=method, max_calls=budget).calls == counts.total() <= budget


@pytest.mark.slow
@pytest.mark.parametrize("method", MIN_MAX)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [circle, curved, with_jacobian])
def test_it_resumes_from_any_result(make, kind, method):
    problem = make(y=kind(Simplex(3)))
    for stop in ({"max_calls": 4}, {"max_calls": 25}, {"tol": 1e-2}, {}):
        earlier = solve(problem, [5.0, 3.0], method=method, **stop)
        r = solve(problem, earlier.x, earlier.y, method=method)
        assert r.success, r
        assert_allclose(r.x, CENTRE, atol=1e-5)
    # From a solution the method takes no step, and the rest is the search for a better point.
    assert r.own_calls <= 3 and r.calls <= 20


@pytest.mark.parametrize("method", MIN_MAX)
def test_runs_are_deterministic_and_pickle(method):
    first = solve(circle(), [5.0, 3.0], method=method)
    second = pickle.loads(
        pickle.dumps(solve(pickle.loads(pickle.dumps(circle())), [5.0, 3.0], method=method))
    )
    assert_array_equal(first.x, second.x)
    assert (first.calls, first.certificate) == (second.calls, second.certificate)


@pytest.mark.slow
@pytest.mark.parametrize("method", MINIMIZATION)
@pytest.mark.parametrize("stated", [False, True])
@each(
    "g",
    [kind(Simplex(6)) for kind in KINDS] + [Euclidean(Reals(6)), Lp2(Reals(6)), Lp2(L1Ball(6, 2))],
)
def test_minimize_agrees_with_cvxpy(g, stated, method):
    f, counts = Quadratic(6), Counter()
    functions = counted(counts, "value", f.value), counted(counts, "grad", f.grad)
    r = minimize(
        *functions, g, np.eye(6)[1], 1e-5, method, lipschitz=f.constant(g) if stated else None
    )
    assert r.success, r
    assert r.calls == counts.total()
    assert r.y is None
    assert_allclose(r.x, f.minimum(g)[0], atol=1e-3)
    assert squared_measure(g.domain, r.x, f.grad(r.x), r.certificate.L_x) <= 1e-10


@pytest.mark.parametrize("kind", [Euclidean, Lp2, Entropy])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("restart", {"strong_convexity": 0.05}),
        ("restart", {"radius": 2}),
        ("proximal-point", {"recenter": True}),
    ],
)
def test_minimize_reaches_the_scheduled_variants(kind, method, options):
    f, g = Quadratic(6, least=0.3), kind(Simplex(6))
    arguments = {"method": method, "tol": 1e-2, "lipschitz": f.constant(g)} | options
    if kind is Entropy and "recenter" in options:
        with pytest.raises(ValueError, match="re-centred"):
            minimize(f.value, f.grad, g, **arguments)
    else:
        assert minimize(f.value, f.grad, g, **arguments).fun == pytest.approx(
            f.minimum(g)[1], abs=1e-3
        )


@each("g", all_geometries(12))
def test_quasi_newton_is_quick_on_every_set(g):
    f = Quadratic(12, least=1e-3)
    r = minimize(lambda x: (f.value(x), f.grad(x)), True, g, tol=1e-9, method="quasi-newton")
    assert r.success
    assert r.calls < 100
    assert r.fun == pytest.approx(f.minimum(g)[1], abs=1e-8)


def test_a_set_without_faces_still_works():
    from geometries import ConvexSet

    class Orthant(ConvexSet):
        def project(self, v):
            return np.maximum(v, 0.0)

        def support(self, zeta):
            return np.inf if np.max(zeta) > 0 else 0.0

    f = Quadratic(8)
    r = solve(Minimization(f.value, f.grad, Orthant(8)))
    assert r.success
    assert_allclose(np.minimum(r.x, f.grad(r.x)), 0, atol=1e-6)


@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_a_simplex_per_row_and_a_capped_adversary(kind):
    rng = np.random.default_rng(0)
    costs, X = rng.random((9, 4, 3)), Product(*[Simplex(3)] * 4)
    problem = MinMax.worst_case(
        lambda x: np.tensordot(costs, x, 2),
        lambda x, y: np.tensordot(y, costs, 1),
        x=X,
        y=kind(CappedSimplex(9, 1 / 3)),
    )
    r = solve(problem, np.full((4, 3), 1 / 3))
    assert r.success
    assert r.x.shape == (4, 3)
    assert np.sort(np.tensordot(costs, r.x, 2))[-3:].mean() == pytest.approx(
        np.tensordot(r.y, costs, 1).min(1).sum(), abs=1e-5
    )


def test_auto_picks_by_what_it_is_given():
    assert solve(circle()).method == "quasi-newton"
    assert solve(curved()).method == solve(curved(value=False)).method == "anderson"
    with pytest.raises(ValueError, match="needs value"):
        solve(curved(value=False), method="quasi-newton")


def test_auto_falls_back_when_values_mislead():
    f = Quadratic(4)
    r = minimize(lambda x: 1e-3 * np.sin(1e9 * x).sum(), f.grad, Reals(4))
    assert r.success
    assert_allclose(r.x, f.target, atol=1e-4)


@pytest.mark.parametrize("method", ["smoothed-gda", "mirror-prox"])
def test_given_steps_are_kept(method):
    assert solve(circle(), [5.0, 3.0], method=method, steps=(0.2, 0.02)).success
    assert solve(circle(), [5.0, 3.0], method=method, steps=(5.0, 0.02)).status == "diverged"
