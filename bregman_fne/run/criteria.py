"""What `tol` bounds: the Euclidean or the Bregman strong measures, or the linearised gaps."""

import math

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import EPS, FEW_ULPS, length

from ..certificate import Certificate, measure_constants
from ..measures import bregman_measures
from ..oracle.base import Oracle, Side
from ..oracle.state import State
from ..problems.lipschitz import Lipschitz, is_at_least_euclidean
from .settings import Settings
from .verdict import REFUSED, Answer, Pair, Verdict

# The tolerance of a criterion that is given none.
DEFAULT_TOL = 1e-6
# An error must clear its tolerance by this factor, so that rounding cannot overturn the verdict.
MARGIN = 0.999


class Criterion:
    """Success means that each player's Euclidean strong measure is at most its `tol`.

    A subclass may bound other `errors`, or `answer` with another tolerance or with none. Whatever
    it does, the judge itself compares the errors with that tolerance.

    Attributes
    ----------
    tol
        The bound on each player's error. Scores are multiples of it.
    feels_tiny_weights
        Whether an error is the square root of a weight that belongs at zero, so that it pays to
        remove those.
    is_open_ended
        Whether it may refuse a point whose errors are within `tol`.
    """

    feels_tiny_weights = True
    is_open_ended = False

    def __init__(self, tol: Pair) -> None:
        self.tol = tol

    def aims(self) -> Pair:
        """The strong measures that a method should try to reach."""
        return self.tol

    def errors(self, state: State, strong: Pair) -> Pair:
        """The quantities that `tol` bounds, at a `state` whose strong measures are given."""
        return strong

    def answer(self, verdict: Verdict) -> Answer:
        """Whether the judge should try to prove this point a solution, and to what tolerance."""
        return Answer(self.tol) if verdict.score <= MARGIN else REFUSED

    def leeway(self, proven: Verdict, other: State) -> float:
        """By how much `other` may be lower than a `proven` point, since the tolerance allows it.

        If F is convex, a move d gains at most <-∇F, d>, which is about the measure times |d|.
        """
        moves = length(proven.state.x - other.x), length(proven.state.y - other.y)
        return sum(S * (move + S) for S, move in zip(proven.strong, moves, strict=True))

    def recorded_tol(self, proven: Pair | None) -> Pair | None:
        """The bounds on the strong measures that the certificate shows."""
        return proven or self.tol

    def describe_success(self, certificate: Certificate) -> str:
        return "The strong measures are within tol."


class DualityGap(Criterion):
    """Success means that what the players could gain on the linearised F sums to at most `tol`."""

    feels_tiny_weights = False

    def __init__(self, oracle: Oracle, tol: Pair) -> None:
        super().__init__(tol)
        if tol[0] != tol[1]:
            raise ValueError('tol must be one number with criterion="gap": it bounds the sum')
        self._oracle = oracle
        self._radii = [region.domain.circumradius() for region in oracle.regions]
        if max(self._radii) == math.inf:
            raise ValueError(
                'criterion="gap" needs a bounded set for each player, and no constraints; give '
                'each a Ball, a Box or a Polyhedron that holds the answer, or use "nash"'
            )

    def aims(self) -> Pair:
        # A gap is at most about the set's diameter times the strong measure, and each player may
        # have half of the sum.
        x, y = (self.tol[0] / (4 * radius or 1.0) for radius in self._radii)
        return x, y

    def errors(self, state: State, strong: Pair) -> Pair:
        total = 0.0
        for region, z, gradient in self._oracle.sides(state):
            rounding = 4 * EPS * float(np.abs(gradient) @ np.abs(z))
            total += region.gap(z, gradient) + rounding
        return total, 0.0 if self._oracle.Y is None else total

    def recorded_tol(self, proven: Pair | None) -> None:
        return None

    def describe_success(self, certificate: Certificate) -> str:
        return f"gap_x + gap_y is within tol, {self.tol[0]:g}."


class BregmanMeasure(Criterion):
    """Success means that each player's strong measure in its own geometry is at most its `tol`."""

    feels_tiny_weights = False

    def __init__(self, oracle: Oracle, tol: Pair, judged_by: Lipschitz | None) -> None:
        super().__init__(tol)
        self._oracle = oracle
        self._judged_by = judged_by
        self._geometries = [g for g in (oracle.X, oracle.Y) if g is not None]
        # Where D is at least the Euclidean divergence, the Euclidean measure bounds this one.
        self._is_below_euclidean = [
            g.strongly_convex and is_at_least_euclidean(g) for g in self._geometries
        ]

    def errors(self, state: State, strong: Pair) -> Pair:
        errors, constants = [0.0, 0.0], measure_constants(self._oracle, self._judged_by)
        for k, side in enumerate(self._oracle.sides(state)):
            try:
                found, at_most = _with_rounding(self._geometries[k], side, constants[k])
            except NonFiniteError:
                found = at_most = math.inf
            at_most = min(at_most, strong[k]) if self._is_below_euclidean[k] else at_most
            # No point outside its set may pass, and only the Euclidean measure would show that.
            errors[k] = max(found, at_most) if strong[k] < math.inf else math.inf
        if self._oracle.has_constraints:
            # The violation is in the user's units, which the multipliers' geometry is not.
            errors[1] = max(errors[1], strong[1])
        return errors[0], errors[1]

    def recorded_tol(self, proven: Pair | None) -> None:
        return None

    def describe_success(self, certificate: Certificate) -> str:
        measure = max(certificate.bregman_x, certificate.bregman_y)
        return (
            f"The Bregman measures are within tol: the larger is {measure:.3g}. They are weaker "
            "near a boundary, where they can be small far from any solution. The Euclidean "
            f"measure here is {certificate.residual:.3g}."
        )


def _with_rounding(geometry: Geometry, side: Side, L: float) -> tuple[float, float]:
    """The Bregman measure as it is computed, and a bound on the true one.

    Its square is a difference of terms, each of which holds a few rounding errors.
    """
    region, z, gradient = side
    found = bregman_measures(geometry, z, gradient, L, region.penalty)[0]
    force = np.abs(region.domain.reduced_gradient(z, gradient)) / L
    inside = geometry.off_boundary(z)
    terms = float((force + np.abs(geometry.dual_point(inside))) @ np.abs(inside))
    terms += abs(geometry.omega(inside)) + abs(region.value(z)) / L
    return found, math.hypot(found, L * math.sqrt(2 * FEW_ULPS * terms))


def stated_criterion(oracle: Oracle, settings: Settings) -> Criterion:
    """The criterion that the `settings` name, with their tolerance or else the usual one."""
    tol = settings.tol or (DEFAULT_TOL, DEFAULT_TOL)
    if settings.criterion == "gap":
        return DualityGap(oracle, tol)
    if settings.criterion == "bregman":
        return BregmanMeasure(oracle, tol, settings.judged_by)
    return Criterion(tol)
