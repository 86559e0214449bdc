"""The newer baselines against plain loops, and every baseline's default on one problem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.any_geometry import ten_sigmoids
from bregman_fne import MinMax, experiment, solve
from geometries import Ball, Box

A, START = np.random.default_rng(0).standard_normal((3, 3)), np.array([0.9, -0.5, 0.2])
PROBLEM = MinMax(
    lambda x, y: y @ A - x / 4,
    lambda x, y: A @ x - y / 8,
    x=Box(-np.ones(3), 1),
    y=Box(-np.ones(3), 1),
)
grad_x, grad_y = PROBLEM.grad_x, PROBLEM.grad_y


def clip(z):
    return np.clip(z, -1, 1)


def popov(x, y):
    u, v = x, y
    while True:
        u, v = clip(x - 0.5 * grad_x(u, v)), clip(y + 0.7 * grad_y(u, v))
        x, y = clip(x - 0.5 * grad_x(u, v)), clip(y + 0.7 * grad_y(u, v))
        yield u, v


def perturbed(x, y):
    z, first = x, y
    while True:
        x = clip(x - 0.5 * grad_x(x, y) - 0.3 * (x - z))
        y = clip(y + 0.7 * (grad_y(x, y) - 0.2 * (y - first)))
        z = z + 0.1 * (x - z)
        yield x, y


def tiada(x, y):
    v_x = v_y = 1.0
    while True:
        g, h = grad_x(x, y), grad_y(x, y)
        v_x, v_y = v_x + g @ g, v_y + h @ h
        x, y = clip(x - 0.5 * g / max(v_x, v_y) ** 0.6), clip(y + 0.7 * h / v_y**0.4)
        yield x, y


@pytest.mark.parametrize(
    ("method", "loop", "options"),
    [
        ("popov", popov, {}),
        ("perturbed-smoothed-gda", perturbed, {"regularizer": 0.2}),
        ("tiada", tiada, {"initial": 1.0}),
    ],
)
def test_the_iterates_are_those_of_the_formula(method, loop, options):
    options |= {"steps": (0.5, 0.7), "iterations": 30, "keep_points": True}
    trace = experiment(PROBLEM, x0=START, y0=-START, method=method, **options)[0].trace
    for x, y, expected in zip(trace["x"][1:], trace["y"][1:], loop(START, -START), strict=False):
        assert_allclose([x, y], expected, atol=1e-12)


@pytest.mark.parametrize(
    "method",
    ["gda", "popov", "smoothed-gda", "perturbed-smoothed-gda", "tiada", "multistep", "prox-diag"],
)
def test_no_default_is_a_straw_man(method):
    assert solve(ten_sigmoids(1, Ball(30, 3)), method=method, tol=1e-2, max_calls=4000).success
