"""When the default tolerance tests a point, and how many calls it may spend on that."""

import math
from dataclasses import dataclass

from geometries.toolkit.numerics import EPS, length

from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.effort import Effort
from ..probes.neighbourhood import Neighbourhood
from ..run.criteria import DEFAULT_TOL
from ..run.verdict import Answer, Verdict
from .standing import Standing


@dataclass(frozen=True)
class ScheduleRule:
    # The first test is due once the residual is this fraction of the first,
    first_fall: float = 1e-9
    # or this many rounding errors of it,
    first_fall_in_errors: float = 1e4
    # or this fraction of the ceiling,
    below_ceiling: float = 0.1
    # or once it has been within the ceiling while the calls have grown by this factor.
    first_growth: float = 1.1
    # After a failed test it must fall to this fraction of what would just have passed,
    least_fall: float = 0.3
    # but need not fall below this fraction of what it was.
    deepest_fall: float = 1e-6
    # Or else the calls must grow by this factor,
    growth: float = 1.25
    # and by this multiple of those that the test took.
    calls_per_test_call: float = 6.0
    # Judging may take this fraction of the method's own calls, which is a quarter of all,
    share: float = 1 / 3
    # or this many.
    least_share: int = 60
    # Of those, a probe leaves this many for its last steps, and for the proof.
    reserved: int = 16
    # It gets this many in any case.
    least_probe: int = 20
    # While it finds flat directions, it may take as many calls as the method has, and this many.
    more_if_flat: int = 400
    # A point is at rest if it has moved by less than this fraction of its length.
    rest: float = 1e-9
    # A start is steep if a move of its own size would change the value by this fraction.
    steep: float = 0.1
    # The value has levelled off if it has changed by less than this fraction of itself,
    level: float = 1e-14
    # or than this many of its rounding errors.
    level_in_errors: float = 8.0


_RULE = ScheduleRule()


class Schedule:
    """Follows the run's points.

    Attributes
    ----------
    is_at_rest
        Whether the last one has stalled, has all but not moved, or is a start that the user gave.
        In float32 a run that waited for rest would only wander in its noise, so any point is.
    is_at_users_start
        Whether it is a start that the user gave.
    """

    def __init__(self, oracle: Oracle) -> None:
        self.is_at_rest = self.is_at_users_start = False
        self._oracle = oracle
        self._last: State | None = None
        self._suggested: State | None = None
        self._ceiling = DEFAULT_TOL
        self._next_residual = math.inf
        self._next_calls: float | None = None
        self._dearest_refutation = 0
        self._level = math.nan, 0

    def see(self, verdict: Verdict) -> None:
        oracle, state, last = self._oracle, verdict.state, self._last
        self.is_at_users_start = last is None and not oracle.start_was_chosen
        if last is not None:
            self.is_at_rest = length(state.x - last.x) <= _RULE.rest * length(state.x)
        elif oracle.start_was_chosen or oracle.source.in_series or self._is_no_result(verdict):
            self._wait_for_ceiling(verdict)
        else:
            # The user's start may be an earlier result, at the floor of its rounding.
            self.is_at_rest = True
        self.is_at_rest |= verdict.has_stalled or oracle.precision > EPS
        self._last = state
        if self._next_calls is None and self._is_close(verdict):
            self._next_calls = _RULE.first_growth * oracle.budget.calls

    def _is_no_result(self, verdict: Verdict) -> bool:
        """Whether the user's start is too steep to be worth a test's passes over the data."""
        if self._oracle.source.passes is None or verdict.value is None:
            return False
        fall = verdict.strong[0] * (length(verdict.state.x) or math.inf)
        return verdict.residual > DEFAULT_TOL and fall > _RULE.steep * abs(verdict.value)

    def is_due(self, verdict: Verdict) -> bool:
        if verdict.has_stalled or verdict.residual < self._next_residual:
            return True
        is_time = self._oracle.budget.calls >= (self._next_calls or 0.0)
        return self._is_close(verdict) and (is_time or verdict.state is self._suggested)

    def _is_close(self, verdict: Verdict) -> bool:
        return verdict.residual <= (self._ceiling if self.is_at_rest else DEFAULT_TOL)

    def _wait_for_ceiling(self, verdict: Verdict) -> None:
        within = _RULE.below_ceiling * DEFAULT_TOL
        fall = max(_RULE.first_fall, _RULE.first_fall_in_errors * self._oracle.useful_precision)
        self._next_residual = max(fall * verdict.residual, within)

    def note(self, verdict: Verdict, answer: Answer, standings: list[Standing], cost: int) -> None:
        """Set the time of the next test, after one that has cost so many calls."""
        calls = self._oracle.budget.calls
        self._ceiling = max(standing.ceiling for standing in standings)
        if verdict.residual > self._ceiling and not answer.gain:
            self._wait_for_ceiling(verdict)
            return
        shortfall = max(max(s.shortfall, s.strong / s.ceiling) for s in standings)
        fall = min(max(_RULE.least_fall / (shortfall or 1.0), _RULE.deepest_fall), _RULE.least_fall)
        self._next_residual = 0.0 if answer.gain or shortfall <= 1 else fall * verdict.residual
        self._next_calls = max(_RULE.growth * calls, calls + _RULE.calls_per_test_call * cost)
        if answer.gain:
            self._next_calls = calls + cost / _RULE.share
            # A problem that has hidden one better point may hide the next as well.
            self._dearest_refutation = max(self._dearest_refutation, min(cost, _RULE.more_if_flat))
            is_first = verdict.state is not self._suggested
            self._suggested = answer.suggestion.state if answer.suggestion and is_first else None
        elif shortfall <= 1:
            # The point lacks only rest.
            self._next_calls = calls

    def has_levelled_off(self, value: float | None) -> bool:
        """Whether a test finds the `value` that one long before it found, to rounding."""
        calls, (old_value, old_calls) = self._oracle.budget.calls, self._level
        level = max(_RULE.level, _RULE.level_in_errors * self._oracle.useful_precision)
        if value is None or not abs(value - old_value) <= level * abs(value):
            self._level = math.nan if value is None else value, calls
            return False
        return calls >= _RULE.growth * old_calls

    def _share(self) -> float:
        budget = self._oracle.budget
        allowed = max(_RULE.share * budget.own_calls, _RULE.least_share)
        return max(allowed - budget.judging_calls - _RULE.reserved, _RULE.least_probe)

    def can_span(self, near: Neighbourhood) -> bool:
        """Whether a probe's share has a call for each of x's free entries."""
        return float(near.players[0].is_free.sum()) <= self._share()

    def effort(self, is_nearly_stationary: bool, has_stalled: bool) -> Effort:
        """What a probe may spend now. Where the method cannot go on, the probe stands in for it."""
        budget, share = self._oracle.budget, self._share()
        if not is_nearly_stationary:
            return Effort(budget, share, share)
        most = budget.own_calls + _RULE.more_if_flat
        return Effort(budget, max(share, self._dearest_refutation), most, has_stalled)
