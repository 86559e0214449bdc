"""What an expensive projection keeps from one call to the next, for the length of one run.

Successive projections of a run have nearly the same answer, so the last is a good start for the
next. That memory belongs to the run and not to the set. A result then depends neither on earlier
runs nor on other threads, and a set stays immutable. A warm start may change the cost of a
projection, and its answer only by rounding.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_ACTIVE: ContextVar["WarmStarts | None"] = ContextVar("warm starts", default=None)


class WarmStarts:
    """The notes of every set and geometry in one run."""

    def __init__(self) -> None:
        # Each owner is held beside its notes, so that no other object can be given its id.
        self._by_id: dict[int, tuple[object, dict[str, Any]]] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within the block, `notes_of` answers from here."""
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def of(self, owner: object) -> dict[str, Any]:
        return self._by_id.setdefault(id(owner), (owner, {}))[1]


def notes_of(owner: object) -> dict[str, Any]:
    """A dict that `owner` may fill, and gets again later in the run. Outside a run it is new."""
    active = _ACTIVE.get()
    return {} if active is None else active.of(owner)


def is_in_a_run() -> bool:
    return _ACTIVE.get() is not None
