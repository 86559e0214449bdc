"""A face of a set: the directions in which a quasi-Newton step may move."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ..toolkit.inputs import Vector
from ..toolkit.numerics import TINY

# About this many floats fit in a fast processor cache.
_CACHED = 12_000


def _subtract_outer(matrix: Vector, left: Vector, right: Vector) -> None:
    """matrix -= outer(left, right), a few rows at a time so that the product stays in the cache."""
    count = _CACHED // max(right.size, 1) + 1
    for first in range(0, left.size, count):
        matrix[first : first + count] -= np.dot(left[first : first + count, None], right[None])


@dataclass(frozen=True, eq=False)
class Face:
    """The coordinates that are free, less the normals that still bind them.

    Attributes
    ----------
    free
        Indices of the coordinates that may move; None for all.
    normal
        Over the free coordinates: a unit normal for each block, or zeros where none binds.
    starts
        Where each block begins among the free coordinates; None for a single block.
    signs
        Over all coordinates: the signs that points of the face keep, 0 where there is no rule.
    bend
        Curvature that a round boundary adds to the objective's: one number, or one a coordinate.

    Examples
    --------
    >>> z = np.array([0.5, 0.0, 0.5])
    >>> Face.of_fixed_sum(np.flatnonzero(z)).restrict(np.array([3.0, 7.0, 1.0])).round(6)
    array([ 1., -1.])
    """

    free: NDArray[np.intp] | None = None
    normal: Vector | None = None
    starts: NDArray[np.intp] | None = None
    signs: Vector | None = None
    bend: float | Vector | None = None

    # Whether removing the normal parts of a vector takes a linear system.
    needs_factorisation: ClassVar[bool] = False

    @classmethod
    def of_fixed_sum(cls, free: NDArray[np.intp]) -> "Face":
        """The face on which the `free` coordinates keep their sum."""
        return cls(free, np.full(free.size, max(free.size, 1) ** -0.5))

    @property
    def is_whole_space(self) -> bool:
        return self.free is None and not self.is_slanted

    @property
    def is_slanted(self) -> bool:
        """Whether a constraint binds that floats cannot meet exactly, as they can a bound."""
        return self.normal is not None

    @property
    def is_flat(self) -> bool:
        return self.bend is None or not np.any(self.bend)

    def width(self, dim: int) -> int:
        """How many of `dim` coordinates are free."""
        return dim if self.free is None else self.free.size

    def dimension(self, dim: int) -> int:
        """A bound on the number of its directions, in a space of `dim` coordinates."""
        return self.width(dim) - (self.normal is not None and self.starts is None)

    def bent(self, step: Vector) -> Vector | None:
        """What the boundary's curve adds to the change of a gradient along `step`; None if flat."""
        return None if self.bend is None else self.bend * step

    def key(self) -> Hashable:
        """Equal for faces with the same directions."""
        free, normal = self.free, self.normal
        return (
            None if free is None else free.tobytes(),
            None if normal is None else normal.tobytes(),
        )

    def binds_like(self, other: "Face") -> bool:
        """Whether the same constraints are active on `other`, though its normals may be turned."""
        if isinstance(other, CurvedFace):
            return other.binds_like(self)

        def pattern(face: Face) -> list[bytes | None]:
            bound = None
            if face.normal is not None and face.normal.size:
                # A block is bound or not as a whole. A turn may make any entry of its normal zero.
                starts = [0] if face.starts is None else face.starts
                bound = np.logical_or.reduceat(face.normal != 0, starts)
            parts = face.free, face.starts, bound
            return [None if part is None else part.tobytes() for part in parts]

        return pattern(self) == pattern(other)

    def restrict(self, v: Vector, out: Vector | None = None) -> Vector:
        """The part of `v`, or of each of its rows, along the face, in the free coordinates."""
        if self.free is not None:
            # Unlike the default mode, "clip" writes straight into `out`.
            return self.flatten(v.take(self.free, axis=-1, out=out, mode="clip"))
        if out is not None:
            out[...] = v
        return v if not self.is_slanted else self.flatten(v.copy() if out is None else out)

    def flatten(self, v: Vector, metric: Vector | None = None) -> Vector:
        """Remove in place the normal parts of `v`, which is given in the free coordinates.

        In each block, v ← v - <v, n> M n / <n, M n> for the normal n and M = diag(`metric`), the
        identity by default. So each coordinate gives way in proportion to its entry of `metric`.
        """
        if (normal := self.normal) is None or not normal.size:
            return v
        direction = normal if metric is None else normal * metric
        if self.starts is not None:
            components = np.add.reduceat(v * normal, self.starts, axis=-1)
            if metric is not None:
                components /= np.maximum(np.add.reduceat(direction * normal, self.starts), TINY)
            sizes = np.diff(self.starts, append=normal.size)
            v -= np.repeat(components, sizes, axis=-1) * direction
            return v
        if metric is not None:
            direction /= max(float(direction @ normal), TINY)
        if v.ndim == 1:
            v -= v.dot(normal) * direction
        elif v.flags.c_contiguous:
            _subtract_outer(v, v @ normal, direction)
        else:
            _subtract_outer(v.T, direction, v @ normal)
        return v

    def extend(self, v: Vector, dim: int) -> Vector:
        """Place `v`, given in the free coordinates, in the whole space."""
        if self.free is None:
            return v
        whole = np.zeros((*v.shape[:-1], dim))
        whole[..., self.free] = v
        return whole

    def within(self, other: "Face", dim: int) -> "Face":
        """This face, less the entries that `other` fixes, where its normals are zero already."""
        if other.needs_factorisation:
            return other.within(self, dim)
        kept = np.zeros(dim, dtype=bool)
        kept[slice(None) if other.free is None else other.free] = True
        free = np.arange(dim) if self.free is None else self.free
        stays = kept[free]
        starts = self.starts
        if starts is not None:
            # A block now starts after the entries that stay before it. Empty blocks are dropped.
            starts = np.unique(np.append(0, np.cumsum(stays))[starts])
            starts = starts[starts < stays.sum()]
        normal = None if self.normal is None else self.normal[stays]
        return Face(free[stays], normal, starts, self._signs_with(other), self.bend)

    def _signs_with(self, other: "Face") -> Vector | None:
        if self.signs is None or other.signs is None:
            return other.signs if self.signs is None else self.signs
        return np.where(self.signs, self.signs, other.signs)

    def keep_signs(self, v: Vector) -> Vector:
        """Stop at zero the entries of `v` that would leave the face by changing sign."""
        return v if self.signs is None else np.where(v * self.signs < 0, 0.0, v)


WHOLE_SPACE = Face()


@dataclass(frozen=True, eq=False)
class CurvedFace(Face):
    """A face that is given by two maps, such as the matrices of one rank.

    Attributes
    ----------
    label
        Equal for faces of the same kind, which are turned copies of each other.
    along
        The orthogonal projection onto the face's directions, of a vector or of each row.
    curve
        The product of the boundary's curvature with a step, which `bent` returns.
    """

    label: Hashable = None
    along: Callable[[Vector], Vector] = np.positive
    curve: Callable[[Vector], Vector] = np.zeros_like

    @property
    def is_slanted(self) -> bool:
        return True

    @property
    def is_flat(self) -> bool:
        return False

    def bent(self, step: Vector) -> Vector:
        return self.curve(step)

    def key(self) -> Hashable:
        return self.label

    def binds_like(self, other: Face) -> bool:
        return self.label == other.key()

    def flatten(self, v: Vector, metric: Vector | None = None) -> Vector:
        v[...] = self.along(v)
        return v

    def within(self, other: Face, dim: int) -> Face:
        def along(v: Vector) -> Vector:
            return self.along(other.extend(other.restrict(v), dim))

        label = self.label, other.key()
        return replace(self, signs=self._signs_with(other), label=label, along=along)
