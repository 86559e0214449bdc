"""The geometry of Lagrange multipliers."""

import numpy as np
from numpy.typing import ArrayLike

from geometries import Box, Geometry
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
