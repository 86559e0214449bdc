"""What a method is told about its run."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from geometries.toolkit.inputs import as_array, as_positive

Tolerance: TypeAlias = float | Sequence[float]


class Aim(Protocol):
    """The players' tolerances, which tell a loop when it has done enough, and the options."""

    @property
    def tol(self) -> tuple[float, float]: ...
    @property
    def options(self) -> Mapping[str, Any]: ...


def as_pair(given: Any, name: str) -> tuple[float, float]:
    """One positive number a player, from a number for both or a pair."""
    numbers = as_array(given, name).reshape(-1)
    if numbers.size not in (1, 2):
        raise ValueError(
            f"{name} must be a number or a pair, one for x and one for y, got {given!r}"
        )
    return as_positive(numbers[0], name), as_positive(numbers[-1], name)
