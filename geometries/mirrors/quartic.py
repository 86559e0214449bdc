"""The quartic |z|⁴ / 4 + |z|² / 2, whose gradient is (1 + |z|²) z."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..geometry import MirrorDerivative, has_few_vertices, with_hessian
from ..sets.base import ConvexSet
from ..sets.compliance import stiffened_along
from ..sets.structure import Structure
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, length
from .common import InL2Norm
from .omegas import Omega


def _free_length(size: float) -> float:
    """The root of r³ + r = `size`, by Cardano's formula in the form that does not cancel."""
    return float(2 / 3**0.5 * math.sinh(math.asinh(1.5 * 3**0.5 * size) / 3))


class QuarticFree(InL2Norm):
    """On all of space the mirror map is theta / (1 + r²), where r = |z| solves r³ + r = |theta|."""

    def __init__(self, _: Omega, domain: ConvexSet, structure: Structure) -> None:
        super().__init__(domain)
        self.is_radial, self.keeps_signs = True, structure.keeps_signs

    def omega(self, z: Vector) -> float:
        size = self.norm(z)
        return size * size * (size * size / 4 + 0.5)

    @quiet
    def grad_omega(self, z: Vector) -> Vector:
        size = length(z)
        return z * (1 + size * size)

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        size = _free_length(length(theta))
        return theta / (1 + size * size)

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._vector(z_new, "z_new"), self._vector(z, "z")
        # D = (|new|² - |old|²)² / 4 + (1 + |old|²) |new - old|² / 2, in which no term is negative.
        step = np.float64(length(new - old))
        rise = (new - old) @ (new + old)
        return float(rise * rise / 4 + (1 + old @ old) * step * step / 2)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        """The Hessian is s I + 2 z zᵀ, with s = 1 + |z|²."""
        s = 1 + float(z @ z)
        if (plain := self.domain.projection_derivative(z, theta / s - z)) is None:
            return None
        inverse = stiffened_along(lambda v: plain(v) / s, z, 2.0)
        return with_hessian(inverse, lambda d: s * d + 2 * (z @ d) * z)

    def off_boundary(self, z: Vector) -> Vector:
        return z

    def chart(self) -> Chart | None:
        return _Radial(self.domain.dim)


class QuarticByProjections(QuarticFree):
    """On any set the mirror point is z(s) = project(theta / s), at the s with s = 1 + |z(s)|².

    |z(s)| does not grow with s, so the equation has one root, which Brent's method finds.
    """

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        from scipy.optimize import brentq

        def point(log_s: float) -> Vector:
            return self.domain.project(theta / np.exp(log_s))

        def log_s_at(log_s: float) -> float:
            return 2 * math.log(math.hypot(1, length(point(log_s))))

        # The map decreases, so the root lies between any guess and its image.
        guess = 2 * math.log(math.hypot(1, _free_length(length(theta))))
        image = log_s_at(guess)
        if (log_s_at(image) - image) * (image - guess) >= 0:
            return point(image)
        return point(brentq(lambda t: log_s_at(t) - t, guess, image, xtol=FEW_ULPS))

    mirror_derivative = QuarticFree.mirror_derivative

    def chart(self) -> None:
        return None

    def knows_omega_radius(self) -> bool:
        return self.domain.farthest_point() is not None or has_few_vertices(self.domain)

    def omega_radius(self) -> float:
        farthest = self.domain.farthest_point()
        if farthest is None or self.domain.circumradius() == math.inf:
            return super().omega_radius()
        return max(self.omega(farthest) - self.omega(self._center), 0.0)


class _Radial(Chart):
    """z = u / (1 + |u|²)^(1/4), so that far out u grows as the square of z."""

    def coordinates(self, z: Vector) -> Vector:
        half = length(z) ** 2 / 2
        return z * math.sqrt(half + math.hypot(half, 1))

    def point(self, u: Vector) -> Vector:
        return u / math.sqrt(math.hypot(1, length(u)))

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        size = math.hypot(1, length(u))
        return (zeta - u / size * (float(u @ zeta) / (2 * size))) / math.sqrt(size)
