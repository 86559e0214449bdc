"""The squared lp norm C |z|_p² / 2, on all of space, on a simplex, and on balls."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..charts.roots import SignedRoots, SimplexRoots
from ..geometry import LEAST_MOBILITY, Geometry, MirrorDerivative, with_hessian
from ..sets.base import ON_BOUNDARY, ConvexSet
from ..sets.compliance import stiffened_along
from ..sets.l1ball import L1Ball
from ..sets.lpball import shrunk_into_ball
from ..sets.simplex import Simplex
from ..sets.structure import FixedSum, NormBound, Structure
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, lp_norm, with_signs
from .common import InL1Norm, measures_at_any_size
from .lp_formulas import lp_divergence, lp_gradient, recentered_step, shrink_dual
from .omegas import SquaredNorm

# The Hessian is constant in |z|^(p/2). Up to this p, that is nearer a square root than z itself,
# and so the charts of square roots help.
_MOST_P_FOR_ROOTS = 1.5


def _derivative(
    omega: SquaredNorm, domain: ConvexSet, z: Vector, offset: Vector, normal: Vector
) -> MirrorDerivative | None:
    """`mirror_derivative` at `z`, which is this `offset` from omega's centre.

    With r = |offset| / |offset|_p and a = ±r^(p - 1), the Hessian is

        C (p - 1) diag(r^(p - 2)) + C (2 - p) a aᵀ.
    """
    p, C, size = omega.p, omega.constant, lp_norm(offset, omega.p)
    shares = np.abs(offset) / size if size else np.zeros(z.size)
    slope, weight = with_signs(shares ** (p - 1), offset), C * (2 - p)
    mobility = np.maximum(shares ** (2 - p) / (C * (p - 1)), LEAST_MOBILITY)
    inverse = domain.projection_derivative(z, normal, mobility)
    return inverse and with_hessian(
        stiffened_along(inverse, slope, weight),
        lambda d: d / mobility + weight * (slope @ d) * slope,
    )


class LpFree(InL1Norm):
    """On all of space the mirror map is the gradient of the conjugate, |theta|_q² / (2 C)."""

    def __init__(self, omega: SquaredNorm, domain: ConvexSet, _: Structure) -> None:
        super().__init__(domain)
        self._omega, self._p, self._C = omega, omega.p, omega.constant
        self._q = omega.p / (omega.p - 1)
        self.growth, self.keeps_signs = omega.constant / 2, True

    @quiet
    def omega(self, z: Vector) -> float:
        size = lp_norm(z, self._p)
        return 0.5 * self._C * size * size

    @quiet
    def grad_omega(self, z: Vector) -> Vector:
        return self._C * lp_gradient(z, self._p)

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        return lp_gradient(theta, self._q) / self._C

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._vector(z_new, "z_new"), self._vector(z, "z")
        return self._C * lp_divergence(new, old, self._p)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return _derivative(self._omega, self.domain, z, z, theta - self.grad_omega(z))

    def off_boundary(self, z: Vector) -> Vector:
        return z

    def chart(self) -> Chart | None:
        return SignedRoots(self.domain.dim, None) if self._p <= _MOST_P_FOR_ROOTS else None

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        return measures_at_any_size(self, lambda unit: self, 0.0, z, zeta)


class LpOnSimplex(LpFree):
    """theta is first thresholded by the multiplier of the sum."""

    def __init__(self, omega: SquaredNorm, domain: ConvexSet, simplex: FixedSum) -> None:
        super().__init__(omega, domain, simplex)
        self._total, self.keeps_signs = simplex.total, False

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        return shrink_dual(theta, self._q, self._C, self._total, exactly=True)

    mirror_derivative = LpFree.mirror_derivative

    def omega_radius(self) -> float:
        n = self.domain.dim
        return (
            -0.5 * self._C * self._total * self._total * math.expm1((2 / self._p - 2) * math.log(n))
        )

    def chart(self) -> Chart | None:
        has_chart = self._p <= _MOST_P_FOR_ROOTS and self.domain.dim > 1
        return SimplexRoots(self.domain.dim, self._total) if has_chart else None

    def recentered(self, z0: ArrayLike) -> Geometry:
        return _Recentered(self._omega, self.domain, self._vector(z0, "z0"), self._total, True)

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        return measures_at_any_size(self, self._divided, self._total, z, zeta)

    def _divided(self, unit: float) -> Geometry:
        simplex = Simplex(self.domain.dim, self._total / unit)
        return LpOnSimplex(self._omega, simplex, simplex.structure())


class LpOnL1Ball(LpFree):
    """The sizes of theta are first thresholded by the multiplier of the norm."""

    def __init__(self, omega: SquaredNorm, domain: ConvexSet, ball: NormBound) -> None:
        super().__init__(omega, domain, ball)
        self._radius = ball.radius

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        sizes = shrink_dual(np.abs(theta), self._q, self._C, self._radius, exactly=False)
        return with_signs(sizes, theta)

    mirror_derivative = LpFree.mirror_derivative

    def omega_radius(self) -> float:
        return 0.5 * self._C * self._radius * self._radius

    def chart(self) -> Chart | None:
        has_chart = self._p <= _MOST_P_FOR_ROOTS and self._radius
        return SignedRoots(self.domain.dim, self._radius) if has_chart else None

    def recentered(self, z0: ArrayLike) -> Geometry:
        return _Recentered(self._omega, self.domain, self._vector(z0, "z0"), self._radius, False)

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        return measures_at_any_size(self, self._divided, self._radius, z, zeta)

    def _divided(self, unit: float) -> Geometry:
        ball = L1Ball(self.domain.dim, self._radius / unit)
        return LpOnL1Ball(self._omega, ball, ball.structure())


class LpOnBall(LpFree):
    """On the ball of the same norm the free point is scaled down. Any other ball takes a search."""

    def __init__(self, omega: SquaredNorm, domain: ConvexSet, ball: NormBound) -> None:
        super().__init__(omega, domain, ball)
        self._ball, self.growth = ball, None

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        ball, z = self._ball, super().mirror(theta)
        size = lp_norm(z, ball.p)
        if size <= ball.radius:
            return z
        if ball.p == self._p or not ball.radius:
            return z / size * ball.radius
        return with_signs(ball.radius * self._on_another_sphere(np.abs(theta)), theta)

    mirror_derivative = LpFree.mirror_derivative

    def _on_another_sphere(self, sizes: Vector) -> Vector:
        """In units of the radius, solve |x|_p^(2 - p) x^(p - 1) + normal = sizes / C.

        Given the norm, each entry has an equation of its own. Brent's method finds the norm.
        """
        from scipy.optimize import brentq

        ball, p = self._ball, self._p
        log_sizes = np.log(sizes) - math.log(self._C * ball.radius)

        def point(log_norm: float) -> Vector:
            scaled = log_sizes - (2 - p) * log_norm
            free = np.exp(scaled / (p - 1))
            if ball.p == math.inf or lp_norm(free, ball.p) <= 1:
                return np.minimum(free, 1.0)
            return shrunk_into_ball(scaled, p - 1, ball.p)

        # On the unit sphere of any lp norm, another is within a factor of the dimension.
        width = 1 + math.log(ball.dim)
        return point(
            brentq(lambda t: t - np.log(lp_norm(point(t), p)), -width, width, xtol=FEW_ULPS)
        )

    def chart(self) -> None:
        return None

    def omega_radius(self) -> float:
        ball = self._ball
        ratio = ball.dim ** max(1 / self._p - 1 / ball.p, 0.0)
        return float(0.5 * self._C * (ratio * ball.radius) ** 2)


class _Recentered(InL1Norm):
    """C |z - origin|_p² / 2, on the l1 ball of this `size`, or the simplex if `is_simplex`."""

    keeps_arguments = True

    def __init__(
        self, omega: SquaredNorm, domain: ConvexSet, origin: Vector, size: float, is_simplex: bool
    ) -> None:
        super().__init__(domain)
        if not domain.contains(origin):
            raise ValueError("z0 lies outside the domain; pass domain.project(z0)")
        self._omega, self._free = omega, LpFree(omega, domain, Structure())
        self._origin, self._size, self._is_simplex = origin.copy(), size, is_simplex
        self.growth, self.label = self._free.growth, omega.name

    def omega(self, z: ArrayLike) -> float:
        return self._free.omega(self._vector(z, "z") - self._origin)

    def grad_omega(self, z: ArrayLike) -> Vector:
        return self._free.grad_omega(self._vector(z, "z") - self._origin)

    @quiet
    def mirror(self, theta: ArrayLike) -> Vector:
        dual, slack = self._vector(theta, "theta"), None
        if not self._is_simplex:
            # The step without the constraint is the answer if it is feasible.
            free = self._origin + self._free.mirror(dual)
            if np.abs(free).sum() <= self._size:
                return free
            slack = self._size - float(np.abs(self._origin).sum())
            slack = slack if slack > ON_BOUNDARY * self._size else 0.0
        step = recentered_step(dual / self._omega.constant, self._origin, self._omega.p, slack)
        return self.domain.project(self._origin + step)

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._vector(z_new, "z_new"), self._vector(z, "z")
        return self._free.divergence(new - self._origin, old - self._origin)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return _derivative(
            self._omega, self.domain, z, z - self._origin, theta - self.grad_omega(z)
        )

    def off_boundary(self, z: Vector) -> Vector:
        return z

    def omega_radius(self) -> float:
        """The farthest vertex is at the origin's least entry, or on a ball opposite its largest."""
        origin, away = self._origin, -self._origin
        k = int(origin.argmin() if self._is_simplex else np.abs(origin).argmax())
        away[k] += self._size if self._is_simplex else math.copysign(self._size, away[k])
        return self._free.omega(away)

    def recentered(self, z0: ArrayLike) -> Geometry:
        origin = self._vector(z0, "z0")
        return _Recentered(self._omega, self.domain, origin, self._size, self._is_simplex)

    def __repr__(self) -> str:
        return f"{self.label}({self.domain!r}), re-centred"
