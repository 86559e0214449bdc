"""The sorted l1 norm, which makes zeros and clusters of equal sizes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.face import Face
from ..sets.polyhedral_face import PolyhedralFace
from ..sets.structure import Bounds, NormBound
from ..toolkit.inputs import Vector
from ..toolkit.isotonic import Pools, slacks
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import FEW_ULPS
from .norm import Norm, NormTerm, as_weights
from .terms import Term


class SortedL1(Norm):
    """h(z) = sum(weights * the sizes of z's entries in decreasing order): the penalty of SLOPE.

    It suits every set in the Euclidean geometry. On `Reals` and the balls it also suits the
    geometries that `L1` does, and its prox takes one sort. On other sets it takes primal-dual
    steps.

    Parameters
    ----------
    weights
        One for each entry. They may not increase, nor be negative.

    References
    ----------
    M. Bogdan, E. van den Berg, C. Sabatti, W. Su and E. J. Candès, "SLOPE: Adaptive variable
    selection via convex optimization", Annals of Applied Statistics 9, 2015.

    Examples
    --------
    >>> SortedL1([3, 2, 1]).value([1, -4, 0])
    14.0
    """

    def __init__(self, weights: ArrayLike) -> None:
        self.weight = w = as_weights(weights, "weights")
        if (rises := np.flatnonzero(np.diff(w) > FEW_ULPS * w[1:])).size:
            k = rises[0]
            raise ValueError(
                f"weights may not increase, or the penalty is not convex, but weights[{k}] is "
                f"{w[k]:g} and weights[{k + 1}] is {w[k + 1]:g}; pass np.sort(weights)[::-1]"
            )

    def terms(self, dim: int) -> list[Term]:
        if self.weight.size != dim:
            raise ValueError(
                f"SortedL1 has {self.weight.size} weights; it must have {dim}, one for each entry "
                "of its set"
            )
        return [NormTerm(SortedL1(self.weight), dim)]

    def value(self, z: ArrayLike) -> float:
        return float(self.weight[::-1] @ np.sort(np.abs(np.ravel(z))))

    def _has_closed_form(self, geometry: Geometry) -> bool:
        """The mirror map must keep the order of the sizes too, which bounds need not."""
        where = geometry.domain.structure()
        return geometry.keeps_signs and (
            isinstance(where, NormBound) or (isinstance(where, Bounds) and where.is_whole_space)
        )

    def _pooled(self, theta: Vector, step: float) -> tuple[NDArray[np.intp], Vector, Pools]:
        order = np.argsort(-np.abs(theta))
        sizes = np.abs(theta[order])
        return order, sizes, Pools.of(sizes - step * self.weight)

    def _shrunk(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        order, _, pools = self._pooled(theta, step)
        found = np.empty(theta.size)
        found[order] = pools.spread(np.maximum(pools.levels, 0.0))
        return np.asarray(found * np.sign(theta) + 0.0)

    def _shrunk_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap:
        """A cluster moves by the mean of its entries' moves, unless it is at zero."""
        order, _, pools = self._pooled(theta, step)
        signs, places = np.where(theta < 0, -1.0, 1.0), np.argsort(order)
        moves = signs * (pools.spread(pools.levels) > 0)[places]
        return lambda v: moves * pools.means((signs * v)[order])[places]

    def _dual_projection(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        order, sizes, pools = self._pooled(theta, step)
        shared, found = pools.centred(sizes) + step * pools.means(self.weight), np.empty(theta.size)
        found[order] = np.where(pools.spread(pools.levels) > 0, shared, sizes)
        return np.asarray(found * np.sign(theta))

    def _error(self, z: Vector, slope: Vector) -> float:
        """By Abel's summation, it is a sum of drops in the sorted sizes, times slacks."""
        order = np.argsort(-np.abs(z))
        drops = -np.diff(np.abs(z[order]), append=0.0)
        return float(drops @ slacks(self.weight, (slope * np.sign(z))[order]))

    def _subgradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        """Each cluster of equal sizes shares out its own weights, as -zeta would have them."""
        signs = np.where(z, np.sign(z), -np.sign(zeta))
        order = np.lexsort((signs * zeta, -np.abs(z)))
        sizes, wanted, found = np.abs(z[order]), -(signs * zeta)[order], np.empty(z.size)
        # Steps between the clusters keep a pool from spanning two.
        excess = wanted - self.weight
        clusters = np.cumsum(np.diff(sizes, prepend=sizes[0]) != 0)
        pools = Pools.of(excess - clusters * (2 * np.ptp(excess) + 2 * np.abs(excess).max() or 1.0))
        shared = pools.centred(wanted) + pools.means(self.weight)
        found[order] = np.where((sizes > 0) | (pools.means(excess) > 0), shared, wanted)
        return np.asarray(found * signs)

    def _smooth_face(self, z: Vector, plain: Euclidean) -> Face:
        """The zeros stay, and so do the ties."""
        order = np.argsort(-np.abs(z), kind="stable")
        signed = sparse.csr_array(sparse.diags_array(np.where(z < 0, -1.0, 1.0)))[order]
        sizes = np.abs(z[order])
        ties = np.flatnonzero((sizes[:-1] == sizes[1:]) & (sizes[1:] > 0))
        rows = [signed[ties] - signed[ties + 1], signed[np.flatnonzero(sizes == 0)]]
        return PolyhedralFace.of_normals(sparse.vstack(rows, format="csr"))

    def __repr__(self) -> str:
        return f"SortedL1({self._shown()})"
