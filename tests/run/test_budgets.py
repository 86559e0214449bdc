"""A run that is stopped keeps its work, and keeps to its time."""

import itertools
import time

import numpy as np
import pytest

from bregman_fne import Minimization, MinMax, solve
from geometries import Ball, KLBall, Lp2, NuclearBall, Reals, Simplex, TransportPolytope

RNG = np.random.default_rng(0)
TARGET = RNG.standard_normal((12, 12)) * np.logspace(0, -2, 12)
# The gradient of a deep factorisation all but vanishes here.
START = 1e-4 * RNG.standard_normal(432)


def misfit(x):
    return 0.5 * ((np.linalg.multi_dot(x.reshape(3, 12, 12)) - TARGET) ** 2).sum()


def slope(x):
    A, B, C = x.reshape(3, 12, 12)
    E = A @ B @ C - TARGET
    return np.ravel([E @ (B @ C).T, A.T @ E @ C.T, (A @ B).T @ E])


PROBLEMS = {
    "values": Minimization(misfit, slope, Reals(432)),
    "gradients": Minimization(None, slope, Reals(432)),
    "game": MinMax.worst_case(
        lambda x: misfit(x) * np.array([1, 2]), lambda x, y: y @ [1, 2] * slope(x),
        x=Reals(432), y=Simplex(2),
    ),
}  # fmt: skip


@pytest.mark.sampled
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_resumed_runs_get_about_as_far_as_one(problem):
    whole, x = solve(problem, START, tol=1e-13, max_calls=600), START
    for _ in range(10):
        x = solve(problem, x, tol=1e-13, max_calls=60).x
    assert max(misfit(whole.x), misfit(x)) < 1e-3 * misfit(START)


def test_an_interruption_keeps_the_work():
    def stop(record):
        if record.calls > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(PROBLEMS["values"], START, tol=1e-13, callback=stop)
    assert misfit(caught.value.partial_result.x) < 1e-2 * misfit(START)


@pytest.mark.parametrize("limit", [15, 40, 100])
@pytest.mark.parametrize(
    ("geometry", "kind", "dear"),
    [
        (KLBall(36, 0.1), KLBall, "_best"),
        (Lp2(NuclearBall((6, 6))), np.linalg, "svd"),
        (Ball(36), Ball, "project"),
    ],
)
def test_the_time_limit_covers_the_work_between_calls(monkeypatch, geometry, kind, dear, limit):
    """On this clock a projection or decomposition takes a second, and nothing else takes any."""
    ticks, now = itertools.count(1), [0]
    original = getattr(kind, dear)

    def ticking(*arguments, **options):
        now[0] = next(ticks)
        return original(*arguments, **options)

    monkeypatch.setattr(kind, dear, ticking)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    centres = np.random.default_rng(0).standard_normal((30, 36))
    problem = MinMax.worst_case(
        lambda x: ((x.ravel() - centres) ** 2).sum(1),
        jacobian=lambda x: 2 * (x.ravel() - centres),
        x=geometry,
    )
    began, r = now[0], solve(problem, tol=1e-300, max_time=limit)
    assert r.status == "max_time" and r.time == now[0] - began <= limit + 6


@pytest.mark.sampled
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_no_budget_brings_back_the_start(problem):
    # Some of these end just after the run was examined for a stall.
    for budget in range(150, 700, 25):
        result = solve(problem, START, tol=1e-13, max_calls=budget)
        assert misfit(result.x) < 0.5 * misfit(START), budget


def test_time_that_runs_out_beside_a_polyhedral_y_still_gives_a_result():
    rng = np.random.default_rng(0)
    A, b, calls = rng.standard_normal((25, 8)), rng.standard_normal(25), itertools.count()

    def losses(x):
        time.sleep(0.6 * (next(calls) == 20))
        return (A @ x - b) ** 2 / 2

    plans = TransportPolytope(*np.full((2, 5), 0.2))
    problem = MinMax.worst_case(
        losses, lambda x, y: y.ravel() * (A @ x - b) @ A, x=Reals(8), y=plans
    )
    assert solve(problem, tol=1e-12, max_time=0.5).status == "max_time"
