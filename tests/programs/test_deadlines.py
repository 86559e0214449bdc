"""Work that would outlast `max_time` is not begun. No test here reads a clock."""

import math
import threading
import time

import numpy as np
import piqp
import pytest
from scipy import sparse

from bregman_fne import certify, minimize, solve
from bregman_fne.problems.minimization import Minimization
from geometries import Box, Ellipsoid, Mahalanobis, Polyhedron
from geometries.programs import least_quadratic, quadratic, systems
from geometries.toolkit import definite, effort
from geometries.toolkit.deadline import ending_at
from geometries.toolkit.linear import LinearForm

N = 40


def expire():
    raise TimeoutError


def distance_to(c):
    return lambda x: ((x - c) @ (x - c) / 2, x - c)


def polyhedron():
    A = np.random.default_rng(0).standard_normal((N, N))
    return Polyhedron(A, None, A @ np.full(N, 0.5) + 0.1, Box(0, 1))


def uneven_ellipsoid():
    return Ellipsoid(np.diag(np.geomspace(1, 1e8, N)) + 0.5)


def mahalanobis():
    return Mahalanobis(Box(-np.ones(N), 1), np.eye(N) + 0.5)


@pytest.mark.parametrize("make", [polyhedron, uneven_ellipsoid, mahalanobis])
def test_a_run_begins_no_factorisation_that_it_could_not_finish(make, monkeypatch):
    problem = Minimization(distance_to(np.linspace(-9, 9, N)), True, make())
    problem.x.domain.circumradius()
    for module, name in [(effort, "_DENSE_RATE"), (effort, "_SPARSE_RATE"), (quadratic, "_RATE")]:
        monkeypatch.setattr(module, name, 1e-9)
    for module in (systems, definite):
        monkeypatch.setattr(module, "splu", None)
        monkeypatch.setattr(module, "dpotrf", None)
    monkeypatch.setattr(piqp, "SparseSolver", None)
    result = solve(problem, max_time=600)
    monkeypatch.undo()
    assert result.status == "max_time" and problem.x.domain.contains(result.x)
    sharp = certify(problem, result.x)
    assert result.certificate.strong_x >= sharp.strong_x * (1 - 1e-9)
    assert result.certificate.gap_x >= sharp.gap_x * (1 - 1e-9)
    assert solve(problem, result).success


def test_a_long_but_narrow_matrix_is_factorised():
    chain = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(200_000, 200_000))
    with ending_at(time.perf_counter() + 600, expire):
        assert systems.gram_solver(chain.tocsr(), 0.0)(np.ones(200_000))[1000] == pytest.approx(1)


def test_a_matrix_that_fills_in_is_not():
    links = sparse.random_array((200_000, 200_000), density=2e-5, rng=np.random.default_rng(0))
    with ending_at(time.perf_counter() + 600, expire), pytest.raises(TimeoutError):
        effort.make_time_to_factorise(links + links.T)


def test_a_program_without_time_is_not_begun():
    form = LinearForm(np.ones((1, 2)), np.ones(1), np.ones(1), np.zeros(2), np.ones(2))
    with ending_at(-math.inf, expire), pytest.raises(TimeoutError):
        least_quadratic(np.ones(2), np.ones(2), form, 1.0)


def test_a_large_program_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", None)
    A = np.random.default_rng(0).random((80, 80))
    where = Polyhedron(A, None, 1, Box(0, None))
    assert minimize(lambda x: (-x.sum(), -np.ones(80)), True, where, max_time=600).success
