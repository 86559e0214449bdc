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
# A guessed step grows by at most this factor.
_GROWTH = 1.5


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


def default_regularizer(oracle: MethodOracle, method: str) -> float:
    """The λ for which λ |y - y0|² / 2 moves y's gradient by at most half its tolerance."""
    if (radius := oracle.Y.domain.circumradius()) == math.inf:
        raise ValueError(f'method="{method}" needs a bounded set for y, or else regularizer=')
    return oracle.tol[1] / (4 * float(radius) or 1.0)


def multistep(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    regularizer: float | None = None,
    step: float | None = None,
    inner: int | None = None,
) -> Points:
    """Gradient steps in x on the maximum of F - `regularizer` · D(y, start), by `inner` steps.

    Each loop gains three digits on the last one's answer. The paper's weight and step are as small
    as the tolerance, so two heuristics of ours stand in for those that are not given. The step
    follows the curvature that the last one met. The weight starts large, and is halved whenever x
    moves by less than its bias, down to where it moves y's gradient by half its tolerance.
    """
    X, L, anchor = oracle.X, oracle.constants(x, y), y
    xx, xy = L.xx or 0.0, L.xy or 0.0
    weight = least = regularizer or default_regularizer(oracle, "multistep")
    if not (regularizer or step):
        weight = max(least, xy * xy / xx if xx else xy)
    size, last = step or 1 / (xx + xy * xy / weight or 1.0), None
    while True:
        yy = max(L.yy or 0, _LEAST_CURVATURE * weight)
        count = inner or math.ceil(_STEPS_PER_ROOT * math.sqrt(yy / weight))
        y = ascent(oracle, x, y, anchor, yy, weight, count)
        gradient = oracle.grad_x(x, y)
        if last and not step and (change := X.dual_norm(gradient - last[1])):
            size = min(_GROWTH * size, X.norm(x - last[0]) / change) or size
        last, x = (x, gradient), oracle.prox_x(x, gradient, size)
        yield x, y
        if X.norm(x - last[0]) / size / oracle.tol[0] <= weight / least:
            weight = max(weight / 2, least)
