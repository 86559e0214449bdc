"""The geometry of Lagrange multipliers, and a penalty that leaves them alone."""

import numpy as np
from numpy.typing import ArrayLike

from geometries import Box, Euclidean, Geometry, Penalty
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length


class Weighted(Geometry):
    """omega(z) = |z / units|² / 2 on a box, so that each constraint counts in its own unit."""

    # In its own norm, omega is as smooth as it is convex.
    smoothness = 1.0
    keeps_arguments = True

    def __init__(self, domain: Box, units: Vector) -> None:
        super().__init__(domain)
        self._units, self._squares = units, units * units

    def omega(self, z: Vector) -> float:
        return 0.5 * float((z / self._squares) @ z)

    def grad_omega(self, z: Vector) -> Vector:
        return z / self._squares

    def mirror(self, theta: Vector) -> Vector:
        return self.domain.project(theta * self._squares)

    def norm(self, v: Vector) -> float:
        return length(v / self._units)

    def dual_norm(self, zeta: Vector) -> float:
        return length(zeta * self._units)

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return self.omega(np.subtract(z_new, z))

    def mobility(self, z: Vector) -> Vector:
        return self._squares


class OnFirstBlock(Penalty):
    """`inner`, for the entries in `geometry`, with which a longer vector begins."""

    def __init__(self, inner: Penalty, geometry: Geometry) -> None:
        self._inner, self._geometry, self._plain = inner, geometry, Euclidean(geometry.domain)
        self._size, self.geometry = geometry.domain.dim, inner.geometry

    def value(self, z: Vector) -> float:
        return self._inner.value(z[: self._size])

    def _own(self, geometry: Geometry) -> Geometry:
        return self._plain if geometry.is_euclidean else self._geometry

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        first = self._inner.prox(theta[: self._size], step, self._own(geometry))
        return np.concatenate([first, theta[self._size :]])

    def suits(self, geometry: Geometry) -> bool:
        return self._inner.suits(self._own(geometry))

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        slope, above = self._inner.tangent(z[: self._size], zeta[: self._size], L, self._plain)
        return np.concatenate([slope, np.zeros(z.size - self._size)]), above
