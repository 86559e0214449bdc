"""The work between calls, such as projections and factorisations: its meter and its memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The bytes that a method may spend on one matrix, beyond a few vectors and the problem's own data.
MEMORY_BUDGET = 2**27

_METER: ContextVar[Callable[[float], None]] = ContextVar("meter", default=lambda units: None)


def fits_in_memory(floats: float) -> bool:
    """Whether a matrix of so many floats is within MEMORY_BUDGET."""
    return 8 * floats <= MEMORY_BUDGET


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
