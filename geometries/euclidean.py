"""The Euclidean geometry, on any set."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .geometry import Geometry, MirrorDerivative, has_few_vertices, with_hessian
from .kernels.kernel import Functions
from .mirrors.tilted import Tilted
from .sets.base import ConvexSet
from .sets.product import Blocks
from .toolkit.inputs import Vector, quiet
from .toolkit.numerics import length


class Euclidean(Geometry):
    """omega(z) = |z|² / 2 in the Euclidean norm, whose prox-mapping is a projection.

    Parameters
    ----------
    domain
        The feasible set.

    Examples
    --------
    >>> from geometries import Simplex
    >>> Euclidean(Simplex(2)).prox([0.5, 0.5], [0, 0.5])
    array([0.75, 0.25])
    """

    smoothness = 1.0
    growth = 0.5
    is_radial = True
    keeps_arguments = True

    @property
    def is_euclidean(self) -> bool:
        return True

    @cached_property
    def keeps_signs(self) -> bool:  # type: ignore[override]
        return self.domain.structure().keeps_signs

    def omega(self, z: ArrayLike) -> float:
        size = length(self._vector(z, "z"))
        return 0.5 * size * size

    def grad_omega(self, z: ArrayLike) -> Vector:
        return self.domain.shaped_like(z, self._vector(z, "z").copy())

    def mirror(self, theta: ArrayLike) -> Vector:
        return self.domain.project(theta)

    def norm(self, v: ArrayLike) -> float:
        return length(self._vector(v, "v"))

    def dual_norm(self, zeta: ArrayLike) -> float:
        return length(self._vector(zeta, "zeta"))

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        size = length(self._vector(z_new, "z_new") - self._vector(z, "z"))
        return 0.5 * size * size

    @quiet
    def omega_radius(self) -> float:
        farthest = self.domain.farthest_point()
        if farthest is None or self.domain.circumradius() == math.inf:
            return super().omega_radius()
        center = self._center
        return max(0.5 * float(np.dot(farthest - center, farthest + center)), 0.0)

    def knows_omega_radius(self) -> bool:
        return self.domain.farthest_point() is not None or has_few_vertices(self.domain)

    def dual_point(self, z: Vector, inward: float = 0.0) -> Vector:
        return z

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        z = self.mirror(theta)
        return z, z

    def mobility(self, z: Vector) -> Vector | None:
        return np.ones(z.size)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        inverse = self.domain.projection_derivative(z, theta - z)
        return inverse and with_hessian(inverse, lambda move: move)

    def entry_kernel(self) -> Functions:
        return Functions(_half_square, np.positive, np.ones_like, np.positive)

    def block_geometries(self) -> tuple[Geometry, ...] | None:
        structure = self.domain.structure()
        if not isinstance(structure, Blocks):
            return None
        return tuple(map(Euclidean, structure.factors))

    def on_rows(self, rows: ConvexSet) -> Geometry:
        return Euclidean(rows)

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        # The strong measure's square is 2 <-zeta, step> - |step|² = |step|² + 2 push².
        step, push = self.domain.projected_step(z, -zeta)
        return math.hypot(length(step), math.sqrt(2) * push), length(step)

    def recentered(self, z0: ArrayLike) -> Geometry:
        return Tilted(self, z0)


def _half_square(z: Vector) -> Vector:
    return 0.5 * z * z
