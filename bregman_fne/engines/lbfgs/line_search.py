"""A projected line search that goes by values while they mean something, and then by slopes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from geometries import ConvexSet, Face
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent

from ..work import spend

# A value holds this many rounding errors of its float type.
ROUNDINGS = 20
# Wolfe's constants: the share of the promised decrease to ask for, and of the slope to get rid of.
DECREASE, _FLATTER = 1e-4, 0.9
# Enough trials to change the step by 30 orders of magnitude.
MOST_TRIALS = 30
# A step is at most this many times as long as x, so that a runaway is seen before it overflows.
_LONGEST = 1e3
# A step that proves too short grows by at most the first factor; where F is concave, by the second.
_FARTHEST, _ONWARD = 100.0, 4.0
# Values that contradict the slopes by more than this share of their size are not mere noise.
_MOST_NOISE = 1e-4
# Noise that was met is forgotten at this rate a step, since it may shrink with the values.
_NOISE_DECAY = 0.9


class Located(Protocol):
    @property
    def x(self) -> Vector: ...


# Where a step from a point towards a trial is to end.
Limit = Callable[[Vector, Vector], Vector]
Sample = TypeVar("Sample", bound=Located)


class Objective(ABC, Generic[Sample]):
    """A smooth function, sampled lazily: a rejected trial need not cost a gradient.

    Attributes
    ----------
    magnitude
        The size of the largest value met.
    noise
        Errors in values that the line search has met, beyond those that `rise` reports.
    gradient_is_free
        Whether a sample knows its gradient without another call.
    is_smooth
        Whether its curvature changes gradually, so that values can sharpen what gradients show.
    """

    gradient_is_free = is_smooth = False
    magnitude = 0.0
    noise = 0.0

    @abstractmethod
    def at(self, x: Vector) -> Sample: ...

    @abstractmethod
    def gradient(self, sample: Sample) -> Vector: ...

    @abstractmethod
    def rise(self, old: Sample, new: Sample, step: Vector) -> tuple[float, float]:
        """The value at `new` less that at `old`, `step` away, and the error it may hold."""

    def newton(self, sample: Sample, face: Face | None) -> Vector | None:
        """Newton's step along `face`, if the objective knows its Hessian."""
        return None

    def smooth_gradient(self, sample: Sample) -> Vector:
        """The gradient less any penalty's slope."""
        return self.gradient(sample)

    def change(self, old: Sample, new: Sample) -> Vector:
        """The change of the gradient that is due to curvature, as a new array."""
        return self.gradient(new) - self.gradient(old)


@dataclass(frozen=True, slots=True, eq=False)
class Found(Generic[Sample]):
    """A better `sample`, the `step` to it, and the curvature there over its mean on the way."""

    sample: Sample
    step: Vector
    stiffening: float = 1.0


def _stiffening(rise: float, error: float, slope: float, end: float) -> float:
    """`Found.stiffening`, by the cubic that fits the values and slopes (Zhang, Deng and Chen)."""
    excess = 3 * (slope + end - 2 * rise)
    if not (end > slope and abs(excess) > 30 * error):
        return 1.0
    return min(max(1 + excess / (end - slope), 0.1), 10.0)


def _backtrack(rise: float, slope: float, end: float | None) -> float:
    """The share of a refused step at which a fitted parabola, or cubic if it can be, is least."""
    share = -slope / (2 * (rise - slope))
    if end is None or not (square := (mixed := slope + end - 3 * rise) * mixed - slope * end) > 0:
        return share
    root = math.sqrt(square)
    cubic = 1 - (end + root - mixed) / (end - slope + 2 * root or math.inf)
    return min(cubic, 0.5 * (cubic + share))


def slope_floor(face: Face, x: Vector, gradient: Vector) -> float:
    """The slope that the rounding of `x` alone makes of a gradient that is normal to the face."""
    return 10 * EPS * length(gradient) * length(x) if face.is_slanted else 0.0


def line_search(
    objective: Objective[Sample],
    domain: ConvexSet,
    start: Sample,
    direction: Vector,
    face: Face,
    tangent: Vector,
    limit: Limit | None = None,
) -> Found[Sample] | None:
    """A better point on the projected ray from `start`; None if none is found.

    `tangent` is the part of `direction` along `face`.
    """
    x, g = start.x, objective.gradient(start)
    floor = slope_floor(face, x, g)
    longest = _LONGEST * max(length(x), extent(domain, x)) / (length(direction) or 1.0)
    best: Found[Sample] | None
    t, refusals, best = min(1.0, longest), 0, None
    objective.noise *= _NOISE_DECAY
    for _ in range(MOST_TRIALS):
        shrink = 0.1
        spend()
        try:
            trial = x + direction if t == 1 else x + t * direction
            trial = domain.project(face.keep_signs(trial))
            trial = trial if limit is None else limit(x, trial)
            step = trial - x
            slope = float(g.dot(step))
            if not (slope or step.any()) or (best and length(step) < 1.2 * length(best.step)):
                break
            if blind := abs(slope) < floor:
                slope = t * float(g.dot(tangent))
            if slope < 0:
                new = objective.at(trial)
                rise, error = objective.rise(start, new, step)
                error += floor + objective.noise
                refused = rise > DECREASE * slope + error
                if sloped := not refused or refusals >= 2 or objective.gradient_is_free:
                    ahead = objective.gradient(new)
                    if blind and (bent := face.bent(step)) is not None:
                        ahead = ahead + bent
                    end = t * float(ahead.dot(tangent)) if blind else float(ahead.dot(step))
                    steep = end < _FLATTER * slope
                if refused:
                    refusals += 1
                    if refusals > 2 and steep and rise < _MOST_NOISE * objective.magnitude:
                        # The slope never let up, so the function fell and the values are noisy.
                        objective.noise, t, refusals = 4 * (rise - slope), min(1.0, longest), 0
                        continue
                    shrink = _backtrack(rise, slope, end if sloped else None)
                elif end > -slope and (objective.is_smooth or rise > -2 * error):
                    shrink = slope / (slope - end)
                elif steep and not refusals and t < longest:
                    best = Found(new, step)
                    t *= min(_FARTHEST, slope / (slope - end)) if end > slope else _ONWARD
                    continue
                else:
                    return Found(new, step, _stiffening(rise, error, slope, end))
        except NonFiniteError:
            refusals += 1
        if best:
            break
        refusals = max(refusals, 1)
        t *= min(max(shrink, 0.1), 0.5) if math.isfinite(shrink) else 0.1
    return best
