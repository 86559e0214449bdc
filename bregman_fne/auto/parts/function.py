"""The function of a minimisation, as an objective for line searches."""

from collections.abc import Iterator
from dataclasses import dataclass

from geometries.toolkit.inputs import Vector

from ...numerics.lbfgs.descent import Descent
from ...numerics.lbfgs.objective import Objective
from ...numerics.line_search import ROUNDING_ERRORS
from ...oracle.base import Oracle
from ...oracle.state import NO_Y, State


@dataclass(slots=True, eq=False)
class Point:
    x: Vector
    value: float | None
    gradient: Vector | None = None


class Function(Objective[Point]):
    """The user's function. Without values, the trapezoid rule stands in for their differences."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.gradient_is_free = oracle.value_is_free
        self.has_smooth_values = oracle.has_value

    def at(self, x: Vector) -> Point:
        point = Point(x, self.oracle.value(x, NO_Y) if self.oracle.has_value else None)
        if self.gradient_is_free:
            self.gradient(point)
        return point

    def gradient(self, sample: Point) -> Vector:
        if sample.gradient is None:
            sample.gradient = self.oracle.gradient(sample.x)
        return sample.gradient

    def rise(self, old: Point, new: Point, step: Vector) -> tuple[float, float]:
        if old.value is None or new.value is None:
            return 0.5 * float((self.gradient(old) + self.gradient(new)) @ step), 0.0
        self.magnitude = max(self.magnitude, abs(old.value))
        return new.value - old.value, ROUNDING_ERRORS * self.oracle.precision * abs(old.value)

    def point_of(self, state: State) -> Point:
        point = self.at(state.x)
        point.gradient = state.grad_x
        return point

    def state_of(self, point: Point) -> State:
        return State(point.x, NO_Y, self.gradient(point), NO_Y)

    def descend(self, descent: Descent, start: State) -> Iterator[tuple[State, float]]:
        """The states after `start`, each with the decrease that its own step predicts."""
        first = self.point_of(start)
        for point, predicted in descent.steps(self, first):
            if point is not first:
                yield self.state_of(point), predicted
