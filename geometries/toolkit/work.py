"""The meter of the work between calls, such as projections and factorisations."""

from collections.abc import Callable
from contextvars import ContextVar

_METER: ContextVar[Callable[[float], None]] = ContextVar("meter", default=lambda units: None)


def spend(units: float = 1.0) -> None:
    """Announce work, in units of a projection. The run in progress may end it by raising."""
    _METER.get()(units)


class metered:
    """Within the block, `meter` is told of all work in this thread."""

    def __init__(self, meter: Callable[[float], None]) -> None:
        self._meter = meter

    def __enter__(self) -> None:
        self._token = _METER.set(self._meter)

    def __exit__(self, *error: object) -> None:
        _METER.reset(self._token)
