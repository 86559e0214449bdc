"""An oracle that passes each question on, for routes that change one thing about a problem."""

from geometries import Geometry
from geometries.toolkit.inputs import Vector

from ...oracle.base import Oracle


class Relay(Oracle):
    """`inner` with y in the geometry `Y`. It hides the Jacobian, and what the source knows."""

    def __init__(self, inner: Oracle, Y: Geometry | None) -> None:
        super().__init__(inner.X, Y, inner.penalties, inner.caller, inner.forms)
        self.inner = inner
        self.has_value = inner.has_value
        self.has_constraints = inner.has_constraints
        self.linear_in_y = inner.linear_in_y
        self.value_is_free = inner.value_is_free

    def value(self, x: Vector, y: Vector) -> float:
        return self.inner.value(x, y)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        return self.inner.grad_x(x, y)

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return self.inner.grad_y(x, y)
