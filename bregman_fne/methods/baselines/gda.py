"""Gradient descent-ascent on two time scales (Lin, Jin and Jordan, 2020), with mirror steps."""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps
from .shrinking import shrinking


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
        steps = 1 / (16 * (smoothness / strong_concavity + 1) ** 2 * smoothness), 1 / smoothness
    return shrinking(loop, oracle, x, y, steps, ratio=4.0)
