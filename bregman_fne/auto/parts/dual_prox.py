"""The outer loop of the envelope routes: Bregman proximal-point steps in y, and the choice of σ.

Each outer step minimises the envelope Φ over x, until the decrease that L-BFGS predicts is a small
fraction of the proximal term D(y, centre) / σ. That is Rockafellar's relative criterion. Then the
centre moves to the maximiser y. A larger σ moves y faster, but makes Φ stiffer, so σ grows only
while the inner loops are short or y is not converging.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from geometries import ConvexSet, Geometry
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length

from ...engines.arguments import is_in_range, may_be_steep
from ...methods.task import Task
from ...numerics.interior import moved_inside
from ...numerics.lbfgs.descent import Descent
from ...oracle.state import State
from .envelope import Envelope, Response


@dataclass(frozen=True)
class DualProxRule:
    # An inner loop ends when it predicts this fraction of the proximal term.
    accuracy: float = 0.1
    # That fraction is cut while x lags behind y, but not below this.
    finest_accuracy: float = 1e-3
    # A player whose measure is this fraction of its tolerance needs no more work,
    well_within: float = 0.03
    # nor does one that is within this many rounding errors.
    rounding_errors: float = 10.0
    # σ, or the accuracy, changes by this factor.
    growth: float = 3.0
    # After an inner loop of at most this many steps, σ grows
    short_loop: int = 4
    # unless y's measure has fallen to this fraction.
    fall_after_short_loop: float = 0.25
    # After a loop of at most this many steps,
    very_short_loop: int = 2
    # it must have fallen to this fraction.
    fall_after_very_short_loop: float = 0.01
    # Too small a σ makes the steps cycle, so it grows after this many that do not halve the
    # measure.
    patience: int = 4
    # It grows twice over if the measure has risen by this factor, as in a run that was resumed.
    divergence: float = 81.0
    # σ shrinks if this many inner steps together
    crawling_steps: int = 15
    # gain this fraction of the least that one of them has predicted,
    crawling_gain: float = 0.1
    # provided that this is more than this fraction of the value.
    visible: float = 1e-9
    # The steps end after this many in a row in which neither player has had work to do.
    most_idle: int = 6


_RULE = DualProxRule()


class _Crawl:
    """Notices an inner loop that gains next to nothing of what its steps predict.

    A stiff envelope on a curved boundary does that, and only a smaller σ helps.
    """

    def __init__(self) -> None:
        self._steps = 0
        self._height = math.nan
        self._least_predicted = math.inf

    def is_shown_by(self, height: float, predicted: float) -> bool:
        self._steps += 1
        self._least_predicted = min(self._least_predicted, predicted)
        if self._steps % _RULE.crawling_steps != 1:
            return False
        is_crawling = self._height - height < _RULE.crawling_gain * self._least_predicted
        is_visible = self._least_predicted > _RULE.visible * abs(height)
        self._height, self._least_predicted = height, math.inf
        return is_crawling and is_visible


class DualProx:
    """Moves the envelope's centre, from `start`, and adapts its σ up to `largest_sigma`."""

    def __init__(
        self,
        envelope: Envelope,
        descent: Descent,
        start: State,
        sigma: float,
        task: Task,
        largest_sigma: float = math.inf,
    ) -> None:
        self.envelope = envelope
        self.largest_sigma = largest_sigma
        self._descent = descent
        self._task = task
        # Below these measures, x and y need no more work.
        self._enough = [0.0 if task.is_open_ended else _RULE.well_within * a for a in task.aims]
        self._accuracy = _RULE.accuracy
        self._forget_progress()
        self._recentre(start.y, start.grad_y, min(sigma, largest_sigma))

    def _forget_progress(self) -> None:
        self._last_measure = math.inf
        self._measure_at_halving = math.inf
        self._waited = 0

    def change_geometry(self, Y: Geometry, largest_sigma: float) -> None:
        """Go on from the same centre and σ in `Y`, and judge progress afresh."""
        self.envelope.Y = Y
        self.largest_sigma = largest_sigma
        self._forget_progress()
        self.envelope.recentre(self.envelope.centre, self.envelope.sigma)

    def steps(self, point: Response) -> Iterator[tuple[Response, bool]]:
        """Yield each point after `point`, and whether it ends an inner loop."""
        envelope, descent, idle = self.envelope, self._descent, 0
        least_sigma = EPS * envelope.sigma
        while (
            idle < _RULE.most_idle and least_sigma < envelope.sigma and is_in_range(envelope.sigma)
        ):
            is_stuck, crawl, last_x = False, _Crawl(), point.x
            for count, (point, predicted) in enumerate(descent.steps(envelope, point)):  # noqa: B020
                envelope.predicted, before, last_x = predicted, last_x, point.x
                if not count:
                    continue
                if is_stuck := self._is_lost_in_rounding(before, point.x):
                    break
                if predicted <= max(self._accuracy * point.proximal_term, self._negligible()):
                    break
                if is_stuck := crawl.is_shown_by(self._height(point), predicted):
                    break
                yield point, False
            else:
                is_stuck = count > 0
            yield point, True
            y_is_unsettled = self._move_centre(point, count, is_stuck)
            idle = 0 if count > 1 or y_is_unsettled else idle + 1
            point = envelope.again(point)

    def _is_lost_in_rounding(self, before: Vector, x: Vector) -> bool:
        """Whether functions in float32 barely see a step. σ multiplies their rounding of x."""
        precision = self.envelope.source.precision
        return precision > EPS and length(x - before) <= precision * length(x)

    def _height(self, point: Response) -> float:
        """The envelope with the penalties, if F's value is known without a call; else NaN."""
        if point.value is None:
            return math.nan
        penalties = self._descent.region.value(point.x) - self.envelope.region.value(point.y)
        return point.value - point.proximal_term + penalties

    def _negligible(self) -> float:
        """The decrease that a step predicts where x is well within its tolerance."""
        gradient = self._enough[0]
        return gradient * self._descent.step_size * gradient

    def _move_centre(self, point: Response, inner_steps: int, is_stuck: bool) -> bool:
        """Move the centre and choose the next σ. Return whether y still has far to go."""
        envelope, c = self.envelope, point.grad_y
        measure, has_moved = self._measure_of_y(point)
        # A piece without weight may lie any distance below the others.
        rounding = _RULE.rounding_errors * envelope.source.precision * length(c[point.y != 0])
        is_unsettled = has_moved and measure > max(rounding, self._enough[1])
        self._waited += 1
        if measure < 0.5 * self._measure_at_halving:
            self._measure_at_halving, self._waited = measure, 0

        sigma = envelope.sigma
        if is_stuck:
            sigma /= _RULE.growth
        elif is_unsettled:
            sigma = min(
                sigma * self._growth_of_sigma(point, measure, inner_steps), self.largest_sigma
            )
        self._last_measure = measure
        self._descent.reserve(lambda: _active_pieces(envelope.Y.domain, point.y + sigma * c, c))
        self._recentre(point.y, c, sigma)
        return is_unsettled

    def _measure_of_y(self, point: Response) -> tuple[float, bool]:
        """How far y is from stationary, and whether its step is more than rounding."""
        envelope, rounding = self.envelope, _RULE.rounding_errors * EPS
        Y, sigma = envelope.Y, envelope.sigma
        if may_be_steep(Y):
            # Beside a boundary a Bregman step can be tiny far from a solution.
            step, push = envelope.region.step(point.y, -point.grad_y, 1 / sigma)
            size = math.hypot(length(step), push)
            return size / sigma, size > rounding * length(point.y)
        measure = length(Y.grad_omega(point.y) - Y.grad_omega(envelope.centre)) / sigma
        # Only y's own norm weighs entries in unlike units fairly against their rounding.
        return measure, Y.norm(point.y - envelope.centre) > rounding * Y.norm(point.y)

    def _growth_of_sigma(self, point: Response, measure: float, inner_steps: int) -> float:
        if measure > _RULE.divergence * self._measure_at_halving:
            self._measure_at_halving, self._waited = measure, 0
            return _RULE.growth**2
        if self._waited >= _RULE.patience:
            self._waited = 0
            if not self._x_lags(point, measure):
                return _RULE.growth
            # A stiffer envelope would only be minimised worse still.
            self._accuracy /= _RULE.growth
            return 1.0
        is_very_short = inner_steps <= _RULE.very_short_loop
        wanted = _RULE.fall_after_very_short_loop if is_very_short else _RULE.fall_after_short_loop
        is_short = max(inner_steps, self.envelope.mean_steps_in_y) <= _RULE.short_loop
        if is_short and measure > wanted * self._last_measure:
            self._waited = 0
            return _RULE.growth
        return 1.0

    def _x_lags(self, point: Response, measure_y: float) -> bool:
        """Whether x is about as far from its tolerance as y, and could be found more exactly."""
        if self._accuracy <= _RULE.finest_accuracy:
            return False
        L, (aim_x, aim_y) = 1 / (self._descent.step_size or 1.0), self._task.aims
        step = self._descent.region.step(point.x, self.envelope.gradient(point), L)[0]
        return _RULE.growth * (L * length(step)) / aim_x > measure_y / aim_y

    def _recentre(self, y: Vector, grad_y: Vector, sigma: float) -> None:
        envelope = self.envelope
        step = -sigma * envelope.region.force(y, -grad_y, 1 / sigma)
        envelope.recentre(moved_inside(envelope.Y, y, step), sigma)


def _active_pieces(domain: ConvexSet, target: Vector, grad_y: Vector) -> int:
    """How many entries of y are free at the projection of `target`. Φ is stiff in as many ways."""
    return (domain.face_at(domain.project(target), -grad_y) or WHOLE_SPACE).width(grad_y.size)
