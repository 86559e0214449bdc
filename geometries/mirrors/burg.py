"""Burg's entropy, -Σ log z, where it has a mirror map of its own."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..charts.roots import BoxRoots, SimplexRoots
from ..geometry import BARELY, MirrorDerivative, UndefinedStep, separable_derivative
from ..kernels.kernel import Functions
from ..sets.base import ConvexSet
from ..sets.structure import Bounds, FixedSum
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import EPS, increasing_root, largest, power_remainder
from .common import TINIEST, InL1Norm, weights_in
from .omegas import LOGARITHM, Omega

# The mirror map's search ends when the sum is this near its total, relative to the total.
_SUM_RTOL = 2 * EPS
# Below this relative change the divergence's plain formula cancels, and another takes over.
_SMALL_CHANGE = 0.5


class _Burg(InL1Norm):
    def _weights(self, data: ArrayLike, name: str) -> Vector:
        z = self._vector(data, name)
        # Adding zero turns negative zeros into plain ones, so that -1 / z has the right sign.
        return weights_in(z, largest(z), name) + 0.0

    @quiet
    def omega(self, z: ArrayLike) -> float:
        return -float(np.log(self._weights(z, "z")).sum())

    @quiet
    def grad_omega(self, z: ArrayLike) -> Vector:
        return -1 / self._weights(z, "z")

    def toward_center(self, z: Vector, share: float) -> Vector:
        # The orthant has no unit, so the centre is taken at the level of the point.
        return z + share * ((float(z.mean()) or 1.0) - z)

    def off_boundary(self, z: Vector) -> Vector:
        return z if z.min() > TINIEST * z.max() else self.toward_center(z, BARELY)

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._weights(z_new, "z_new"), self._weights(z, "z")
        if not (new.all() and old.all()):
            return 0.0 if np.array_equal(new, old) else math.inf
        change = (new - old) / old
        # Each term is c - log(1 + c) for the relative change c. For a small c it is taken as c
        # log(1 + c) less the entropy's remainder, (1 + c) log(1 + c) - c.
        small = np.clip(change, -_SMALL_CHANGE, _SMALL_CHANGE)
        near = small * np.log1p(small) - power_remainder(small, 1.0)
        far = change - np.log(new) + np.log(old)
        return float(np.where(np.abs(change) < _SMALL_CHANGE, near, far).sum())

    def omega_radius(self) -> float:
        return math.inf if self.domain.circumradius() else 0.0

    def entry_kernel(self) -> Functions:
        return LOGARITHM


class Reciprocal(_Burg):
    """On an orthant the mirror map is -1 / theta. omega has no least value, so the centre is 1."""

    strongly_convex = False

    def __init__(self, omega: Omega, domain: ConvexSet, orthant: Bounds) -> None:
        super().__init__(domain)
        self._name, self._orthant = omega.name, orthant

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        z = -1 / theta
        if not (theta.max() < 0 and np.isfinite(z).all()):
            raise UndefinedStep(
                f"theta must be negative for {self._name} on an Orthant; shorten the step"
            )
        return z

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return separable_derivative(self, z, theta, z * z)

    def center(self) -> Vector:
        center: Vector = self.domain.to_point(np.ones(self.domain.dim))
        return center

    def chart(self) -> Chart:
        return BoxRoots(self._orthant)


class ShiftedReciprocal(_Burg):
    """On a simplex it is 1 / (t - theta), with the t above max(theta) that gives the right sum."""

    def __init__(self, _: Omega, domain: ConvexSet, simplex: FixedSum) -> None:
        super().__init__(domain)
        self._total, self.strongly_convex = simplex.total, simplex.total <= 1

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        # The shares z / total are 1 / (level + depths). The largest, 1 / level, lies in [1 / n, 1].
        depths = (theta.max() - theta) * self._total
        shares = theta

        def excess(level: float) -> tuple[float, float]:
            """The reciprocal of the sum, less 1, which is all but linear in the level."""
            nonlocal shares
            shares = 1 / (level + depths)
            total = float(shares.sum())
            return 1 / total - 1, float(shares @ shares) / total / total

        increasing_root(excess, 1.0, float(theta.size), 1.0, _SUM_RTOL)
        return shares * float(self._total / shares.sum())

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return separable_derivative(self, z, theta, z * z)

    def chart(self) -> Chart:
        return SimplexRoots(self.domain.dim, self._total)
