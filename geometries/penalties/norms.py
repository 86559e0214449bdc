"""The l1 norm and the sum of the norms of groups, which make exact zeros."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..lp2 import Lp2
from ..product import ProductGeometry
from ..quartic import Quartic
from ..sets.ball import Ball
from ..sets.base import ConvexSet
from ..sets.bounded_simplex import BoundedSimplex
from ..sets.box import Box
from ..sets.capped_simplex import CappedSimplex
from ..sets.face import Face
from ..sets.l1ball import L1Ball
from ..sets.product import Product
from ..sets.reals import Reals
from ..sets.simplex import Simplex
from ..toolkit.inputs import Vector, as_array, quiet, require_finite
from ..toolkit.labels import label_index
from ..toolkit.numerics import EPS, largest
from .base import Penalty

_NO_SIGNS: Vector = np.zeros(1)


def _as_weights(weight: ArrayLike) -> Vector:
    weights = require_finite(as_array(weight, "weight").ravel(), "weight").copy()
    if not weights.size or weights.min() < 0:
        raise ValueError("weight must be zero or positive: one number, or an array of them")
    return weights


def _blocks(geometry: Geometry, start: int = 0) -> Iterator[tuple[Geometry, slice]]:
    """The geometries of which `geometry` is a product, each with its entries."""
    domain = geometry.domain
    if isinstance(domain, Product) and isinstance(geometry, ProductGeometry | Euclidean):
        parts = (
            geometry.factors
            if isinstance(geometry, ProductGeometry)
            else map(Euclidean, domain.factors)
        )
        for part, block in zip(parts, domain.blocks, strict=True):
            yield from _blocks(part, start + block.start)
    else:
        yield geometry, slice(start, start + domain.dim)


def _signs(domain: ConvexSet) -> Vector:
    """For each entry, the sign that the set gives it; 0 if it allows both."""
    if isinstance(domain, Product):
        return np.concatenate([_signs(factor) for factor in domain.factors])
    if isinstance(domain, Box | BoundedSimplex):
        return np.where(domain.lower >= 0, 1.0, np.where(domain.upper <= 0, -1.0, 0.0))
    return np.full(domain.dim, float(isinstance(domain, Simplex | CappedSimplex)))


class _Norm(Penalty):
    """A weighted norm, which remembers the signs of the last set that it was used on."""

    weight: Vector
    # The shape in which something was given for each entry.
    point_shape: tuple[int, ...] = ()
    _known: tuple[ConvexSet, Vector] | None = None

    def _signs(self, geometry: Geometry) -> Vector:
        if (known := self._known) is None or known[0] is not geometry.domain:
            signs = _signs(geometry.domain)
            self._known = known = geometry.domain, signs if signs.any() else _NO_SIGNS
        return known[1]

    def _shown(self) -> str:
        if self.weight.size == 1:
            return f"{self.weight[0]:g}"
        return np.array2string(self.weight, threshold=6, separator=", ")


class L1(_Norm):
    """h(z) = sum(weight * |z|), with one weight or one for each entry.

    It suits `Reals`, `Box`, `Ball` and `L1Ball` in the Euclidean geometry, `Lp2` and `Quartic` on
    vectors, any geometry on a set whose entries keep their signs, and products of those. A block
    whose weights are all zero may be anything.
    """

    def __init__(self, weight: ArrayLike) -> None:
        self.weight, self.point_shape = _as_weights(weight), np.shape(weight)

    def restricted(self, entries: NDArray[np.intp]) -> "L1":
        return L1(self.weight if self.weight.size == 1 else self.weight[entries])

    def rescaled(self, units: Vector) -> "L1":
        return L1(self.weight * units)

    def value(self, z: ArrayLike) -> float:
        return float((self.weight * np.abs(np.ravel(z))).sum())

    def _pull(self, theta: Vector, most: Vector, geometry: Geometry) -> Vector:
        signs, pull = self._signs(geometry), np.maximum(theta, -most)
        np.minimum(pull, most, out=pull)
        return pull if signs is _NO_SIGNS else np.where(signs, signs * most, pull)

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return theta - self._pull(theta, step * self.weight, geometry)

    def suits(self, geometry: Geometry) -> bool:
        dim, signs = geometry.domain.dim, self._signs(geometry)
        if self.weight.size not in (1, dim):
            raise ValueError(
                f"L1 has {self.weight.size} weights; it must have 1, or {dim}: one an entry"
            )
        return all(
            (
                isinstance(g, Euclidean | Lp2 | Quartic)
                and isinstance(g.domain, Reals | Box | Ball | L1Ball)
            )
            or not np.broadcast_to((self.weight > 0) & (signs == 0), dim)[block].any()
            for g, block in _blocks(geometry)
        )

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        slope = self._pull(L * z - zeta, self.weight, plain)
        return slope, float(np.abs(z) @ (self.weight - slope * np.sign(z)))

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        return np.where(z, self.weight * np.sign(z), self._pull(-zeta, self.weight, plain))

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        if not (kinks := (self.weight > 0) & (self._signs(plain) == 0)).any():
            return None
        if kinks.all():
            return Face(np.flatnonzero(z != 0), signs=np.sign(z))
        return Face(np.flatnonzero(~kinks | (z != 0)), signs=np.sign(z) * kinks)

    def __repr__(self) -> str:
        return f"L1({self._shown()})"


class GroupL1(_Norm):
    """h(z) = the sum over groups of weight * |z of that group|, in the Euclidean norm.

    `groups` has a label for each entry. `weight` is one number, or one for each label in sorted
    order. It suits `Reals`, `Orthant` and `Ball` in the Euclidean geometry, `Quartic`, and products
    of those that split no group. A block whose weights are all zero may be anything.
    """

    def __init__(self, weight: ArrayLike, groups: Any) -> None:
        self.weight = _as_weights(weight)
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
    def _units(self, z: Vector) -> Vector:
        lengths = self._lengths(z)
        return np.where(lengths, z / lengths, 0.0)

    def value(self, z: ArrayLike) -> float:
        point = np.ravel(z).astype(float)
        return float((self._weights * self._units(point)) @ point)

    @quiet
    def _pull(self, theta: Vector, most: Vector, geometry: Geometry) -> Vector:
        # What the set would clip does not count towards a group's length.
        allowed = np.where(theta * self._signs(geometry) < 0, 0.0, theta)
        lengths = self._lengths(allowed)
        return np.where(lengths > most, allowed * (most / lengths), allowed)

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return theta - self._pull(theta, step * self._weights, geometry)

    def suits(self, geometry: Geometry) -> bool:
        if self.groups.size != geometry.domain.dim:
            raise ValueError(
                f"groups has {self.groups.size} labels; it must have {geometry.domain.dim}, "
                "one for each entry of its set"
            )
        counts = np.bincount(self.groups)
        for g, block in _blocks(geometry):
            if not self._weights[block].any():
                continue
            where, own = g.domain, self.groups[block]
            cone = isinstance(where, Reals) or (
                isinstance(where, Box)
                and np.isin([where.lower, where.upper], [0, np.inf, -np.inf]).all()
            )
            whole = isinstance(where, Ball) and counts[np.unique(own)].sum() == own.size
            if not (isinstance(g, Euclidean | Quartic) and (cone or whole)):
                return False
            if isinstance(g, Quartic) and counts[np.unique(own)].sum() != own.size:
                return False
        return True

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        slope, weights = self._pull(L * z - zeta, self._weights, plain), self._weights
        along, sizes = self._units(z), self._lengths(slope)
        # weight - <slope, along> for each group, as terms that are not negative.
        short = np.where(weights - sizes > 4 * EPS * weights, weights - sizes, 0.0)
        turned = 0.5 * sizes * (self._units(slope) - along) ** 2
        return slope, float(self._lengths(z) @ (short * along * along + turned))

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        opposed = self._pull(-zeta, self._weights, plain)
        return np.where(self._lengths(z), self._weights * self._units(z), opposed)

    def face_at(self, z: Vector, plain: Euclidean) -> Face:
        return Face(np.flatnonzero((self._lengths(z) > 0) | (self._weights == 0)))

    def __repr__(self) -> str:
        return f"GroupL1({self._shown()}, {self.groups.max() + 1} groups)"
