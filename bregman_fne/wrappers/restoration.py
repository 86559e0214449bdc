"""Constraints that a method fails to meet: find the point of least violation, and decide there.

This is the feasibility restoration phase of filter methods. If `least_violation` gets to zero, the
method goes on from there, with its multipliers at zero. The run ends as "infeasible" only at a
violation that nothing lowers.

References
----------
R. Fletcher and S. Leyffer, "Nonlinear programming without a penalty function", Mathematical
Programming 91, 2002.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import size_of

from ..methods.task import Task
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.state import State
from ..probes.feasibility import least_violation
from ..run.verdict import Candidate
from .fresh_starts import Attempt

RESTORATION = "restoration"
_IN_SCALED_ROWS = (
    "the rows are in very different units, so the violation is least when each is divided by the "
    "length of its gradient, and need not be least in your own units"
)


@dataclass(frozen=True)
class RestorationRule:
    # The method is interrupted if the multipliers grow by this factor before the violation halves,
    growth: float = 1e3
    # or by this factor,
    slow_growth: float = 10.0
    # over this many states.
    slow_states: int = 60
    # It is also interrupted if the violation grows to this many times an ordinary one.
    run_off: float = 1e6
    # Each interruption that proves groundless multiplies those four by this.
    backoff: float = 4.0
    # Until a feasible point has been seen, one is sought after so many states without a halving.
    states_between_searches: int = 30
    # A search aims at this fraction of the least violation so far.
    depth: float = 1e-3
    # Rows are measured in their own units if the lengths of their gradients differ by this factor.
    spread: float = 1e3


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
    if not oracle.constraints:
        return attempt(start)
    return _Restoration(oracle, start, task.aims[1], rule).around(attempt, start, restores_at_end)


class _Restoration:
    def __init__(self, oracle: Oracle, start: State, tol: float, rule: RestorationRule) -> None:
        self._oracle = oracle
        self._tol = tol
        self._rule = rule
        sizes = oracle.row_sizes(start.x)
        is_uneven = sizes.size and sizes.max() > rule.spread * sizes.min()
        self._weights = sizes.min() / sizes if is_uneven else np.ones(sizes.size)
        self._least_violation = math.inf
        self._has_been_feasible = False
        self._see(start)
        # A violation of ordinary size: the start's, or that of a move by the start's own size.
        self._usual = max(
            self._least_violation, size_of(start.x) * float(sizes.min(initial=math.inf))
        )

    def _violation(self, state: State) -> float:
        """The most by which a row is missed, in the unit of the row with the shortest gradient."""
        return largest(np.append(self._weights * self._oracle.violations(state.grad_y), 0.0))

    def _see(self, state: State) -> None:
        self._least_violation = min(self._least_violation, self._violation(state))
        self._has_been_feasible |= self._oracle.violation(state) <= self._tol

    def around(self, attempt: Attempt, state: State, restores_at_end: bool) -> Iterator[Candidate]:
        patience = 1.0
        while True:
            doubt = _Doubt(self._oracle, self._tol, self._usual, patience, self._rule)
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
        """A state that is far nearer to feasible than any so far, or else the nearest found.

        It raises Stop if nothing lowers that one's violation, and the run has seen none lower.
        """
        oracle, rule = self._oracle, self._rule
        deep = rule.depth * min(self._least_violation, self._violation(state))
        enough = np.maximum(self._tol * self._weights, deep)
        y = oracle.with_multipliers(state.y)
        # The method may have run off to where the violation is flat, or is lost in rounding.
        nearest = least_violation(oracle, y, [state.x, oracle.first_x], self._weights, enough)
        found = oracle.state(nearest.x, y)
        is_missed = oracle.is_violated(found, enough / self._weights)
        if is_missed and nearest.is_least and not self._has_been_feasible:
            detail = _IN_SCALED_ROWS if self._weights.min() < 1 else ""
            raise Stop("infeasible", detail, found, source=RESTORATION)
        self._see(found)
        return found


class _Doubt:
    """Watches for multipliers that grow while the violation does not fall, or for its blowing up.

    Attributes
    ----------
    states
        How many have been seen since the violation last halved.
    """

    def __init__(
        self, oracle: Oracle, tol: float, usual: float, patience: float, rule: RestorationRule
    ) -> None:
        self.states = 0
        self._oracle = oracle
        self._tol = tol
        self._patience = patience
        self._rule = rule
        self._violation_at_halving = math.inf
        self._size_at_halving = 0.0
        self._usual = usual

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
        has_run_off = violation > self._patience * rule.run_off * self._usual
        return has_run_off or size > allowed * self._size_at_halving > 0
