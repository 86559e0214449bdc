"""The one protocol of the methods, and what each is told about its run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from geometries.toolkit.inputs import as_array, as_positive

from ..oracle.base import Oracle, State
from ..probes.traits import Traits

# Judging a state costs about as much as a step, so long inner loops yield every so many steps.
STRIDE = 6
# Steps in a row that gain nothing to be seen, after which a method gives up.
MOST_IDLE = 6
# Rockafellar's rule: a proximal step is found once its error costs this share of its penalty.
INEXACT = 0.1


@dataclass(frozen=True)
class Task:
    """The problem's `traits` with its geometries, the user's `options`, and the present `tol`.

    The result's message ends with the `notes`.
    """

    traits: Traits
    options: Mapping[str, Any]
    tol: Callable[[], tuple[float, float]]
    notes: dict[str, str] = field(default_factory=dict)


# From a start, it yields each state that it wants judged, and ends when it can do no more.
Method = Callable[[Oracle, State, Task], Iterator[State]]
Tolerance: TypeAlias = float | Sequence[float]


def as_pair(given: Any, name: str) -> tuple[float, float]:
    """One positive number a player, from a number for both or a pair."""
    numbers = as_array(given, name).reshape(-1)
    if numbers.size not in (1, 2):
        raise ValueError(
            f"{name} must be a number or a pair, one for x and one for y, got {given!r}"
        )
    return as_positive(numbers[0], name), as_positive(numbers[-1], name)
