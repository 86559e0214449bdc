"""What the Euclidean and l1 balls share."""

import math
from abc import abstractmethod

from ..toolkit.inputs import Vector, as_positive
from ..toolkit.numerics import EPS, FEW_ULPS, length
from .base import LONGEST_CLEARING, ON_BOUNDARY, ConvexSet, axis


class NormBall(ConvexSet):
    """Vectors whose norm is at most `radius`."""

    def __init__(self, n: int, radius: float = 1.0) -> None:
        super().__init__(n)
        self.radius = as_positive(radius, "radius", or_zero=True)

    @abstractmethod
    def _norm(self, z: Vector) -> float: ...

    @abstractmethod
    def _dual_norm(self, zeta: Vector) -> float: ...

    def circumradius(self) -> float:
        return self.radius

    def _size(self) -> float:
        return self.radius

    def _slack(self, z: Vector) -> float:
        """How far `z` is from the boundary; zero if that is only rounding."""
        slack = self.radius - self._norm(z)
        return slack if slack > ON_BOUNDARY * self.radius else 0.0

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        # A point one rounding error inside the boundary has a squared strong measure of about
        # that error times the gradient. Just outside, the term is gone however it is computed.
        if self._slack(z) or not self.radius:
            return z
        gradient_size = self._dual_norm(v)
        relative_error = ON_BOUNDARY + 2 * EPS * math.sqrt(self.dim) * (1 + length(v) / self.radius)
        wanted = self.radius * (1 + min(relative_error, LONGEST_CLEARING))
        norm = self._norm(z)
        is_harmless = 2 * gradient_size * relative_error * self.radius <= margin
        if is_harmless or abs(norm - wanted) <= FEW_ULPS * wanted:
            return z
        return z * (wanted / norm)

    def _farthest(self) -> Vector:
        return axis(self.dim, 0, self.radius)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim}, radius={self.radius:g})"
