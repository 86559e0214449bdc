"""What the norms share: a closed-form prox where there is one, and a splitting elsewhere.

By Moreau's identity, the prox of a norm at theta is theta less its projection onto a ball of the
dual norm. That projection is a subgradient at the prox's result.
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.base import ConvexSet
from ..sets.face import Face
from ..sets.product import Blocks
from ..sets.rows import Copies
from ..toolkit.inputs import Vector, as_array, require_finite
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import length
from .base import Composable
from .terms import Term

# This stands for the signs of a set that fixes none. It is told by identity, which saves a pass.
NO_SIGNS: Vector = np.zeros(1)


def as_weights(weight: ArrayLike, name: str = "weight") -> Vector:
    weights = require_finite(as_array(weight, name).ravel(), name).copy()
    if not weights.size or weights.min() < 0:
        raise ValueError(f"{name} must be zero or positive: one number, or an array of them")
    return weights


def blocks_of(geometry: Geometry, start: int = 0) -> Iterator[tuple[Geometry, slice]]:
    """The geometries of which `geometry` is a product, each with its entries."""
    parts = None if geometry.keeps_signs else geometry.block_geometries()
    if parts is None:
        yield geometry, slice(start, start + geometry.domain.dim)
    for part in parts or ():
        yield from blocks_of(part, start)
        start += part.domain.dim


def _signs(domain: ConvexSet) -> Vector:
    """For each entry, the sign that the set gives it; 0 if it allows both."""
    match domain.structure():
        case Copies(row=row, count=count):
            return np.tile(_signs(row), count)
        case Blocks(factors):
            return np.concatenate([_signs(factor) for factor in factors])
    if (form := domain.linear_form()) is None:
        return np.zeros(domain.dim)
    return np.where(form.low >= 0, 1.0, np.where(form.high <= 0, -1.0, 0.0))


class Norm(Composable):
    """A weighted norm, which remembers what it has learnt of the last set that it was used on."""

    weight: Vector
    # The shape in which something was given for each entry.
    point_shape: tuple[int, ...] = ()
    _known: tuple[ConvexSet, Vector] | None = None
    _closed_on: tuple[ConvexSet, bool] | None = None

    @abstractmethod
    def _has_closed_form(self, geometry: Geometry) -> bool:
        """Whether the mirror of `_shrunk` is the exact prox. The next five are called only then."""

    @abstractmethod
    def _dual_projection(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        """The projection onto `step` times the dual norm's unit ball."""

    @abstractmethod
    def _shrunk_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap:
        """That of `_shrunk`."""

    @abstractmethod
    def _error(self, z: Vector, slope: Vector) -> float:
        """h(z) - <slope, z> for a slope in that unit ball, without cancellation."""

    @abstractmethod
    def _subgradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        """`gradient`."""

    @abstractmethod
    def _smooth_face(self, z: Vector, plain: Euclidean) -> Face | None:
        """`face_at`."""

    def _shrunk(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return theta - self._dual_projection(theta, step, geometry)

    def _is_split(self, geometry: Geometry) -> bool:
        """For a geometry that it suits."""
        known = self._closed_on
        if known is None or known[0] is not geometry.domain:
            known = geometry.domain, self._has_closed_form(Euclidean(geometry.domain))
            self._closed_on = known
        return not known[1] and geometry.is_euclidean

    def suits(self, geometry: Geometry) -> bool:
        return super().suits(geometry) or self._has_closed_form(geometry)

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return not self._is_split(plain)

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        if self._is_split(geometry):
            return super().prox(theta, step, geometry)
        return self._shrunk(theta, step, geometry)

    def prox_near(self, z: Vector, theta: Vector, step: float, plain: Euclidean) -> Vector:
        if self._is_split(plain):
            return super().prox_near(z, theta, step, plain)
        return self.prox(theta, step, plain)

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        if self._is_split(geometry):
            return super().prox_derivative(theta, step, geometry)
        return self._shrunk_derivative(theta, step, geometry)

    def _hessian(self, z: Vector) -> LinearMap:
        """That of h on its face at `z`. A polyhedral norm has none."""
        return np.zeros_like

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        if self._is_split(plain):
            return super().tangent(z, zeta, L, plain)
        slope = self._dual_projection(L * z - zeta, 1.0, plain)
        return slope, self._error(z, slope)

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        if self._is_split(plain):
            return super().gradient(z, zeta, plain)
        return self._subgradient(z, zeta, plain)

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        return super().face_at(z, plain) if self._is_split(plain) else self._smooth_face(z, plain)

    def _signs(self, geometry: Geometry) -> Vector:
        known = self._known
        if known is None or known[0] is not geometry.domain:
            signs = _signs(geometry.domain)
            known = geometry.domain, (signs if signs.any() else NO_SIGNS)
            self._known = known
        return known[1]

    def _shown(self) -> str:
        if self.weight.size == 1:
            return f"{self.weight[0]:g}"
        return np.array2string(self.weight, threshold=6, separator=", ")


class _DualBall(ConvexSet):
    """The ball of this `radius` in the dual of a `norm` on the whole `space`."""

    def __init__(self, norm: Norm, space: Euclidean, radius: float) -> None:
        super().__init__(space.domain.dim)
        self._norm, self._space, self._radius = norm, space, radius

    def project(self, v: ArrayLike) -> Vector:
        return self._norm._dual_projection(self.to_vector(v, "v"), self._radius, self._space)

    def support(self, zeta: ArrayLike) -> float:
        return self._radius * self._norm.value(self.to_vector(zeta, "zeta"))

    def support_point(self, zeta: ArrayLike) -> Vector:
        direction = self.to_vector(zeta, "zeta")
        return self._radius * self._norm._subgradient(direction, 0 * direction, self._space)

    def circumradius(self) -> float:
        return length(self.support_point(np.arange(1.0, self.dim + 1)))


class NormTerm(Term):
    """A term whose dual steps are projections."""

    simple: Norm

    def ascended(self, u: Vector, r: Vector, sigma: float) -> Vector:
        return self.simple._dual_projection(u + sigma * r, 1.0, self.space)

    def dual_set(self, unit: float) -> tuple[ConvexSet, Vector]:
        scale = unit / self.norm
        return _DualBall(self.simple, self.space, 1 / scale), np.full(self.size, scale)

    def hessian(self, r: Vector) -> LinearMap:
        return self.simple._hessian(r)

    def plane_near(self, u: Vector, r: Vector, sigma: float) -> tuple[Vector, float]:
        return self.plane(u, r, 0.0)
