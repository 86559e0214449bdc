"""The loop that every method runs on."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from geometries.toolkit.inputs import NonFiniteError

from ..oracle.budget import Budget, Stop
from ..oracle.state import State
from .history import History
from .incumbent import Incumbent
from .judge import Judge
from .verdict import Candidate, Verdict

# A generator that yields this many states in a row without a call has stopped moving.
_MOST_STATES_WITHOUT_A_CALL = 100
# How `follow` ends at a solution that is worse than an earlier point. No result has this status.
_OUTDONE = "outdone"
_CLIMBS = (
    "The method leaves the best point for a worse equilibrium. If you gave steps, shorten them; "
    "else try another method, and test the gradients with check_problem."
)


@dataclass(frozen=True)
class Ending:
    """Why a run ended, and the point that it returns. The texts are those of a `Stop`."""

    status: str
    verdict: Verdict
    detail: str = ""
    advice: str = ""


def follow(
    candidates: Iterable[Candidate], judge: Judge, incumbent: Incumbent, history: History
) -> Ending:
    """Judge and record each candidate, until one is proven a solution or something stops the run.

    The candidates come from a generator, which is any method, with or without wrappers. It does
    not know when to stop. The budget does, and raises Stop from inside a call or a projection.

    `measure` is free, since a candidate brings its gradients. `decide` attempts a proof if those
    measures are small enough, and its calls are counted apart from the method's. The `incumbent`
    was made from the start, and chooses what to return if no proof comes.
    """
    try:
        for candidate in candidates:
            verdict = judge.measure(candidate)
            try:
                with judge.oracle.budget.judging():
                    verdict = _decided(verdict, judge, incumbent)
            finally:
                # The point counts even if the budget runs out during its proof.
                verdict = history.record(verdict, incumbent.best)
                incumbent.see(verdict)
            # A proven point at which the callback stops still counts as a success: see `closed`.
            if history.callback_asks_to_stop(verdict):
                return Ending("callback", verdict)
            if verdict.proven:
                return Ending("converged", verdict)
            if verdict.is_outdone:
                return Ending(_OUTDONE, incumbent.lowest)
    except Stop as stop:
        if stop.state is None:
            return Ending(stop.status, incumbent.to_return(), stop.detail, stop.advice)
        verdict = judge.measure(Candidate(stop.state, stop.source or incumbent.latest.source))
        return Ending(stop.status, verdict, stop.detail, stop.advice)
    except NonFiniteError:
        return Ending("non_finite", incumbent.to_return())
    return Ending("stalled", incumbent.to_return())


def _decided(verdict: Verdict, judge: Judge, incumbent: Incumbent) -> Verdict:
    """The judge's decision, less any proof of a point that is worse than one seen before."""
    verdict = judge.decide(verdict)
    if verdict.proven:
        leeway = judge.criterion.leeway(verdict, incumbent.lowest.state)
        if incumbent.outdoes(verdict, leeway):
            return replace(verdict, tol=None, is_outdone=True)
    return verdict


def follow_to_the_best(attempt: Callable[[Verdict], Ending], start: Verdict) -> Ending:
    """The end of an `attempt` from `start`, which begins again from any point that outdoes it."""
    starts = [start]
    while (ending := attempt(starts[-1])).status == _OUTDONE:
        if len(starts) > 1 and ending.verdict.state is starts[-1].state:
            detail = "from this point the method converges to one with a higher value"
            return Ending("stalled", ending.verdict, detail, _CLIMBS)
        starts.append(ending.verdict)
    return ending


def candidates_of(states: Iterable[State], source: str, budget: Budget) -> Iterator[Candidate]:
    """The `states`, each marked with its `source`. They end if they no longer cost any calls."""
    without_a_call = 0
    calls = budget.calls
    for state in states:
        without_a_call = without_a_call + 1 if budget.calls == calls else 0
        if without_a_call > _MOST_STATES_WITHOUT_A_CALL:
            return
        yield Candidate(state, source)
        calls = budget.calls
