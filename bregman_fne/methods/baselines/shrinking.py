"""Step sizes for a loop that was given none. This is a heuristic."""

import math
from collections.abc import Callable
from contextlib import suppress

from geometries.toolkit.inputs import NonFiniteError, Vector

from ..protocol import MethodOracle
from . import Points, Steps

# The steps are halved after this many without a new shortest move,
_PATIENCE = 500
# or at once after a move that is this many times the gradient at the start.
_BLOW_UP = 1e3
# The loop ends when they are this small.
_SMALLEST = 1e-150


def shrinking(
    loop: Callable[[Vector, Vector, float, float], Points],
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None,
    first_steps: Callable[[MethodOracle, Vector, Vector], Steps],
) -> Points:
    """The points of `loop` with the given `steps`, or with `first_steps`, which shrink."""
    if steps:
        yield from loop(x, y, *steps)
    (a, b), X, Y, total = first_steps(oracle, x, y), oracle.X, oracle.Y, 0
    while min(a, b) > _SMALLEST:
        force = math.hypot(X.dual_norm(oracle.grad_x(x, y)), Y.dual_norm(oracle.grad_y(x, y)))
        shortest, since, last = math.inf, total, (x, y)
        with suppress(NonFiniteError):
            for u, v in loop(x, y, a, b):
                move = math.hypot(X.norm(u - last[0]) / a, Y.norm(v - last[1]) / b)
                last = u, v
                if move > _BLOW_UP * force:
                    break
                yield u, v
                total += 1
                if move < shortest:
                    shortest, since, x, y = move, total, u, v
                elif total - since > max(_PATIENCE, since // 2):
                    x, y = u, v
                    break
        a, b = a / 2, b / 2
