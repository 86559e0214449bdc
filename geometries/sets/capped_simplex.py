"""The simplex with a cap on each weight: the adversary of CVaR."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_positive, as_vector, quiet
from ..toolkit.numerics import FEW_ULPS, largest
from ..toolkit.thresholds import clip_to_sum, place_of_rank
from ._fixed_sum import less_multiplier, step_with_fixed_sum
from .base import ConvexSet, weighted_root
from .face import Face
from .structure import FixedSum

# Beyond this many entries, a step is first tried as the difference of two points,
_LONG_VECTOR = 2000
# which has its digits if some entry moves by this fraction of the cap.
_LONG_STEP = 1e-2


class CappedSimplex(ConvexSet):
    """Vectors of length `n` with entries in [0, `cap`] that sum to 1.

    With `cap = 1 / (alpha * n)` the support function is the mean of the largest fraction `alpha`
    of the entries: the conditional value at risk.

    The projection is clip(v - t, 0, cap), with the threshold t that makes it sum to 1. The support
    function is the least t + cap · sum(max(zeta - t, 0)) over t, which the value at risk attains.

    Parameters
    ----------
    n
        The dimension.
    cap
        The most that an entry may be; at least 1 / n.

    References
    ----------
    R. T. Rockafellar and S. Uryasev, "Optimization of conditional value-at-risk", Journal of Risk
    2(3), 2000.

    Examples
    --------
    >>> CappedSimplex(4, 0.5).support([1, 2, 3, 4])
    3.5
    """

    total = 1.0

    def __init__(self, n: int, cap: float) -> None:
        super().__init__(n)
        self.cap = min(as_positive(cap, "cap"), 1.0)
        if self.cap * self.dim < 1 - FEW_ULPS:
            raise ValueError(
                f"the set is empty: {self.dim} weights of at most cap = {self.cap:g} cannot sum "
                f"to 1; make cap at least 1/{self.dim}"
            )
        # The fewest entries that can carry the whole sum.
        self._fewest = min(math.ceil((1 - FEW_ULPS) / self.cap), self.dim)

    def _pivot(self, v: Vector) -> float:
        """The smallest of the `_fewest` largest entries: the value at risk."""
        return float(v[place_of_rank(v, self._fewest)])

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point = as_vector(v, self.dim, "v")
        least, most = point.min(), point.max()
        if least == most:
            return np.full(self.dim, min(1 / self.dim, self.cap))
        if least >= 0 and most <= self.cap and abs(point.sum() - 1) <= FEW_ULPS:
            return point + 0.0
        return self._lifted(point - self._pivot(point))[0]

    def _lifted(self, above: Vector) -> tuple[Vector, float]:
        """The projection of a point that is `above` its pivot by so much, and the lift to it."""
        # The threshold lies within one cap below the pivot.
        return clip_to_sum(above, 0.0, self.cap, 1.0, 0.0, self.cap)

    @quiet
    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        pivot = self._pivot(direction)
        return pivot + self.cap * float(np.maximum(direction - pivot, 0.0).sum())

    def support_point(self, zeta: ArrayLike) -> Vector:
        direction = as_vector(zeta, self.dim, "zeta")
        pivot = self._pivot(direction)
        point, tied = np.where(direction > pivot, self.cap, 0.0), np.flatnonzero(direction == pivot)
        left = 1 - self.cap * (np.count_nonzero(point) + np.arange(tied.size))
        point[tied] = left.clip(0.0, self.cap)
        return point

    def circumradius(self) -> float:
        full, mean = self._fewest - 1, 1 / self.dim
        last = min(1 - full * self.cap, self.cap)
        squares = full * (self.cap - mean) ** 2 + (last - mean) ** 2
        return math.sqrt(squares + (self.dim - self._fewest) * mean * mean)

    def rounding_scale(self) -> float:
        return self.cap

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        level = self._level(z, v)
        if self.dim > _LONG_VECTOR:
            target = v - level
            target += z
            target -= self._pivot(target)
            step, lift = self._lifted(target)
            target += lift
            target -= step
            step -= z
            if largest(step) > _LONG_STEP * self.cap:
                return step, weighted_root(np.abs(target, out=target), np.abs(step))
        low, high = np.minimum(-z, 0.0), np.maximum(self.cap - z, 0.0)
        return step_with_fixed_sum(v, low, high, level)

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        above = zeta - self._pivot(zeta)
        gains = np.maximum(above, 0.0)
        above -= gains
        return max(float(gains @ (self.cap - z) - above @ z), 0.0)

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        return less_multiplier(zeta, (z > 0) & (z < self.cap))

    def _level(self, z: Vector, zeta: Vector) -> float:
        """The entry at which the sum runs out after the step, which is about its multiplier."""
        return float(zeta[place_of_rank(z + zeta, self._fewest)])

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta - float(zeta.sum()) / self.dim

    def structure(self) -> FixedSum:
        return FixedSum(1.0, np.zeros(self.dim), np.full(self.dim, self.cap))

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        return Face.of_fixed_sum(((z > 0) & (z < self.cap)).nonzero()[0])

    def farthest_point(self) -> Vector:
        return np.clip(1 - self.cap * np.arange(self.dim), 0.0, self.cap)

    def __repr__(self) -> str:
        return f"CappedSimplex({self.dim}, cap={self.cap:g})"
