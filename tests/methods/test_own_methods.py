"""A method of the user's own gets what a built-in one gets, and is trusted in nothing."""

import itertools
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks.own_methods import optimistic
from bregman_fne import Lipschitz, MinMax, certify, compare, minimize, solve
from bregman_fne.studies import matrix_game
from geometries import L1, Ball, Box, Entropy, Reals, Simplex, Spectrahedron
from tests.support import CENTRE, HomeMadeEntropy, circle, curved

GAME = matrix_game([[3.0, -1.0], [-2.0, 1.0]])


def alternating(oracle, x, y, step=0.05):
    while True:
        x = oracle.prox_x(x, oracle.grad_x(x, y), step)
        y = oracle.prox_y(y, oracle.grad_y(x, y), step)
        yield x, y


def descent(oracle, x, step=0.5):
    while True:
        yield (x := oracle.prox_x(x, oracle.grad(x), step))


@pytest.mark.parametrize("y", [Simplex(3), Entropy(Simplex(3)), HomeMadeEntropy(Simplex(3))])
@pytest.mark.parametrize("method", [optimistic, alternating])
def test_it_is_certified_in_any_geometry(method, y):
    r = solve(problem := curved(y=y), tol=1e-5, method=method, step=0.03)
    assert r.success and r.method == method.__name__ and r.x == pytest.approx(CENTRE, abs=1e-4)
    assert certify(problem, r.x, r.y).residual <= 1e-5
    assert pickle.loads(pickle.dumps(r)).history[1].gap == r.history[1].gap


def test_the_default_tolerance_is_met():
    assert solve(circle(), method=alternating).x == pytest.approx(CENTRE, abs=1e-6)


def test_the_prox_includes_the_penalty_and_a_method_that_skips_it_is_told():
    arguments = None, lambda x: x - [3, 0.5], Reals(2)
    assert minimize(*arguments, method=descent, penalty=L1(1)).x == pytest.approx([2, 0])
    problem = MinMax(lambda x, y: x - 3, lambda x, y: -y, x=Reals(1), y=Reals(1), penalty_x=L1(1))
    r = solve(problem, method=optimistic, max_calls=500)
    assert not r.success and "prox_x" in r.message


def test_matrices_arrive_flat_and_constraints_as_multipliers():
    target = np.diag([0.7, 0.3])
    r = minimize(None, lambda X: X - target, Spectrahedron(2), method=descent)
    assert r.success and r.x == pytest.approx(target, abs=1e-6)
    arguments = lambda x: x @ x / 2, lambda x: x, Reals(2)
    rule = LinearConstraint([1, 1], 2, 2)
    r = minimize(*arguments, constraints=rule, method=optimistic, tol=1e-6)
    assert r.success and r.x == pytest.approx([1, 1], abs=1e-5)
    with pytest.raises(TypeError, match=r"'<lambda>' must take \(oracle, x, y\)"):
        minimize(*arguments, constraints=rule, method=lambda oracle, x: iter([x]))


def test_own_calls_are_exactly_what_the_method_asked_for():
    asked, made = itertools.count(), itertools.count()

    def counting(oracle, x, y):
        for point in alternating(oracle, x, y):
            next(asked), next(asked)
            yield point

    base = curved()
    counted = [
        lambda x, y, f=f: (next(made), f(x, y))[1] for f in (base.grad_x, base.grad_y, base.value)
    ]
    r = solve(MinMax(*counted, x=base.x, y=base.y), tol=1e-6, method=counting)
    assert r.own_calls == next(asked) == r.history[-1].own_calls
    assert r.calls == next(made) == r.own_calls + r.judging_calls < 1.6 * r.own_calls


def test_options_and_constants_reach_it_untouched():
    seen = {}

    def spy(oracle, x, y, **options):
        seen.update(options, L=oracle.lipschitz, value=oracle.value(x, y), tol=oracle.tol)
        seen["guess"] = oracle.constants(x, y)
        yield x, y

    problem = curved(lipschitz=Lipschitz(xx=2))
    solve(problem, [0, 0], [1, 0, 0], 1e-3, spy, steps=7, gap=None)
    guess = seen.pop("guess")
    assert guess.xx == 2 and 1 <= guess.yy <= 8
    assert seen == {
        "steps": 7,
        "gap": None,
        "L": Lipschitz(2),
        "value": -0.375,
        "tol": (1e-3, 1e-3),
    }
    with pytest.raises(TypeError, match=r"stpe is not an argument.*'optimistic' takes only step"):
        solve(problem, method=optimistic, stpe=1)


