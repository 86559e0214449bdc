"""`worst_case_rate` against published exact rates, and our own bounds against it."""

import math

import numpy as np
import pytest

from benchmarks.worst_cases import BOUNDS, looseness
from bregman_fne import Minimization, experiment
from bregman_fne.reference import worst_case_rate
from geometries import Ball


def descent(oracle, x, step=1.0):
    while True:
        x = oracle.prox_x(x, oracle.grad(x), step)
        yield x


def optimised(oracle, x, last):
    """Kim and Fessler's method, whose last step differs."""
    y, theta = x, 1.0
    for k in range(1, last + 1):
        ahead = x - oracle.grad(x)
        new = (1 + math.sqrt(1 + (8 if k == last else 4) * theta**2)) / 2
        x = ahead + (theta - 1) / new * (ahead - y) + theta / new * (ahead - x)
        y, theta = ahead, new
        yield x


def exactly(value):
    return pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("N", [1, 6])
@pytest.mark.parametrize("h", [0.1, 1, 1.5, 1.9, 1.99])
def test_gradient_descent_at_any_step(N, h):
    expected = max(1 / (4 * N * h + 2), (1 - h) ** (2 * N) / 2)
    assert worst_case_rate(descent, N, step=h).value == exactly(expected)


@pytest.mark.parametrize("N", [1, 4, 10])
def test_its_projected_form(N):
    assert worst_case_rate(descent, N, constrained=True).value == exactly(1 / (4 * N))


@pytest.mark.parametrize(
    ("N", "reciprocal"), [(1, 8.0), (2, 16.1566), (5, 53.7978), (10, 159.0716)]
)
def test_the_optimised_gradient_method(N, reciprocal):
    assert worst_case_rate(optimised, N, last=N).value == exactly(1 / reciprocal)


@pytest.mark.parametrize("method", [descent, "bregman-gradient"])
@pytest.mark.parametrize(("N", "constrained"), [(1, False), (7, False), (3, True)])
def test_the_bregman_gradient_method(method, N, constrained):
    found = worst_case_rate(method, N, "relatively-smooth", constrained)
    assert found.value == exactly(1 / N) and found.instance is None and "no instance" in found.note


def test_the_distance_contracts_by_the_condition_number():
    found = worst_case_rate(descent, 4, "strongly-convex", True, measure="distance", modulus=0.2)
    assert found.value == exactly(0.8**4)


def test_the_least_gradient_of_a_nonconvex_function():
    """Abbaszadehpeivasti, de Klerk and Zamani's rate."""
    assert worst_case_rate(descent, 5, "nonconvex").value == exactly(math.sqrt(4 / 17))


def test_descent_ascent_spirals_out_of_a_rotation():
    def simultaneous(oracle, x, y):
        while True:
            x, y = x - 0.5 * oracle.grad_x(x, y), y + 0.5 * oracle.grad_y(x, y)
            yield x, y

    for method, options in ((simultaneous, {}), ("gda", {"steps": 0.5})):
        found = worst_case_rate(method, 3, "monotone", measure="distance", **options)
        assert found.value == exactly(1.25**1.5) and "upper bound" in found.note


@pytest.mark.parametrize(
    ("method", "options"),
    [(descent, {}), ("fgm", {"constrained": True}), ("steepest", {"over": "strongly-convex"})],
)
def test_the_instance_attains_the_rate(method, options):
    found = worst_case_rate(method, 4, **options)
    trace = experiment(found.instance, method=method, iterations=4)[0].trace
    assert trace["excess"][-1] == pytest.approx(found.value, rel=1e-3)
    assert np.linalg.norm(found.instance.x) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("N", [1, 2, 5])
@pytest.mark.parametrize("name", BOUNDS)
def test_no_bound_of_ours_is_below_the_worst_case(name, N):
    assert looseness(name, N) >= 1 - 1e-4


@pytest.mark.parametrize("method", ["fgm", "frank-wolfe", "bregman-gradient"])
def test_the_bound_that_an_experiment_draws_is_not_below_it_either(method):
    # Its Ω is 1/2, and Frank-Wolfe's bound is for a diameter of 2.
    problem = Minimization(
        lambda x: x[0] ** 2 / 2 - x[1] / 99, lambda x: [x[0], -1 / 99], Ball(2), 1
    )
    options = {"relative_smoothness": 1} if method == "bregman-gradient" else {}
    bound = experiment(problem, method=method, iterations=4, **options)[0].trace["bound"][-1]
    scale = 4 if method == "frank-wolfe" else 1
    assert bound >= scale * worst_case_rate(method, 4, constrained=True).value * (1 - 1e-4)


def clipped(oracle, x, at):
    while True:
        g = oracle.grad(x)
        x = x - g / max(1, np.linalg.norm(g) / at)
        yield x


def searched(oracle, x):
    while True:
        g, step = oracle.grad(x), 2.0
        while oracle.value(x - step * g) > oracle.value(x):
            step /= 2
        x = x - step * g
        yield x


def restarted(oracle, x):
    last = x
    while True:
        ahead = x + 0.5 * (x - last)
        g = oracle.grad(ahead)
        x, last = ahead - g, x
        last = x if g @ (x - last) > 0 else last
        yield x


@pytest.mark.parametrize(
    ("method", "options", "reason"),
    [
        (clipped, {"at": 1e3}, "steps change"),
        (clipped, {"at": 1e-3}, "steps change"),
        (searched, {}, "asks for values"),
        (restarted, {}, "steps change"),
        ("mirror-prox", {"over": "monotone"}, "give a built-in method its steps"),
        ("auto", {}, "name one"),
    ],
)
def test_a_method_that_is_not_linear_is_refused(method, options, reason):
    with pytest.raises(ValueError, match=reason):
        worst_case_rate(method, 5, **options)


def test_no_unbounded_or_inaccurate_program_is_a_rate():
    def decaying(oracle, x):
        while True:
            x = 0.9 * x - oracle.grad(x)
            yield x

    with pytest.raises((ValueError, RuntimeError), match="unbounded"):
        worst_case_rate(decaying, 3)
    with pytest.raises(RuntimeError, match="accurately"):
        worst_case_rate(descent, 8, "strongly-convex", modulus=0.9)


def test_a_size_beyond_the_memory_is_refused_with_the_limit():
    with pytest.raises(ValueError, match="more than 120 vectors"):
        worst_case_rate(descent, 10**9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": "smooth"}, "over must be"),
        ({"over": "nonconvex", "measure": "excess"}, "measure must be"),
        ({"modulus": 0.1}, "modulus needs"),
        ({"over": "strongly-convex", "modulus": 1}, "below L"),
        ({"stride": 1}, "stride is not an argument"),
    ],
)
def test_bad_input_is_refused_by_name(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        worst_case_rate(descent, 2, **options)
