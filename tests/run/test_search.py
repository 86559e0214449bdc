"""Budgets, interruptions, callbacks, history and display."""

import itertools
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bregman_fne import MinMax, certify, solve
from geometries import Entropy, Reals, Simplex
from tests.methods.test_theory import toy
from tests.support import CENTRE, circle, curved, distances, distances_jacobian, distances_pullback

START = [5.0, 3.0]


@pytest.fixture
def ticking_clock(monkeypatch):
    """Each look at the clock takes a second, so no test depends on the machine's speed."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))


@pytest.mark.usefixtures("ticking_clock")
@pytest.mark.parametrize(
    ("problem", "arguments"),
    [
        (toy(), {"x0": 1.9, "method": "theory", "gap": 1, "tol": 1.0}),
        (curved(), {"x0": START, "method": "adaptive"}),
        (curved(y=Entropy(Simplex(3))), {"x0": START}),
        (MinMax.worst_case(distances, jacobian=distances_jacobian, x=Reals(2)), {"x0": START}),
    ],
)
def test_max_time_holds_inside_inner_loops(problem, arguments):
    r = solve(problem, max_time=12, **arguments)
    assert r.status == "max_time"
    assert r.time <= 16


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError, StopIteration])
def test_an_exception_carries_the_best_point_and_the_run_resumes(error):
    calls = itertools.count()

    def failing(x):
        if next(calls) == 8:
            raise error
        return distances(x)

    problem = MinMax.worst_case(failing, distances_pullback, x=Reals(2))
    with pytest.raises(error) as caught:
        solve(problem, START)
    partial = caught.value.partial_result
    assert (partial.status, partial.success) == ("interrupted", False)
    assert partial.certificate.residual < partial.history[0].residual
    resumed = solve(problem, partial.x, partial.y)
    assert resumed.history[0].residual == pytest.approx(partial.certificate.residual)
    assert_allclose(resumed.x, CENTRE, atol=1e-6)


def test_an_unfinished_run_says_what_to_try():
    r = solve(circle(), START, max_calls=8)
    assert (r.success, r.status) == (False, "max_calls")
    assert "Raise max_calls" in r.message


def test_each_player_has_its_own_tolerance():
    c = solve(curved(), START, tol=(1e-2, 1e-9), method="adaptive").certificate
    assert c.strong_x <= 1e-2
    assert c.strong_y <= 1e-9


def test_a_callback_sees_each_point_cannot_spoil_it_and_may_stop():
    def spoil(record):
        assert_array_equal(record.grad_y, distances(record.x))
        record.x[:] = record.grad_x[:] = np.nan

    assert_array_equal(solve(circle(), START, callback=spoil).x, solve(circle(), START).x)
    stopped = solve(circle(), START, callback=lambda record: record.residual < 0.1)
    assert stopped.status == "callback"
    assert stopped.history[-2].residual >= 0.1 > stopped.certificate.residual


def test_history_holds_scalars_unless_asked():
    table = pd.DataFrame(solve(circle(), START).history)
    assert table.calls.is_monotonic_increasing
    assert table.x.isna().all()
    for record in solve(circle(), START, keep_points=True).history:
        assert certify(circle(), record.x, record.y).residual == pytest.approx(record.residual)


def test_the_certificate_in_closed_form():
    c = certify(circle(), [0, 0], [1, 0, 0])
    # The losses are 0, 16 and 5, so a unit step takes y to the second vertex.
    assert (c.strong_x, c.gap_y, c.L_y) == (0, 16, 1)
    assert (c.weak_y, c.strong_y, c.bregman_y) == pytest.approx((2**0.5, 30**0.5, 30**0.5))
    assert certify(circle(), CENTRE, [0.5 + 1e-8, 0.5, -1e-9]).residual < 1e-7


def test_repr_plot_and_progress(capsys):
    r = solve(circle(), START, progress=True)
    assert "residual" in capsys.readouterr().err
    assert repr(r).startswith("Result(success=True)")
    assert "strong_y" in repr(r)
    assert "gap" in repr(r.certificate)
    (line,) = r.plot().lines
    assert line.get_xdata()[-1] == r.history[-1].calls
    assert line.get_ydata()[-1] == r.certificate.residual
    with pytest.raises(ValueError, match="against"):
        r.plot("steps")


@pytest.mark.parametrize("count", [1, 3, 8, 20])
def test_a_callback_that_stops_the_run_gets_the_point_that_it_saw(count):
    seen = []
    result = solve(
        circle(), START, method="gda", callback=lambda r: seen.append(r) or len(seen) == count
    )
    assert result.status == "callback"
    assert_array_equal(result.x, seen[-1].x)
    assert_array_equal(result.y, seen[-1].y)
