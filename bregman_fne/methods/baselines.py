"""The two single-loop methods that papers compare with, in any geometry."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from ..engines.backtracking import INWARD, revived
from ..engines.composite import prox_pair
from ..oracle.base import Oracle, State
from ..probes.curvature import Probe
from .task import Task

# Each step in x goes this share of the way back to the anchor, which drifts after x at this rate.
_PULL, _DRIFT = 0.3, 0.1
# Smoothed descent-ascent spends a call on a state once in this many steps.
_STRIDE = 10
# Calls without a new shortest move after which estimated step sizes are halved.
_PATIENCE = 1000
# They are halved at once after a move this many times the gradient at the start.
_BLOW_UP = 1e3


def _guess_steps(oracle: Oracle, Y: Geometry, start: State) -> tuple[float, float]:
    """Step sizes from the curvature at the start, in the players' norms."""
    X = oracle.X
    # Beside the boundary of an entropy, F's own logarithms would suggest steps far too short.
    x, y = (
        g.toward_center(z, 0.5) if g.smoothness == math.inf else z
        for g, z in ((X, start.x), (Y, start.y))
    )
    start = start if x is start.x and y is start.y else oracle.state(x, y)
    probe = Probe(oracle, X, Y, start)
    wide_x, wide_y = extent(X.domain, start.x) or 1.0, extent(Y.domain, start.y) or 1.0
    xy, yy = probe.xy, 0.0 if oracle.linear_in_y else probe.yy
    # Without curvature, a step may still cross the set no more than once.
    xx = max(
        probe.xx, xy * wide_y / wide_x, X.dual_norm(X.domain.tangent_part(start.grad_x)) / wide_x
    )
    xx = xx or 1.0
    yy = max(yy + xy * xy / xx, Y.dual_norm(Y.domain.tangent_part(start.grad_y)) / wide_y)
    return 0.5 / xx, 0.5 / (yy or 1.0)


def _step(
    geometry: Geometry, penalty: Penalty | None, z: Vector, dual: Vector, force: Vector, size: float
) -> tuple[Vector, Vector]:
    return prox_pair(geometry, penalty, dual - geometry.domain.reduced_gradient(z, force), size)


def _prepare(oracle: Oracle, start: State, task: Task) -> tuple[State, float, float]:
    """A start from which every weight can grow, and the two step sizes."""
    X, Y = oracle.X, oracle.adversary
    a, b = task.options.get("steps") or _guess_steps(oracle, Y, start)
    x, y = revived(X, start.x, -a * start.grad_x), revived(Y, start.y, b * start.grad_y)
    return start if x is start.x and y is start.y else oracle.state(x, y), a, b


def _smoothed_steps(
    oracle: Oracle, start: State, a: float, b: float
) -> Iterator[tuple[State, float]]:
    """Every so many iterates, each with the size of the step to it."""
    X, Y, x, y = oracle.X, oracle.adversary, start.x, start.y
    h_x, h_y = oracle.penalties
    x_dual = anchor = X.dual_point(x, INWARD)
    y_dual = Y.dual_point(y, INWARD)
    for count in itertools.count(1):
        before = x, y
        x, x_dual = _step(X, h_x, x, x_dual, a * oracle.grad_x(x, y) + _PULL * (x_dual - anchor), a)
        y, y_dual = _step(Y, h_y, y, y_dual, -b * oracle.grad_y(x, y), b)
        anchor = anchor + _DRIFT * (x_dual - anchor)
        if count % _STRIDE == 0:
            state = oracle.state(x, y)
            yield state, math.hypot(X.norm(x - before[0]) / a, Y.norm(y - before[1]) / b)


def smoothed_gda(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Smoothed descent-ascent (Zhang, Xiao, Sun and Luo, 2020), with mirror steps.

    Given `steps` are kept. Estimated ones shrink when the iterates diverge or cycle.
    """
    start, a, b = _prepare(oracle, start, task)
    if "steps" in task.options:
        yield from (state for state, _ in _smoothed_steps(oracle, start, a, b))
    while min(a, b) > 1e-150:
        shortest, since = math.inf, oracle.calls
        bound = _BLOW_UP * math.hypot(length(start.grad_x), length(start.grad_y))
        with suppress(NonFiniteError):
            for state, move in _smoothed_steps(oracle, start, a, b):
                if move > bound:
                    break
                yield state
                if move < shortest:
                    shortest, since, start = move, oracle.calls, state
                elif oracle.calls - since > max(_PATIENCE, since // 2):
                    start = state
                    break
        a, b = a / 2, b / 2


def mirror_prox(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Mirror-prox (Nemirovski, 2004): the extragradient method with mirror steps.

    It yields its last iterates, not their mean. Given `steps` are kept; estimated ones backtrack.
    """
    X, Y, steps = oracle.X, oracle.adversary, task.options.get("steps")
    h_x, h_y = oracle.penalties
    here, a, b = _prepare(oracle, start, task)
    x_dual, y_dual = X.dual_point(here.x, INWARD), Y.dual_point(here.y, INWARD)
    while 1e-290 < a < 1e290:
        try:
            u, u_dual = _step(X, h_x, here.x, x_dual, a * here.grad_x, a)
            v, v_dual = _step(Y, h_y, here.y, y_dual, -b * here.grad_y, b)
            ahead = oracle.state(u, v)
            x, x_new = _step(X, h_x, here.x, x_dual, a * ahead.grad_x, a)
            y, y_new = _step(Y, h_y, here.y, y_dual, -b * ahead.grad_y, b)
            # The step is safe while the look-ahead corrects less than it moved.
            moved = (u_dual - x_dual) @ (u - here.x) / a + (v_dual - y_dual) @ (v - here.y) / b
            corrected = (x_new - u_dual) @ (x - u) / a + (y_new - v_dual) @ (y - v) / b
            if safe := bool(steps or corrected <= 0.5 * moved):
                here, x_dual, y_dual = oracle.state(x, y), x_new, y_new
        except NonFiniteError:
            if steps:
                raise
            safe = False
        if safe:
            yield here
        if not steps:
            factor = 1.02 if safe else 0.6
            a, b = a * factor, b * factor
