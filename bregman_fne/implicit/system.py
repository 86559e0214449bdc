"""A batch of problems as one function of z, which has a row for each sample.

A row holds all the players end to end: x, any y, and the multipliers of any constraints.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geometries.toolkit.inputs import Mask, NonFiniteError, Vector, quiet
from geometries.toolkit.krylov import LinearMap, row_sizes
from geometries.toolkit.numerics import EPS
from geometries.toolkit.sampling import size_of

from .differences import derivative
from .players import Choice, Player

# Differences of the gradient move by at most this fraction of the point, or of its way to a bound,
_LONGEST = 2.0**-4
# unless that way is below this fraction of the point, and so is only rounding.
_ON_BOUND = 1e-14


@dataclass(frozen=True, eq=False)
class System:
    """The `players` of `count` samples, and F's `gradient` in z, with its relative `precision`.

    `exact_hessian` gives the product with the Hessian at a point. Without it, differences stand in.
    """

    players: Sequence[Player]
    gradient: LinearMap
    exact_hessian: Callable[[Vector], LinearMap] | None = None
    precision: float = EPS
    count: int = 1

    @cached_property
    def places(self) -> list[slice]:
        """Each player's columns."""
        sizes = (player.geometry.domain.dim // self.count for player in self.players)
        ends = itertools.accumulate(sizes, initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def split(self, *arrays: Vector | Mask) -> Iterator[tuple[Any, ...]]:
        """Each player, with its part of each array as a vector."""
        for player, place in zip(self.players, self.places, strict=True):
            yield player, *(array[:, place].ravel() for array in arrays)

    def joined(self, parts: Iterable[Vector]) -> Vector:
        """The inverse of `split`."""
        rows = [part.reshape(self.count, -1) for part in parts]
        return rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1)

    def sizes(self, v: Vector) -> Vector:
        """For each entry, the largest of the same player and sample."""
        found = np.empty(v.shape)
        for place in self.places:
            found[:, place] = row_sizes(v[:, place])
        return found

    def moved_to(self, choices: Sequence[Choice], by_differences: bool = False) -> "System":
        players = [p.moved_to(choice) for p, choice in zip(self.players, choices, strict=True)]
        if by_differences:
            players = [replace(player, by_differences=True) for player in players]
        return replace(self, players=players)

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        lows, highs = zip(*(player.bounds for player in self.players), strict=True)
        return self.joined(lows), self.joined(highs)

    def room(self, z: Vector) -> Vector:
        """Each entry's distance from its nearer bound."""
        return np.minimum(z - self.bounds[0], self.bounds[1] - z)

    def inside(self, z: Vector) -> Vector:
        """The least weight is one whose square F's own precision can still hold."""
        floor = math.sqrt(np.finfo(np.float64 if self.precision <= EPS else np.float32).tiny)
        return self.joined(
            player.inside(part, floor / EPS**0.125) for player, part in self.split(z)
        )

    def hessian_at(self, z: Vector, gradient: Vector) -> LinearMap:
        """The product, for moves along the face of `z`, where F has this `gradient`."""
        if self.exact_hessian is not None:
            return self.exact_hessian(z)
        return DifferencedHessian(self, z, gradient)


class DifferencedHessian:
    """Products by differences of the gradient, whose `terms` may be larger than itself.

    It notes the `error` of the last, and whether that `is_inaccurate`.
    """

    def __init__(
        self, system: System, z: Vector, gradient: Vector, terms: Vector | float = 0.0
    ) -> None:
        self._system, self._z, self._gradient = system, z, gradient
        sizes = system.joined(np.full(part.size, size_of(part)) for _, part in system.split(z))
        room = system.room(z)
        self._reach = np.where(room > _ON_BOUND * np.abs(z), np.minimum(room, sizes), sizes)
        self._sizes, self._terms = sizes, np.abs(gradient) + terms
        self.is_inaccurate, self.error = False, 0 * z

    def __call__(self, v: Vector) -> Vector:
        """Each player moves alone, since their units differ."""
        total, self.error = np.zeros(v.shape), np.zeros(v.shape)
        self.is_inaccurate = False
        for place in self._system.places:
            move = np.zeros(v.shape)
            move[:, place] = v[:, place]
            if move.any():
                total += self._along(move)
        return total

    @quiet
    def _along(self, v: Vector) -> Vector:
        system, z = self._system, self._z

        def moved(step: Vector) -> Vector | None:
            pairs = system.split(z + step * v)
            # A projection would round a tiny weight, and in a steep geometry the move is flat.
            point = (part if p.is_steep else p.geometry.domain.project(part) for p, part in pairs)
            try:
                found = system.gradient(system.joined(point))
            except NonFiniteError:
                return None
            return found if np.isfinite(found).all() else None

        size, reach = (1 / row_sizes(v / units) for units in (self._sizes, self._reach))
        size, reach = np.where(v.any(axis=1, keepdims=True), [size, reach], 1.0)
        found = derivative(
            moved, self._gradient, system.precision * self._terms, size, _LONGEST * reach
        )
        # The gradient's terms cancel at a solution, and are as large as its change over the point.
        self._terms = np.maximum(self._terms, np.abs(found.value) * np.minimum(size, reach))
        self.is_inaccurate |= found.is_unresolved or found.is_one_sided
        self.error += found.error
        return found.value
