"""What a method is told about its run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from geometries.toolkit.inputs import Vector, as_array, as_positive

Tolerance: TypeAlias = float | Sequence[float]


@dataclass(frozen=True)
class Task:
    """A method's view of the run.

    Attributes
    ----------
    options
        The user's options for this method.
    aims
        The strong measures that x and y should reach.
    max_calls
        The budget of calls.
    is_watched
        Whether the user sees each judged point, by a callback or by `keep_points`.
    notes
        Sentences that the method wants at the end of the result's message, each under a key.
    constants
        The constants that the method says it has used, by name.
    rng
        The source of all its randomness.
    is_experiment
        Whether it must run as it is written, so that an option which cannot apply is refused.
    solution
        A minimiser, if one is known. It serves only a theorem's bound.
    criterion
        What the run's tolerance bounds, by the name that `solve` takes.
    is_open_ended
        Whether the run may need more than the `aims`, so that the method should not rest at them.
    """

    options: Mapping[str, Any]
    aims: tuple[float, float]
    max_calls: int
    is_watched: bool = False
    notes: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    is_experiment: bool = False
    solution: Vector | None = None
    criterion: str = "nash"
    is_open_ended: bool = False


def as_pair(given: Any, name: str) -> tuple[float, float]:
    """One positive number a player, from a number for both or a pair."""
    numbers = as_array(given, name).reshape(-1)
    if numbers.size not in (1, 2):
        raise ValueError(
            f"{name} must be a number or a pair, one for x and one for y, got {given!r}"
        )
    return as_positive(numbers[0], name), as_positive(numbers[-1], name)
