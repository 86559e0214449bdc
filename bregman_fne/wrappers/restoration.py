"""Constraints that a method fails to meet: find the point of least violation, and decide there.

This is the feasibility restoration phase of filter methods. It minimises |violations(x)|² / 2 by
L-BFGS. If that gets to zero, the method goes on from there, with its multipliers at zero. If it
settles above zero, from three starts, and a Newton probe finds nothing lower, the run ends as
"infeasible".

References
----------
R. Fletcher and S. Leyffer, "Nonlinear programming without a penalty function", Mathematical
Programming 91, 2002.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest, length
from geometries.toolkit.sampling import extent, nearby, size_of

from ..engines.composite import Composite
from ..methods.task import Task
from ..numerics.lbfgs.descent import Descent
from ..numerics.lbfgs.objective import Objective
from ..numerics.line_search import ROUNDING_ERRORS
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.lagrangian import Lagrangian
from ..oracle.state import State
from ..probes.landscape import Landscape
from ..probes.newton import face_of, newton_probe
from ..run.verdict import Candidate
from .fresh_starts import Attempt

RESTORATION = "restoration"


@dataclass(frozen=True)
class RestorationRule:
    # The method is interrupted if the multipliers grow by this factor before the violation halves,
    growth: float = 1e3
    # or by this factor,
    slow_growth: float = 10.0
    # over this many states.
    slow_states: int = 60
    # Each interruption that proves groundless multiplies those three by this.
    backoff: float = 4.0
    # Until a feasible point has been seen, one is sought after so many states without a halving.
    states_between_searches: int = 30
    # A search aims at this fraction of the least violation so far.
    depth: float = 1e-3
    # It has settled when its steps predict less than this fraction of the squared violation,
    least_decrease: float = 1e-13
    # this many times in a row.
    settled_steps: int = 3
    # Rows are measured in their own units if the lengths of their gradients differ by this factor.
    spread: float = 1e3
    # Further starts, at these fractions of the set's extent, guard against a saddle or a flat.
    distances: tuple[float, ...] = (0.01, 1.0)
    # One of them is better if it has at most this fraction of the violation.
    improvement: float = 0.999
    # Then up to this many Newton probes follow,
    newton_steps: int = 10
    # each of which must gain this fraction of the squared violation.
    newton_gain: float = 1e-4


def with_restoration(
    attempt: Attempt,
    start: State,
    oracle: Oracle,
    task: Task,
    restores_at_end: bool = True,
    rule: RestorationRule = RestorationRule(),
) -> Iterator[Candidate]:
    """The candidates of `attempt`. A problem without constraints gets nothing more.

    With `restores_at_end`, an attempt that ends at an infeasible point is followed by a search.
    """
    if not isinstance(oracle, Lagrangian):
        return attempt(start)
    return _Restoration(oracle, start, task.aims()[1], rule).around(attempt, start, restores_at_end)


class _Restoration:
    def __init__(self, oracle: Lagrangian, start: State, tol: float, rule: RestorationRule) -> None:
        self._oracle = oracle
        self._tol = tol
        self._rule = rule
        sizes = oracle.row_sizes(start.x)
        is_uneven = sizes.size and sizes.max() > rule.spread * sizes.min()
        self._weights = sizes.min() / sizes if is_uneven else np.ones(sizes.size)
        self._least_violation = math.inf
        self._has_been_feasible = False

    def _violation(self, state: State) -> float:
        """The most by which a row is missed, in the unit of the row with the shortest gradient."""
        return largest(np.append(self._weights * self._oracle.violations(state.grad_y), 0.0))

    def _see(self, state: State) -> None:
        self._least_violation = min(self._least_violation, self._violation(state))
        self._has_been_feasible |= self._oracle.violation(state) <= self._tol

    def around(self, attempt: Attempt, state: State, restores_at_end: bool) -> Iterator[Candidate]:
        patience = 1.0
        while True:
            doubt = _Doubt(self._oracle, self._tol, patience, self._rule)
            for candidate in attempt(state):
                yield candidate
                state = candidate.state
                self._see(state)
                if doubt.is_raised_by(state, self._violation(state)):
                    break
                search_is_due = doubt.states % self._rule.states_between_searches == 0
                if search_is_due and not self._has_been_feasible:
                    self._restored(state)
            else:
                if restores_at_end and self._oracle.violation(state) > self._tol:
                    yield Candidate(self._restored(state), RESTORATION)
                return
            state = self._restored(state)
            yield Candidate(state, RESTORATION)
            patience *= self._rule.backoff

    def _restored(self, state: State) -> State:
        """A state that is far nearer to feasible than any so far; else Stop, as infeasible."""
        oracle, rule, X = self._oracle, self._rule, self._oracle.X.domain
        deep = rule.depth * min(self._least_violation, self._violation(state))
        enough = np.maximum(self._tol * self._weights, deep)
        y = oracle.with_multipliers(state.y)
        objective, rng = _SquaredViolation(oracle, y, self._weights), np.random.default_rng(0)
        best = self._descend(objective, state.x, enough)
        for distance in rule.distances:
            if best.is_within(enough):
                break
            with suppress(NonFiniteError), oracle.caller.tentatively():
                beside = nearby(X, best.x, distance * extent(X, best.x), rng)
                other = self._descend(objective, beside, enough)
                if length(other.violations) < rule.improvement * length(best.violations):
                    best = other
        for _ in range(rule.newton_steps):
            if best.is_within(enough) or (lower := self._lower(objective, best)) is None:
                break
            best = self._descend(objective, lower, enough)
        found = oracle.state(best.x, y)
        if oracle.is_violated(found, enough / self._weights):
            raise Stop("infeasible", state=found, source=RESTORATION)
        self._see(found)
        return found

    def _lower(self, objective: "_SquaredViolation", sample: "_Sample") -> Vector | None:
        """A point of less violation, which L-BFGS can miss if rows are nearly parallel."""

        def value_at(x: Vector) -> float:
            return 0.5 * length(objective.at(x).violations) ** 2

        def gradient_at(x: Vector) -> Vector:
            return objective.gradient(objective.at(x))

        region, x, value = Composite(self._oracle.X.domain), sample.x, value_at(sample.x)
        land = Landscape(region, x, objective.gradient(sample), value, gradient_at, value_at)
        sizes, least = np.maximum(np.abs(x), size_of(x) / x.size), self._rule.newton_gain * value
        with suppress(NonFiniteError), self._oracle.caller.tentatively():
            if lower := newton_probe(land, sizes, least, face_of(land, x)):
                return lower.point
        return None

    def _descend(self, objective: "_SquaredViolation", x: Vector, enough: Vector) -> "_Sample":
        """Where L-BFGS from `x` gets the violation below `enough`, or settles."""
        sample, settled = objective.at(x), 0
        steps = Descent(Composite(self._oracle.X.domain)).steps(objective, sample)
        for sample, predicted in steps:
            is_small = predicted <= self._rule.least_decrease * length(sample.violations) ** 2
            settled = settled + 1 if is_small else 0
            if sample.is_within(enough) or settled == self._rule.settled_steps:
                break
        return sample


class _Doubt:
    """Watches for multipliers that grow while the violation does not fall.

    Attributes
    ----------
    states
        How many have been seen since the violation last halved.
    """

    def __init__(
        self, oracle: Lagrangian, tol: float, patience: float, rule: RestorationRule
    ) -> None:
        self.states = 0
        self._oracle = oracle
        self._tol = tol
        self._patience = patience
        self._rule = rule
        self._violation_at_halving = math.inf
        self._size_at_halving = 0.0

    def is_raised_by(self, state: State, violation: float) -> bool:
        rule = self._rule
        size = length(self._oracle.multipliers(state.y))
        has_halved = violation <= max(0.5 * self._violation_at_halving, self._tol)
        if has_halved or not self._size_at_halving:
            self._violation_at_halving = max(violation, self._tol)
            self._size_at_halving = size
            self.states = 0
        self.states += 1
        is_slow = self.states > self._patience * rule.slow_states
        allowed = self._patience * (rule.slow_growth if is_slow else rule.growth)
        return size > allowed * self._size_at_halving > 0


@dataclass(slots=True, eq=False)
class _Sample:
    x: Vector
    violations: Vector
    gradient: Vector | None = None

    def is_within(self, allowed: Vector) -> bool:
        return bool((np.abs(self.violations) <= allowed).all())


class _SquaredViolation(Objective[_Sample]):
    def __init__(self, oracle: Lagrangian, y: Vector, weights: Vector) -> None:
        self._weights = weights
        self._oracle = oracle
        self._y = y

    def at(self, x: Vector) -> _Sample:
        return _Sample(x, self._weights * self._oracle.violations(self._oracle.grad_y(x, self._y)))

    def gradient(self, sample: _Sample) -> Vector:
        if sample.gradient is None:
            sample.gradient = self._oracle.constraint_gradient(
                sample.x, self._weights * sample.violations
            )
        return sample.gradient

    def rise(self, old: _Sample, new: _Sample, step: Vector) -> tuple[float, float]:
        before, after = (0.5 * float(s.violations @ s.violations) for s in (old, new))
        self.magnitude = max(self.magnitude, before)
        return after - before, ROUNDING_ERRORS * EPS * before
