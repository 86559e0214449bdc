"""What one player minimises while the other stands still."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from geometries import Face, Geometry
from geometries.toolkit.inputs import Vector

from ..engines.arguments import may_be_steep
from ..engines.composite import Composite
from ..oracle.base import Oracle
from ..oracle.noise import value_noise
from ..oracle.state import State


class Lower(NamedTuple):
    """A `point`, and its `fall`."""

    point: Vector
    fall: float


@dataclass(frozen=True, eq=False)
class Landscape:
    """A smooth function f on a `region`, with the region's penalty h, as seen from the point `z`.

    Attributes
    ----------
    gradient, value
        Those of f at `z`. The value is None if it is unknown.
    gradient_at, value_at
        The same at any point. Each may raise NonFiniteError.
    metric
        The player's geometry, if it is a smooth one that has no chart, such as a preconditioner.
    """

    region: Composite
    z: Vector
    gradient: Vector
    value: float | None
    gradient_at: Callable[[Vector], Vector]
    value_at: Callable[[Vector], float]
    metric: Geometry | None = None

    @classmethod
    def of_player(cls, oracle: Oracle, state: State, player: int) -> "Landscape":
        """That of x (0), or of y (1), which minimises -F."""
        value = oracle.value_at(state) if oracle.has_value else None
        if player == 0:
            X = oracle.X
            return cls(
                *oracle.sides(state)[0],
                value,
                lambda x: oracle.grad_x(x, state.y),
                lambda x: oracle.value(x, state.y),
                None if X.is_euclidean or may_be_steep(X) or X.chart() else X,
            )
        return cls(
            *oracle.sides(state)[1],
            None if value is None else -value,
            lambda y: -oracle.grad_y(state.x, y),
            lambda y: -oracle.value(state.x, y),
        )

    def seen_from(self, z: Vector) -> "Landscape":
        value = None if self.value is None else self.value_at(z)
        return replace(self, z=z, gradient=self.gradient_at(z), value=value)

    def face_at(self, point: Vector) -> Face | None:
        """The face of `point` on which h is smooth, if the set and h know it."""
        region = self.region
        if region.has_searched_prox and region.domain.linear_form():
            # Only a curved face depends on the penalty's slope, which would take a search.
            return region.face_at(point, self.gradient)
        return region.face_at(point, self.gradient + region.slope(point, self.gradient))

    def shows(self, fall: float, point: Vector) -> bool:
        """Whether a `fall` to `point` exceeds the noise of the values, or the error without."""
        if self.value is not None:
            return fall > value_noise(self.region.domain, point, self.value_at, self.gradient_at)
        # Simpson's rule is trusted if the trapezoid rule all but agrees with it.
        slopes = float((self.gradient + self.gradient_at(point)) @ (point - self.z))
        estimate = self.region.value(self.z) - self.region.value(point) - slopes / 2
        return -fall < estimate < 2 * fall

    def fall_to(self, point: Vector) -> float:
        """How much lower f + h is at `point`. Without values, Simpson's rule stands in for them."""
        of_penalty = self.region.value(self.z) - self.region.value(point)
        if self.value is not None:
            return (self.value - self.value_at(point)) + of_penalty
        move = point - self.z
        slopes = self.gradient + 4 * self.gradient_at(self.z + move / 2) + self.gradient_at(point)
        return of_penalty - float(slopes @ move) / 6
