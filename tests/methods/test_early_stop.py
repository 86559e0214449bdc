"""Each inequality of the proof in docs/paper.md, on random nonconvex-concave problems."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bregman_fne import Lipschitz, MinMax, certify, schedule, solve
from bregman_fne.methods.paper import early_stop
from bregman_fne.methods.paper.early_stop import OuterStep
from geometries import Ball, Box, Reals, Simplex
from tests.support import connected

seeds, quick = given(st.integers(0, 10**6)), settings(max_examples=15)


class Instance:
    """F = <y, sin(A x) + b> + <c, cos x> - bend |y|² / 2, whose maximum over y is a projection."""

    def __init__(self, seed, tol=0.02, strongly=False):
        self.rng = rng = np.random.default_rng(seed)
        A, b, c = 0.5 * rng.standard_normal((3, 4)), rng.standard_normal(3), rng.uniform(-1, 1, 4)
        self.bend = bend = rng.choice([0.5] if strongly else [0.0, 0.5])
        self.X = [Reals(4), Box(-np.ones(4), 1), Ball(4)][seed % 3]
        self.Y = [Simplex(3), Ball(3)][seed % 2]
        self.losses = lambda x: np.sin(A @ x) + b
        self.F = lambda x, y: y @ self.losses(x) + c @ np.cos(x) - bend * y @ y / 2
        xy = np.linalg.norm(A, 2)
        self.L = xy**2 + 1
        self.problem = MinMax(
            lambda x, y: (y * np.cos(A @ x)) @ A - c * np.sin(x),
            lambda x, y: self.losses(x) - bend * y,
            x=self.X, y=self.Y, lipschitz=Lipschitz(self.L, xy, bend),
        )  # fmt: skip
        self.options = {"strong_concavity": bend} if strongly else {}
        radius = self.Y.circumradius()
        self.plan = schedule(self.problem.lipschitz, radius, 20.0, tol, **self.options)
        self.x0, self.anchor = self.point(self.X), self.point(self.Y)
        self.oracle = connected(self.problem)[0]
        self.step = OuterStep(self.oracle, self.plan, self.anchor, self.x0)

    def point(self, where):
        return where.project(self.rng.standard_normal(where.dim))

    def regularised(self, x, y):
        return self.F(x, y) - self.plan.regularizer * (y - self.anchor) @ (y - self.anchor) / 2

    def reply(self, x):
        weight = self.plan.regularizer
        return self.Y.project((self.losses(x) + weight * self.anchor) / (weight + self.bend))

    def phi(self, x):
        return self.regularised(x, self.reply(x))

    def proximal(self, y):
        x = self.x0
        for _ in range(60):
            x = self.X.project(self.x0 - self.problem.grad_x(x, y) / (2 * self.L))
        return x

    def G(self, x, y):
        return self.regularised(x, y) + self.L * (x - self.x0) @ (x - self.x0)

    def run(self, tol=0.02, **more):
        options = {"method": "theory", "early_stop": True} | self.options | more
        return solve(self.problem, self.x0, self.anchor, tol, **options)


@quick
@seeds
@pytest.mark.parametrize("strongly", [False, True])
def test_the_gradients_bound_what_each_player_can_gain(strongly, seed):
    p = Instance(seed, strongly=strongly)
    x, y = p.point(p.X), p.point(p.Y)
    A, B = p.step.bounds(p.oracle.state(x, y))
    assert p.G(x, y) - p.G(p.proximal(y), y) <= A + 1e-12
    assert p.G(x, p.reply(x)) - p.G(x, y) <= B + 1e-12
    assert p.phi(x) + p.L * (x - p.x0) @ (x - p.x0) <= p.phi(p.x0) + A + B + 1e-12


@quick
@seeds
def test_the_regularised_maximum_is_within_two_eps_R_of_the_true_one(seed):
    p = Instance(seed)
    x = p.point(p.X)
    best = p.Y.project(p.losses(x) / (p.bend or 1e-9))
    assert -1e-8 <= p.F(x, best) - p.phi(x) <= 2 * p.plan.eps_y * p.plan.radius + 1e-12


@quick
@seeds
def test_a_short_exact_step_ends_at_an_equilibrium(seed):
    p = Instance(seed)
    y = p.point(p.Y)
    x = p.proximal(y)
    assert certify(p.problem, x, y).strong_x <= 2 * p.L * np.linalg.norm(x - p.x0) + 1e-6
    assert certify(p.problem, x, p.reply(x)).strong_y <= 2 * p.plan.eps_y + 1e-6


def falls(p, monkeypatch):
    """How far each outer step of a run lowers the regularised maximum, over what is claimed."""
    centres, run = [], OuterStep.run
    with monkeypatch.context() as patch:
        patch.setattr(OuterStep, "run", lambda s, *a: (centres.append(s.centre), run(s, *a))[1])
        result = p.run(max_calls=20_000)
    claimed = p.plan.eps_x**2 / (8 * p.L)
    return result, [(p.phi(a) - p.phi(b)) / claimed for a, b in pairwise(centres)]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("strongly", [False, True])
def test_every_outer_step_falls_as_claimed(seed, strongly, monkeypatch):
    p = Instance(seed, strongly=strongly)
    result, steps = falls(p, monkeypatch)
    assert result.success and result.method == "theory"
    assert steps and min(steps) >= 1 and len(steps) <= p.plan.T_x


def test_a_looser_exit_is_caught(monkeypatch):
    bounds = OuterStep.bounds
    monkeypatch.setattr(OuterStep, "bounds", lambda *a: np.divide(bounds(*a), 30))
    assert any(min(falls(Instance(seed), monkeypatch)[1]) < 1 for seed in range(6))


@pytest.mark.parametrize("seed", [0, 1])
def test_no_loop_outruns_the_schedule_and_then_algorithm_4_takes_over(seed, monkeypatch):
    p, gaps = Instance(seed), []
    short = replace(p.plan, S_y=1, T_y=3, T_o=2, S_o=1, T_x=1)
    monkeypatch.setattr(OuterStep, "is_done", lambda *a: False)
    first = p.oracle.state(p.x0, p.anchor)
    states = early_stop.early_stop(p.oracle, first, short, lambda gap: gaps.append(gap) or short)
    while len(gaps) < 2:
        next(states)
    # The start, one early step, and three runs of Algorithm 4 with a doubled guess at the gap.
    assert gaps == [40, 40] and p.oracle.budget.calls <= 2 + 4 * short.calls_per_step


def test_it_reaches_a_stationary_point_of_the_envelope():
    r = Instance(1).run(0.05, criterion="moreau")
    assert r.success and r.certificate.moreau_bound <= 0.05


def test_without_it_the_worst_case_is_refused():
    with pytest.raises(ValueError, match="early_stop=True"):
        Instance(1).run(1e-3, early_stop=False)


def test_no_diagnosis_ends_a_proven_method_on_its_long_way_to_a_solution():
    problem = MinMax(
        lambda x, y: (x - 1000) / np.hypot(1, x - 1000) + 0.01 * y * np.cos(x),
        lambda x, y: 0.01 * np.sin(x) - y,
        x=Reals(1),
        y=Box(-1, 1),
        lipschitz=Lipschitz(1.01, 0.01, 1),
    )
    result = solve(problem, 0.0, tol=1e-3, method="theory", early_stop=True)
    assert result.success and result.routes == ("theory",)
    assert result.x == pytest.approx(1000, abs=0.01)
