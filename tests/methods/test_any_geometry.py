"""Each inequality of docs/theorem.md, on random problems in each pair of geometries.

The maxima and minima that the inequalities speak of are found here by plain loops and mirror maps.
"""

import math
from dataclasses import replace
from itertools import islice, pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.any_geometry import THEORY, sigmoid_losses
from bregman_fne import Lipschitz, MinMax, bregman_schedule, engines, solve, strong_measure
from bregman_fne.methods.paper.any_geometry import OuterStep
from geometries import (
    L1,
    Ball,
    Box,
    Burg,
    Divergence,
    Entropy,
    Euclidean,
    L1Ball,
    Lp2,
    Orthant,
    Reals,
    Rows,
    Simplex,
    Spectrahedron,
)
from tests.support import HomeMadeEntropy, circle, connected, each, inside, short

XS = [Euclidean(Box(-np.ones(4), 1)), Lp2(L1Ball(4, 2.0)), Entropy(Simplex(4))]
YS = [Euclidean(Ball(3)), Lp2(L1Ball(3)), Entropy(Simplex(3))]
pairs = pytest.mark.parametrize(("X", "Y"), list(product(XS, YS)), ids=short)
seeds, quick = given(st.integers(0, 10**6)), settings(max_examples=4)
TOL, ROUNDING = 0.05, 1e-10


class Instance:
    """F = <y, sin(A x) + b> + <c, cos x> - bend |y|² / 2, perhaps with a penalty on each player.

    Each y has a Euclidean norm of at most 1, so the Euclidean constants hold, and they hold in the
    l1 norm too.
    """

    def __init__(self, seed, X, Y, strongly=False):
        self.rng = rng = np.random.default_rng(seed)
        A, b, c = 0.5 * rng.standard_normal((3, 4)), rng.standard_normal(3), rng.uniform(-1, 1, 4)
        self.X, self.Y, self.y0 = X, Y, Y.center()
        self.bend = bend = 0.5 if strongly else rng.choice([0.0, 0.02])
        self.h_x, self.h_y = (L1(0.1), L1(0.2)) if seed % 2 else (None, None)
        self.losses = lambda x: np.sin(A @ x) + b
        self.smooth = lambda x, y: y @ self.losses(x) + c @ np.cos(x) - bend * y @ y / 2
        self.xy = np.linalg.norm(A, 2)
        self.L = self.xy**2 + 1
        self.problem = MinMax(
            lambda x, y: (y * np.cos(A @ x)) @ A - c * np.sin(x),
            lambda x, y: self.losses(x) - bend * y,
            x=X, y=Y, lipschitz=Lipschitz(self.L, self.xy, 0.5),
            penalty_x=self.h_x, penalty_y=self.h_y,
        )  # fmt: skip
        self.options = {"strong_concavity": bend} if strongly else {}
        self.plan = bregman_schedule(self.problem.lipschitz, Y, 20.0, TOL, **self.options)
        self.lam = self.plan.first_lambda
        self.weight = 0.0 if strongly else self.lam
        self.centre, self.oracle = inside(X, rng), connected(self.problem)[0]
        self.step = OuterStep(self.oracle, self.plan, self.lam, self.state(self.centre, self.y0))

    def state(self, x, y):
        return self.oracle.state(x, y)

    def regularised(self, x, y, weight=None):
        penalties = self.h_x.value(x) - self.h_y.value(y) if self.h_x else 0.0
        weight = self.weight if weight is None else weight
        return self.smooth(x, y) + penalties - weight * self.Y.divergence(y, self.y0)

    def G(self, x, y):
        return self.regularised(x, y) + 2 * self.L * self.X.divergence(x, self.centre)

    def reply(self, x, weight=None):
        """The maximiser, by mirror steps whose divergence majorises the curved term."""
        Y, weight = self.Y, self.weight if weight is None else weight
        y, dual, size = self.y0, Y.grad_omega(self.y0), 1 / (weight + self.bend)
        for _ in range(300):
            theta = self.losses(x) + self.bend * (dual - y) + weight * Y.grad_omega(self.y0)
            theta = self.h_y.prox(size * theta, size, Y) if self.h_y else size * theta
            last, (y, dual) = y, Y.mirror_pair(theta)
            if np.abs(y - last).max() < 1e-13:
                break
        return y

    def phi(self, x, weight=None):
        return self.regularised(x, self.reply(x, weight), weight)

    def contracted(self, x, y):
        theta = self.X.grad_omega(self.centre) - self.problem.grad_x(x, y) / (2 * self.L)
        return self.X.mirror(self.h_x.prox(theta, 0.5 / self.L, self.X) if self.h_x else theta)

    def proximal(self, y):
        x = self.centre
        for _ in range(25):
            x = self.contracted(x, y)
        return x

    def run(self, **more):
        return solve(self.problem, self.centre, tol=TOL, **THEORY | self.options | more)


