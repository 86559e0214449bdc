"""Products of geometries."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .charts.chart import Chart, Plain, ProductChart
from .euclidean import Euclidean
from .geometry import Geometry, MirrorDerivative
from .sets.base import ConvexSet
from .sets.product import MOST_SHOWN, Product
from .toolkit.inputs import Vector


class ProductGeometry(Geometry):
    """One geometry a block; a bare set means Euclidean.

    omega is the sum of the blocks' omegas, and the norm is the Euclidean norm of their norms.

    Parameters
    ----------
    *factors
        The geometries.

    Examples
    --------
    >>> from geometries import L1Ball, Lp2, Reals
    >>> ProductGeometry(Lp2(L1Ball(30, radius=5)), Reals(1)).domain
    Product(L1Ball(30, radius=5), Reals(1))
    """

    domain: Product

    def __init__(self, *factors: Geometry | ConvexSet) -> None:
        if not factors or not all(isinstance(f, Geometry | ConvexSet) for f in factors):
            raise TypeError("factors must be one or more geometries or sets; unpack a list with *")
        self.factors = tuple(f if isinstance(f, Geometry) else Euclidean(f) for f in factors)
        super().__init__(Product(*(g.domain for g in self.factors)))
        self.smoothness = max(g.smoothness for g in self.factors)
        self.strongly_convex = all(g.strongly_convex for g in self.factors)

    @cached_property
    def growth(self) -> float | None:
        growths = [g.growth for g in self.factors if g.growth is not None]
        return max(growths) if len(growths) == len(self.factors) else None

    @cached_property
    def label(self) -> str:
        return " × ".join(dict.fromkeys(g.label for g in self.factors))

    @cached_property
    def keeps_arguments(self) -> bool:  # type: ignore[override]
        return all(g.keeps_arguments for g in self.factors)

    def block_geometries(self) -> tuple[Geometry, ...]:
        return self.factors

    @property
    def is_euclidean(self) -> bool:
        return all(g.is_euclidean for g in self.factors)

    def _split(self, data: ArrayLike, name: str) -> Iterator[tuple[Geometry, Vector]]:
        v = self._vector(data, name)
        return zip(self.factors, (v[block] for block in self.domain.blocks), strict=True)

    def omega(self, z: ArrayLike) -> float:
        return sum(g.omega(part) for g, part in self._split(z, "z"))

    def grad_omega(self, z: ArrayLike) -> Vector:
        parts = [g.grad_omega(part) for g, part in self._split(z, "z")]
        return self.domain.shaped_like(z, np.concatenate(parts))

    def mirror(self, theta: ArrayLike) -> Vector:
        parts = [g.mirror(part) for g, part in self._split(theta, "theta")]
        return self.domain.shaped_like(theta, np.concatenate(parts))

    def norm(self, v: ArrayLike) -> float:
        return math.hypot(*(g.norm(part) for g, part in self._split(v, "v")))

    def dual_norm(self, zeta: ArrayLike) -> float:
        return math.hypot(*(g.dual_norm(part) for g, part in self._split(zeta, "zeta")))

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        pairs = zip(self._split(z_new, "z_new"), self._split(z, "z"), strict=True)
        return sum(g.divergence(new, old) for (g, new), (_, old) in pairs)

    def center(self) -> Vector:
        center: Vector = self.domain.to_point(np.concatenate([g._center for g in self.factors]))
        return center

    def omega_radius(self) -> float:
        return sum(g.omega_radius() for g in self.factors)

    def knows_omega_radius(self) -> bool:
        return all(g.knows_omega_radius() for g in self.factors)

    def dual_radius(self) -> float:
        return math.hypot(*(g.dual_radius() for g in self.factors))

    def recentered(self, z0: ArrayLike) -> Geometry:
        return ProductGeometry(*(g.recentered(part) for g, part in self._split(z0, "z0")))

    def chart(self) -> Chart | None:
        charts = [g.chart() for g in self.factors]
        if not any(charts):
            return None
        pairs = zip(charts, self.factors, strict=True)
        return ProductChart([chart or Plain(g.domain) for chart, g in pairs], self.domain)

    def mobility(self, z: Vector) -> Vector | None:
        parts = [g.mobility(part) for g, part in self._split(z, "z")]
        known = [part for part in parts if part is not None]
        return np.concatenate(known) if len(known) == len(parts) else None

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        pairs = zip(self.factors, self.domain.blocks, strict=True)
        parts = [(g.mirror_derivative(z[at], theta[at]), at) for g, at in pairs]
        known = [(part, at) for part, at in parts if part]

        def times(v: Vector) -> tuple[Vector, Vector]:
            moves, dual_moves = zip(*(part(v[at]) for part, at in known), strict=True)
            return np.concatenate(moves), np.concatenate(dual_moves)

        return times if len(known) == len(parts) else None

    def toward_center(self, z: Vector, share: float) -> Vector:
        return np.concatenate([g.toward_center(part, share) for g, part in self._split(z, "z")])

    def dual_point(self, z: Vector, inward: float = 0.0) -> Vector:
        return np.concatenate([g.dual_point(part, inward) for g, part in self._split(z, "z")])

    def off_boundary(self, z: Vector) -> Vector:
        pairs = [(part, g.off_boundary(part)) for g, part in self._split(z, "z")]
        unchanged = all(old is new for old, new in pairs)
        return z if unchanged else np.concatenate([new for _, new in pairs])

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        pairs = [g.mirror_pair(part) for g, part in self._split(theta, "theta")]
        return np.concatenate([z for z, _ in pairs]), np.concatenate([dual for _, dual in pairs])

    def __repr__(self) -> str:
        shown = [repr(g) for g in self.factors[:MOST_SHOWN]]
        if len(self.factors) > MOST_SHOWN:
            shown.append("...")
        return f"ProductGeometry({', '.join(shown)})"
