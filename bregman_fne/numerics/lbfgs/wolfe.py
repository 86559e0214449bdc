"""A search along a projected ray for a point that meets Wolfe's conditions.

For the step s = project(x + t d) - x, they are

    f(x + s) - f(x) <= c1 <g(x), s> + error       and       <g(x + s), s> >= c2 <g(x), s>.

The error is that of the values. Once it hides their differences, the slopes alone decide.

References
----------
W. W. Hager and H. Zhang, "A New Conjugate Gradient Method with Guaranteed Descent and an Efficient
Line Search", SIAM Journal on Optimization, 2005.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from geometries import ConvexSet, Face
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent
from geometries.toolkit.work import spend

from ..line_search import ARMIJO, Retry, cubic_minimiser, parabola_minimiser, search
from .objective import Objective, Sample

# Given a point and a trial, it says where the step between them is to end.
Limit = Callable[[Vector, Vector], Vector]

# The points of a slanted face miss it by about this many rounding errors.
_ROUNDING_OF_A_POINT = 10


@dataclass(frozen=True)
class WolfeRule:
    # c2: a step is too short while this fraction of the first slope is left.
    curvature: float = 0.9
    # A step is at most this many times as long as x, so that divergence is seen before overflow.
    longest: float = 1e3
    # A step that is too short grows to where a secant of the slopes is zero, at most this much.
    most_growth: float = 100.0
    # Where the function is concave, it grows by this factor.
    concave_growth: float = 4.0
    # The growth ends once the projection lets a step grow by less than this factor.
    least_growth: float = 1.2
    # After this many refusals by the values, the slope is asked for too, even if it costs a call.
    refusals_before_slopes: int = 2
    # A rise that contradicts the slopes is noise if it is below this fraction of the values.
    most_noise: float = 1e-4
    # The noise is then taken to be this multiple of that contradiction.
    noise_margin: float = 4.0
    # Noise is forgotten at this rate a search, since it may shrink with the values.
    noise_decay: float = 0.9
    # Values correct the curvature if the correction is this many times their error,
    visible_correction: float = 30.0
    # and then by at most this factor, up or down.
    largest_correction: float = 10.0


@dataclass(frozen=True, slots=True, eq=False)
class Found(Generic[Sample]):
    """A better `sample`, the `step` to it, and the curvature there over its mean along the step."""

    sample: Sample
    step: Vector
    curvature_ratio: float = 1.0


def slope_rounding(face: Face, x: Vector, gradient: Vector) -> float:
    """The slope that the rounding of `x` alone makes of a gradient that is normal to the face."""
    return _ROUNDING_OF_A_POINT * EPS * length(gradient) * length(x) if face.is_slanted else 0.0


def wolfe_search(
    objective: Objective[Sample],
    domain: ConvexSet,
    start: Sample,
    direction: Vector,
    face: Face,
    tangent: Vector,
    limit: Limit | None = None,
    rule: WolfeRule = WolfeRule(),
) -> Found[Sample] | None:
    """A better point on the projected ray from `start`; None if none is found.

    `tangent` is the part of `direction` along `face`.
    """
    objective.noise *= rule.noise_decay
    ray = _Ray(objective, domain, start, direction, face, tangent, limit, rule)
    return search(ray.attempt, ray.first_length) or ray.too_short


class _Ray(Generic[Sample]):
    """The trials of one search."""

    def __init__(
        self,
        objective: Objective[Sample],
        domain: ConvexSet,
        start: Sample,
        direction: Vector,
        face: Face,
        tangent: Vector,
        limit: Limit | None,
        rule: WolfeRule,
    ) -> None:
        self._objective, self._domain, self._start = objective, domain, start
        self._direction, self._face, self._tangent = direction, face, tangent
        self._limit, self._rule = limit, rule
        self._gradient = objective.gradient(start)
        self._slope_rounding = slope_rounding(face, start.x, self._gradient)
        size = max(length(start.x), extent(domain, start.x))
        self._longest = rule.longest * size / (length(direction) or 1.0)
        self._refusals = 0
        self.first_length = min(1.0, self._longest)
        # The longest step so far that gains enough, but is too short for the second condition.
        self.too_short: Found[Sample] | None = None

    def attempt(self, t: float) -> Found[Sample] | Retry | None:
        spend()
        try:
            return self._try(t)
        except NonFiniteError:
            self._refusals += 1
            return self._shorten(t, ARMIJO.shortest_cut)

    def _try(self, t: float) -> Found[Sample] | Retry | None:
        objective, rule, x = self._objective, self._rule, self._start.x
        trial = x + self._direction if t == 1 else x + t * self._direction
        trial = self._domain.project(self._face.keep_signs(trial))
        if self._limit is not None:
            trial = self._limit(x, trial)
        step = trial - x
        slope = float(self._gradient.dot(step))
        if not (slope or step.any()):
            return None
        if self.too_short and length(step) < rule.least_growth * length(self.too_short.step):
            return None
        # A slope that is lost in the rounding of the points is taken along the face instead.
        along_face = abs(slope) < self._slope_rounding
        if along_face:
            slope = t * float(self._gradient.dot(self._tangent))
        if not slope < 0:
            return self._shorten(t, ARMIJO.shortest_cut)

        new = objective.at(trial)
        rise, error = objective.rise(self._start, new, step)
        error += self._slope_rounding + objective.noise
        gains_enough = not rise > ARMIJO.sufficient_decrease * slope + error
        slopes_are_due = self._refusals >= rule.refusals_before_slopes
        if not (gains_enough or slopes_are_due or objective.gradient_is_free):
            self._refusals += 1
            return self._shorten(t, parabola_minimiser(rise, slope))

        end_slope = self._end_slope(new, step, t, along_face)
        still_steep = end_slope < rule.curvature * slope
        if not gains_enough:
            self._refusals += 1
            if slopes_are_due and still_steep and rise < rule.most_noise * objective.magnitude:
                # The slope never let up, so the function fell, and the values are noisy.
                objective.noise = rule.noise_margin * (rise - slope)
                self._refusals = 0
                return Retry(self.first_length)
            return self._shorten(t, cubic_minimiser(rise, slope, end_slope))
        if end_slope > -slope and (objective.has_smooth_values or rise > -2 * error):
            # The step ends steeper uphill than it began downhill.
            return self._shorten(t, slope / (slope - end_slope))
        if still_steep and not self._refusals and t < self._longest:
            self.too_short = Found(new, step)
            if end_slope > slope:
                return Retry(t * min(rule.most_growth, slope / (slope - end_slope)))
            return Retry(t * rule.concave_growth)
        return Found(new, step, self._curvature_ratio(rise, error, slope, end_slope))

    def _end_slope(self, new: Sample, step: Vector, t: float, along_face: bool) -> float:
        gradient = self._objective.gradient(new)
        if not along_face:
            return float(gradient.dot(step))
        if (bent := self._face.bent(step)) is not None:
            gradient = gradient + bent
        return t * float(gradient.dot(self._tangent))

    def _shorten(self, t: float, fraction: float) -> Retry | None:
        """A shorter trial, unless an earlier and shorter one has already gained enough."""
        if self.too_short:
            return None
        self._refusals = max(self._refusals, 1)
        return ARMIJO.cut(t, fraction)

    def _curvature_ratio(self, rise: float, error: float, slope: float, end_slope: float) -> float:
        """`Found.curvature_ratio`, from the cubic that fits the two values and the two slopes.

        References
        ----------
        J. Z. Zhang, N. Y. Deng and L. H. Chen, "New Quasi-Newton Equation and Related Methods for
        Unconstrained Optimization", Journal of Optimization Theory and Applications, 1999.
        """
        rule = self._rule
        correction = 3 * (slope + end_slope - 2 * rise)
        if not (end_slope > slope and abs(correction) > rule.visible_correction * error):
            return 1.0
        ratio = 1 + correction / (end_slope - slope)
        return min(max(ratio, 1 / rule.largest_correction), rule.largest_correction)
