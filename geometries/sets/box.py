"""Bounds on each coordinate."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_array, is_vector_shaped, quiet
from ..toolkit.numerics import length
from .base import ConvexSet, weighted_root
from .face import WHOLE_SPACE, Face
from .structure import Bounds

# Beyond this dimension the corners are too many to list.
_MOST_LISTED = 12


def _side(bounds: Any, name: str, absent: float) -> Vector:
    """One side of the bounds as an array, with `absent` in place of each None."""
    if bounds is None or (isinstance(bounds, list | tuple | np.ndarray) and _has_none(bounds)):
        entries = np.array(bounds, dtype=object)
        bounds = np.where(np.equal(entries, np.array(None)), absent, entries)
    side = as_array(bounds, name)
    if np.isnan(side).any():
        raise ValueError(f"{name} contains NaN; write None, -inf or inf for a missing bound")
    return side


def _has_none(bounds: Any) -> bool:
    numeric = isinstance(bounds, np.ndarray) and bounds.dtype != object
    return not numeric and any(entry is None for entry in np.array(bounds, dtype=object).flat)


def as_bounds(lower: Any, upper: Any) -> tuple[Vector, Vector]:
    """Both sides as new arrays of one shape: a vector's, unless a side is a matrix."""
    low, high = _side(lower, "lower", -np.inf), _side(upper, "upper", np.inf)
    if is_vector_shaped(low.shape) and is_vector_shaped(high.shape):
        if low.size != high.size and low.ndim and high.ndim:
            raise ValueError(f"lower has {low.size} entries and upper {high.size}; make them match")
        low, high = low.reshape(-1), high.reshape(-1)
    try:
        low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise ValueError(
            f"lower has shape {low.shape} and upper {high.shape}; make them match"
        ) from None
    return low.copy(), high.copy()


class Box(ConvexSet):
    """Points with `lower <= z <= upper`. Bounds may be equal, and None or infinite where absent.

    One of the two may be a scalar, which then holds for every coordinate. Matrices of bounds make
    a set of matrices, and broadcast against each other.

    Parameters
    ----------
    lower, upper
        Numbers or arrays, whose common shape is that of a point.

    Examples
    --------
    >>> Box(0, [1, None]).project([3, 4])
    array([1., 4.])
    """

    def __init__(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        low, high = as_bounds(lower, upper)
        if low.ndim > 1:
            self.point_shape = low.shape
        self.lower, self.upper = low.ravel(), high.ravel()
        if not self.lower.size:
            raise ValueError("lower and upper are empty; give at least one coordinate")
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            i = int(empty.argmax())
            raise ValueError(
                f"the box is empty: no number lies between lower[{i}] = {self.lower[i]:g} and "
                f"upper[{i}] = {self.upper[i]:g}; make lower <= upper"
            )
        super().__init__(self.lower.size)
        self._is_all_space = bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def project(self, v: ArrayLike) -> Vector:
        if self._is_all_space:
            return self.shaped_like(v, self.to_vector(v, "v").copy())
        z: Vector = np.maximum(self.to_vector(v, "v"), self.lower)
        np.minimum(z, self.upper, out=z)
        return self.shaped_like(v, z)

    @quiet
    def support(self, zeta: ArrayLike) -> float:
        return self.linear_gap(np.zeros(self.dim), self.to_vector(zeta, "zeta"))

    def support_point(self, zeta: ArrayLike) -> Vector:
        direction, indifferent = self.to_vector(zeta, "zeta"), np.clip(0, self.lower, self.upper)
        point = np.where(
            direction > 0, self.upper, np.where(direction < 0, self.lower, indifferent)
        )
        return self.shaped_like(zeta, self._attained(point))

    def circumradius(self) -> float:
        return self._half_diagonal

    @cached_property
    @quiet
    def _half_diagonal(self) -> float:
        half = 0.5 * self.upper - 0.5 * self.lower
        return length(half) if np.isfinite(half).all() else np.inf

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        if self._is_all_space:
            return v, 0.0
        step = np.minimum(np.maximum(v, self.lower - z), self.upper - z)
        return step, weighted_root(np.abs(v - step), np.abs(step))

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return float(zeta @ (np.where(zeta > 0, self.upper, np.where(zeta < 0, self.lower, z)) - z))

    def rescaled(self, units: Vector) -> ConvexSet:
        return Box(self.lower / units, self.upper / units)

    def structure(self) -> Bounds:
        return Bounds(self.lower, self.upper)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        if self._is_all_space:
            return WHOLE_SPACE
        free = ((z > self.lower) & (z < self.upper)).nonzero()[0]
        return WHOLE_SPACE if free.size == self.dim else Face(free)

    def extreme_points(self) -> Iterator[Vector] | None:
        if self.dim > _MOST_LISTED:
            return None
        return map(np.array, itertools.product(*zip(self.lower, self.upper, strict=True)))

    def farthest_point(self) -> Vector:
        return np.where(np.abs(self.lower) > np.abs(self.upper), self.lower, self.upper)

    def __repr__(self) -> str:
        sides = (
            np.array2string(self.to_point(s), threshold=6, separator=", ")
            for s in (self.lower, self.upper)
        )
        return "Box({}, {})".format(*sides).replace("\n", "")
