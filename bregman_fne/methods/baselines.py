"""The two single-loop methods that papers compare with, in any geometry."""

import math
from collections.abc import Iterator

from geometries import Geometry
from geometries._inputs import NonFiniteError, Vector
from geometries._sampling import extent

from ..engines.backtracking import INWARD
from ..oracle import Oracle, State
from ..settings import Settings
from .probe import Probe

# Each step in x goes this share of the way back to the anchor, which drifts after x at this rate.
_PULL, _DRIFT = 0.3, 0.1
# Smoothed descent-ascent spends a call on a state once in this many steps.
_STRIDE = 10
# Steps without a new shortest move after which estimated step sizes are halved.
_PATIENCE = 500


def _guess_steps(oracle: Oracle, Y: Geometry, start: State) -> tuple[float, float]:
    """Step sizes from the curvature at the start, in the players' norms."""
    X, probe = oracle.X, Probe(oracle, oracle.X, Y, start)
    wide_x, wide_y = extent(X.domain, start.x) or 1.0, extent(Y.domain, start.y) or 1.0
    xy, yy = probe.xy, 0.0 if oracle.linear_in_y else probe.yy
    # Without curvature, a step may still cross the set no more than once.
    xx = max(probe.xx, xy * wide_y / wide_x, X.dual_norm(X.domain._tangent(start.grad_x)) / wide_x)
    xx = xx or 1.0
    yy = max(yy + xy * xy / xx, Y.dual_norm(Y.domain._tangent(start.grad_y)) / wide_y)
    return 0.5 / xx, 0.5 / (yy or 1.0)


def _step(geometry: Geometry, z: Vector, dual: Vector, force: Vector) -> tuple[Vector, Vector]:
    return geometry._mirror_pair(dual - geometry.domain._reduce(z, force))


def smoothed_gda(oracle: Oracle, start: State, settings: Settings) -> Iterator[State]:
    """Smoothed descent-ascent (Zhang, Xiao, Sun and Luo, 2020), with mirror steps.

    Given `steps` are kept. Estimated ones are halved when the iterates diverge or cycle.
    """
    X, Y, steps = oracle.X, oracle.adversary, settings.options.get("steps")
    a, b = steps or _guess_steps(oracle, Y, start)
    x, y = start.x, start.y
    x_dual = anchor = X._dual(x, INWARD)
    y_dual, shortest, waited = Y._dual(y, INWARD), math.inf, 0
    while a > 1e-290:
        try:
            for _ in range(_STRIDE):
                force = a * oracle.grad_x(x, y) + _PULL * (x_dual - anchor)
                x_new, dual = _step(X, x, x_dual, force)
                y_new, y_dual = _step(Y, y, y_dual, -b * oracle.grad_y(x_new, y))
                move = math.hypot(X.norm(x_new - x) / a, Y.norm(y_new - y) / b)
                x, y, x_dual, anchor = x_new, y_new, dual, anchor + _DRIFT * (dual - anchor)
            state = oracle.state(x, y)
        except NonFiniteError:
            if steps:
                raise
            move = math.inf
        waited += _STRIDE
        if move < shortest:
            shortest, waited, start = move, 0, state
        if not steps and not move <= 1e3 * shortest < math.inf:
            a, b, x, y, shortest = a / 2, b / 2, start.x, start.y, math.inf
            x_dual = anchor = X._dual(x, INWARD)
            y_dual = Y._dual(y, INWARD)
            continue
        if not steps and waited >= max(_PATIENCE, oracle.calls // 4):
            a, b, waited = a / 1.5, b / 1.5, 0
        yield state


def mirror_prox(oracle: Oracle, start: State, settings: Settings) -> Iterator[State]:
    """Mirror-prox (Nemirovski, 2004): the extragradient method with mirror steps.

    It yields its last iterates, not their mean. Given `steps` are kept; estimated ones backtrack.
    """
    X, Y, steps = oracle.X, oracle.adversary, settings.options.get("steps")
    a, b = steps or _guess_steps(oracle, Y, start)
    here, x_dual, y_dual = start, X._dual(start.x, INWARD), Y._dual(start.y, INWARD)
    while 1e-290 < a < 1e290:
        try:
            u, u_dual = _step(X, here.x, x_dual, a * here.grad_x)
            v, v_dual = _step(Y, here.y, y_dual, -b * here.grad_y)
            ahead = oracle.state(u, v)
            x, x_new = _step(X, here.x, x_dual, a * ahead.grad_x)
            y, y_new = _step(Y, here.y, y_dual, -b * ahead.grad_y)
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
