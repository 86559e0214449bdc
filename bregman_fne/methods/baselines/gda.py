"""Gradient descent-ascent on two time scales, with mirror steps.

    x+ = prox(x, a ∇_x F(x, y)),      y+ = prox(y, -b ∇_y F(x, y)),      a much smaller than b.

References
----------
T. Lin, C. Jin and M. I. Jordan, "On Gradient Descent Ascent for Nonconvex-Concave Minimax
Problems", arXiv:1906.00331.
"""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps
from .shrinking import shrinking

# A guessed step for x is this many times shorter than would be stable.
_SLOWER = 4.0


def first_steps(oracle: MethodOracle, x: Vector, y: Vector) -> Steps:
    a, b = oracle.steps(x, y)
    return a / _SLOWER, b


def gda(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None = None,
    strong_concavity: float | None = None,
) -> Points:
    """Both players step at once, x the more slowly. It cycles on a bilinear game.

    Given `strong_concavity`, the steps are those of the paper's theorem.
    """

    def loop(x: Vector, y: Vector, a: float, b: float) -> Points:
        while True:
            grad_x, grad_y = oracle.grad_x(x, y), oracle.grad_y(x, y)
            x, y = oracle.prox_x(x, grad_x, a), oracle.prox_y(y, grad_y, b)
            yield x, y

    if strong_concavity and not steps:
        L = oracle.constants(x, y)
        smoothness = max(L.xx or 0, L.yy or 0, strong_concavity) + (L.xy or 0)
        kappa = smoothness / strong_concavity
        steps = 1 / (16 * (kappa + 1) ** 2 * smoothness), 1 / smoothness
    return shrinking(loop, oracle, x, y, steps, first_steps)
