"""A quadratic omega about another centre, which differs from it only by a linear term."""

from numpy.typing import ArrayLike

from ..geometry import Geometry, MirrorDerivative
from ..toolkit.inputs import Vector


class Tilted(Geometry):
    """omega(z) = D(z, `origin`), with the divergence of the quadratic geometry `inner`."""

    keeps_arguments = True

    def __init__(self, inner: Geometry, origin: ArrayLike) -> None:
        super().__init__(inner.domain)
        self._inner, self._origin = inner, self._vector(origin, "z0").copy()
        self._slope = inner.grad_omega(self._origin)
        self.smoothness, self.growth, self.label = inner.smoothness, inner.growth, inner.label

    @property
    def is_euclidean(self) -> bool:
        return self._inner.is_euclidean

    def omega(self, z: ArrayLike) -> float:
        return self._inner.divergence(z, self._origin)

    def grad_omega(self, z: ArrayLike) -> Vector:
        theta = self._inner.grad_omega(self._vector(z, "z") - self._origin)
        return self.domain.shaped_like(z, theta)

    def mirror(self, theta: ArrayLike) -> Vector:
        z = self._inner.mirror(self._slope + self._vector(theta, "theta"))
        return self.domain.shaped_like(theta, z)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        z = self._inner.mirror(self._slope + theta)
        return z, self._inner.grad_omega(z - self._origin)

    def norm(self, v: ArrayLike) -> float:
        return self._inner.norm(self._vector(v, "v"))

    def dual_norm(self, zeta: ArrayLike) -> float:
        return self._inner.dual_norm(self._vector(zeta, "zeta"))

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return self._inner.divergence(z_new, z)

    def mobility(self, z: Vector) -> Vector | None:
        return self._inner.mobility(z)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return self._inner.mirror_derivative(z, self._slope + theta)

    def recentered(self, z0: ArrayLike) -> Geometry:
        return Tilted(self._inner, z0)

    def __repr__(self) -> str:
        return f"{self.label}({self.domain!r}), re-centred"
