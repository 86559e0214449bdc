"""An oracle in other variables, in which its problem is better conditioned."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geometries import Euclidean, Geometry
from geometries.toolkit.inputs import Vector

from ..engines.composite import Composite
from ..oracle.base import Oracle
from ..oracle.relay import Relay
from ..oracle.state import State


@dataclass(frozen=True, eq=False)
class Variables:
    """z = x / `units`, which lies in `region`. Powers of two round no point."""

    units: Vector
    region: Composite

    def point(self, z: Vector) -> Vector:
        return z * self.units

    def coordinates(self, x: Vector) -> Vector:
        return x / self.units

    def gradient(self, g: Vector) -> Vector:
        return g * self.units


@dataclass(frozen=True, eq=False)
class Mixed(Variables):
    """The same, after the `free` entries of x have been replaced by `forth` @ x.

    `back` is the matrix that gives those entries again from the mixed vector.
    """

    free: NDArray[np.intp]
    forth: Vector
    back: Vector

    def point(self, z: Vector) -> Vector:
        x = super().point(z)
        x[self.free] = self.back @ x
        return x

    def coordinates(self, x: Vector) -> Vector:
        mixed = x.copy()
        mixed[self.free] = self.forth @ x
        return super().coordinates(mixed)

    def gradient(self, g: Vector) -> Vector:
        own = g.copy()
        own[self.free] = 0.0
        return super().gradient(own + g[self.free] @ self.back)


class View(Relay):
    """`inner` as a function of `variables`, with y in the geometry `Y`.

    Attributes
    ----------
    start
        The given `state`, in these variables.
    """

    def __init__(
        self, inner: Oracle, variables: Variables, Y: Geometry | None, state: State
    ) -> None:
        super().__init__(inner, Y, (Euclidean(variables.region.domain), variables.region.penalty))
        self.variables = variables
        z, gradient = variables.coordinates(state.x), variables.gradient(state.grad_x)
        self.start = State(z, state.y, gradient, state.grad_y)
        # The inner oracle remembers points by identity, so the last z keeps its x.
        self._point = z, state.x
        # Each recent gradient, with the inner one from which it came.
        self._gradients = [(gradient, state.grad_x)]

    def _x(self, z: Vector) -> Vector:
        if z is not self._point[0]:
            self._point = z, self.variables.point(z)
        return self._point[1]

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        gradient = self.variables.gradient(inner := self.inner.grad_x(self._x(x), y))
        self._gradients = [(gradient, inner), *self._gradients[:2]]
        return gradient

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return self.inner.grad_y(self._x(x), y)

    def value(self, x: Vector, y: Vector) -> float:
        return self.inner.value(self._x(x), y)

    def inner_state(self, s: State) -> State:
        """`s` in the problem's own variables."""
        x, known = self._x(s.x), [inner for own, inner in self._gradients if own is s.grad_x]
        return State(x, s.y, known[0] if known else self.inner.grad_x(x, s.y), s.grad_y)
