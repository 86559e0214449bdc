"""An oracle that passes each question on, for code that changes one thing about a problem."""

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import Vector

from .base import Oracle


class Relay(Oracle):
    """`inner` with y in the geometry `Y`. It hides the Jacobian, and what the source knows.

    `x` may give the other player another geometry and penalty.
    """

    def __init__(
        self, inner: Oracle, Y: Geometry | None, x: tuple[Geometry, Penalty | None] | None = None
    ) -> None:
        X, penalty = x or (inner.X, inner.penalties[0])
        super().__init__(X, Y, (penalty, inner.penalties[1]), inner.caller, inner.forms)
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
