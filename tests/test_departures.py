"""Each departure of docs/departures.md, by its number: what is printed fails, and ours does not."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import (
    Lipschitz,
    MinMax,
    certify,
    engines,
    moreau_envelope,
    schedule,
    solve,
    strong_measure,
    weak_measure,
)
from bregman_fne.engines.proximal_point import _approximations
from bregman_fne.methods.paper.nested import crude_gap, solve_regularized_dual
from geometries import Box, Entropy, L1Ball, Lp2, Reals, Simplex
from tests.geometries.test_laws import PrintedLp2
from tests.methods.test_theory import UNIT, toy
from tests.support import Quadratic, circle, connected, each

ZERO = np.zeros(1)


def test_1_the_sign_of_the_inner_gradient():
    printed = engines.restarted_fgm(lambda x: (1 - x) - 2 * x, Reals(1), 0.0, 3.0, 11, 3)
    assert printed < -1e12
    problem = MinMax(lambda x, y: 1 - x, lambda x, y: 0 * y, x=Reals(1), y=Box(-1, 1))
    oracle = connected(problem)[0]
    assert_allclose(
        solve_regularized_dual(oracle, schedule(UNIT, 1, 1, 1.0), ZERO, ZERO, ZERO)[0], -1
    )


@pytest.mark.parametrize(("d", "printed"), [(100, 0.08), (10_000, 0.04)])
def test_2_the_constant_of_lp2(d, printed):
    z, step = np.full(d, 1 / d), np.resize([1e-3, -1e-3], d) / d

    def modulus(g):
        return 2 * g.divergence(z + step, z) / g.norm(step) ** 2

    assert modulus(PrintedLp2(Simplex(d))) == pytest.approx(printed, abs=0.01)
    assert 1 <= modulus(Lp2(Simplex(d))) <= 1.0001


@pytest.mark.slow
def test_3_the_output_is_the_point_of_least_strong_measure():
    """F = -x²/2 on [-1, 1]: the gradient is smallest far from the solution, x = 1."""
    problem = MinMax(lambda x, y: -x, lambda x, y: -y, x=Box(-1, 1), y=Box(-1, 1), lipschitz=UNIT)
    r = solve(problem, x0=0.4, tol=(0.3, 5.0), method="theory", gap=1, keep_points=True)
    printed = min(r.history[1:], key=lambda record: abs(record.x))
    assert printed.strong_x > 0.3
    assert r.success
    assert_allclose(r.x, 1)


def test_4_zero_constants_are_replaced_and_reported():
    c = certify(circle(lipschitz=Lipschitz(2, 6, 0)), [0.0, 0.0], [1, 0, 0])
    assert (c.L_x, c.L_y, c.strong_x) == (2, 18, 0)
    assert c.strong_y > 1
    plan = schedule(Lipschitz(0, 0, 0), radius=0, gap=0, tol=0.1)
    assert plan.lipschitz == UNIT
    assert min(plan.delta, plan.gap, plan.radius) > 0
    assert solve(
        toy(lipschitz=Lipschitz(1, 1, 0), bend=0), 1.9, -1, (1.0, 2.0), "theory", gap=0
    ).success


def test_5_restarts_need_the_accuracy_of_the_last_epoch():
    T, S = 13, 40

    def distance(radius):
        delta = radius**2 / (2 * T**3)
        return abs(engines.restarted_fgm(lambda z: z / 4 + delta / 8, Box(-1, 1), 1.0, 1, T, S))

    assert distance(radius=1.0) > 1e-4
    assert distance(radius=2.0 ** (1 - S)) <= 2.0**-S


@pytest.mark.slow
def test_6_known_strong_concavity_only_sets_the_schedule():
    """F = x²/2 - (y - 0.8)²/2. Subtracting λ (y - ȳ) as well would end at y = 0.4."""
    problem = MinMax(lambda x, y: x, lambda x, y: 0.8 - y, x=Reals(1), y=Box(-1, 1), lipschitz=UNIT)
    r = solve(problem, tol=1e-2, method="theory", gap=1, strong_concavity=1)
    assert r.success
    assert_allclose(r.y, 0.8, atol=1e-6)
    assert schedule(UNIT, 1, 1, 1e-2, strong_concavity=1).T_y == 11


def test_7_the_entropy_converges_linearly_without_recentring():
    g, f = Entropy(Simplex(6)), Quadratic(6, least=0.0)
    with pytest.raises(ValueError, match="strongly_convex_fgm_steps"):
        engines.restart_steps(f.grad, g, g.center(), 1.0, 10)
    steps = engines.strongly_convex_fgm_steps(f.grad, g, g.center(), 1.0, 0.1)
    last = next(itertools.islice(steps, 200, None))
    assert last.A > 1.3**200
    assert_allclose(last.z, g.prox(g.center(), f.grad(last.z) / 0.1), atol=1e-13)


@each("g", [Entropy(Simplex(6)), Lp2(L1Ball(6)), Lp2(Reals(6))])
def test_8_the_bregman_subproblem_contracts_by_two_thirds(g):
    f, centre = Quadratic(6, least=-1.0), np.full(6, 1 / 6)
    points = list(
        itertools.islice(_approximations(f.grad, g, centre, f.grad(centre), f.constant(g)), 120)
    )
    distances = [g.divergence(points[-1], x) for x in (centre, *points[:12])]
    assert all(new <= 2 / 3 * old for old, new in itertools.pairwise(distances))
    # FGM's theorem needs a convex smooth part, which this is not.
    assert np.linalg.eigvalsh(f.H)[0] < 0


def test_9_the_moreau_bound_needs_its_constants():
    """F = -x²/2: the envelope's gradient is twice S, so the factor 4 is tight."""
    problem = MinMax(lambda x, y: -x, lambda x, y: -y, x=Reals(1), y=Box(-1, 1), lipschitz=UNIT)
    c, norm = certify(problem, 1.0, 0.0), moreau_envelope(problem, 1.0).gradient_norm
    assert norm > c.strong_x + 0.9
    assert norm == pytest.approx(c.moreau_bound)
    assert certify(problem, 1.0, 0.5).moreau_bound == pytest.approx((4 + 8 * 0.75) ** 0.5)