def test_working_in_place_changes_nothing():
    def vandal(oracle, x, y):
        while True:
            g = oracle.grad_x(x, y)
            x[:] = oracle.prox_x(x, g, 0.05)
            c = oracle.grad_y(x, y)
            y[:] = oracle.prox_y(y, c, 0.05)
            g[:] = c[:] = 0
            u, v = x.copy(), y.copy()
            yield u, v
            u[:] = v[:] = np.nan

    start = np.array([5.0, 3.0])
    r, plain = (solve(circle(), start, tol=1e-6, method=m) for m in (vandal, alternating))
    assert r.success and np.array_equal(r.x, plain.x) and r.calls == plain.calls
    assert list(start) == [5, 3]


def outside(oracle, x, y):
    while True:
        oracle.grad_x(x, y)
        yield x, y + 5


def undefined(oracle, x, y):
    yield x * np.nan, y


def misshapen(oracle, x, y):
    yield x


def lazy(oracle, x, y):
    while True:
        yield x, y


def mute(oracle, x, y):
    while oracle.grad_x(x, y) is not None:
        pass
    yield


def absent(oracle, x, y):
    while x is not None:
        x = oracle.X.prox(x, x)
    yield


def brief(oracle, x, y):
    yield from itertools.islice(alternating(oracle, x, y), 30)


def deaf(oracle, x, y):
    while True:
        try:
            oracle.grad_x(x, y)
        except BaseException:
            x = x + 1
        yield x, y


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (outside, "infeasible y"),
        (undefined, "NaN"),
        (misshapen, "pair"),
        (lazy, "never called"),
        (mute, "no point"),
        (absent, "never called"),
        (brief, "ended"),
        (deaf, "budget"),
    ],
)
def test_a_fault_is_named_and_the_budget_is_kept(method, fault):
    r = solve(circle(), [5, 3], method=method, max_calls=200)
    assert not r.success and r.calls <= 200
    assert fault in r.message and method.__name__ in r.message
    assert r.certificate.residual == pytest.approx(certify(circle(), r.x, r.y).residual)


@pytest.mark.parametrize("method", [lazy, mute, absent])
def test_the_time_limit_is_kept(method):
    assert solve(circle(), method=method, max_time=0.02, max_calls=10**9).status == "max_time"


def test_the_last_point_is_judged_however_the_method_ends():
    def late(oracle, x, y, error=None):
        for _ in range(53):
            oracle.grad_x(x, y)
            yield x, y
        oracle.grad_x(x, y)
        yield [1.9, 0], [0.5, 0.5, 0]
        if error:
            raise error

    assert solve(circle(), [9, 9], method=late).x == pytest.approx([1.9, 0])
    with pytest.raises(KeyError, match="'late'") as caught:
        solve(circle(), [9, 9], method=late, error=KeyError("mine"))
    partial_result = caught.value.partial_result
    assert partial_result.x == pytest.approx([1.9, 0]) and "mine" in partial_result.message


def test_a_function_that_does_not_yield_is_refused():
    with pytest.raises(TypeError, match="must be a generator"):
        solve(circle(), method=lambda oracle, x, y: (x, y))


def test_a_watched_run_shows_every_point():
    r = solve(circle(), [5, 3], method=brief, keep_points=True)
    assert len(r.history) == 31


@pytest.mark.slow
def test_it_runs_in_other_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        study = compare(GAME, method=[optimistic, partial(optimistic, step=0.05)], executor=pool)
    assert [(r["method"], r["success"]) for r in study.records] == [
        ("optimistic", True),
        ("optimistic(step=0.05)", True),
    ]


@pytest.mark.parametrize("method", ["auto", "mirror-prox", optimistic])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_the_gap_criterion_bounds_the_duality_gap(method, scale):
    A = scale * np.random.default_rng(0).standard_normal((4, 6))
    options = {"step": 0.1 / scale} if callable(method) else {}
    r = solve(matrix_game(A), tol=1e-3 * scale, criterion="gap", method=method, **options)
    assert r.success and (A @ r.x).max() - (r.y @ A).min() <= 1e-3 * scale
    assert r.certificate.tol_x is None and "gap" in r.message


def test_the_gap_criterion_needs_bounded_sets_and_allows_for_rounding():
    with pytest.raises(ValueError, match="bounded set"):
        solve(circle(), criterion="gap")
    r = solve(GAME, tol=1e-30, criterion="gap", max_calls=3000)
    assert not r.success and r.fun == pytest.approx(1 / 7)
    problem = MinMax(lambda x, y: x + y, lambda x, y: x, x=Ball(1), y=Box(0.5, 1))
    assert solve(problem, criterion="gap").x == pytest.approx(-0.5, abs=1e-5)
