"""What a run has spent, and what it may spend."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from geometries.toolkit.deadline import ending_at
from geometries.toolkit.work import metered

from .state import State


class Stop(BaseException):
    """Ends a run from any depth. It is no `Exception`, so a user's handler cannot swallow it.

    Attributes
    ----------
    status
        The result's status.
    detail
        The evidence for it, if any.
    state
        The point to return, if that must not be the best one.
    advice
        What the user should try, if that is not the usual advice for this status.
    source
        What made `state`, if it is not the latest point's source.
    """

    def __init__(
        self,
        status: str,
        detail: str = "",
        state: State | None = None,
        advice: str = "",
        source: str = "",
    ) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.state = state
        self.advice = advice
        self.source = source


def _expire() -> None:
    raise Stop("max_time")


class Budget:
    """Counts calls and work, and raises Stop when the calls or the time run out.

    Attributes
    ----------
    calls
        The calls of the user's functions so far.
    judging_calls
        How many of those were not the method's own.
    work
        The calls, projections, mirror maps and factorisations so far. Unlike time, this count is
        the same in every run, so decisions that rest on it are deterministic.
    """

    def __init__(self) -> None:
        self.calls = 0
        self.judging_calls = 0
        self.work = 0.0
        self._max_calls = math.inf
        self._deadline = math.inf

    @property
    def own_calls(self) -> int:
        return self.calls - self.judging_calls

    def can_afford(self, calls: float) -> bool:
        return self.calls + calls <= self._max_calls

    def charge_call(self) -> None:
        """Count a call that is about to be made."""
        if self.calls >= self._max_calls:
            raise Stop("max_calls")
        self.charge_work(1)
        self.calls += 1

    def charge_work(self, units: float) -> None:
        self.work += units
        if time.perf_counter() > self._deadline:
            raise Stop("max_time")

    @contextmanager
    def limited_to(self, max_calls: float, deadline: float = math.inf) -> Iterator[None]:
        """Enforce these limits within the block. `deadline` is a time of `time.perf_counter`."""
        outer = self._max_calls, self._deadline
        self._max_calls, self._deadline = max_calls, deadline
        try:
            with metered(self.charge_work), ending_at(deadline, _expire):
                yield
        finally:
            self._max_calls, self._deadline = outer

    @contextmanager
    def judging(self) -> Iterator[None]:
        """Count the calls within the block as `judging_calls`."""
        own_calls = self.own_calls
        try:
            yield
        finally:
            self.judging_calls = self.calls - own_calls