@quick
@seeds
@pairs
def test_one_mirror_map_bounds_what_each_player_can_gain(X, Y, seed):
    p = Instance(seed, X, Y)
    x, y = inside(X, p.rng), inside(Y, p.rng)
    A, B = p.step.bounds(p.state(x, y))
    P, least = p.step.progress(p.state(p.centre, y)), p.G(p.proximal(y), y)
    assert p.G(x, y) - least <= A + ROUNDING
    assert p.G(x, p.reply(x)) - p.G(x, y) <= B + ROUNDING
    assert least <= p.phi(p.centre) - P + ROUNDING
    assert p.phi(x) <= p.phi(p.centre) - P - 2 * p.step.move(x) + A + B + ROUNDING


@quick
@seeds
@pairs
def test_the_map_in_x_contracts_and_its_step_bounds_A(X, Y, seed):
    p = Instance(seed, X, Y)
    a, b, y, other = inside(X, p.rng), inside(X, p.rng), inside(Y, p.rng), inside(Y, p.rng)
    ahead, best = p.contracted(a, y), p.proximal(y)
    assert X.norm(ahead - p.contracted(b, y)) <= X.norm(a - b) / 2
    assert X.norm(ahead - best) <= X.norm(ahead - a) + ROUNDING
    assert p.step.bounds(p.state(ahead, y))[0] <= p.L * X.norm(ahead - a) ** 2 / 2 + ROUNDING
    elsewhere = p.proximal(other)
    assert X.norm(best - elsewhere) <= p.xy / p.L * Y.norm(y - other) + ROUNDING
    change = p.problem.grad_y(best, y) - p.problem.grad_y(elsewhere, other)
    assert Y.dual_norm(change) <= p.plan.dual_constant * Y.norm(y - other)


@quick
@seeds
@pairs
def test_a_small_P_and_a_small_weight_bound_both_measures(X, Y, seed):
    p = Instance(seed, X, Y)
    old = p.state(p.centre, Y.toward_center(p.reply(p.centre), p.rng.choice([1e-9, 1e-2])))
    P, (_, _, yy), V = p.step.progress(old), p.plan.constants, Y.dual_radius()
    S_x = strong_measure(X, old.x, old.grad_x, 3 * p.L, penalty=p.h_x)
    S_y = strong_measure(Y, old.y, -old.grad_y, 2 * yy, penalty=p.h_y)
    assert S_x**2 <= 6 * p.L * P + ROUNDING
    # y's measure is held against its own part of P.
    pull = min(p.lam * Y.omega_radius(), (p.lam * V) ** 2 / yy)
    assert S_y**2 <= 4 * yy * (P - S_x**2 / (6 * p.L) + pull) + ROUNDING


