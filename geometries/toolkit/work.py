"""The meter of the work between calls, such as projections and factorisations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_METER: ContextVar[Callable[[float], None]] = ContextVar("meter", default=lambda units: None)


def spend(units: float = 1.0) -> None:
    """Announce work, in units of a projection. The run in progress may end it by raising."""
    _METER.get()(units)


@contextmanager
def metered(meter: Callable[[float], None]) -> Iterator[None]:
    """Tell `meter` of all work in this thread."""
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)
