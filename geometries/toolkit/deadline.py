"""The time that a run has left, for work that is too long to wait for the next call.

Compiled code cannot be stopped from outside. So work that would outlast the deadline is not begun.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LIMIT: ContextVar[tuple[float, Callable[[], None]]] = ContextVar(
    "deadline", default=(math.inf, lambda: None)
)
_FOR_MEASURES: ContextVar[float] = ContextVar("deadline for measures", default=math.inf)


class _OutOfTime(Exception):
    pass


@contextmanager
def ending_at(deadline: float, expire: Callable[[], None]) -> Iterator[None]:
    """Within the block, work must end by this time of `perf_counter`. `expire` should raise."""
    token = _LIMIT.set((deadline, expire))
    try:
        yield
    finally:
        _LIMIT.reset(token)


@contextmanager
def measuring_until(deadline: float) -> Iterator[None]:
    """Within the block, a set may settle for a looser bound on a measure after this time."""
    token = _FOR_MEASURES.set(deadline)
    try:
        yield
    finally:
        _FOR_MEASURES.reset(token)


def _run_out() -> None:
    raise _OutOfTime


class if_there_is_time:
    """The block is abandoned at the run's deadline, or at that of `measuring_until`."""

    def __enter__(self) -> None:
        self._token = _LIMIT.set((min(_FOR_MEASURES.get(), _LIMIT.get()[0]), _run_out))

    def __exit__(self, kind: object, error: object, traceback: object) -> bool:
        _LIMIT.reset(self._token)
        return kind is _OutOfTime


def seconds_left() -> float:
    return max(_LIMIT.get()[0] - time.perf_counter(), 0.0)


def keep_deadline(seconds: float = 0.0) -> None:
    """Expire, unless there is time for work of so many `seconds`."""
    deadline, expire = _LIMIT.get()
    if time.perf_counter() + seconds >= deadline:
        expire()
