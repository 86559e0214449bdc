"""One run from its start to its `Result`: the budgets around the loop, and the ways out of it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geometries.toolkit.deadline import measuring_until
from geometries.toolkit.inputs import Vector
from geometries.toolkit.warm_starts import WarmStarts

from ..methods.catalogue import Method
from ..methods.task import Task
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.start import at_start, first_state
from ..result import Result
from .criteria import Criterion
from .history import History
from .incumbent import Incumbent
from .judge import Judge
from .loop import Ending, candidates_of, follow, follow_to_the_best
from .report import closed, closing_calls, result_of
from .settings import Settings
from .verdict import START, Candidate, Verdict

# The certificate at the end takes about this many times as long as the first measures did.
_CLOSING_TIME = 3
# A run that has no time left may spend this many seconds on sharp measures.
_GRACE = 0.25


class Search(ABC):
    """What every run has in common. A subclass says, in `search`, where its candidates come from.

    Parameters
    ----------
    name
        The method's name.
    started
        When the run began, by `time.perf_counter`.

    Attributes
    ----------
    routes
        The names of all that has run, in order.
    incumbent
        It is None until the start has been measured.
    asks_values
        Whether `measures=True` may spend calls on values that the method did not ask for.
    shares_first_gradients
        Whether the method is handed the gradients at the start, so that they count as its calls.
    """

    asks_values = False
    shares_first_gradients = True

    def __init__(
        self, oracle: Oracle, name: str, settings: Settings, criterion: Criterion, started: float
    ) -> None:
        self.oracle = oracle
        self.name = name
        self.settings = settings
        self.started = started
        self.judge = Judge(oracle, criterion, settings.judged_by)
        is_watched = settings.keep_points or settings.callback is not None
        self.task = Task(
            settings.options,
            criterion.aims(),
            settings.max_calls,
            is_watched,
            criterion=settings.criterion,
            is_open_ended=criterion.is_open_ended,
        )
        self.history = History(oracle, settings, name, started, self.asks_values)
        self.routes: list[str] = []
        self.incumbent: Incumbent | None = None

    @abstractmethod
    def search(self, first: Verdict) -> Ending:
        """Set `incumbent`, and `follow` candidates, of which the first is the start."""

    def label(self) -> str:
        """The result's `method`."""
        return self.name

    def notes(self, ending: Ending) -> list[str]:
        """The sentences that end the result's message."""
        return list(self.task.notes.values())

    def run(self, x: Vector, y: Vector) -> Result:
        """Run from (x, y). An exception passes through with `partial_result` attached."""
        try:
            with WarmStarts().in_use():
                return self._run(x, y)
        except Stop:
            raise ValueError("max_calls ran out before a start was found; raise it") from None
        except BaseException as error:
            # Python turns a StopIteration that leaves a generator into a RuntimeError.
            if type(error) is RuntimeError and isinstance(error.__cause__, StopIteration):
                self._attach_partial_result(error.__cause__)
                raise error.__cause__ from None
            self._attach_partial_result(error)
            raise
        finally:
            self.history.close()

    def _run(self, x: Vector, y: Vector) -> Result:
        oracle, budget, max_calls = self.oracle, self.oracle.budget, self.settings.max_calls
        needed = closing_calls(oracle) + (1 if oracle.Y is None else 2)
        if max_calls < needed:
            raise ValueError(f"max_calls must be at least {needed}, to certify the start")
        end = self.started + self.settings.max_time
        with at_start(), budget.limited_to(max_calls), measuring_until(end):
            state = first_state(oracle, x, y)
            began = time.perf_counter()
            first = self.judge.measure(Candidate(state, START))
        closing_time = _CLOSING_TIME * (time.perf_counter() - began)
        deadline = end - closing_time
        if not self.shares_first_gradients:
            budget.judging_calls = budget.calls
        with np.errstate(all="ignore"):
            with budget.limited_to(max_calls - closing_calls(oracle), deadline):
                ending = self._searched(first)
            assert self.incumbent is not None
            with budget.limited_to(max_calls, math.inf), budget.judging():
                ending = closed(ending, self.judge, self.incumbent)
            # Another criterion's proof rests on a figure that the certificate must find again.
            must_be_whole = ending.verdict.proven and self.settings.criterion != "nash"
            with measuring_until(math.inf if must_be_whole else end + _GRACE):
                return self._result(ending)

    def _searched(self, first: Verdict) -> Ending:
        """`search`, whose budget may also run out before its first candidate."""
        try:
            return self.search(first)
        except Stop as stop:
            self.incumbent = self.incumbent or Incumbent(self.oracle, first)
            return Ending(stop.status, self.incumbent.to_return())

    def _result(self, ending: Ending) -> Result:
        sources = [row["source"] for row in self.history.rows] + [ending.verdict.source]
        routes = [name for name in dict.fromkeys(self.routes + sources) if name != START]
        result = result_of(
            ending,
            self.judge,
            self.history,
            self.settings.judged_by,
            self.label(),
            routes,
            self.notes(ending),
        )
        return replace(result, constants=dict(self.task.constants))

    def _attach_partial_result(self, error: BaseException) -> None:
        partial = None
        if self.incumbent is not None:
            with np.errstate(all="ignore"), measuring_until(time.perf_counter() + _GRACE):
                partial = self._result(Ending("interrupted", self.incumbent.to_return()))
        with suppress(AttributeError):
            error.partial_result = partial  # type: ignore[attr-defined]


class BareSearch(Search):
    """A method on the core alone. It ends by its certificate, a budget, or its own last step."""

    def __init__(
        self,
        oracle: Oracle,
        method: Method,
        settings: Settings,
        criterion: Criterion,
        started: float,
    ) -> None:
        super().__init__(oracle, method.name, settings, criterion, started)
        self._method = method

    def search(self, first: Verdict) -> Ending:
        self.incumbent = incumbent = Incumbent(self.oracle, first)
        return follow_to_the_best(
            lambda start: follow(self._candidates(start), self.judge, incumbent, self.history),
            first,
        )

    def _candidates(self, first: Verdict) -> Iterator[Candidate]:
        yield first.candidate
        self.routes.append(self.name)
        states = self._method.states(self.oracle, first.state.x, first.state.y, self.task)
        yield from candidates_of(states, self.name, self.oracle.budget)
