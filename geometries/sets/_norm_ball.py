"""What the balls of a norm share. The centre is handled here, so each ball is written about 0."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_array, as_positive, as_vector, quiet
from ..toolkit.numerics import EPS, FEW_ULPS, length
from .base import LONGEST_CLEARING, ON_BOUNDARY, ConvexSet, axis
from .face import Face
from .structure import NormBound

# Adding the centre rounds once, which is this share of what `ON_BOUNDARY` allows for.
_ROUNDING_OF_A_SUM = 0.125


class NormBall(ConvexSet):
    """Vectors within `radius` of `center`. Private methods take the offset w from the centre."""

    p: float

    def __init__(self, n: int, radius: float = 1.0, center: ArrayLike | None = None) -> None:
        super().__init__(n)
        self.radius = as_positive(radius, "radius", or_zero=True)
        self.center: Vector | None = None
        if center is not None:
            given = as_array(center, "center")
            given = as_vector(given if given.ndim else np.full(self.dim, given), self.dim, "center")
            self.center = given.copy() if given.any() else None

    @abstractmethod
    def _norm(self, w: Vector) -> float: ...

    @abstractmethod
    def _dual_norm(self, zeta: Vector) -> float: ...

    @abstractmethod
    def _nearest(self, w: Vector) -> Vector:
        """The projection of an offset; `w` itself if that is inside."""

    @abstractmethod
    def _best(self, zeta: Vector) -> Vector:
        """The offset that maximises <zeta, w>."""

    @abstractmethod
    def _face(self, w: Vector, gradient: Vector) -> Face | None: ...

    def _offset(self, z: Vector) -> Vector:
        return z if self.center is None else z - self.center

    def _placed(self, w: Vector) -> Vector:
        return w if self.center is None else w + self.center

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point = as_vector(v, self.dim, "v")
        nearest = self._nearest(offset := self._offset(point))
        return point.copy() if nearest is offset else self._placed(nearest)

    @quiet
    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        at_center = 0.0 if self.center is None else float(direction @ self.center)
        return at_center + self.radius * self._dual_norm(direction)

    @quiet
    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._placed(self._best(as_vector(zeta, self.dim, "zeta")))

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return max(self.radius * self._dual_norm(zeta) - float(zeta @ self._offset(z)), 0.0)

    @quiet
    def face_at(self, z: Vector, gradient: Vector) -> Face | None:
        face = self._face(self._offset(z), gradient)
        # A face's signs are those of the entries themselves, which a centre leaves free.
        return face if face is None or self.center is None else replace(face, signs=None)

    def structure(self) -> NormBound:
        return NormBound(self.dim, self.p, self.radius, self.center)

    def circumradius(self) -> float:
        return self.radius

    def rounding_scale(self) -> float:
        return self.radius

    def _rounding(self, w: Vector) -> float:
        """The size of the terms in the norm of `w`. An entry at the centre has none."""
        if self.center is None:
            return self.radius
        return self.radius + self._norm(self.center * (w != 0)) * _ROUNDING_OF_A_SUM

    def _slack(self, w: Vector) -> float:
        """How far `w` is from the boundary; zero if that is only rounding."""
        slack = self.radius - self._norm(w)
        return slack if slack > ON_BOUNDARY * self._rounding(w) else 0.0

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        # A point one rounding error inside the boundary has a squared strong measure of about
        # that error times the gradient. Just outside, the term is gone however it is computed.
        w = self._offset(z)
        if self._slack(w) or not w.any():
            return z
        size, norm = self._rounding(w), self._norm(w)
        relative_error = ON_BOUNDARY + 2 * EPS * math.sqrt(self.dim) * (1 + length(v) / self.radius)
        wanted = self.radius + size * min(relative_error, LONGEST_CLEARING)
        is_harmless = 2 * self._dual_norm(v) * relative_error * size <= margin
        if is_harmless or abs(norm - wanted) <= FEW_ULPS * size:
            return z
        return self._placed(w * (wanted / norm))

    def farthest_point(self) -> Vector | None:
        if self.center is None:
            return self._best(np.ones(self.dim)) if self.p > 2 else axis(self.dim, 0, self.radius)
        return self.support_point(self.center) if self.p in (1, 2) else None

    def _shown_center(self) -> str:
        if self.center is None:
            return ""
        return f", center={np.array2string(self.center, threshold=4, precision=3, edgeitems=2)}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim}, radius={self.radius:g}{self._shown_center()})"
