"""Each step of the proof for guessed constants, in docs/theorem.md."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.any_geometry import ten_sigmoids
from bregman_fne import Lipschitz, MinMax, bregman_schedule, solve
from bregman_fne.methods.paper import without_constants as module
from bregman_fne.methods.paper.without_constants import CheckedStep, TooSmall, first_guess
from bregman_fne.studies import repelling_saddle
from geometries import Ball, Box, Entropy, L1Ball, Lp2, Reals
from tests.methods.test_any_geometry import ROUNDING, TOL, Instance, pairs, quick, seeds
from tests.support import connected, inside

FREE = {"method": "theory", "early_stop": True}


def with_value(p):
    return replace(p.problem, value=p.smooth, lipschitz=None)


def outcome(p, constants):
    """That of one step from the instance's centre."""
    oracle, plan = connected(with_value(p))[0], bregman_schedule(constants, p.Y, 0.0, TOL)
    steps = CheckedStep(oracle, plan, plan.first_lambda, oracle.state(p.centre, p.y0)).taken(1.0)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return plan, *end.value


@quick
@seeds
@pairs
def test_concavity_alone_bounds_the_fall(X, Y, seed):
    p = Instance(seed, X, Y)
    x, y, other = inside(X, p.rng), inside(Y, p.rng), inside(Y, p.rng)
    B = p.step.bounds(p.state(x, y))[1]
    proven = p.regularised(p.centre, other) - p.regularised(x, y) - B
    assert p.phi(p.centre) - p.phi(x) >= proven - ROUNDING


@quick
@seeds
@pairs
def test_true_constants_pass_every_check(X, Y, seed):
    p = Instance(seed, X, Y)
    plan, state, _, has_moved = outcome(p, p.problem.lipschitz)
    assert not has_moved or p.phi(p.centre) - p.phi(state.x) > plan.delta / 2


@quick
@seeds
@pairs
def test_with_any_guess_a_move_gains_and_only_a_small_L_is_blamed(X, Y, seed):
    p = Instance(seed, X, Y)
    xx, xy, yy = np.array([p.L, p.xy, 0.5]) * 10 ** p.rng.uniform(-2, 0.5, 3)
    try:
        plan, state, _, has_moved = outcome(p, Lipschitz(xx, xy, yy))
    except TooSmall as failure:
        assert xx < p.L or (not failure.blames_L and (xy < p.xy or yy < 0.5))
    else:
        fall = p.phi(p.centre, plan.first_lambda) - p.phi(state.x, plan.first_lambda)
        assert not has_moved or fall > plan.delta / 2 - ROUNDING


@quick
@seeds
@pairs
def test_the_guesses_and_the_steps_stay_within_their_bounds(X, Y, seed):
    p, plans = Instance(seed, X, Y), []

    class Noted(CheckedStep):
        def __init__(self, oracle, plan, lam, start):
            super().__init__(oracle, plan, lam, start)
            plans.append(plan)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "CheckedStep", Noted)
        assert solve(with_value(p), p.centre, tol=TOL, criterion="bregman", **FREE).success
    oracle = connected(p.problem)[0]
    first = first_guess(oracle, oracle.state(p.centre, p.y0))
    first = np.array([first.xx, first.xy, first.yy])
    ratio = max(1.0, *(np.array([p.L, p.xy, 0.5]) / first))
    assert all((plan.constants <= 2 * ratio * first * (1 + 1e-12)).all() for plan in plans)
    k, worst = (
        math.ceil(math.log2(ratio)),
        bregman_schedule(Lipschitz(*2 * ratio * first), Y, 0, TOL),
    )
    assert sum(b.constants[2] > a.constants[2] for a, b in pairwise(plans)) <= k
    moves = 2 * (20 + (k + 1) * worst.first_lambda * worst.omega) / worst.delta
    assert len(plans) <= 2 * moves + (k + 1) * (worst.halvings + 2)


def test_a_step_that_would_go_uphill_is_caught():
    """From 0 the gradient leads to where it is the same, beyond a ridge."""

    def value(x, y):
        return float(x[0] + 5 * np.exp(-50 * (x[0] + 1) ** 2))

    def grad_x(x, y):
        return 1 - 500 * (x + 1) * np.exp(-50 * (x + 1) ** 2)

    problem = MinMax(grad_x, lambda x, y: 0 * y, value, x=Reals(1), y=Box(-1, 1))
    oracle, plan = connected(problem)[0], bregman_schedule(Lipschitz(0.5, 1, 1), Box(-1, 1), 0, TOL)
    step = CheckedStep(oracle, plan, plan.first_lambda, oracle.state(np.zeros(1), np.zeros(1)))
    with pytest.raises(TooSmall):
        list(step.taken(1.0))


@pytest.mark.parametrize("x", [Ball(30, 3), Lp2(L1Ball(30, 5))], ids=["ball", "lp2"])
def test_the_worst_of_ten_sigmoid_losses(x):
    problem = ten_sigmoids(0, x)
    result = solve(problem, tol=1e-3, **FREE)
    assert result.success and result.fun == pytest.approx(solve(problem).fun, abs=5e-3)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("has_value", [True, False])
def test_any_units_with_or_without_a_value(scale, has_value):
    p = repelling_saddle().problem
    problem = MinMax(
        lambda x, y: scale * p.grad_x(x, y),
        lambda x, y: scale * p.grad_y(x, y),
        (lambda x, y: scale * p.value(x, y)) if has_value else None,
        x=p.x,
        y=Entropy(p.y.domain),
    )
    result = solve(problem, tol=1e-5 * scale, max_calls=5000, **FREE)
    assert result.success and result.x == pytest.approx(0.5, abs=1e-3)


def test_the_printed_schedule_still_asks_for_its_constants():
    with pytest.raises(ValueError, match="early_stop=True needs none"):
        solve(replace(repelling_saddle().problem, lipschitz=None), method="theory")
