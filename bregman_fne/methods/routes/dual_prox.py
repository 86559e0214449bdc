"""Bregman proximal-point steps in y, each found by minimising an envelope over x."""

import math
from collections.abc import Iterator

from geometries import ConvexSet, Geometry
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length

from ...engines.backtracking import revived
from ...engines.lbfgs.descent import Descent
from ...oracle.base import State
from ..task import INEXACT, MOST_IDLE, Task
from .envelope import Envelope, Response

# σ changes by this factor.
_GROWTH = 3.0
# A loop of at most this many steps is short, so a stiffer envelope is affordable.
_SHORT = 4
# Too small a σ makes the rounds cycle, so it grows after this many without halving y's measure.
_PATIENCE = 4
# A player whose measure is this share of its tolerance needs no more work.
_WELL_WITHIN = 0.03


def _active(domain: ConvexSet, target: Vector, c: Vector) -> int:
    """How many pieces are in play where a step of y to `target` lands."""
    return (domain.face_at(domain.project(target), -c) or WHOLE_SPACE).width(c.size)


class DualProx:
    """The outer loop: it moves the envelope's centre, and adapts its σ up to `most`."""

    def __init__(
        self,
        envelope: Envelope,
        descent: Descent,
        start: State,
        sigma: float,
        task: Task,
        most: float = math.inf,
    ) -> None:
        self.envelope, self.descent, self.most = envelope, descent, most
        self.task, self._accuracy = task, INEXACT
        self._measure, self._benchmark, self._waited = math.inf, math.inf, 0
        self._recentre(start.y, start.grad_y, min(sigma, most))

    def change_geometry(self, Y: Geometry, most: float) -> None:
        """Go on from the same centre and σ in `Y`, and judge progress afresh."""
        self.envelope.Y, self.most = Y, most
        self._measure, self._benchmark, self._waited = math.inf, math.inf, 0
        self.envelope.recentre(self.envelope.centre, self.envelope.sigma)

    def steps(self, sample: Response) -> Iterator[tuple[Response, bool]]:
        """Yield each point after `sample`, and whether it ends a round."""
        envelope, descent, idle = self.envelope, self.descent, 0
        least = EPS * envelope.sigma
        while idle < MOST_IDLE and least < envelope.sigma < 1e290:
            steps, stuck = descent.steps(envelope, sample), False
            for count, (sample, promise) in enumerate(steps):
                envelope.promise = promise
                enough = _WELL_WITHIN * self.task.tol()[0]
                needless = enough * descent.step_size * enough
                if count and promise <= max(self._accuracy * sample.penalty, needless):
                    break
                if count:
                    yield sample, False
            else:
                stuck = count > 0
            yield sample, True
            y_can_move = self._move(sample, count, stuck)
            idle = 0 if count > 1 or y_can_move else idle + 1
            sample = envelope.again(sample)

    def _move(self, sample: Response, count: int, stuck: bool) -> bool:
        """Move the centre and choose the next σ. Return whether y still has far to go."""
        envelope = self.envelope
        Y, sigma, c = envelope.Y, envelope.sigma, sample.grad_y
        if Y.smoothness < math.inf:
            measure = length(Y.grad_omega(sample.y) - Y.grad_omega(envelope.centre)) / sigma
            # Only y's own norm weighs entries in unlike units fairly against their rounding.
            moved = Y.norm(sample.y - envelope.centre) > 10 * EPS * Y.norm(sample.y)
        else:
            # Beside a boundary a Bregman step can be tiny far from a solution.
            step, push = envelope.region.step(sample.y, -c, 1 / sigma)
            measure = math.hypot(length(step), push) / sigma
            moved = measure * sigma > 10 * EPS * length(sample.y)
        # A piece without weight may lie any distance below the others.
        rounding = envelope.source.precision * length(c[sample.y != 0])
        unsettled = moved and measure > max(10 * rounding, _WELL_WITHIN * self.task.tol()[1])
        self._waited += 1
        if measure < 0.5 * self._benchmark:
            self._benchmark, self._waited = measure, 0
        # The shorter the loop was, the faster y's measure must fall for σ to stay.
        slow = measure > self._measure * (0.01 if count <= _SHORT // 2 else 0.25)
        easy = count <= _SHORT and envelope.effort <= _SHORT
        if stuck:
            sigma /= _GROWTH
        elif unsettled and measure > _GROWTH**_SHORT * self._benchmark:
            # The rounds are driving the point away, as when a run resumes with too small a σ.
            sigma = min(sigma * _GROWTH**2, self.most)
            self._benchmark, self._waited = measure, 0
        elif unsettled and self._waited >= _PATIENCE and self._x_lags(sample, measure):
            # A stiffer envelope would only be minimised worse still.
            self._accuracy, self._waited = self._accuracy / _GROWTH, 0
        elif unsettled and ((slow and easy) or self._waited >= _PATIENCE):
            sigma, self._waited = min(sigma * _GROWTH, self.most), 0
        self._measure = measure
        self.descent.reserve(lambda: _active(Y.domain, sample.y + sigma * c, c))
        self._recentre(sample.y, c, sigma)
        return unsettled

    def _x_lags(self, sample: Response, measure: float) -> bool:
        """Whether x is about as far from its tolerance as y, and could be found more exactly."""
        if self._accuracy <= 0.01 * INEXACT:
            return False
        L, (tol_x, tol_y) = 1 / (self.descent.step_size or 1.0), self.task.tol()
        own = L * length(self.descent.region.step(sample.x, self.envelope.gradient(sample), L)[0])
        return _GROWTH * own / tol_x > measure / tol_y

    def _recentre(self, y: Vector, c: Vector, sigma: float) -> None:
        envelope = self.envelope
        step = -sigma * envelope.region.force(y, -c, 1 / sigma)
        envelope.recentre(revived(envelope.Y, y, step), sigma)
