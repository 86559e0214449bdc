"""The criterion of a run that is given no `tol`. This is the whole rule; its parts are named.

For a player at z with the gradient g, let r be the proximal gradient, and R the change in r when
every variable moves by its own size, as estimated from a short move. The *value* is F with its
penalties. The *terms* are Σ |z[i]| (|g[i]| + R[i]). The *range* is how far the value changes
between the point and the origin. Constraints count as a player, whose z is their multipliers. A
point is accepted if each player passes three tests.

1. It is stationary in its own units (`stationarity`, `noise`). The certificate's strong measure is
   at most 1e-6, or what rounding allows at a point that has come to rest. And for each entry,

       |r[i]| <= θ R[i] + noise[i],        θ = 1e-6 |value| / terms, kept in [1e-10, 1e-7].

   The noise is the gradient's rounding. θ is 1e-9 without a value, and is 10 to 100 times smaller
   for y. An entry that all but vanishes is given the size at which it would matter.
2. Its gap, the most that it could gain on the linearised F, is at most 1e-6 of the value or of the
   terms, whichever is less, or is rounding (`gap`). This is asked only where there is a value, a
   bounded set and no penalty. A gap of 1e-11 of that scale stands in for the inequality above.
3. A search beside the point, by Newton's method on differences, finds no gain that counts
   (`refutation`, `probes.newton`). A gain counts if the other player cannot take it back, and it
   is above 1e-9 of the value or 1e-7 of the range, and above rounding: so nothing counts once the
   value is within 1e-14 of the range (`probes.gain`). The search is left out where it could find
   nothing: for a linear player or a field, where the problem's own Hessian shows so, and within
   1e-7 of a point that has passed. A residual above 1e-6 is also tried by plain gradient steps,
   down to the last digit (`probes.short_steps`).

The first two tests change their yardstick in four cases (`standing`).

- If the search has too few calls to try each of x's entries, θ is 100 times smaller.
- If the value is what it was a fifth of the calls ago, or the user's start all but passes, θ
  multiplies the terms of all the entries together, and in a minimisation the third test stands in
  for the second.
- The same holds where the run has stalled, so that neither its residual nor its value falls. There
  the noise is also measured, and any gap that passes stands in for the inequality.
- If the terms are below 1e-6, and below 1e-6 of the range, F has flattened out, as a loss does on
  separated data. A slope or a gap may then be 1e-14 of the range. Once the value is as small, or
  no longer falls, a slope may be 1e-6 of it.

Functions that compute in float32 are known to from the start. For them θ is 1,000 times larger, the
noise is 20 rounding errors, the strong measure may be as large as the entries are allowed to be,
and no point waits for rest. A gain counts from 100 rounding errors of
the value, and the value is level within 8. Where F's terms cancel so far that a gain of 1e-4 of
the value and the range would be rounding, no point passes. Coarser types are held to the same.

The criterion only answers. It refuses a point, or accepts it with a bound on the strong measure,
which `run.judge` must then prove. It may suggest another point: the lower one that the third test
has found, Newton's point at a stall, or the zeros that a run is nearing (`limit`). What becomes of
a suggestion is for `wrappers.supervisor`, which leaves a method alone while its value falls. And
`run.incumbent` sets a success aside if an earlier point is lower by ten gains that count.

The tests cost calls (`schedule`). They are made at the user's start, at a stall, and once the
residual is small, from when on they are repeated at growing intervals. They aim at a quarter of the
run's calls, or 60 if that is more. A search gets 20 in any case, and more while it finds flat
directions, at a stall, or once one has found a gain. If it ends before it has tried every
direction, the result's message says so.

Only the bound on the strong measure is proven. The rest is evidence.
"""

from contextlib import suppress
from dataclasses import dataclass

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import EPS, length

from ..certificate import measure_constants
from ..measures import euclidean_measures
from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.gain import RULE as GAIN
from ..probes.gain import range_if_flat
from ..probes.landscape import Landscape
from ..probes.neighbourhood import Neighbourhood
from ..problems.lipschitz import Lipschitz
from ..run.criteria import DEFAULT_TOL, MARGIN, Criterion
from ..run.verdict import REFUSED, Answer, Candidate, Pair, Verdict
from .limit import LIMIT, LimitGuess
from .noise import RELATIVE_NOISE
from .refutation import Refutation, refute
from .schedule import Schedule
from .standing import (
    Standing,
    first_standings,
    where_flat,
    where_level,
    with_gaps,
    with_measured_noise,
    with_wider_bounds,
)
from .stationarity import fractions

NEWTON_PROBE = "newton-probe"


