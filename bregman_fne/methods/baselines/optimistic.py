"""Optimistic descent-ascent (Daskalakis, Ilyas, Syrgkanis and Zeng, 2018), with mirror steps."""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps
from .shrinking import shrinking


def optimistic(oracle: MethodOracle, x: Vector, y: Vector, steps: Steps | None = None) -> Points:
    """Each step is against the gradient plus its last change: one gradient a player."""

    def loop(x: Vector, y: Vector, a: float, b: float) -> Points:
        old = None
        while True:
            new = oracle.grad_x(x, y), oracle.grad_y(x, y)
            old = old or new
            x = oracle.prox_x(x, 2 * new[0] - old[0], a)
            y = oracle.prox_y(y, 2 * new[1] - old[1], b)
            old = new
            yield x, y

    return shrinking(loop, oracle, x, y, steps, ratio=2.0)
