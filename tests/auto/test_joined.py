"""A penalty with no quick prox joins the adversary. The values are cvxpy's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks.composed import CASES, differences
from bregman_fne import Minimization, MinMax, certify, solve
from geometries import (
    L1,
    Ball,
    Box,
    Divergence,
    Entropy,
    Euclidean,
    GroupL1,
    LpBall,
    Maximum,
    Penalty,
    Reals,
    Rows,
    Simplex,
    SortedL1,
)
from geometries.penalties import primal_dual
from tests.support import optional

N = 12
RNG = np.random.default_rng(0)
A, B, HELD = RNG.standard_normal((30, N)), RNG.standard_normal(30), RNG.dirichlet(np.ones(N))
D = differences(N)
PENALTIES = {
    "variation": L1(2, operator=D),
    "turnover": L1(3, center=HELD),
    "fused": L1(1) + L1(2, operator=D),
    "groups": GroupL1(2, np.arange(N) // 3) + L1(1, operator=D),
    "sorted": SortedL1(np.linspace(3, 1, N)) + L1(1, center=HELD),
}
SETS = {"reals": Reals(N), "simplex": Simplex(N), "ball": Ball(N, 0.2), "lp": LpBall(N, 3, 0.1)}


def fit(x):
    return (error := A @ x - B) @ error / 2, error @ A


def least(objective, domain, h, rules=lambda z: []):
    cp = optional("cvxpy")
    from bregman_fne.reference.expressions import constraints
    from bregman_fne.reference.penalties import penalty_of

    z = cp.Variable(domain.dim)
    total = cp.Minimize(objective(cp, z) + penalty_of(h, z))
    return cp.Problem(total, constraints(domain, z) + rules(z)).solve(cp.CLARABEL)


def squares(cp, z):
    return cp.sum_squares(A @ z - B) / 2


@pytest.mark.parametrize("where", SETS)
@pytest.mark.parametrize("name", PENALTIES)
def test_each_penalty_on_each_set(name, where):
    problem = Minimization(fit, True, SETS[where], penalty=PENALTIES[name])
    result = solve(problem)
    is_one_sweep = (name, where) == ("turnover", "reals")
    assert result.success and result.routes[0] == ("l-bfgs" if is_one_sweep else "joined")
    assert result.fun == pytest.approx(least(squares, SETS[where], PENALTIES[name]), rel=1e-6)
    assert certify(problem, result.x).strong_x <= result.certificate.tol_x
    again = solve(problem, result)
    assert again.success and again.calls < result.calls


@pytest.mark.parametrize("tol", [None, 1e-2])
@pytest.mark.parametrize("where", ["reals", "ball"])
def test_zeros_and_kinks_are_exact(where, tol):
    x = solve(Minimization(fit, True, SETS[where], penalty=PENALTIES["fused"]), tol=tol).x
    jumps = np.abs(D @ x)
    assert (x == 0).any() and not ((x != 0) & (np.abs(x) < 1e-6)).any()
    assert not ((jumps > 1e-15) & (jumps < 1e-6)).any()


@pytest.mark.parametrize("h", [GroupL1(8, np.arange(N) // 2), SortedL1(np.linspace(9, 3, N))])
def test_zeros_are_exact_in_float32_too(h):
    def coarse(x):
        return (
            error := np.float32(A) @ np.float32(x) - np.float32(B)
        ) @ error / 2, error @ np.float32(A)

    box = Box(-0.1 * np.ones(N), 0.2)
    exact, rough = (solve(Minimization(f, True, box, penalty=h)) for f in (fit, coarse))
    assert rough.success and (exact.x == 0).any() and np.array_equal(rough.x == 0, exact.x == 0)


def test_columns_of_a_stochastic_matrix_are_exactly_zero():
    target = np.kron(A[:3, :3], np.ones((4, 4))) + 0.3 * A[3 : 3 + N]
    columns = GroupL1(2, np.tile(np.arange(N), (N, 1)))
    problem = Minimization(None, lambda X: X - target, Rows(Simplex(N), N), penalty=columns)
    sizes = np.linalg.norm(solve(problem).x, axis=0)
    assert (sizes == 0).any() and sizes[sizes > 0].min() > 1e-6


def test_a_penalty_on_y_asks_for_its_set():
    with pytest.raises(TypeError, match="y must be given"):
        MinMax.worst_case(lambda x: x, lambda x, y: y, x=Reals(N), penalty_y=PENALTIES["turnover"])


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_any_units_and_a_wild_start(scale):
    def scaled(x):
        return tuple(scale * part for part in fit(x))

    result = solve(
        Minimization(scaled, True, Reals(N), penalty=L1(2 * scale, operator=D)), 1e4 * B[:N]
    )
    assert result.success
    assert result.fun / scale == pytest.approx(least(squares, Reals(N), PENALTIES["variation"]))


def test_with_constraints_and_a_ridge():
    h, rows = PENALTIES["fused"], [LinearConstraint(np.ones((1, N)), 1, 1)]
    ridge = Divergence(Euclidean(Reals(N)), weight=2)
    result = solve(Minimization(fit, True, Reals(N), penalty=h + ridge, constraints=rows))
    exact = least(
        lambda cp, z: squares(cp, z) + cp.sum_squares(z), Reals(N), h, lambda z: [sum(z) == 1]
    )
    assert result.success and "joined" in result.routes and result.fun == pytest.approx(exact)


@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_in_a_worst_case(kind):
    pieces = (lambda x: (A @ x - B) ** 2), (lambda x, y: 2 * (y * (A @ x - B)) @ A)
    h = L1(0.3, operator=D)
    result = solve(MinMax.worst_case(*pieces, x=Reals(N), y=kind(Simplex(30)), penalty_x=h))
    assert result.success and result.routes[0] == "joined"
    assert result.fun == pytest.approx(least(lambda cp, z: cp.max((A @ z - B) ** 2), Reals(N), h))


@pytest.mark.parametrize("own", [None, L1(0.2), L1(0.2, operator=differences(30))])
@pytest.mark.parametrize("curvature", [0.0, 1.0])
def test_for_y_and_for_both(own, curvature):
    """F = |x - B|² / 2 + <y, Aᵀ x> - curvature · |y|² / 2. Without x's penalty, x is B - A y."""
    problem = MinMax(
        lambda x, y: x - B + A @ y,
        lambda x, y: x @ A - curvature * y,
        lambda x, y: (x - B) @ (x - B) / 2 + x @ A @ y - curvature * y @ y / 2,
        x=Reals(30),
        y=Simplex(N),
        penalty_x=own,
        penalty_y=PENALTIES["variation"],
    )
    result = solve(problem)
    assert result.success and result.routes[0] == "joined"
    x, y, h = result.x, result.y, PENALTIES["variation"]
    of_y = least(lambda cp, z: curvature * cp.sum_squares(z) / 2 - x @ A @ z, Simplex(N), h)
    assert curvature * y @ y / 2 - x @ A @ y + h.value(y) == pytest.approx(of_y, abs=1e-6)
    best = solve(Minimization(None, lambda u: u - B + A @ y, Reals(30), penalty=own)).x
    assert x == pytest.approx(best, abs=1e-5)


