"""Burg's entropy: the logarithmic barrier."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._l1_geometry import L1Geometry
from .charts.chart import Chart
from .charts.roots import BoxRoots, SimplexRoots
from .entropy import TINIEST, weights_in
from .geometry import BARELY, UndefinedStep
from .sets.orthant import Orthant
from .sets.simplex import Simplex
from .toolkit.inputs import Vector, quiet
from .toolkit.numerics import EPS, increasing_root, largest, power_remainder


class Burg(L1Geometry):
    """omega(z) = -sum(log(z)), on an Orthant or a Simplex.

    Poisson likelihoods and D-optimal design are smooth relative to it. It is 1-strongly convex in
    the l1 norm on a simplex of total at most 1, and not otherwise. On the orthant omega has no
    least value, and the vector of ones serves as the centre.
    """

    domain: Orthant | Simplex

    def __init__(self, domain: Orthant | Simplex) -> None:
        super().__init__(domain)
        self._require(Orthant, Simplex)
        self.strongly_convex = isinstance(domain, Simplex) and domain.total <= 1

    def _weights(self, data: ArrayLike, name: str) -> Vector:
        z = self._vector(data, name)
        return weights_in(z, largest(z), name) + 0.0

    @quiet
    def omega(self, z: ArrayLike) -> float:
        return -float(np.log(self._weights(z, "z")).sum())

    @quiet
    def grad_omega(self, z: ArrayLike) -> Vector:
        return -1 / self._weights(z, "z")

    @quiet
    def mirror(self, theta: ArrayLike) -> Vector:
        dual = self._vector(theta, "theta")
        if isinstance(self.domain, Orthant):
            if not (dual.max() < 0 and np.isfinite(z := -1 / dual).all()):
                raise UndefinedStep(
                    "theta must be negative for Burg on an Orthant; shorten the step"
                )
            return z
        depths, shares = (dual.max() - dual) * self.domain.total, dual

        def excess(level: float) -> tuple[float, float]:
            """The reciprocal of the sum, less 1, which is all but linear in the level."""
            nonlocal shares
            shares = 1 / (level + depths)
            total = float(shares.sum())
            return 1 / total - 1, float(shares @ shares) / total / total

        increasing_root(excess, 1.0, float(dual.size), 1.0, 2 * EPS)
        return shares * (self.domain.total / float(shares.sum()))

    def center(self) -> Vector:
        return np.ones(self.domain.dim) if isinstance(self.domain, Orthant) else super().center()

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
        # c - log(1 + c) is what the entropy's remainder leaves of c log(1 + c).
        small = np.clip(change, -0.5, 0.5)
        near = small * np.log1p(small) - power_remainder(small, 1.0)
        return float(np.where(np.abs(change) < 0.5, near, change - np.log(new) + np.log(old)).sum())

    def omega_radius(self) -> float:
        return math.inf if self.domain.circumradius() else 0.0

    def chart(self) -> Chart:
        domain = self.domain
        return (
            BoxRoots(domain)
            if isinstance(domain, Orthant)
            else SimplexRoots(domain.dim, domain.total)
        )
