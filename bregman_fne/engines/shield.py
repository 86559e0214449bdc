"""Keep a user's geometry from sharing arrays with a solver."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from geometries import Chart, Geometry
from geometries.geometry import offers
from geometries.kernels.kernel import Functions
from geometries.toolkit.inputs import Vector, as_vector


class _ShieldedChart(Chart):
    def __init__(self, inner: Chart, dim: int) -> None:
        self.inner, self.domain, self._dim = inner, inner.domain, dim

    def coordinates(self, z: Vector) -> Vector:
        return as_vector(
            self.inner.coordinates(z.copy()), self.domain.dim, "the result of coordinates"
        ).copy()

    def point(self, u: Vector) -> Vector:
        return as_vector(self.inner.point(u.copy()), self._dim, "the result of point").copy()

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        answer = self.inner.gradient(u.copy(), zeta.copy())
        return as_vector(answer, u.size, "the result of the chart's gradient").copy()

    def aligned(self, u: Vector, near: Vector) -> Vector:
        return as_vector(
            self.inner.aligned(u.copy(), near.copy()), u.size, "the result of aligned"
        ).copy()

    def limited(self, u: Vector, trial: Vector) -> Vector:
        return as_vector(
            self.inner.limited(u.copy(), trial.copy()), u.size, "the result of limited"
        ).copy()


class Shielded(Geometry):
    """`inner`, handed copies and returning checked copies.

    Solvers remember points by identity, so a reused buffer would get a stale gradient. A capability
    that `inner` leaves at its default is taken from these methods, and so is shielded too.
    """

    keeps_arguments = True

    def __init__(self, inner: Geometry) -> None:
        super().__init__(inner.domain)
        self.inner, self.label = inner, inner.label
        self.smoothness, self.strongly_convex = inner.smoothness, inner.strongly_convex
        self.keeps_signs, self.is_radial = inner.keeps_signs, inner.is_radial

    @cached_property
    def growth(self) -> float | None:
        return self.inner.growth

    @property
    def is_euclidean(self) -> bool:
        return self.inner.is_euclidean

    def omega(self, z: Vector) -> float:
        return float(self.inner.omega(z.copy()))

    def grad_omega(self, z: Vector) -> Vector:
        answer = self.inner.grad_omega(z.copy())
        return as_vector(answer, z.size, "the result of grad_omega", finite=False).copy()

    def mirror(self, theta: Vector) -> Vector:
        return as_vector(self.inner.mirror(theta.copy()), theta.size, "the result of mirror").copy()

    def norm(self, v: Vector) -> float:
        return float(self.inner.norm(v.copy()))

    def dual_norm(self, zeta: Vector) -> float:
        return float(self.inner.dual_norm(zeta.copy()))

    def _own_or_default(self, capability: str) -> Callable[..., Any]:
        """That of `inner`, or else the default."""
        if offers(self.inner, capability):
            return cast(Callable[..., Any], getattr(self.inner, capability))
        return partial(getattr(Geometry, capability), self)

    def center(self) -> Vector:
        return np.array(self.inner.center())

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return float(self._own_or_default("divergence")(np.array(z_new), np.array(z)))

    def omega_radius(self) -> float:
        return float(self._own_or_default("omega_radius")())

    def knows_omega_radius(self) -> bool:
        return self.inner.knows_omega_radius()

    def dual_radius(self) -> float:
        return float(self._own_or_default("dual_radius")())

    def chart(self) -> Chart | None:
        chart = self.inner.chart()
        return chart and _ShieldedChart(chart, self.domain.dim)

    def mobility(self, z: Vector) -> Vector | None:
        return self.inner.mobility(z.copy())

    def entry_kernel(self) -> Functions | None:
        return self.inner.entry_kernel()

    def block_geometries(self) -> tuple[Geometry, ...] | None:
        return self.inner.block_geometries()

    def toward_center(self, z: Vector, share: float) -> Vector:
        return np.array(self._own_or_default("toward_center")(z.copy(), share), dtype=float)

    def off_boundary(self, z: Vector) -> Vector:
        inside = self._own_or_default("off_boundary")(z.copy())
        return z if np.array_equal(inside, z) else np.array(inside, dtype=float)

    def dual_point(self, z: Vector, inward: float = 0.0) -> Vector:
        return np.array(self._own_or_default("dual_point")(z.copy(), inward), dtype=float)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        z, dual = self._own_or_default("mirror_pair")(theta.copy())
        return as_vector(z, theta.size, "the result of mirror_pair").copy(), np.array(dual, float)

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        strong, weak = self._own_or_default("prox_measures")(z.copy(), zeta.copy())
        return strong, weak

    def recentered(self, z0: ArrayLike) -> Geometry:
        return shield(self._own_or_default("recentered")(np.array(z0)))

    def __repr__(self) -> str:
        return repr(self.inner)


def shield(geometry: Geometry) -> Geometry:
    """`geometry` itself if it says that it keeps its arguments, else `Shielded`."""
    return geometry if geometry.keeps_arguments else Shielded(geometry)
