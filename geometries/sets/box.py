"""Bounds on each coordinate."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_vector, quiet
from ..toolkit.numerics import length
from .base import ConvexSet, weighted_root
from .face import WHOLE_SPACE, Face

# Beyond this dimension the corners are too many to list.
_MOST_LISTED = 12


class Box(ConvexSet):
    """Vectors with `lower <= z <= upper`. Bounds may be infinite or equal.

    One of the two may be a scalar, which then holds for every coordinate.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = as_vector(lower, None, "lower", finite=False)
        high = as_vector(upper, None, "upper", finite=False)
        if low.size != high.size and np.ndim(lower) and np.ndim(upper):
            raise ValueError(f"lower has {low.size} entries and upper {high.size}; make them match")
        self.lower, self.upper = (np.array(side) for side in np.broadcast_arrays(low, high))
        if not self.lower.size:
            raise ValueError("lower and upper are empty; give at least one coordinate")
        for name, side in (("lower", low), ("upper", high)):
            if np.isnan(side).any():
                raise ValueError(f"{name} contains NaN; write -inf or inf for a missing bound")
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            i = int(empty.argmax())
            raise ValueError(
                f"the box is empty: no number lies between lower[{i}] = {self.lower[i]:g} and "
                f"upper[{i}] = {self.upper[i]:g}; make lower <= upper"
            )
        super().__init__(self.lower.size)

    def project(self, v: ArrayLike) -> Vector:
        z: Vector = np.maximum(as_vector(v, self.dim, "v"), self.lower)
        np.minimum(z, self.upper, out=z)
        return z

    @quiet
    def support(self, zeta: ArrayLike) -> float:
        return self.linear_gap(np.zeros(self.dim), as_vector(zeta, self.dim, "zeta"))

    @quiet
    def circumradius(self) -> float:
        half = 0.5 * self.upper - 0.5 * self.lower
        return length(half) if np.isfinite(half).all() else np.inf

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        step = np.minimum(np.maximum(v, self.lower - z), self.upper - z)
        return step, weighted_root(np.abs(v - step), np.abs(step))

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return float(zeta @ (np.where(zeta > 0, self.upper, np.where(zeta < 0, self.lower, z)) - z))

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        free = ((z > self.lower) & (z < self.upper)).nonzero()[0]
        return WHOLE_SPACE if free.size == self.dim else Face(free)

    def extreme_points(self) -> Iterator[Vector] | None:
        if self.dim > _MOST_LISTED:
            return None
        return map(np.array, itertools.product(*zip(self.lower, self.upper, strict=True)))

    def _farthest(self) -> Vector:
        return np.where(np.abs(self.lower) > np.abs(self.upper), self.lower, self.upper)

    def __repr__(self) -> str:
        sides = (np.array2string(s, threshold=6, separator=", ") for s in (self.lower, self.upper))
        return "Box({}, {})".format(*sides)
