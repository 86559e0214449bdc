"""A geometry that holds the mirror map which the table has for its omega and its set."""

import math
from contextlib import suppress
from functools import cached_property

from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..geometry import Geometry, MirrorDerivative, Shifted, offers
from ..kernels.kernel import Functions
from ..mirrors.omegas import GivenKernel, Omega, SumOfKernels
from ..sets.base import ConvexSet
from ..sets.of_forms import translated
from ..table import block_by_block, mirror_map, row_for
from ..toolkit.inputs import Vector


class Tabled(Geometry):
    """Each method reads its arguments, and passes them on to the map."""

    keeps_arguments = True

    def __init__(self, domain: ConvexSet, omega: Omega) -> None:
        super().__init__(domain)
        self._omega, self._map = omega, mirror_map(omega, domain)

    # These are properties, so that a subclass can state others.

    @cached_property
    def strongly_convex(self) -> bool:  # type: ignore[override]
        return self._map.strongly_convex

    @cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return self._map.smoothness

    @cached_property
    def growth(self) -> float | None:
        return self._map.growth

    @cached_property
    def keeps_signs(self) -> bool:  # type: ignore[override]
        return self._map.keeps_signs

    @cached_property
    def is_radial(self) -> bool:  # type: ignore[override]
        return self._map.is_radial

    def omega(self, z: ArrayLike) -> float:
        return self._map.omega(self.domain.to_vector(z, "z"))

    def grad_omega(self, z: ArrayLike) -> Vector:
        return self.domain.shaped_like(z, self._map.grad_omega(self.domain.to_vector(z, "z")))

    def mirror(self, theta: ArrayLike) -> Vector:
        domain = self.domain
        return domain.shaped_like(theta, self._map.mirror(domain.to_vector(theta, "theta")))

    def norm(self, v: ArrayLike) -> float:
        return self._map.norm(self.domain.to_vector(v, "v"))

    def dual_norm(self, zeta: ArrayLike) -> float:
        return self._map.dual_norm(self.domain.to_vector(zeta, "zeta"))

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return self._map.divergence(z_new, z)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        return self._map.mirror_pair(self.domain.to_vector(theta, "theta"))

    def dual_point(self, z: Vector, inward: float = 0.0) -> Vector:
        return self._map.dual_point(self.domain.to_vector(z, "z"), inward)

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        return self._map.prox_measures(z, zeta)

    def center(self) -> Vector:
        center: Vector = self.domain.to_point(self._vector(self._map.center(), "the centre"))
        return center

    def toward_center(self, z: Vector, share: float) -> Vector:
        return self._map.toward_center(z, share)

    def off_boundary(self, z: Vector) -> Vector:
        return self._map.off_boundary(z)

    def omega_radius(self) -> float:
        return self._map.omega_radius()

    def knows_omega_radius(self) -> bool:
        return self._map.knows_omega_radius()

    def dual_radius(self) -> float:
        return self._map.dual_radius()

    def chart(self) -> Chart | None:
        return self._map.chart()

    def mobility(self, z: Vector) -> Vector | None:
        return self._map.mobility(z)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return self._map.mirror_derivative(z, theta)

    def entry_kernel(self) -> Functions | None:
        return self._map.entry_kernel()

    def block_geometries(self) -> tuple[Geometry, ...] | None:
        return self._map.block_geometries()

    def recentered(self, z0: ArrayLike) -> Geometry:
        origin = self._vector(z0, "z0")
        # A kernel that is least at zero serves the set of z - z0, if that has the same structure.
        if isinstance(self._omega, GivenKernel) and (moved := translated(self.domain, -origin)):
            with suppress(ValueError):
                inner = mirror_map(self._omega, moved)
                if not inner.dual_point(0 * origin).any():
                    return Shifted(inner, origin.copy(), self.domain)
        if offers(self._map, "recentered"):
            return self._map.recentered(origin)
        return super().recentered(origin)

    def on_rows(self, rows: ConvexSet) -> Geometry | None:
        row = row_for(type(self._omega), rows.structure())
        if not isinstance(self._omega, SumOfKernels) or row is None or row.make is block_by_block:
            return None
        return _AllRows(self, rows)


class _AllRows(Tabled):
    """One copy of the geometry `row` for each of the `rows`, by a map that takes them at once."""

    keeps_arguments = True

    def __init__(self, row: Tabled, rows: ConvexSet) -> None:
        super().__init__(rows, row._omega)
        self.row, self._count = row, rows.dim // row.domain.dim

    def block_geometries(self) -> tuple[Geometry, ...]:
        return (self.row,) * self._count

    def omega_radius(self) -> float:
        return self._count * self.row.omega_radius()

    def knows_omega_radius(self) -> bool:
        return self.row.knows_omega_radius()

    def dual_radius(self) -> float:
        return math.sqrt(self._count) * self.row.dual_radius()

    def __repr__(self) -> str:
        return f"Rows({self.row!r}, {self._count})"
