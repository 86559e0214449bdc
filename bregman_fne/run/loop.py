"""The loop that every method runs on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from geometries.toolkit.inputs import NonFiniteError

from ..oracle.budget import Budget, Stop
from ..oracle.state import State
from .history import History
from .incumbent import Incumbent
from .judge import Judge
from .verdict import Candidate, Verdict

# A generator that yields this many states in a row without a call has stopped moving.
_MOST_STATES_WITHOUT_A_CALL = 100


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
                    verdict = judge.decide(verdict)
            finally:
                # The point counts even if the budget runs out during its proof.
                incumbent.see(verdict)
                history.record(verdict, incumbent.best)
            # A proven point at which the callback stops still counts as a success: see `closed`.
            if history.callback_asks_to_stop(verdict):
                return Ending("callback", verdict)
            if verdict.proven:
                return Ending("converged", verdict)
    except Stop as stop:
        if stop.state is None:
            return Ending(stop.status, incumbent.to_return(), stop.detail, stop.advice)
        verdict = judge.measure(Candidate(stop.state, stop.source or incumbent.latest.source))
        return Ending(stop.status, verdict, stop.detail, stop.advice)
    except NonFiniteError:
        return Ending("non_finite", incumbent.to_return())
    return Ending("stalled", incumbent.to_return())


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
