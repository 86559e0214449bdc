"""The whole space."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit.inputs import Vector, as_vector
from .base import ConvexSet
from .face import WHOLE_SPACE, Face
from .structure import Bounds


class Reals(ConvexSet):
    """All vectors of length `n`.

    Parameters
    ----------
    n
        The dimension.

    Examples
    --------
    >>> Reals(2).project([3, 4])
    array([3., 4.])
    """

    def project(self, v: ArrayLike) -> Vector:
        return as_vector(v, self.dim, "v").copy()

    def support(self, zeta: ArrayLike) -> float:
        return math.inf if as_vector(zeta, self.dim, "zeta").any() else 0.0

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._attained(np.where(as_vector(zeta, self.dim, "zeta"), np.inf, 0.0))

    def circumradius(self) -> float:
        return math.inf

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        return v, 0.0

    def restricted(self, entries: NDArray[np.intp]) -> ConvexSet:
        return Reals(entries.size)

    def rescaled(self, units: Vector) -> ConvexSet:
        return self

    def structure(self) -> Bounds:
        return Bounds(np.full(self.dim, -np.inf), np.full(self.dim, np.inf))

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        return WHOLE_SPACE