def test_10_the_theorem_is_euclidean():
    with pytest.raises(ValueError, match="Euclidean geometries only"):
        solve(circle(Entropy(Simplex(3)), lipschitz=UNIT), method="theory", gap=1)


def test_11_a_small_bregman_measure_proves_little():
    g, y = Entropy(Simplex(2)), [1 - 1e-12, 1e-12]
    assert strong_measure(g, y, [0, -1]) == pytest.approx(1.2e-6, rel=0.01)
    assert strong_measure(Lp2(Reals(1000)), np.eye(1000)[0], -np.eye(1000)[1]) < 2e-6
    problem = MinMax(lambda x, y: x, lambda x, y: [0, 1], x=Reals(1), y=g, linear_in_y=True)
    assert certify(problem, 0, y).strong_y > 0.7
    assert_allclose(solve(problem, 0, y, tol=1e-5).y, [0, 1], atol=1e-9)


def test_12_the_schedule_is_not_for_use():
    counts = [schedule(UNIT, 1, 1, tol=(2 * eps, 5 * eps)).gradients for eps in (0.1, 1e-3)]
    assert counts == pytest.approx([2.7e8, 5e13], rel=0.1)
    assert solve(toy(), 1.9, tol=(2e-3, 5e-3)).calls < 1000


def test_13_the_composite_prox_weighs_its_regulariser_like_the_gradient():
    """f = (z - 1)² / 2 with λ = 1 from 0: the minimiser is 1/2."""
    z, G = 0.0, 0.0
    for t in range(300):
        u, tau = -G / 2, 2 * (t + 2) / ((t + 1) * (t + 4))
        g = (t + 2) / 2 * (tau * u + (1 - tau) * z - 1)
        z, G = tau * (u - g) / 2 + (1 - tau) * z, G + g
    assert abs(z - 0.5) > 0.1
    assert_allclose(engines.fgm(lambda z: z - 1, Reals(1), 0.0, 1, 300, weight=1), 0.5, atol=1e-3)


def test_14_the_gradient_of_lp2_exceeds_the_root_of_its_radius():
    g = Lp2(L1Ball(100))
    squared = g.dual_norm(g.grad_omega(np.eye(100)[0])) ** 2
    assert squared == pytest.approx(2 * g.constant * g.omega_radius())
    assert squared > 40 * g.omega_radius()


def test_15_bregman_measures_differ_without_constraints():
    g, z, zeta = Lp2(Reals(10)), np.zeros(10), np.eye(10)[0]
    assert strong_measure(g, z, zeta) / weak_measure(g, z, zeta) == pytest.approx(g.constant**0.5)


def test_16_the_crude_gap_needs_the_gradient():
    """F = 10 x on [-1, 1] from 1: the gap is 20, where 2 L R² = 2."""
    problem = MinMax(lambda x, y: 10 + 0 * x, lambda x, y: -y, x=Box(-1, 1), y=Box(-1, 1))
    oracle, x, y = connected(problem, 1.0, 0.0)
    assert crude_gap(oracle, oracle.state(x, y), xx=1.0) == 22
