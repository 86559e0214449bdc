"""Search for the point at which the constraints are missed least.

It minimises |violations(x)|² / 2 by L-BFGS from several starts, and then by Newton probes, since
L-BFGS can stop early where rows are nearly parallel.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent, nearby, size_of

from ..engines.composite import Composite
from ..numerics.lbfgs.descent import Descent
from ..numerics.lbfgs.objective import Objective
from ..numerics.line_search import ROUNDING_ERRORS
from ..oracle.base import Oracle
from .conjugate import Scales
from .effort import Effort
from .landscape import Landscape
from .newton import newton_probe


@dataclass(frozen=True)
class FeasibilityRule:
    # A descent has settled when its steps predict less than this fraction of the squared violation,
    least_decrease: float = 1e-13
    # this many times in a row.
    settled_steps: int = 3
    # Further starts, at these fractions of the set's extent, guard against a saddle or a flat.
    distances: tuple[float, ...] = (0.01, 1.0)
    # One of them is better if it has at most this fraction of the violation.
    improvement: float = 0.999
    # Then up to this many Newton probes follow,
    newton_steps: int = 10
    # each of which must gain this fraction of the squared violation.
    newton_gain: float = 1e-4
    # A probe may take this many calls, or this many while it finds flat directions.
    newton_calls: int = 60
    most_calls: int = 1000
    # The violation is least only if a move by the point's own size changes its square by less than
    # this fraction, to first order.
    stationary: float = 1e-2


_RULE = FeasibilityRule()


class Nearest(NamedTuple):
    """The point `x` that was found. It `is_least` if nothing lowers its violation."""

    x: Vector
    is_least: bool


def least_violation(
    oracle: Oracle, y: Vector, starts: Sequence[Vector], weights: Vector, enough: Vector
) -> Nearest:
    """Search until each row's violation, times its one of the `weights`, is within `enough`.

    `y` must have no multipliers.
    """
    objective, X = _SquaredViolation(oracle, y, weights), oracle.X.domain
    rng, best = np.random.default_rng(0), _descend(objective, starts[0], enough)
    centres = [best.x, *starts[1:]]
    beside = [nearby(X, x, k * extent(X, x), rng) for x in centres for k in _RULE.distances]
    for start in [*starts[1:], *beside]:
        if best.is_within(enough):
            break
        with suppress(NonFiniteError), oracle.caller.tentatively():
            other = _descend(objective, start, enough)
            if length(other.violations) < _RULE.improvement * length(best.violations):
                best = other
    for _ in range(_RULE.newton_steps):
        if best.is_within(enough):
            break
        if (lower := _lower(objective, best)) is None:
            return Nearest(best.x, _is_stationary(objective, best))
        best = _descend(objective, lower, enough)
    return Nearest(best.x, False)


def _descend(objective: "_SquaredViolation", x: Vector, enough: Vector) -> "_Sample":
    """Where L-BFGS from `x` gets the violation below `enough`, or settles."""
    sample, settled = objective.at(x), 0
    steps = Descent(Composite(objective.oracle.X.domain)).steps(objective, sample)
    for sample, predicted in steps:
        is_small = predicted <= _RULE.least_decrease * length(sample.violations) ** 2
        settled = settled + 1 if is_small else 0
        if sample.is_within(enough) or settled == _RULE.settled_steps:
            break
    return sample


def _lower(objective: "_SquaredViolation", sample: "_Sample") -> Vector | None:
    def value_at(x: Vector) -> float:
        return 0.5 * length(objective.at(x).violations) ** 2

    def gradient_at(x: Vector) -> Vector:
        return objective.gradient(objective.at(x))

    oracle, x, value = objective.oracle, sample.x, 0.5 * length(sample.violations) ** 2
    region = Composite(oracle.X.domain)
    land = Landscape(region, x, objective.gradient(sample), value, gradient_at, value_at)
    units = np.maximum(np.abs(x), size_of(x) / x.size)
    terms = length(objective.weights * oracle.row_sizes(x, units)) ** 2
    scales = Scales(units, max(terms, value), _RULE.newton_gain * value)
    effort = Effort(oracle.budget, _RULE.newton_calls, _RULE.most_calls, stands_in=True)
    with suppress(NonFiniteError), oracle.caller.tentatively():
        if lower := newton_probe(land, scales, effort).lower:
            return lower.point
    return None


def _is_stationary(objective: "_SquaredViolation", sample: "_Sample") -> bool:
    """A descent that has ended on a slope has merely failed."""
    x, gradient = sample.x, objective.gradient(sample)
    size, square = max(length(x), size_of(x)), length(sample.violations) ** 2
    # This step is as long as the point if the slope is just large enough to count.
    L = _RULE.stationary * square / size / size
    step = objective.oracle.X.domain.projected_step(x, gradient / -L)[0]
    return -float(gradient @ step) < _RULE.stationary * square


@dataclass(slots=True, eq=False)
class _Sample:
    x: Vector
    violations: Vector
    gradient: Vector | None = None

    def is_within(self, allowed: Vector) -> bool:
        return bool((np.abs(self.violations) <= allowed).all())


class _SquaredViolation(Objective[_Sample]):
    def __init__(self, oracle: Oracle, y: Vector, weights: Vector) -> None:
        self.weights = weights
        self.oracle = oracle
        self._y = y

    def at(self, x: Vector) -> _Sample:
        return _Sample(x, self.weights * self.oracle.violations(self.oracle.grad_y(x, self._y)))

    def gradient(self, sample: _Sample) -> Vector:
        if sample.gradient is None:
            sample.gradient = self.oracle.constraint_gradient(
                sample.x, self.weights * sample.violations
            )
        return sample.gradient

    def rise(self, old: _Sample, new: _Sample, step: Vector) -> tuple[float, float]:
        before, after = (0.5 * float(s.violations @ s.violations) for s in (old, new))
        self.magnitude = max(self.magnitude, before)
        return after - before, ROUNDING_ERRORS * EPS * before
