"""Any route, in variables whose units have been evened out."""

from collections.abc import Iterator

from geometries import Euclidean
from geometries.toolkit.inputs import Vector

from ...engines.composite import Composite
from ...oracle.base import Oracle, State
from ...probes.traits import Traits
from ..task import Method, Task


class _View(Oracle):
    """`inner` as a function of x / `units`, which lies in `region`."""

    def __init__(self, inner: Oracle, task: Task, units: Vector, region: Composite) -> None:
        Y = inner.balanced(task.traits.latest.x, task.traits.latest.y, units) or (
            inner.Y and task.traits.Y
        )
        penalties = region.penalty, inner.penalties[1]
        super().__init__(
            Euclidean(region.domain), Y, inner.x_form, inner.has_value, None, penalties
        )
        self.linear_in_y, self.value_is_free = inner.linear_in_y, inner.value_is_free
        self.inner, self.units, self.precision = inner, units, inner.precision
        self._point = units, units

    def point(self, z: Vector) -> Vector:
        if z is not self._point[0]:
            self._point = z, z * self.units
        return self._point[1]

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        return self.inner.grad_x(self.point(x), y) * self.units

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return self.inner.grad_y(self.point(x), y)

    def value(self, x: Vector, y: Vector) -> float:
        return self.inner.value(self.point(x), y)


def rescaled(method: Method, oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """The states of `method`. The units are powers of two, so that no point is rounded."""
    assert task.traits.units
    view = _View(oracle, task, *task.traits.units)
    task.traits.set_aside(0)
    units = view.units
    start = State(start.x / units, start.y, start.grad_x * units, start.grad_y)

    def tol() -> tuple[float, float]:
        return task.tol()[0] * units.min(), task.tol()[1]

    for s in method(view, start, Task(Traits(view, start, False, False, {}), task.options, tol)):
        yield State(view.point(s.x), s.y, s.grad_x / units, s.grad_y)
