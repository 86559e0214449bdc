"""The multi-step method: gradient steps in x on a regularised maximum over y.

    y+ ≈ argmax over y of  F(x, y) - λ D(y, y[0]),   by accelerated steps from y,
    x+ = prox(x, step · ∇_x F(x, y+)).

References
----------
M. Nouiehed, M. Sanjabi, T. Huang, J. D. Lee and M. Razaviyayn, "Solving a Class of Non-Convex
Min-Max Games Using Iterative First Order Methods", arXiv:1902.08297.
"""

import math

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points

# A loop of this many times the square root of the condition number gains three digits.
_STEPS_PER_ROOT = 7
# F is taken to curve in y by at least this fraction of λ.
_LEAST_CURVATURE = 1e-6
# A loop ends early once its error has fallen by this factor, which is to rounding.
_MOST_GAIN = 1e16


def ascent(
    oracle: MethodOracle, x: Vector, y: Vector, anchor: Vector, L: float, weight: float, count: int
) -> Vector:
    """`count` accelerated steps from `y` on F(x, .) - `weight` · D(., anchor), in any geometry."""
    Y, leader, total = oracle.Y, y, 0.0
    for _ in range(count):
        modulus = 1 + weight * total
        a = modulus * (1 + math.sqrt(1 + 4 * L * total / modulus)) / (2 * L)
        total += a
        share = a / total
        gradient = oracle.grad_y(x, y + share * (leader - y))
        gradient -= weight * (Y.dual_point(leader) - Y.dual_point(anchor))
        leader = oracle.prox_y(leader, gradient, a / (modulus + a * weight))
        y = y + share * (leader - y)
        if weight * total > _MOST_GAIN:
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
    yy = max(L.yy or 0, _LEAST_CURVATURE * weight)
    inner = inner or math.ceil(_STEPS_PER_ROOT * math.sqrt(yy / weight))
    while True:
        y = ascent(oracle, x, y, anchor, yy, weight, inner)
        x = oracle.prox_x(x, oracle.grad_x(x, y), step)
        yield x, y
