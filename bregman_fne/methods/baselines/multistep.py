"""The multi-step method of Nouiehed, Sanjabi, Huang, Lee and Razaviyayn (2019)."""

import math

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points


def ascent(
    oracle: MethodOracle, x: Vector, y: Vector, anchor: Vector, L: float, weight: float, count: int
) -> Vector:
    """`count` accelerated steps from `y` on F(x, .) - `weight` · D(., anchor), in any geometry."""
    Y, leader, total = oracle.Y, y, 0.0
    for _ in range(count):
        firm = 1 + weight * total
        a = firm * (1 + math.sqrt(1 + 4 * L * total / firm)) / (2 * L)
        share = a / (total := total + a)
        gradient = oracle.grad_y(x, y + share * (leader - y))
        gradient -= weight * (Y.dual_point(leader) - Y.dual_point(anchor))
        leader = oracle.prox_y(leader, gradient, a / (firm + a * weight))
        y = y + share * (leader - y)
        if weight * total > 1e16:
            break
    return y


def multistep(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    regularizer: float | None = None,
    step: float | None = None,
    inner: int | None = None,
) -> Points:
    """Gradient steps in x on the maximum of F - `regularizer` · D(y, start), by `inner` steps.

    By default the regulariser moves y's gradient by half its tolerance, `step` is one over that
    maximum's smoothness, and each loop gains three digits on the last one's answer.
    """
    L, anchor = oracle.constants(x, y), y
    radius = oracle.Y.domain.circumradius()
    if regularizer is None and radius == math.inf:
        raise ValueError('method="multistep" needs a bounded set for y, or else regularizer=')
    weight = regularizer or oracle.tol[1] / (4 * radius or 1.0)
    step = step or 1 / ((L.xx or 0) + (L.xy or 0) ** 2 / weight or 1.0)
    yy = max(L.yy or 0, 1e-6 * weight)
    while True:
        y = ascent(oracle, x, y, anchor, yy, weight, inner or math.ceil(7 * math.sqrt(yy / weight)))
        x = oracle.prox_x(x, oracle.grad_x(x, y), step)
        yield x, y
