"""A fixed sum with a floor and a cap on each entry: a portfolio."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_number, as_vector, quiet
from ..toolkit.numerics import FEW_ULPS, largest, length
from ..toolkit.thresholds import clip_to_sum
from ._fixed_sum import less_multiplier, pivot, step_with_fixed_sum
from .base import ConvexSet
from .box import Box
from .face import Face
from .structure import FixedSum

# Cut bounds sum to no more than about this, so that their sums do not overflow.
_LARGEST_SUM = 1e300


class BoundedSimplex(ConvexSet):
    """Vectors with `lower <= z <= upper` that sum to `total`. The bounds are as for `Box`.

    The projection is clip(v - t, lower, upper), with the threshold t that makes it sum to `total`.
    Bounds may be infinite or huge, so each method first cuts them to the range that its answer can
    reach.

    Parameters
    ----------
    lower, upper
        The bounds, of which one at least has the length of z.
    total
        The sum.

    Examples
    --------
    >>> BoundedSimplex(-0.5, [1, 1, 0.25]).project([3, -3, 3]).round(6)
    array([ 1.  , -0.25,  0.25])
    """

    def __init__(
        self, lower: ArrayLike | None, upper: ArrayLike | None, total: float = 1.0
    ) -> None:
        box = Box(lower, upper)
        super().__init__(box.dim)
        self.lower, self.upper, self.total = box.lower, box.upper, as_number(total, "total")
        if box.point_shape:
            raise ValueError("lower and upper must be vectors; for a sum in each row, use Rows")
        finite = np.concatenate([side[np.isfinite(side)] for side in (self.lower, self.upper)])
        least, most = float(self.lower.sum()), float(self.upper.sum())
        nearest = np.clip(0, self.lower, self.upper)
        # The size of the terms in the sum, against which its rounding is judged.
        self._scale = abs(self.total) + float(np.abs(nearest).sum())
        rounding = FEW_ULPS * self._scale
        if not least - rounding <= self.total <= most + rounding:
            hint = ", and give one for each entry, as in np.zeros(n)" if self.dim == 1 else ""
            raise ValueError(
                f"the set is empty: entries between lower and upper sum to between {least:g} and "
                f"{most:g}, never to total = {self.total:g}; widen the bounds{hint}"
            )
        # No vertex has an entry this large, so it can stand in for an infinite bound.
        self._far = 2 * (self._scale + float(np.abs(finite).sum())) or 1.0
        # The set's point of least norm is within the scale of the box's.
        self._shortest = self._project_near(np.zeros(self.dim), nearest, 2 * self._scale)

    def _project_near(self, v: Vector, z: Vector, reach: float) -> Vector:
        """The projection of `v`, which is known to lie within `reach` of `z`."""
        low, high = np.maximum(self.lower, z - reach), np.minimum(self.upper, z + reach)
        # No entry can take more than the others leave, which keeps a huge bound out of the sums.
        high = np.minimum(high, low + max(self.total - low.sum(), 0.0))
        span = 2 * max(largest(low), largest(high))
        # The threshold lies within `span` of the pivot, so entries far from it end on a bound.
        near = np.clip(v - pivot(v, low, high, self.total), -2 * span, 2 * span)
        projection = clip_to_sum(near, low, high, self.total, -span, span)[0]
        return _with_exact_sum(projection, low, high, self.total)

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point = as_vector(v, self.dim, "v")
        reach = min(2 * length(point - self._shortest), _LARGEST_SUM / self.dim)
        return self._project_near(point, self._shortest, reach)

    @quiet
    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        if math.isinf(self.linear_gap(self._shortest, direction)):
            return math.inf
        return float(direction @ self.support_point(direction))

    @quiet
    def support_point(self, zeta: ArrayLike) -> Vector:
        direction = as_vector(zeta, self.dim, "zeta")
        above = direction - self._level(direction)
        point = np.where(above > 0, self.upper, np.where(above < 0, self.lower, 0.0))
        # The entries that tie with the multiplier share what is left of the sum.
        tied, rest = above == 0, self.total - float(self._attained(point).sum())
        if tied.any():
            low, high = self.lower[tied], self.upper[tied]
            rest = min(max(rest, low.sum()), high.sum())
            point[tied] = BoundedSimplex(low, high, rest)._shortest
        return point

    @quiet
    def circumradius(self) -> float:
        if self.dim == 1:
            return 0.0
        # Beyond one side of bounds lies a simplex that holds the set.
        simplex = min(self.total - self.lower.sum(), self.upper.sum() - self.total)
        sides = self.upper - self.lower
        # The fixed sum limits a lone unbounded entry to the sum of the others' widths.
        if math.isinf(simplex) and np.isinf(sides).sum() == 1:
            sides = np.where(np.isinf(sides), sides[np.isfinite(sides)].sum(), sides)

        half_diagonal = 0.5 * length(sides) if np.isfinite(sides).all() else math.inf
        return max(float(min(simplex, half_diagonal)), 0.0)

    def structure(self) -> FixedSum:
        return FixedSum(self.total, self.lower, self.upper)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        return Face.of_fixed_sum(((z > self.lower) & (z < self.upper)).nonzero()[0])

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta - float(zeta.sum()) / self.dim

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        return less_multiplier(zeta, (z > self.lower) & (z < self.upper))

    def _level_at(self, z: Vector, zeta: Vector) -> float:
        """The multiplier of the sum, from the entry farthest from its bounds, if any is free."""
        room = np.minimum(z - self.lower, self.upper - z)
        return float(zeta[room.argmax()]) if room.max() > 0 else self._level(zeta)

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        low, high = np.minimum(self.lower - z, 0.0), np.maximum(self.upper - z, 0.0)
        return step_with_fixed_sum(v, low, high, self._level_at(z, v))

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        above = zeta - self._level(zeta)
        best = np.where(above > 0, self.upper, np.where(above < 0, self.lower, z))
        return max(float(above @ (best - z)), 0.0)

    def _level(self, zeta: Vector) -> float:
        """The multiplier of the sum at which <zeta, .> is largest."""
        low, high = np.maximum(self.lower, -self._far), np.minimum(self.upper, self._far)
        # The gap is finite only if no entry gains by moving towards an infinite bound.
        least = zeta[self.upper == np.inf].max(initial=-np.inf)
        most = zeta[self.lower == -np.inf].min(initial=np.inf)
        return float(min(max(pivot(zeta, low, high, self.total), least), most))

    def rounding_scale(self) -> float:
        return self._scale

    def __repr__(self) -> str:
        bounds = repr(Box(self.lower, self.upper)).removeprefix("Box(").removesuffix(")")
        return f"BoundedSimplex({bounds}, total={self.total:g})"


def _with_exact_sum(z: Vector, low: Vector, high: Vector, total: float) -> Vector:
    """`z`, with the rounding error of its sum spread over the entries that are free."""
    free = (z > low) & (z < high)
    settled: Vector = np.clip(z + free * ((total - z.sum()) / max(free.sum(), 1)), low, high)
    return settled
