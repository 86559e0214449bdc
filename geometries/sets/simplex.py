"""The simplex."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit.inputs import Vector, as_positive, as_vector, quiet
from ..toolkit.thresholds import shrink_to_total
from .base import MEMBERSHIP, ConvexSet, axis, weighted_root
from .face import Face
from .structure import FixedSum


class Simplex(ConvexSet):
    """Non-negative vectors of length `n` that sum to `total`.

    The projection is max(v - t, 0), with the threshold t that makes it sum to `total`.

    Parameters
    ----------
    n
        The dimension.
    total
        The sum, which is positive.

    Examples
    --------
    >>> Simplex(3).project([1, 0.5, -1])
    array([0.75, 0.25, 0.  ])
    """

    def __init__(self, n: int, total: float = 1.0) -> None:
        super().__init__(n)
        self.total = as_positive(total, "total")

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        return shrink_to_total(as_vector(v, self.dim, "v"), self.total)

    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        point = self.to_vector(z, "z", finite=False)
        # The largest entry is at least the mean, so most points need no projection.
        if point.min() >= 0 and abs(point.sum() - self.total) < rtol * self.total / self.dim:
            return True
        return super().contains(point, rtol)

    def support(self, zeta: ArrayLike) -> float:
        return self.total * float(as_vector(zeta, self.dim, "zeta").max())

    def support_point(self, zeta: ArrayLike) -> Vector:
        return axis(self.dim, int(as_vector(zeta, self.dim, "zeta").argmax()), self.total)

    def circumradius(self) -> float:
        return self.total * math.sqrt(1 - 1 / self.dim)

    def rounding_scale(self) -> float:
        return self.total

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        # The largest entry of z + v stays in use, so those that do are of the step's own size.
        v = v - v[(z + v).argmax()]
        # No entry moves farther than this, to which one without room adds nothing. So cutting z
        # there changes nothing but the rounding.
        near = np.minimum(z, 2 * np.abs(np.maximum(v, -z)).sum())
        total = near.sum()
        if not total > 0:
            return np.zeros(self.dim), 0.0
        target = near + v
        end = shrink_to_total(target, total)
        top = target.argmax()
        threshold = target[top] - end[top]
        # push² is the sum of multiplier · z over the bounds z >= 0 that the step reaches.
        multipliers = np.maximum(threshold - target, 0.0)
        return end - near, weighted_root(multipliers, np.abs(near))

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return max(float((zeta.max() - zeta) @ z), 0.0)

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        reduced: Vector = zeta - zeta[z.argmax()]
        return reduced

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta - float(zeta.sum()) / self.dim

    def restricted(self, entries: NDArray[np.intp]) -> "Simplex":
        return Simplex(entries.size, self.total)

    def structure(self) -> FixedSum:
        return FixedSum(self.total, np.zeros(self.dim), np.full(self.dim, np.inf))

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        return Face.of_fixed_sum(z.nonzero()[0])

    def extreme_points(self) -> Iterator[Vector]:
        return (axis(self.dim, i, self.total) for i in range(self.dim))

    def farthest_point(self) -> Vector:
        return axis(self.dim, 0, self.total)

    def __repr__(self) -> str:
        return f"Simplex({self.dim}, total={self.total:g})"
