"""Start a method again when it can do no more, for as long as that gains anything."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass

from geometries.toolkit.inputs import NonFiniteError

from ..oracle.budget import Stop
from ..oracle.state import State
from ..run.verdict import Candidate
from .supervisor import Supervisor

FRESH_START = "fresh-start"

# From a start, it yields candidates until it can do no more.
Attempt = Callable[[State], Iterator[Candidate]]


@dataclass(frozen=True)
class FreshStartRule:
    # An attempt has gained if it has cut the best score to this fraction.
    gain: float = 0.9
    # The run ends after this many attempts in a row without a gain.
    most_idle: int = 4
    # A method is left behind by a polished point whose score is this fraction of its own.
    left_behind: float = 0.5
    # Only the default tolerance's last digits are missing below this score,
    last_digits: float = 1e4
    # or below this fraction of the first score.
    fraction_of_first: float = 1e-4


class Attempts:
    """Keeps count of one attempt after another, and of how many in a row have gained nothing."""

    def __init__(self, supervisor: Supervisor, rule: FreshStartRule = FreshStartRule()) -> None:
        self.supervisor = supervisor
        self._idle = 0
        self._progress = supervisor.progress
        self._rule = rule
        self.begin()

    def begin(self) -> None:
        self._score_before = self._progress.best.score
        self._status = "stalled"

    def has_gained(self) -> bool:
        return self._progress.best.score < self._rule.gain * self._score_before

    def where_to_go_on(self) -> State:
        """The latest point, unless the method has wandered far from a better one."""
        progress = self._progress
        return (progress.to_return() if progress.best_is_far_better else progress.latest).state

    def retreat(self) -> State:
        """Where to go on after an undefined point.

        Gradients can lead where the value is undefined, so from now on it is checked with each.
        """
        oracle, progress = self.supervisor.oracle, self._progress
        self._status = "non_finite"
        oracle.checks_value_with_gradient = True
        try:
            oracle.require_defined(progress.best.state)
        except NonFiniteError:
            progress.forget()
        return progress.best.state

    def conclude(self, start: State) -> Generator[Candidate, None, State]:
        """End an attempt, and return where the next begins: at `start`, unless there is a lead.

        An attempt without a gain is examined, and too many raise Stop.
        """
        supervisor = self.supervisor
        self._idle = 0 if self.has_gained() else self._idle + 1
        dead_end = self._idle == self._rule.most_idle
        # A method that has once met an undefined point has not yet come to rest.
        was_cut_short = self._status == "non_finite" and self._idle == 1
        if self._idle and not (was_cut_short or supervisor.has_lead):
            with suppress(NonFiniteError):
                yield from supervisor.examine(dead_end)
        if lead := supervisor.take_lead(start):
            self._idle = 0
        elif dead_end:
            raise Stop(self._status)
        return lead or start

    def is_left_behind(self, is_slow_to_reach_faces: bool) -> bool:
        """Whether the method is far behind a polished point, and should go on from there.

        Averaged iterates approach a face slowly. Most methods are left to it until only the default
        tolerance's last digits are missing.
        """
        progress, rule = self._progress, self._rule
        best = progress.best
        near_the_end = best.score < max(
            rule.last_digits, rule.fraction_of_first * progress.first.score
        )
        is_open_ended = progress.judge.criterion.is_open_ended
        if not (is_slow_to_reach_faces or (is_open_ended and near_the_end)):
            return False
        return (
            best.score < rule.left_behind * progress.latest.score and progress.to_return() is best
        )


def with_fresh_starts(
    attempt: Attempt, start: State, supervisor: Supervisor, is_slow_to_reach_faces: bool
) -> Iterator[Candidate]:
    """The candidates of one `attempt` after another. It ends only by Stop."""
    attempts = Attempts(supervisor)
    while True:
        attempts.begin()
        start = yield from _one_attempt(attempts, attempt(start), is_slow_to_reach_faces)


def _one_attempt(
    attempts: Attempts, candidates: Iterator[Candidate], is_slow_to_reach_faces: bool
) -> Generator[Candidate, None, State]:
    """Yield the `candidates` under supervision, and return the next start."""
    supervisor = attempts.supervisor
    calls_before = supervisor.oracle.budget.calls
    try:
        for candidate in supervisor.watch(candidates):
            yield candidate
            has_stalled = supervisor.stalls.calls_when_examined > calls_before
            if has_stalled and attempts.is_left_behind(is_slow_to_reach_faces):
                return supervisor.progress.best.state
        start = attempts.where_to_go_on()
    except NonFiniteError:
        start = attempts.retreat()
    return (yield from attempts.conclude(start))
