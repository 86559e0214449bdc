"""The smooth envelope Φ(x) = max over y of F(x, y) - h(y) - D(y, centre) / σ, as an objective."""

import math
from dataclasses import dataclass
from typing import Protocol

from geometries import Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.work import spend

from ...engines.composite import Composite
from ...numerics.lbfgs.objective import Objective
from ...numerics.line_search import ROUNDING_ERRORS


@dataclass(frozen=True)
class ValueRule:
    """When a call of `value` may be saved."""

    # If F(x, 0) agrees at this many first points, it is taken to be constant.
    agreeing_points: int = 3
    # A sum of products is taken to hold this many rounding errors.
    rounding_errors: float = 4.0
    # The trapezoid rule is confirmed if the values agree with it to this fraction of the slope.
    agreement: float = 0.1
    # Each confirmation earns this many more unchecked steps, and doubles those earned before.
    steps_earned: int = 2
    # They may be this many times as long as the longest step that was confirmed.
    reach: float = 3.0
    # A step that gains this fraction of its slope is checked anyway: it may have jumped a ridge.
    suspicious_gain: float = 0.95
    # The values are preferred to the rule if their error is below this fraction of the slope.
    precise: float = 0.01


_RULE = ValueRule()


class Source(Protocol):
    """The part of an oracle that an envelope uses."""

    has_value: bool
    value_is_free: bool
    linear_in_y: bool

    @property
    def precision(self) -> float: ...
    def grad_x(self, x: Vector, y: Vector) -> Vector: ...
    def grad_y(self, x: Vector, y: Vector) -> Vector: ...
    def value(self, x: Vector, y: Vector) -> float: ...


@dataclass(slots=True, eq=False)
class Response:
    """The maximiser `y` at `x`, with D(y, centre) / σ and F's gradient in y.

    The gradient in x, F's `value` and the `penalty` h(y) are filled in when they are first needed.
    """

    x: Vector
    y: Vector
    proximal_term: float
    grad_y: Vector
    grad_x: Vector | None = None
    value: float | None = None
    penalty: float | None = None