@settings(max_examples=20)
@seeds
@each(
    "Y",
    [
        *YS,
        Entropy(Simplex(500, 3.0)),
        Lp2(Simplex(20)),
        Rows(Entropy(Simplex(3)), 4),
        Entropy(Spectrahedron(3)),
    ],
)
def test_the_dual_radius_bounds_the_pull_of_the_centre(Y, seed):
    rng, dim = np.random.default_rng(seed), Y.domain.dim
    # One large entry beside many small ones is the worst case of the entropy.
    theta = rng.uniform(0, 1) * rng.standard_normal(dim) + rng.uniform(0, 20) * np.eye(dim)[0]
    y, t = Y.mirror(theta), 10 ** rng.uniform(-2, 1)
    pull = Y.grad_omega(y) - Y.grad_omega(np.ravel(Y.center()))
    assert strong_measure(Y, y, -t * pull) <= t * Y.dual_radius() < math.inf


@quick
@seeds
@each("Y", YS)
def test_fgm_keeps_its_rate_under_a_hostile_error(Y, seed):
    rng, lam, eta = np.random.default_rng(seed), 0.05, 1e-4
    target, y0, omega = rng.standard_normal(3), Y.center(), Y.omega_radius()

    def value(y):
        return (y - target) @ (y - target) / 2 + lam * Y.divergence(y, y0)

    def steps(error):
        return engines.strongly_convex_fgm_steps(lambda y: y - target + error(y), Y, y0, 1.0, lam)

    def hostile(y):
        return eta * (best - y) / (Y.dual_norm(best - y) or 1.0)

    best = next(islice(steps(np.zeros_like), 150, None)).z
    for step in islice(steps(hostile), 40):
        error = value(step.z) - value(best)
        assert (1 + lam**0.5) ** (step.t - 1) <= step.A * (1 + ROUNDING)
        assert error <= omega / step.A + 2 * eta * math.sqrt(8 * omega) * step.t
        # This is B, for the linear part that a gradient with an error gives.
        gradient = step.z - target + hostile(step.z)
        reply = Y.mirror(Y.grad_omega(y0) - gradient / lam)
        B = gradient @ (step.z - reply) + lam * (Y.divergence(step.z, y0) - Y.divergence(reply, y0))
        assert (2 + 4 / lam**2) * error + 2 * eta**2 / lam + ROUNDING >= B


@pairs
def test_the_proven_loop_ends_the_step_within_its_count(X, Y):
    p = Instance(XS.index(X) + YS.index(Y), X, Y)
    plan = bregman_schedule(p.problem.lipschitz, Y, 20.0, tol=0.5)
    step = OuterStep(p.oracle, plan, plan.first_lambda, p.state(p.centre, p.y0))
    assert sum(step.bounds(step.proven_loop())) <= plan.delta / 2
    assert p.oracle.budget.calls <= plan.calls / plan.outer_steps / 2


def falls(p, monkeypatch):
    """How far each move of the centre lowers the regularised maximum, in units of δ / 2."""
    steps, run = [], OuterStep.run
    with monkeypatch.context() as patch:
        patch.setattr(OuterStep, "run", lambda step, L: steps.append(step) or run(step, L))
        result = p.run(max_calls=3000)
    found = []
    for old, new in pairwise(steps):
        if new.centre is not old.centre:
            weight = old.term.weight * old.plan.is_regularized
            fall = p.phi(old.centre, weight) - p.phi(new.centre, weight)
            found.append(fall / (old.plan.delta / 2))
    return result, found, steps


@pytest.mark.sampled
@settings(max_examples=2)
@seeds
@pairs
def test_every_outer_step_falls_as_claimed_in_any_geometry(X, Y, monkeypatch, seed):
    p = Instance(seed, X, Y)
    result, found, steps = falls(p, monkeypatch)
    assert result.success and result.routes == ("theory",) and result.calls <= p.plan.calls
    assert min(found, default=2) > 1 and len(steps) <= p.plan.outer_steps
    assert all(step.term.weight > p.plan.safe_lambda / 2 for step in steps)
    c = result.certificate
    assert (c.L_x, c.L_y) == (3 * p.L, 1.0)
    gradients = p.problem.grad_x(result.x, result.y), p.problem.grad_y(result.x, result.y)
    assert strong_measure(X, result.x, gradients[0], c.L_x, penalty=p.h_x) <= TOL
    assert strong_measure(Y, result.y, -gradients[1], c.L_y, penalty=p.h_y) <= TOL


