"""What follows each point of a supervised run: a polish, the criterion's suggestion, a diagnosis.

A refusal leaves the method alone. That rule is kept here. A better point that the criterion has
found is recorded, and becomes a `Lead`. The method goes on with its own iterates and memory, and is
interrupted only if its value has stopped falling while the lead is still lower.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from geometries.toolkit.inputs import NonFiniteError

from ..diagnostics.progress import Progress
from ..diagnostics.runaway import RunawayWatch
from ..diagnostics.stalls import StallRule, StallWatch
from ..oracle.budget import Stop
from ..oracle.state import State
from ..probes.descent import rise_between
from ..run.verdict import Candidate, Verdict
from .polish import Polisher

# The user's own method may be slow by design, so it is examined ten times more seldom.
_PATIENT = StallRule(quiet_calls=1500)
# A residual is small below this,
_SMALL = 1e-5
# or below this fraction of the first.
_SMALL_FRACTION = 1e-9


@dataclass(frozen=True)
class LeadRule:
    # The method's fall is measured over this many calls,
    least_calls: int = 20
    # or over this fraction of all the calls so far.
    fraction_of_calls: float = 0.1
    # It has stopped falling if it then gains less than this fraction of what it lacks.
    least_pace: float = 0.1
    # The run ends if it is led to the same value more than this many times in a row.
    most_returns: int = 3


_RULE = LeadRule()


@dataclass(frozen=True, eq=False)
class Lead:
    """A `better` point, which was `ahead` by so much of the method's `state` after these `calls`.

    Its `sign` is -1 if x has gained, so that F is lower there, and 1 if y has.
    """

    better: Verdict
    sign: int
    ahead: float
    state: State
    calls: int


class Supervisor:
    """Reads the loop's verdicts from `progress`, and offers the loop further candidates.

    Its calls count as `judging_calls`, since the method did not ask for them. A method that
    `is_own` is the user's, and is never interrupted for a lead.
    """

    def __init__(
        self, progress: Progress, is_own: bool = False, needs_potential: bool = True
    ) -> None:
        self.progress = progress
        self.oracle = progress.oracle
        self._is_own = is_own
        self._lead: Lead | None = None
        self._taken: list[float] = []
        # The last point that was examined, and whether only a gap or a better point refuted it.
        self._resting: State | None = None
        self._is_doubted = False
        criterion = progress.judge.criterion
        self._is_open_ended = criterion.is_open_ended
        self._polisher = Polisher(progress.judge) if criterion.feels_tiny_weights else None
        self._runaway = RunawayWatch(progress)
        rule = _PATIENT if is_own else StallRule()
        self.stalls = StallWatch(progress, not self._is_open_ended, needs_potential, rule)

    @property
    def has_lead(self) -> bool:
        return self._lead is not None

    def take_lead(self, state: State) -> State | None:
        """The lead's point, unless the method has overtaken it at `state`. Progress counts anew."""
        self._fall_to(state)
        lead, self._lead = self._lead, None
        if lead is None:
            return None
        # A method that comes back from its leads cannot use them, however often it is given one.
        value = self.progress.value(lead.better)
        self._taken = [v for v in self._taken if abs(v - value) < _RULE.least_pace * lead.ahead]
        self._taken.append(value)
        if len(self._taken) > _RULE.most_returns:
            raise Stop("ill_conditioned")
        self.progress.begin_at(lead.better)
        return lead.better.state

    def watch(self, candidates: Iterable[Candidate]) -> Iterator[Candidate]:
        """The `candidates`, each followed by any better point that is found beside it.

        They end early if the method has stopped falling while there is a lead.
        """
        for candidate in candidates:
            yield from self._offer(candidate)
            if polished := self._polished(self.progress.latest):
                yield from self._offer(polished.candidate)
            self._check_for_runaway()
            if self._is_stuck_behind_lead(candidate.state):
                return
            if self.stalls.is_stalled():
                yield from self.examine()

    def examine(self, dead_end: bool = False) -> Iterator[Candidate]:
        """Spend a few calls on finding why the run cannot go on, and raise Stop with the cause.

        The cause may be that it has gone as far as rounding allows, so its point is first offered
        as one at rest. At a `dead_end`, no method can move any more.
        """
        judging, progress = self.oracle.budget.judging, self.progress
        with judging():
            self._runaway.check_at_stall(dead_end)
            has_stopped = self.stalls.begin(dead_end)
        latest, resting = progress.latest, progress.resting_point()
        # A run that crawls, though its gradient is small, is worth a search for a better point.
        small = max(_SMALL, _SMALL_FRACTION * progress.first.residual)
        if not (has_stopped or progress.best.residual <= small):
            return
        if resting.state is not self._resting and not self.has_lead:
            self._resting = resting.state
            polished = self._polished(resting, always=self._is_open_ended)
            if polished or self._is_open_ended:
                at_rest = (polished or resting).candidate._replace(has_stalled=True)
                self._is_doubted = (yield from self._offer(at_rest)).answer.is_doubted
                progress.latest = latest
        if not has_stopped:
            return
        with judging():
            dead_end = dead_end and not self.has_lead
            self.stalls.check_assumptions()
            self.stalls.check_obstacles(dead_end, self._is_doubted)
        if dead_end and self._is_doubted:
            raise Stop("ill_conditioned")

    def tidied(self, verdict: Verdict) -> Candidate | None:
        """A proven point with exact zeros, in place of the proven one of `verdict`."""
        with self.oracle.budget.judging():
            return self._polisher.tidied(verdict) if self._polisher else None

    def _offer(self, candidate: Candidate) -> Generator[Candidate, None, Verdict]:
        """Yield `candidate`, and then what the criterion suggests. Return the verdict on it."""
        progress = self.progress
        yield candidate
        verdict = progress.latest
        if verdict.value is not None and math.isnan(verdict.value):
            raise NonFiniteError("the value is undefined where the gradients vanish")
        gain, suggestion = verdict.answer.gain, verdict.answer.suggestion
        for _ in range(2):
            if suggestion is None:
                break
            yield suggestion
            if gain and not self._is_own:
                sign = 1 if suggestion.state.x is verdict.state.x else -1
                calls = self.oracle.budget.calls
                self._lead = Lead(progress.latest, sign, gain, verdict.state, calls)
            answer = progress.latest.answer
            gain, suggestion = gain + answer.gain, answer.suggestion
        progress.latest = verdict
        return verdict

    def _is_stuck_behind_lead(self, state: State) -> bool:
        """Whether there is a lead, and the method, now at `state`, has stopped falling."""
        lead, calls = self._lead, self.oracle.budget.calls
        if not lead or calls - lead.calls < max(_RULE.least_calls, _RULE.fraction_of_calls * calls):
            return False
        return self._fall_to(state) < _RULE.least_pace * lead.ahead

    def _fall_to(self, state: State) -> float:
        """The method's fall since the lead was last weighed. A lead that it has overtaken ends."""
        oracle, lead, fall = self.oracle, self._lead, 0.0
        if lead is None or lead.state is state:
            return fall
        with suppress(NonFiniteError), oracle.budget.judging(), oracle.caller.aside():
            fall = lead.sign * rise_between(oracle, lead.state, state)[0]
        self._lead = replace(lead, ahead=lead.ahead - fall, state=state, calls=oracle.budget.calls)
        if fall >= lead.ahead:
            self._lead = None
            self.progress.begin_at(self.progress.latest)
        return fall

    def _check_for_runaway(self) -> None:
        with self.oracle.budget.judging():
            try:
                self._runaway.check_latest()
            except Stop:
                if not self.oracle.has_value:
                    # Without values to stop them, steps on a field that is no gradient diverge too.
                    self.stalls.check_assumptions()
                raise

    def _polished(self, verdict: Verdict, always: bool = False) -> Verdict | None:
        polisher = self._polisher
        if polisher and (polisher.is_due(verdict) or always):
            with self.oracle.budget.judging():
                return polisher.improved(verdict)
        return None
