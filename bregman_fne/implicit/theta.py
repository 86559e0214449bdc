"""One value of θ, as a layer holds it between its two passes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .stacked import Derivatives, Leaves


def is_float(leaf: Any) -> bool:
    return bool(leaf.dtype.kind == "f")


def parts_of(row: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    """The arrays of these `shapes` with which the last axis of an array of any library begins."""
    parts, end = [], 0
    for shape in shapes:
        start, end = end, end + math.prod(shape)
        part = row if end - start == row.shape[-1] else row[..., start:end]
        whole = (*row.shape[:-1], *shape)
        parts.append(part if part.shape == whole else part.reshape(whole))
    return parts


def sample_of(leaves: Leaves, k: int | None) -> list[Any]:
    """The leaves of sample `k`, or all of them if there is no batch, with floats in float64."""
    arrays = (leaf if k is None else leaf[k] for leaf in leaves)
    return [np.asarray(array, float if is_float(array) else None) for array in arrays]


@dataclass(frozen=True, eq=False)
class Theta:
    """Its `leaves` in NumPy, what makes its `tree` of them, and F's `derivatives` there.

    One sample's x and y have the `shapes`, and its constraints' values the `constraint_shapes`.
    """

    leaves: Leaves
    tree: Callable[[Leaves], Any]
    derivatives: Derivatives
    shapes: Sequence[tuple[int, ...]]
    constraint_shapes: Sequence[tuple[int, ...]]
    is_batched: bool

    @property
    def count(self) -> int:
        return len(self.leaves[0]) if self.is_batched else 1

    def samples(self) -> list[Any]:
        """Each one's own θ."""
        places = range(self.count) if self.is_batched else [None]
        return [self.tree(sample_of(self.leaves, k)) for k in places]

    def with_leaf(self, place: int, rows: Any) -> "Theta":
        """With these `rows`, one a sample, in one leaf. The derivatives stay as they are."""
        leaves = list(self.leaves)
        leaves[place] = rows.reshape(leaves[place].shape)
        return replace(self, leaves=leaves)

    def equals(self, other: "Theta") -> bool:
        return other is self or (
            len(self.leaves) == len(other.leaves)
            and all(map(np.array_equal, self.leaves, other.leaves))
        )
