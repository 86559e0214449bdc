"""A method for two players, run on a field: the second player has nothing to do."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import Euclidean, Reals
from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps


class _WithIdleY(MethodOracle):
    """y is one number, which feels no force."""

    def __init__(self, alone: MethodOracle) -> None:
        self.alone, self.X, self.Y = alone, alone.X, Euclidean(Reals(1))

    def grad_x(self, x: ArrayLike, y: ArrayLike) -> Vector:
        return self.alone.grad(x)

    def grad_y(self, x: ArrayLike, y: ArrayLike) -> Vector:
        return np.zeros(1)

    def prox_x(self, x: ArrayLike, gradient: ArrayLike, step: float) -> Vector:
        return self.alone.prox_x(x, gradient, step)

    def prox_y(self, y: ArrayLike, gradient: ArrayLike, step: float) -> Vector:
        return np.zeros(1)

    def steps(self, x: ArrayLike, y: ArrayLike | None = None) -> Steps:
        return self.alone.steps(x)


def for_one_player(
    method: Callable[..., Points], oracle: MethodOracle, x: Vector, **options: Any
) -> Iterator[Vector]:
    return (x for x, _ in method(_WithIdleY(oracle), x, np.zeros(1), **options))
