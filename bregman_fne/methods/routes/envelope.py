"""The smooth envelope Φ(x) = max over y of F(x, y) - h(y) - D(y, centre) / σ, as an objective."""

import math
from dataclasses import dataclass
from typing import Protocol

from geometries import Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length

from ...engines.composite import Composite
from ...engines.lbfgs.line_search import ROUNDINGS, Objective
from ...engines.work import spend

# Points at which F(x, 0) must agree before it is taken to be constant.
_SAME = 3


class Source(Protocol):
    """The part of an oracle that an envelope uses."""

    has_value: bool
    value_is_free: bool
    linear_in_y: bool
    precision: float

    def grad_x(self, x: Vector, y: Vector) -> Vector: ...
    def grad_y(self, x: Vector, y: Vector) -> Vector: ...
    def value(self, x: Vector, y: Vector) -> float: ...


@dataclass(slots=True, eq=False)
class Response:
    """The maximiser `y` at `x`, its `penalty` D(y, centre) / σ, and F's derivatives."""

    x: Vector
    y: Vector
    penalty: float
    grad_y: Vector
    grad_x: Vector | None = None
    value: float | None = None
    # h(y), once it has been needed.
    cost: float | None = None


class Envelope(Objective[Response]):
    """The envelope of F linearised in y at the centre: one prox finds the maximiser.

    That is F itself if F is linear in y. If F is linear less `curvature` times omega(y), it is the
    exact envelope for the step 1 / (1/σ - curvature).
    """

    def __init__(
        self, source: Source, Y: Geometry, region: Composite, curvature: float = 0.0
    ) -> None:
        self.source, self.Y, self.region, self.curvature = source, Y, region, curvature
        # F(x, 0) at the first points whose value was asked for, and its value if it was constant.
        self._offsets: list[float] = []
        self._offset: float | None = None
        # Steps that may skip `value`, how many the last check earned, and how long they may be.
        self._credit, self._earned, self._reach = 0, 0, 0.0
        # The decrease that the next step in x promises, and the mean steps that find a maximiser.
        self.promise, self.effort = math.inf, 0.0

    def recentre(self, centre: Vector, sigma: float) -> None:
        self.centre, self.sigma, self.dual = centre, sigma, self.Y.dual_point(centre)

    def at(self, x: Vector) -> Response:
        return self.respond(x, self.source.grad_y(x, self.centre))

    def again(self, old: Response) -> Response:
        """The response at the same x, after `recentre`."""
        return self.respond(old.x, old.grad_y) if self.source.linear_in_y else self.at(old.x)

    def _mirror(self, theta: Vector, step: float) -> Vector:
        """The maximiser of <theta, y> - omega(y) - `step` * h(y)."""
        spend()
        h = self.region.penalty
        return self.Y.mirror(theta if h is None else h.prox(theta, step, self.Y))

    def maximiser(self, c: Vector) -> tuple[Vector, float]:
        """The y that maximises <c, y> less its penalty, and that penalty."""
        theta = self.dual + self.sigma * self.Y.domain.reduced_gradient(self.centre, c)
        y = self._mirror(theta, self.sigma)
        return y, self.Y.divergence(y, self.centre) / self.sigma

    def of_losses(self, losses: Vector) -> float:
        """The envelope of <y, losses>."""
        y, penalty = self.maximiser(losses)
        return float(y @ losses) - penalty - self.region.value(y)

    def respond(self, x: Vector, c: Vector) -> Response:
        """The response at `x`, given `c`, the gradient in y at the centre."""
        found = Response(x, *self.maximiser(c), c)
        if self.source.value_is_free:
            self._value(found)
        return found

    def gradient(self, sample: Response) -> Vector:
        if sample.grad_x is None:
            sample.grad_x = self.source.grad_x(sample.x, sample.y)
        return sample.grad_x

    def _value(self, sample: Response) -> float:
        if sample.value is None:
            if self._offset is not None:
                sample.value = self._offset + float(sample.y.dot(sample.grad_y))
            else:
                sample.value = self.source.value(sample.x, sample.y)
                sample.value += self.curvature * self.sigma * sample.penalty
                self._learn_offset(sample, sample.value)
            self.magnitude = max(self.magnitude, abs(sample.value))
        return sample.value

    def _learn_offset(self, sample: Response, value: float) -> None:
        """If F(x, 0) is the same at the first few points, later values follow from grad_y."""
        if self.source.value_is_free or not self.source.linear_in_y or len(self._offsets) == _SAME:
            return
        self._offsets.append(value - float(sample.y.dot(sample.grad_y)))
        rounding = 4 * EPS * max(self.magnitude, abs(value))
        if len(self._offsets) == _SAME and max(self._offsets) - min(self._offsets) <= rounding:
            self._offset = self._offsets[0]

    def rise(self, old: Response, new: Response, step: Vector) -> tuple[float, float]:
        rise, error = self._rise(old, new, step)
        if self.region.penalty is None:
            return rise, error
        for sample in (old, new):
            sample.cost = self.region.value(sample.y) if sample.cost is None else sample.cost
        assert old.cost is not None and new.cost is not None
        return rise - (new.cost - old.cost), error + ROUNDINGS * EPS * old.cost

    def _rise(self, old: Response, new: Response, step: Vector) -> tuple[float, float]:
        """From values if they are free; else from gradients, checked against values at times."""
        if self.source.value_is_free or self._offset is not None:
            return self._by_values(old, new)
        estimate, error = self._by_gradients(old, new, step)
        size, slope = length(step), float(self.gradient(old).dot(step))
        # A step that ends about as steep as it began may have jumped over something.
        expected = estimate > 0.95 * slope
        if not self.source.has_value or (self._credit and size <= self._reach and expected):
            self._credit -= 1
            return estimate, error
        rise, value_error = self._by_values(old, new)
        if abs(rise - estimate) <= 0.1 * abs(slope) + value_error + error:
            self._credit = self._earned = 2 * self._earned + 2
            self._reach = max(self._reach, 3 * size)
            return (rise, value_error) if value_error < 0.01 * abs(slope) else (estimate, error)
        self._credit, self._earned, self._reach = 0, 0, 0.0
        return rise, value_error

    def _by_values(self, old: Response, new: Response) -> tuple[float, float]:
        after, before = self._value(new), self._value(old)
        error = ROUNDINGS * self.source.precision * (abs(before) + old.penalty)
        return (after - before) - (new.penalty - old.penalty), error

    def _by_gradients(self, old: Response, new: Response, step: Vector) -> tuple[float, float]:
        """The trapezoid rule on F, which is smooth where Φ has sharp bends."""
        slope_y = old.grad_y + new.grad_y
        twice = (self.gradient(old) + self.gradient(new)).dot(step) + slope_y.dot(new.y - old.y)
        size = length(slope_y) * length(old.y) + old.penalty
        self.magnitude = max(self.magnitude, size, abs(twice))
        return 0.5 * float(twice) - (new.penalty - old.penalty), 4 * EPS * size