@dataclass(frozen=True)
class DefaultRule:
    # A player is nearly stationary within this multiple of its bounds.
    nearly: float = 100.0
    # Where the probe cannot span the free entries, θ is this many times smaller,
    deeper: float = 100.0
    # or this many, in float32.
    deeper_in_float32: float = 3.0
    # At a stall, Newton's point is preferred if it has this fraction of the residual.
    sharper: float = 0.1
    # An earlier point outdoes a solution if it is lower by this many times the least gain.
    leeway: float = 10.0
    # A point that has passed vouches for those within this fraction of its length,
    same_place: float = 1e-7
    # and differs from them only by the set's rounding at this fraction.
    rounding_apart: float = 10 * RELATIVE_NOISE
    # Such a move may raise a strong measure to this multiple of its noise.
    noise_of_that_move: float = 100.0


_RULE = DefaultRule()


@dataclass(frozen=True, eq=False)
class _Passed:
    """A `state` that has passed, with the `answer` and the length of each player's `noise`."""

    state: State
    answer: Answer
    noise: list[float]


class DefaultTolerance(Criterion):
    """It only answers. What it remembers, it has seen in the points that it was asked about."""

    is_open_ended = True

    def __init__(self, oracle: Oracle, judged_by: Lipschitz | None) -> None:
        super().__init__((DEFAULT_TOL, DEFAULT_TOL))
        self._oracle = oracle
        self._judged_by = judged_by
        self._schedule = Schedule(oracle)
        self._limit = LimitGuess(oracle)
        self._passed: _Passed | None = None

    def leeway(self, proven: Verdict, other: State) -> float:
        return _RULE.leeway * proven.answer.least_gain

    def answer(self, verdict: Verdict) -> Answer:
        if (known := self._as_before(verdict)) is not None:
            return known
        schedule = self._schedule
        schedule.see(verdict)
        self._limit.see(verdict)
        if not (schedule.is_due(verdict) or self._is_vouched_for(verdict.state)):
            return REFUSED
        calls, state, has_stalled = self._oracle.budget.calls, verdict.state, verdict.has_stalled
        answer, standings = self._test(state, schedule.is_at_rest, has_stalled)
        if answer.tol is None and not answer.suggestion and all(s.is_close for s in standings):
            answer = answer._replace(suggestion=self._limit_of(verdict))
        elif answer.tol and answer.suggestion:
            # The method has stalled short of Newton's point, which is taken if it passes too.
            sharper = answer.suggestion.state
            is_sharper = self._residual(sharper) < _RULE.sharper * verdict.residual
            if is_sharper and self._test(sharper, True, False, answer)[0].tol:
                answer = answer._replace(tol=None)
        schedule.note(verdict, answer, standings, self._oracle.budget.calls - calls)
        return answer

    def _test(
        self, state: State, is_at_rest: bool, has_stalled: bool, voucher: Answer | None = None
    ) -> tuple[Answer, list[Standing]]:
        """The three tests. The third is left out beside a point whose answer is the `voucher`."""
        near = Neighbourhood.about(self._oracle, state)
        standings, flat_range = self._standings(near, has_stalled)
        is_stationary = all(standing.is_stationary for standing in standings)
        passes = all(standing.passes for standing in standings)
        if not is_at_rest and any(s.strong > MARGIN * DEFAULT_TOL for s in standings):
            is_stationary = passes = False

        if self._passed and self._is_vouched_for(state):
            voucher = self._passed.answer
        found = Refutation(least_gain=voucher.least_gain if voucher else 0.0)
        if not voucher and (passes or has_stalled) and self._oracle.has_potential:
            found = self._better_point(near, standings, flat_range, has_stalled)
        L = near.players[0].L, near.players[-1].L
        if found.better:
            suggestion = Candidate(found.better, NEWTON_PROBE, has_stalled and not found.unfinished)
            return Answer(None, suggestion, found.gain, True, found.least_gain, L), standings
        sharper = self._newton_point(found) if has_stalled else None
        if not passes or found.is_blind:
            return Answer(None, sharper, is_doubted=is_stationary, L=L), standings
        x, y = [*(standing.tolerance() for standing in standings), DEFAULT_TOL][:2]
        note = voucher.note if voucher else _how_far(found)
        answer = Answer((x, y), least_gain=found.least_gain, L=L, note=note)
        self._passed = _Passed(state, answer, [length(s.noise) for s in standings])
        return answer._replace(suggestion=sharper), standings

    def _standings(self, near: Neighbourhood, has_stalled: bool) -> tuple[list[Standing], float]:
        """The first two tests, and F's range if F has flattened out.

        Each refinement costs calls, so it is made only for a point that fails without it.
        """
        oracle, constants = self._oracle, self._constants()
        value, flat_range = _objective(oracle, near.state), 0.0
        thetas = fractions(near, value)
        if not has_stalled and not self._schedule.can_span(near):
            deeper = _RULE.deeper_in_float32 if oracle.precision > EPS else _RULE.deeper
            thetas = [theta / deeper for theta in thetas]
        standings = first_standings(near, thetas, constants, has_stalled)
        if not (has_stalled or all(standing.is_close for standing in standings)):
            return standings, flat_range
        standings = with_gaps(near, value, standings, has_stalled)
        if not all(standing.is_stationary for standing in standings):
            standings = with_wider_bounds(near, value, thetas, standings)
        if has_stalled and not all(standing.passes for standing in standings):
            standings = with_measured_noise(near, value, constants, standings)
        is_level = self._schedule.has_levelled_off(value) or has_stalled
        # The user's start may be an earlier result, which passed only once its value was level.
        is_near = all(standing.shortfall <= _RULE.nearly for standing in standings)
        may_be_level = is_level or (self._schedule.is_at_users_start and is_near)
        if may_be_level and not all(standing.passes for standing in standings):
            standings = where_level(near, thetas[0], standings)
        with suppress(NonFiniteError), oracle.caller.aside():
            land = Landscape.of_player(oracle, near.state, 0)
            flat_range = range_if_flat(land, near.terms())
        if flat_range:
            is_spent = is_level or (value is not None and abs(value) <= GAIN.rounding * flat_range)
            standings = where_flat(near, flat_range, is_spent, standings)
        return standings, flat_range

    def _better_point(
        self, near: Neighbourhood, standings: list[Standing], flat_range: float, has_stalled: bool
    ) -> Refutation:
        is_near = [standing.shortfall <= _RULE.nearly for standing in standings]
        # While the other player is still on its way, a better reply shows nothing.
        is_ready = is_near[::-1] if self._oracle.Y else [True]
        if self._oracle.has_constraints and not all(is_near):
            # Far from a solution, the multipliers do not yet price the constraints.
            return Refutation()
        gaps = [s.gap if ready else None for s, ready in zip(standings, is_ready, strict=True)]
        return refute(near, gaps, flat_range, self._schedule.effort(all(is_near), has_stalled))

    def _newton_point(self, found: Refutation) -> Candidate | None:
        """Newton's point, which may pass where values are too coarse for a method to get there."""
        with suppress(NonFiniteError), self._oracle.caller.aside():
            if found.newton_point is not None:
                return Candidate(self._oracle.state(*found.newton_point), NEWTON_PROBE, True)
        return None

    def _limit_of(self, verdict: Verdict) -> Candidate | None:
        """The point with zeros that the run is nearing, if that passes."""
        with suppress(NonFiniteError), self._oracle.caller.aside():
            for state in self._limit.guesses(verdict):
                if self._residual(state) > 2 * verdict.residual:
                    continue
                if self._test(state, verdict.has_stalled, verdict.has_stalled)[0].tol:
                    return Candidate(state, LIMIT)
        return None

    def _residual(self, state: State) -> float:
        sides = zip(self._oracle.sides(state), self._constants(), strict=False)
        return max(euclidean_measures(*side, L)[0] for side, L in sides)

    def _constants(self) -> Pair:
        return measure_constants(self._oracle, self._judged_by)

    def _is_vouched_for(self, state: State) -> bool:
        return self._passed is not None and _is_near(state, self._passed.state, _RULE.same_place)

    def _as_before(self, verdict: Verdict) -> Answer | None:
        """The answer on the point that passed, after the judge has moved it clear of rounding."""
        passed = self._passed
        if not (passed and _is_near(verdict.state, passed.state, _RULE.rounding_apart)):
            return None
        tol = list(passed.answer.tol or ())
        for player, (strong, noise) in enumerate(zip(verdict.strong, passed.noise, strict=False)):
            if strong > MARGIN * tol[player]:
                if strong > max(_RULE.noise_of_that_move * noise, 0.5 * DEFAULT_TOL):
                    return None
                tol[player] = 2 * strong
        return passed.answer._replace(tol=(tol[0], tol[1]))


def _objective(oracle: Oracle, state: State) -> float | None:
    if oracle.has_value:
        with suppress(NonFiniteError):
            return oracle.value_at(state) + oracle.penalty_at(state)
    return None


def _how_far(found: Refutation) -> str:
    if found.unfinished is None:
        return ""
    searched, directions = found.unfinished
    return f"No better point was found along the {searched} directions searched, of {directions}."


def _is_near(state: State, other: State, fraction: float) -> bool:
    moves = (state.x, other.x), (state.y, other.y)
    return all(new is old or length(new - old) <= fraction * length(old) for new, old in moves)