@pytest.mark.slow
def test_a_looser_exit_is_caught_in_any_geometry(monkeypatch):
    bounds = OuterStep.bounds
    monkeypatch.setattr(OuterStep, "bounds", lambda *a: np.divide(bounds(*a), 1e3))
    instances = (Instance(seed, XS[1], YS[2]) for seed in range(8))
    assert any(min(falls(p, monkeypatch)[1], default=2) < 1 for p in instances)


@pytest.mark.sampled
@each("X", XS)
def test_a_strongly_concave_f_gets_no_regulariser(X, monkeypatch):
    result, found, steps = falls(Instance(3, X, YS[0], strongly=True), monkeypatch)
    assert result.success and min(found) > 1 and {step.term.weight for step in steps} == {0.5}


def test_the_proven_loop_takes_over_from_one_that_stops(monkeypatch):
    monkeypatch.setattr(
        "bregman_fne.methods.paper.any_geometry.backtracking_fgm_steps", lambda *a, **k: []
    )
    p = Instance(0, XS[0], YS[2])
    assert solve(p.problem, p.centre, tol=0.4, **THEORY).success


@pytest.mark.parametrize(
    ("Y", "power"), [(YS[0], 2.5), (YS[1], 2.5), (YS[2], 2.5), (HomeMadeEntropy(Simplex(3)), 3)]
)
def test_the_count_grows_as_the_manual_says(Y, power):
    loose, tight = (bregman_schedule(Lipschitz(1, 1, 1), Y, 1, t).calls for t in (1e-20, 1e-30))
    # Two logarithms add a little.
    assert power < math.log10(tight / loose) / 10 < power + 0.05


@pytest.mark.parametrize("kind", [Entropy, HomeMadeEntropy])
@pytest.mark.parametrize("criterion", ["nash", "bregman"])
def test_a_wild_start_and_a_users_geometry(kind, criterion):
    problem = sigmoid_losses(10)[0].with_geometry(Lp2, kind)
    options = THEORY | {"criterion": criterion, "tol": 1e-2}
    result = solve(problem, 1e6 * np.arange(10), -1e3 * np.arange(20), **options)
    assert result.success and result.calls < 2000
    assert criterion == "bregman" or result.certificate.residual <= 1e-2
    assert solve(problem, result, **options).calls <= 2


def test_an_entropic_penalty_on_y():
    Y = Entropy(Simplex(3))
    problem = replace(circle(Y, lipschitz=Lipschitz(2, 10, 0)), penalty_y=Divergence(Y))
    result = solve(problem, tol=1e-3, **THEORY)
    assert result.success and result.x == pytest.approx(solve(problem).x, abs=1e-2)


@pytest.mark.slow
def test_the_calls_hardly_grow_with_the_dimension():
    problems = (sigmoid_losses(d)[0].with_geometry(Lp2, Entropy) for d in (30, 3000))
    small, large = (solve(problem, tol=3e-3, max_calls=3000, **THEORY) for problem in problems)
    assert small.success and large.success and large.calls <= 5 * small.calls


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"x": Entropy(Orthant(2))}, {}, r"strongly convex .* x is Entropy\(Orthant"),
        ({"y": Reals(3)}, {}, "a bounded set for y"),
        ({"y": Burg(Simplex(3))}, {}, "finite Ω .* use Entropy"),
        ({}, {"strong_concavity": 1}, "needs a Euclidean y"),
        ({}, {"early_stop": False}, "pass early_stop=True"),
    ],
)
def test_what_the_theorem_does_not_cover_is_named(changes, options, message):
    problem = replace(circle(Entropy(Simplex(3)), lipschitz=Lipschitz(2, 10, 0)), **changes)
    with pytest.raises(ValueError, match=message):
        solve(problem, **THEORY | options)
