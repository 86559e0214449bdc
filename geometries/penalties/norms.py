"""The l1 norm and the sum of the norms of groups, which make exact zeros."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.base import ConvexSet
from ..sets.box import Box
from ..sets.face import Face
from ..sets.structure import Bounds, NormBound
from ..toolkit.inputs import Vector, as_array, as_matrix, quiet, require_finite
from ..toolkit.krylov import LinearMap
from ..toolkit.labels import label_index
from ..toolkit.numerics import FEW_ULPS, largest
from .base import is_plain
from .norm import NO_SIGNS, Norm, NormTerm, as_weights, blocks_of
from .terms import Term


class _L1Term(NormTerm):
    def l1_weights(self) -> Vector:
        return np.broadcast_to(self.simple.weight, self.size)

    def dual_set(self, unit: float) -> tuple[ConvexSet, Vector]:
        lengths = sparse.linalg.norm(self.matrix(), axis=1)
        scales = unit / np.where(lengths > 0, lengths, 1.0)
        return Box(-self.l1_weights() / scales, self.l1_weights() / scales), scales


class L1(Norm):
    """h(z) = sum(weight * |operator @ z - center|).

    It suits every set in the Euclidean geometry. Without a centre or an operator it also suits
    `Lp2` and `Quartic` on vectors, a `Separable` with h'(0) = 0 on a box or an l1 ball, any
    geometry on a set whose entries keep their signs, and products of those. In those, and on a box
    or a ball, the prox is soft thresholding, sign(theta) · max(|theta| - step · weight, 0).

    Otherwise the prox is a quadratic program on a polyhedron, and takes primal-dual steps on other
    sets or if the operator is too large to factorise. The default method then needs only a few.
    The measures are upper bounds in any case. An entry of operator @ z - center that is within the
    rounding of its terms counts as zero in them.

    Parameters
    ----------
    weight
        One number, or one for each term of the sum.
    center
        The same. It is zero by default.
    operator
        A dense or sparse matrix with a column for each entry of z; the identity by default.

    Examples
    --------
    >>> from geometries import Reals
    >>> L1(2, operator=[[1, -1, 0], [0, 1, -1]]).value([1, 1, 4])
    6.0
    >>> L1(1, center=[1, 1]).prox(np.array([1.5, 4]), 1, Euclidean(Reals(2)))
    array([1., 3.])
    """

    def __init__(
        self, weight: ArrayLike, center: ArrayLike | None = None, operator: Any = None
    ) -> None:
        self.weight, self.point_shape = as_weights(weight), np.shape(weight)
        self.center: Vector | None = None
        self.operator: Any = None
        if center is not None:
            given = require_finite(as_array(center, "center"), "center")
            self.center = given.flatten()
            self.point_shape = max(self.point_shape, given.shape, key=len)
        if operator is not None:
            self.operator, self.point_shape = as_matrix(operator, "operator"), ()
            self._require_sizes(self.operator.shape[0], "row of operator")
        elif self.center is not None and self.center.size > 1:
            self._require_sizes(self.center.size, "entry of center")

    def _require_sizes(self, count: int, unit: str) -> None:
        if self.weight.size not in (1, count):
            raise ValueError(
                f"L1 has {self.weight.size} weights; it must have 1, or {count}: one for "
                f"each {unit}"
            )
        if self.center is not None and self.center.size not in (1, count):
            raise ValueError(
                f"center has {self.center.size} entries; it must have 1, or {count}: one for each "
                f"{unit}"
            )

    @property
    def _is_bare(self) -> bool:
        return self.center is None and self.operator is None

    def terms(self, dim: int) -> list[Term]:
        if self.operator is None:
            self._require_sizes(dim, "entry of its set")
        elif self.operator.shape[1] != dim:
            raise ValueError(
                f"operator has {self.operator.shape[1]} columns; it must have {dim}, one for each "
                "entry of its set"
            )
        return [_L1Term(L1(self.weight), dim, self.operator, self.center)]

    def restricted(self, entries: NDArray[np.intp]) -> "L1 | None":
        if not self._is_bare:
            return None
        return L1(self.weight if self.weight.size == 1 else self.weight[entries])

    def on_rows(self, rows: Geometry) -> "L1 | None":
        if not self._is_bare:
            return None
        return L1(self.weight if self.weight.size == 1 else np.resize(self.weight, rows.domain.dim))

    def rescaled(self, units: Vector) -> "L1":
        if self.operator is not None:
            return L1(self.weight, self.center, self.operator @ sparse.diags_array(units))
        return L1(self.weight * units, None if self.center is None else self.center / units)

    def value(self, z: ArrayLike) -> float:
        r = np.ravel(z) if self.operator is None else self.operator @ np.ravel(z)
        return float((self.weight * np.abs(r if self.center is None else r - self.center)).sum())

    def _has_closed_form(self, geometry: Geometry) -> bool:
        if not self._is_bare:
            return False
        kinks = (self.weight > 0) & (self._signs(geometry) == 0)
        kinks = np.broadcast_to(kinks, geometry.domain.dim)
        return all(g.keeps_signs or not kinks[block].any() for g, block in blocks_of(geometry))

    def _dual_projection(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        """Where the set fixes a sign, h is linear, with one slope."""
        signs, radius = self._signs(geometry), step * self.weight
        clipped = np.maximum(theta, -radius)
        np.minimum(clipped, radius, out=clipped)
        return clipped if signs is NO_SIGNS else np.where(signs, signs * radius, clipped)

    def _shrunk_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap:
        radius = step * self.weight
        moves = (np.abs(theta) > radius) | (radius == 0) | (self._signs(geometry) != 0)
        return lambda v: moves * v

    def _error(self, z: Vector, slope: Vector) -> float:
        return float(np.abs(z) @ (self.weight - slope * np.sign(z)))

    def _subgradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        return np.where(z, self.weight * np.sign(z), self._dual_projection(-zeta, 1.0, plain))

    def _smooth_face(self, z: Vector, plain: Euclidean) -> Face | None:
        kinks = (self.weight > 0) & (self._signs(plain) == 0)
        if not kinks.any():
            return None
        if kinks.all():
            return Face(np.flatnonzero(z != 0), signs=np.sign(z))
        return Face(np.flatnonzero(~kinks | (z != 0)), signs=np.sign(z) * kinks)

    def __repr__(self) -> str:
        center = "" if self.center is None else ", center=..."
        shape = None if self.operator is None else self.operator.shape
        operator = f", operator={shape[0]} × {shape[1]}" if shape else ""
        return f"L1({self._shown()}{center}{operator})"


class GroupL1(Norm):
    """h(z) = the sum over groups of weight * |z of that group|, in the Euclidean norm.

    `groups` has a label for each entry. `weight` is one number, or one for each label in sorted
    order. It suits every set in the Euclidean geometry, and `Quartic`.

    On `Reals`, an `Orthant` or a `Ball`, the prox is block soft thresholding: it shortens each
    group by step · weight, or makes it zero. On other sets it takes primal-dual steps, as that of
    `L1` does.

    Parameters
    ----------
    weight
        One number, or one for each label in sorted order.
    groups
        A label for each entry.

    References
    ----------
    M. Yuan and Y. Lin, "Model selection and estimation in regression with grouped variables",
    Journal of the Royal Statistical Society B 68(1), 2006.

    Examples
    --------
    >>> round(GroupL1(1, [0, 0, 1]).value([3, 4, -2]), 6)
    7.0
    """

    def __init__(self, weight: ArrayLike, groups: Any) -> None:
        self.weight = as_weights(weight)
        self.groups, counts = label_index(groups, "groups")
        self.point_shape = np.shape(groups)
        if self.weight.size not in (1, counts.size):
            raise ValueError(
                f"weight has {self.weight.size} entries; it must have 1, or {counts.size}: one "
                "for each group"
            )
        self._weights = np.broadcast_to(self.weight, counts.size)[self.groups]

    def _lengths(self, z: Vector) -> Vector:
        """The norm of each entry's group."""
        unit = largest(z) or 1.0
        lengths: Vector = unit * np.sqrt(np.bincount(self.groups, (z / unit) ** 2))[self.groups]
        return lengths

    @quiet
    def _directions(self, z: Vector) -> Vector:
        """`z` with each group scaled to unit norm, or left at zero."""
        lengths = self._lengths(z)
        return np.where(lengths, z / lengths, 0.0)

    def value(self, z: ArrayLike) -> float:
        point = np.ravel(z).astype(float)
        return float((self._weights * self._directions(point)) @ point)

    @quiet
    def _dual_projection(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        radius = step * self._weights
        # What the set would clip does not count towards a group's length.
        allowed = np.where(theta * self._signs(geometry) < 0, 0.0, theta)
        lengths = self._lengths(allowed)
        return np.where(lengths > radius, allowed * (radius / lengths), allowed)

    def _shrunk_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap:
        is_allowed = theta * self._signs(geometry) >= 0
        lengths, radius = self._lengths(theta * is_allowed), step * self._weights
        is_held = is_allowed & (lengths <= radius) & (radius > 0)
        turning = self._hessian(theta * is_allowed)
        return lambda v: np.where(is_held, 0.0, v - step * turning(v * is_allowed))

    def _hessian(self, z: Vector) -> LinearMap:
        """In each group it is weight · (I - u uᵀ) / |z|, with u = z / |z|."""
        u, lengths = self._directions(z), self._lengths(z)
        bends = self._weights / np.where(lengths, lengths, np.inf)
        return lambda v: bends * (v - u * np.bincount(self.groups, u * v)[self.groups])

    def terms(self, dim: int) -> list[Term]:
        if self.groups.size != dim:
            raise ValueError(
                f"groups has {self.groups.size} labels; it must have {dim}, one for each entry of "
                "its set"
            )
        return [NormTerm(GroupL1(self.weight, self.groups), dim)]

    def _has_closed_form(self, geometry: Geometry) -> bool:
        counts = np.bincount(self.groups)
        for g, block in blocks_of(geometry):
            if not self._weights[block].any():
                continue
            where, own = g.domain.structure(), self.groups[block]
            is_cone = (
                isinstance(where, Bounds)
                and np.isin([where.low, where.high], [0, np.inf, -np.inf]).all()
            )
            is_round = isinstance(where, NormBound) and where.p == 2 and where.center is None
            if not (g.is_radial and (is_cone or is_round)):
                return False
            # A ball and the quartic scale a whole block at once, so no group may reach beyond it.
            if (is_round or not is_plain(g)) and counts[np.unique(own)].sum() != own.size:
                return False
        return True

    def _error(self, z: Vector, slope: Vector) -> float:
        """It is the sum over the groups of |z| (weight - <s, u>), with u = z / |z|.

        The bracket equals (weight - |s|) + |s| · |s / |s| - u|² / 2, where nothing cancels.
        """
        weights = self._weights
        u = self._directions(z)
        sizes = self._lengths(slope)
        shortfalls = np.where(weights - sizes > FEW_ULPS * weights, weights - sizes, 0.0)
        misalignment = 0.5 * sizes * (self._directions(slope) - u) ** 2
        # u² sums to 1 in each group, so each group's shortfall counts once.
        return float(self._lengths(z) @ (shortfalls * u * u + misalignment))

    def _subgradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        opposed = self._dual_projection(-zeta, 1.0, plain)
        return np.where(self._lengths(z), self._weights * self._directions(z), opposed)

    def _smooth_face(self, z: Vector, plain: Euclidean) -> Face:
        return Face(np.flatnonzero((self._lengths(z) > 0) | (self._weights == 0)))

    def __repr__(self) -> str:
        return f"GroupL1({self._shown()}, {self.groups.max() + 1} groups)"
