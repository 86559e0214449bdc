"""Cartesian products of sets."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit.inputs import Vector
from ..toolkit.krylov import LinearMap
from ..toolkit.linear import LinearForm
from ._product_face import side_by_side
from .base import MEMBERSHIP, ConvexSet
from .face import Face
from .structure import Structure

# `repr` shows at most this many factors.
MOST_SHOWN = 4


@dataclass(frozen=True, eq=False)
class Blocks(Structure):
    """Vectors made of one block from each of the sets `factors`, end to end."""

    factors: tuple[ConvexSet, ...]

    def linear_form(self) -> LinearForm | None:
        return LinearForm.side_by_side(factor.linear_form() for factor in self.factors)

    @property
    def is_whole_space(self) -> bool:
        return all(factor.structure().is_whole_space for factor in self.factors)


class Product(ConvexSet):
    """Vectors made of one block from each of `factors`, end to end.

    Parameters
    ----------
    *factors
        The sets.

    Attributes
    ----------
    factors, blocks
        The sets, and the slice of a vector that belongs to each.

    Examples
    --------
    >>> from geometries import L1Ball, Reals, Simplex
    >>> Product(L1Ball(30, radius=5), Reals(1)).dim  # sparse weights, free intercept
    31
    >>> Product(*[Simplex(3)] * 4).dim  # a 4 x 3 matrix with a simplex per row
    12
    """

    def __init__(self, *factors: ConvexSet) -> None:
        if not factors or not all(issubclass(kind, ConvexSet) for kind in set(map(type, factors))):
            raise TypeError(
                "factors must be one or more sets, as in Product(L1Ball(3), Reals(1)); unpack a "
                "list with *, and use ProductGeometry for geometries"
            )
        self.factors = factors
        super().__init__(sum([factor.dim for factor in factors]))

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        ends = itertools.accumulate((factor.dim for factor in self.factors), initial=0)
        return tuple(itertools.starmap(slice, itertools.pairwise(ends)))

    def _split(self, *vectors: Vector) -> Iterator[tuple[Any, ...]]:
        """Each factor, with its block of each vector."""
        for factor, block in zip(self.factors, self.blocks, strict=True):
            yield factor, *(v[block] for v in vectors)

    def project(self, v: ArrayLike) -> Vector:
        parts = self._split(self.to_vector(v, "v"))
        return self.shaped_like(v, np.concatenate([factor.project(part) for factor, part in parts]))

    def support(self, zeta: ArrayLike) -> float:
        parts = self._split(self.to_vector(zeta, "zeta"))
        return float(sum(factor.support(part) for factor, part in parts))

    def support_point(self, zeta: ArrayLike) -> Vector:
        parts = self._split(self.to_vector(zeta, "zeta"))
        return self.shaped_like(zeta, np.concatenate([s.support_point(part) for s, part in parts]))

    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        parts = self._split(self.to_vector(z, "z", finite=False))
        return all(factor.contains(part, rtol) for factor, part in parts)

    def circumradius(self) -> float:
        return math.hypot(*(factor.circumradius() for factor in self.factors))

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        steps, pushes = zip(
            *(s.projected_step(*parts) for s, *parts in self._split(z, v)), strict=True
        )
        return np.concatenate(steps), math.hypot(*pushes)

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return float(sum(factor.linear_gap(*parts) for factor, *parts in self._split(z, zeta)))

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        return np.concatenate(
            [factor.reduced_gradient(*parts) for factor, *parts in self._split(z, zeta)]
        )

    def tangent_part(self, zeta: Vector) -> Vector:
        return np.concatenate([factor.tangent_part(part) for factor, part in self._split(zeta)])

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        share = margin / len(self.factors)
        cleared = np.concatenate(
            [s.clear_of_rounding(a, b, share) for s, a, b in self._split(z, v)]
        )
        return z if np.array_equal(cleared, z) else cleared

    def face_at(self, z: Vector, gradient: Vector) -> Face | None:
        faces = [factor.face_at(*parts) for factor, *parts in self._split(z, gradient)]
        known = [face for face in faces if face is not None]
        return side_by_side(known, self.blocks) if len(known) == len(faces) else None

    def projection_derivative(
        self, z: Vector, normal: Vector, mobility: Vector | None = None
    ) -> LinearMap | None:
        parts = [
            factor.projection_derivative(
                z[at], normal[at], None if mobility is None else mobility[at]
            )
            for factor, at in zip(self.factors, self.blocks, strict=True)
        ]
        known = [(part, at) for part, at in zip(parts, self.blocks, strict=True) if part]
        if len(known) < len(parts):
            return None
        return lambda v: np.concatenate([part(v[at]) for part, at in known])

    def restricted(self, entries: NDArray[np.intp]) -> ConvexSet | None:
        """A factor that keeps no entry is left out, if it holds the origin."""
        if (np.diff(entries) < 0).any():
            return None
        parts = []
        for factor, block in zip(self.factors, self.blocks, strict=True):
            own = entries[slice(*np.searchsorted(entries, [block.start, block.stop]))]
            if own.size:
                parts.append(factor.restricted(own - block.start))
            elif not factor.contains(np.zeros(factor.dim)):
                return None
        known = [part for part in parts if part is not None]
        return Product(*known) if len(known) == len(parts) else None

    def structure(self) -> Blocks:
        return Blocks(self.factors)

    def farthest_point(self) -> Vector | None:
        points = (factor.farthest_point() for factor in self.factors)
        parts = [point for point in points if point is not None]
        return np.concatenate(parts) if len(parts) == len(self.factors) else None

    def __repr__(self) -> str:
        shown = [repr(factor) for factor in self.factors[:MOST_SHOWN]]
        if len(self.factors) > MOST_SHOWN:
            shown.append("...")
        return f"Product({', '.join(shown)})"
