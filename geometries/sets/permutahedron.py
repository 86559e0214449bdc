"""The convex hull of the permutations of a vector."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit.inputs import Vector, as_vector, quiet
from ..toolkit.isotonic import Pools, slacks
from ..toolkit.numerics import EPS, FEW_ULPS, largest, length
from .base import ConvexSet, weighted_root
from .face import Face


class Permutahedron(ConvexSet):
    """The mixtures of the permutations of `weights`.

    The largest <y, losses> over it is the sum of the sorted weights times the sorted losses. For
    weights that are not negative and sum to 1, that is a spectral risk. A projection takes a sort
    and an isotonic regression.

    Parameters
    ----------
    weights
        A vector, in any order.

    References
    ----------
    M. Blondel, O. Teboul, Q. Berthet and J. Djolonga, "Fast Differentiable Sorting and Ranking",
    arXiv:2002.08871.

    Examples
    --------
    >>> risk = Permutahedron([0.5, 0.5, 0])
    >>> risk.support([1, 5, 3]), risk.project([9, 0, 0])
    (4.0, array([0.5 , 0.25, 0.25]))
    """

    def __init__(self, weights: ArrayLike) -> None:
        given = as_vector(weights, None, "weights")
        if not given.size:
            raise ValueError("weights is empty; give one for each entry")
        super().__init__(given.size)
        self.weights = np.sort(given)[::-1].copy()

    def _in_place(self, order: NDArray[np.intp], entries: Vector) -> Vector:
        found = np.empty(self.dim)
        found[order] = entries
        return found

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point, w = as_vector(v, self.dim, "v"), self.weights
        order = np.argsort(-point)
        ordered = point[order]
        if largest(point) > (width := float(w[0] - w[-1])) + largest(w):
            # No pool spans a drop wider than the weights, so shortening those keeps the digits.
            drops = np.minimum(ordered[:-1] - ordered[1:], 2 * width)
            ordered = np.append(0.0, -np.cumsum(drops))
        pools = Pools.of(ordered - w)
        # Entries that have pooled with equal weights must equal them exactly.
        found = pools.centred(ordered) + (w - pools.centred(w))
        low, high = pools.spread(w[pools.starts + pools.sizes - 1]), pools.spread(w[pools.starts])
        # So must those that only rounding has pooled with a larger weight, or zeros are lost.
        found = np.where(found - low > FEW_ULPS * largest(w), np.minimum(found, high), low)
        return self._in_place(order, found)

    def support(self, zeta: ArrayLike) -> float:
        return float(self.weights[::-1] @ np.sort(as_vector(zeta, self.dim, "zeta")))

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._in_place(np.argsort(-as_vector(zeta, self.dim, "zeta")), self.weights)

    def circumradius(self) -> float:
        return length(self.weights - self.weights.mean()) if np.ptp(self.weights) else 0.0

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta - float(zeta.mean())

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        return zeta - float(zeta[np.abs(zeta).argmin()])

    @quiet
    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The push² sums the drop in level after each pool, times z's slack at its end."""
        order = np.argsort(-(z + v))
        z, v = z[order], v[order]
        excess = z - self.weights
        pools = Pools.of(excess + v)
        room = slacks(self.weights, z)[pools.starts + pools.sizes - 1]
        room[-1] = 0.0
        step = pools.centred(v) + pools.spread(np.diff(room, prepend=0.0) / pools.sizes)
        push = weighted_root(-np.diff(pools.levels), room[:-1])
        # A v that is lost beside z may have been pooled wrongly.
        return self._in_place(order, step), push + min(EPS * length(z), length(v))

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        order = np.argsort(-zeta)
        return float(-np.diff(zeta[order]) @ slacks(self.weights, z[order])[:-1])

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        """In sorted order, each run of entries between two tight partial sums keeps its sum."""
        order = np.argsort(-z, kind="stable")
        starts = np.append(0, 1 + np.flatnonzero(slacks(self.weights, z[order])[:-1] == 0))
        sizes = np.diff(starts, append=self.dim)
        moves, blocks = np.repeat(sizes > 1, sizes), np.repeat(starts, sizes)
        free = order[moves]
        # A face is the same however its own entries are ordered.
        free, sizes = free[np.lexsort((free, blocks[moves]))], sizes[sizes > 1]
        return Face(free, np.repeat(sizes**-0.5, sizes), np.cumsum(sizes) - sizes)

    def rounding_scale(self) -> float:
        return largest(self.weights)

    def farthest_point(self) -> Vector:
        return self.weights.copy()

    def __repr__(self) -> str:
        return (
            f"Permutahedron({np.array2string(self.weights, threshold=4, precision=3, edgeitems=2)})"
        )