class Envelope(Objective[Response]):
    """The envelope of F linearised in y at the centre, whose maximiser is one prox:

        y = mirror(∇ω(centre) + σ grad_y F(x, centre)).

    That is the envelope of F itself if F is linear in y. If F is linear less `curvature` times
    ω(y), it is the exact envelope for the step 1 / (1/σ - curvature).

    Attributes
    ----------
    predicted
        The decrease that the next step in x predicts. It says how exact a maximiser must be.
    mean_steps_in_y
        The steps that recent maximisers took, if they need a loop.
    """

    def __init__(
        self, source: Source, Y: Geometry, region: Composite, curvature: float = 0.0
    ) -> None:
        self.source = source
        self.Y = Y
        self.region = region
        self.curvature = curvature
        self.predicted = math.inf
        self.mean_steps_in_y = 0.0
        # F(x, 0) at the first points whose value was asked for, and its value if it was constant.
        self._offsets: list[float] = []
        self._offset: float | None = None
        # The steps that may still skip `value`, how many were last earned, and their greatest
        # length.
        self._unchecked_left = 0
        self._unchecked_earned = 0
        self._unchecked_length = 0.0

    def recentre(self, centre: Vector, sigma: float) -> None:
        self.centre = centre
        self.sigma = sigma
        self.dual = self.Y.dual_point(centre)

    # The maximiser.

    def at(self, x: Vector) -> Response:
        return self.respond(x, self.source.grad_y(x, self.centre))

    def again(self, old: Response) -> Response:
        """The response at the same x, after `recentre`."""
        return self.respond(old.x, old.grad_y) if self.source.linear_in_y else self.at(old.x)

    def respond(self, x: Vector, c: Vector) -> Response:
        """The response at `x`, given `c`, the gradient in y at the centre."""
        found = Response(x, *self._maximiser(c), c)
        if self.source.value_is_free:
            self._value(found)
        return found

    def of_losses(self, losses: Vector) -> float:
        """The envelope of <y, losses>."""
        y, proximal_term = self._maximiser(losses)
        return float(y @ losses) - proximal_term - self.region.value(y)

    def _maximiser(self, c: Vector) -> tuple[Vector, float]:
        """The y that maximises <c, y> - h(y) - D(y, centre) / σ, and that last term."""
        theta = self.dual + self.sigma * self.Y.domain.reduced_gradient(self.centre, c)
        y = self._mirror(theta, self.sigma)
        return y, self.Y.divergence(y, self.centre) / self.sigma

    def _mirror(self, theta: Vector, step: float) -> Vector:
        """The maximiser of <theta, y> - ω(y) - `step` · h(y)."""
        spend()
        h = self.region.penalty
        return self.Y.mirror(theta if h is None else h.prox(theta, step, self.Y))

    # The gradient, which by Danskin's theorem is F's at the maximiser.

    def gradient(self, sample: Response) -> Vector:
        if sample.grad_x is None:
            sample.grad_x = self.source.grad_x(sample.x, sample.y)
        return sample.grad_x

    # Differences of the value.

    def rise(self, old: Response, new: Response, step: Vector) -> tuple[float, float]:
        rise, error = self._rise_without_penalty(old, new, step)
        if self.region.penalty is None:
            return rise, error
        before, after = self._penalty(old), self._penalty(new)
        return rise - (after - before), error + ROUNDING_ERRORS * EPS * before

    def _penalty(self, sample: Response) -> float:
        if sample.penalty is None:
            sample.penalty = self.region.value(sample.y)
        return sample.penalty

    def _rise_without_penalty(
        self, old: Response, new: Response, step: Vector
    ) -> tuple[float, float]:
        """From values if they are free; else from gradients, checked against values at times."""
        if self.source.value_is_free or self._offset is not None:
            return self._by_values(old, new)
        estimate, error = self._by_gradients(old, new, step)
        size, slope = length(step), float(self.gradient(old).dot(step))
        is_ordinary = size <= self._unchecked_length and estimate > _RULE.suspicious_gain * slope
        if not self.source.has_value or (self._unchecked_left and is_ordinary):
            self._unchecked_left -= 1
            return estimate, error
        rise, value_error = self._by_values(old, new)
        if not abs(rise - estimate) <= _RULE.agreement * abs(slope) + value_error + error:
            self._unchecked_left = self._unchecked_earned = 0
            self._unchecked_length = 0.0
            return rise, value_error
        self._unchecked_earned = 2 * self._unchecked_earned + _RULE.steps_earned
        self._unchecked_left = self._unchecked_earned
        self._unchecked_length = max(self._unchecked_length, _RULE.reach * size)
        return (
            (rise, value_error) if value_error < _RULE.precise * abs(slope) else (estimate, error)
        )

    def _by_values(self, old: Response, new: Response) -> tuple[float, float]:
        after, before = self._value(new), self._value(old)
        error = ROUNDING_ERRORS * self.source.precision * (abs(before) + old.proximal_term)
        return (after - before) - (new.proximal_term - old.proximal_term), error

    def _by_gradients(self, old: Response, new: Response, step: Vector) -> tuple[float, float]:
        """The trapezoid rule on F, which is smooth where Φ has sharp bends."""
        sum_x, sum_y = self.gradient(old) + self.gradient(new), old.grad_y + new.grad_y
        twice_the_rise = float(sum_x.dot(step) + sum_y.dot(new.y - old.y))
        terms = length(sum_y) * length(old.y) + old.proximal_term
        self.magnitude = max(self.magnitude, terms, abs(twice_the_rise))
        rise = 0.5 * twice_the_rise - (new.proximal_term - old.proximal_term)
        return rise, _RULE.rounding_errors * EPS * terms

    def _value(self, sample: Response) -> float:
        """The linearised F at the response."""
        if sample.value is None:
            if self._offset is not None:
                sample.value = self._offset + float(sample.y.dot(sample.grad_y))
            else:
                sample.value = self.source.value(sample.x, sample.y)
                sample.value += self.curvature * self.sigma * sample.proximal_term
                self._learn_offset(sample, sample.value)
            self.magnitude = max(self.magnitude, abs(sample.value))
        return sample.value

    def _learn_offset(self, sample: Response, value: float) -> None:
        """If F(x, 0) is the same at the first few points, later values follow from grad_y."""
        source, offsets = self.source, self._offsets
        if source.value_is_free or not source.linear_in_y or len(offsets) == _RULE.agreeing_points:
            return
        offsets.append(value - float(sample.y.dot(sample.grad_y)))
        rounding = _RULE.rounding_errors * EPS * max(self.magnitude, abs(value))
        if len(offsets) == _RULE.agreeing_points and max(offsets) - min(offsets) <= rounding:
            self._offset = offsets[0]