def test_the_steps_take_no_inner_prox(monkeypatch):
    searches, iterates = [], primal_dual._iterates
    monkeypatch.setattr(primal_dual, "_iterates", lambda *a: searches.append(1) or iterates(*a))
    result = solve(Minimization(fit, True, SETS["lp"], penalty=PENALTIES["variation"]), tol=1e-6)
    assert result.success and len(searches) < result.calls / 3


@pytest.mark.parametrize("name", list(CASES)[:2])
def test_a_sum_over_the_entries_takes_a_few_proxes(name):
    case = CASES[name](np.random.default_rng(1), 200)
    result = solve(case.in_one_line())
    assert result.success and result.routes == ("joined",) and result.own_calls < 40
    assert result.fun == pytest.approx(case.value(solve(case.as_a_game()).x), rel=1e-8)


def test_a_sum_whose_prox_is_one_sweep_keeps_it():
    h = L1(1) + GroupL1(2, np.arange(N) // 3)
    assert "joined" not in solve(Minimization(fit, True, Reals(N), penalty=h)).routes


def test_a_penalty_of_your_own_joins_by_as_maximum():
    class Hinge(Penalty):
        def value(self, z):
            return float(np.maximum(z, 0).sum())

        def prox(self, theta, step, geometry):
            return theta - np.clip(theta, 0, step)

        def has_quick_prox(self, plain):
            return False

        def as_maximum(self, plain, unit):
            return Maximum(Box(0, np.full(N, 1 / unit)), unit * np.eye(N), np.zeros(N))

    problem = Minimization(fit, True, Reals(N), penalty=Hinge())
    result = solve(problem, tol=1e-6)
    exact = least(lambda cp, z: squares(cp, z) + cp.sum(cp.pos(z)), Reals(N), L1(0))
    assert result.success and result.routes[0] == "joined" and result.fun == pytest.approx(exact)
    assert solve(replace(problem, penalty=None)).fun < exact
