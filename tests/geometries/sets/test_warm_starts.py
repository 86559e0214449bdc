"""Within a run, a projection starts from the last one. That changes only its cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bregman_fne import MinMax, minimize, solve
from geometries import Box, KLBall, Polyhedron, Reals, TransportPolytope
from geometries.programs import dual_newton
from geometries.toolkit.warm_starts import WarmStarts, notes_of
from tests.support import each


def moments(n=300):
    A = np.vstack([np.ones(n), np.random.default_rng(0).standard_normal((10, n))])
    room = np.append(0, np.full(10, 0.05))
    return Polyhedron(A, A.mean(1) - room, A.mean(1) + room, Box(0, 10 / n))


def drifting(dim, size):
    rng = np.random.default_rng(1)
    return size * (rng.standard_normal(dim) + 0.01 * rng.standard_normal((12, dim)).cumsum(axis=0))


def counted_newton_steps(monkeypatch):
    steps, search = [], dual_newton._line_search
    monkeypatch.setattr(dual_newton, "_line_search", lambda *a: steps.append(1) or search(*a))
    return steps


@each("s", [moments(), KLBall(300, 0.2), TransportPolytope(np.ones(9), np.ones(9))])
@pytest.mark.parametrize("size", [1e-3, 1, 1e4])
def test_the_answers_are_those_of_a_cold_start(s, size):
    points = drifting(s.dim, size)
    points[5:7] *= [[-1], [1e-3]]
    cold = [s.project(v) for v in points]
    with WarmStarts().in_use():
        assert_allclose([s.project(v) for v in points], cold, atol=1e-11)


def test_near_points_take_far_fewer_of_newtons_steps(monkeypatch):
    s, steps = moments(), counted_newton_steps(monkeypatch)
    for v in drifting(s.dim, 1.0):
        s.project(v)
    cold = len(steps)
    with WarmStarts().in_use():
        for v in drifting(s.dim, 1.0):
            s.project(v)
    assert len(steps) - cold < cold / 2


@each("Y", [moments(), KLBall(300, 0.2)])
def test_a_run_does_not_depend_on_the_runs_before_it(Y):
    data = np.random.default_rng(0).standard_normal((300, 3))
    problem = MinMax.worst_case(
        lambda x: ((x - data) ** 2).sum(1), lambda x, y: 2 * y @ (x - data), x=Reals(3), y=Y
    )
    first = solve(problem, tol=1e-6)
    solve(problem, np.full(3, 9.0), max_calls=20)
    assert first.success
    assert_array_equal(solve(problem, tol=1e-6).y, first.y)
    assert notes_of(Y) == {}


def test_a_degenerate_vertex_does_not_hold_up_the_measures(monkeypatch):
    rng, masses = np.random.default_rng(1), np.full(30, 1 / 30)
    A, B = (np.linalg.norm(p[:, None] - p, axis=2) for p in rng.standard_normal((2, 30, 2)))
    steps = counted_newton_steps(monkeypatch)
    result = minimize(
        lambda P: (-np.vdot(A @ P @ B, P), -2 * A @ P @ B), True, TransportPolytope(masses, masses)
    )
    assert result.success and len(steps) < 40 * result.calls
