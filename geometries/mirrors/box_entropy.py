"""The entropies of bounded coordinates: Shannon's beside one bound, Fermi-Dirac's between two."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, xlogy

from ..charts.chart import Chart
from ..charts.roots import BoxRoots
from ..geometry import BARELY, MirrorDerivative, UndefinedStep
from ..kernels.kernel import Functions
from ..sets.base import ConvexSet
from ..sets.structure import Bounds
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import EPS, kl_terms, largest, length
from .common import TINIEST, InL2Norm, log_shares, weights_in
from .omegas import Omega, shannon_kernel

# A point that rounds onto a bound may have been this far from it, relative to the bound.
_HIDDEN_GAP = 0.25 * EPS


def inside_bounds(z: Vector, center: Vector, lower: Vector, upper: Vector) -> Vector:
    """`z`, with each entry that is on a bound moved to the nearest floats inside."""
    at_lower = z - lower <= TINIEST * (center - lower)
    at_lower &= np.isfinite(lower) & (center > lower)
    at_upper = (z >= upper) & (center < upper)
    if not (at_lower.any() or at_upper.any()):
        return z
    # So short a move is lost beside any bound but zero, and there the next float is taken.
    moved = z + BARELY * (center - z)
    return np.where(at_lower | at_upper, np.where(moved == z, np.nextafter(z, center), moved), z)


def gap_terms(new: Vector, old: Vector, bounds: Vector) -> Vector:
    """`kl_terms` of distances to `bounds`. A step that rounds onto one is not infinitely far."""
    return kl_terms(new, np.where(new > old, np.maximum(old, _HIDDEN_GAP * np.abs(bounds)), old))


class BoxEntropy(InL2Norm):
    """A sum over the finite bounds of weight * gap * log(gap), with gap the distance to the bound.

    Between two bounds the weight is a quarter of the width. A free coordinate gets z² / 2.

    That weight makes omega 1-strongly convex between two bounds. The mirror map of a coordinate is

    - lower + width · sigmoid(4 theta / width) between two bounds,
    - lower + exp(theta) or upper - exp(-theta) beside one, and
    - theta if it is free.
    """

    def __init__(self, _: Omega, domain: ConvexSet, box: Bounds) -> None:
        super().__init__(domain)
        self._box = box
        movable = box.low < box.high
        low, high = np.isfinite(box.low) & movable, np.isfinite(box.high) & movable
        self._both, self._free = low & high, ~low & ~high & movable
        self._one_sided = low ^ high
        self._width = np.where(self._both, box.high - box.low, 1.0)
        weights = np.where(self._both, self._width / 4, 1.0)
        # Each side's coordinates, bounds, direction inwards, and weights.
        self._sides = [
            (at, bound[at], sign, weights[at])
            for at, bound, sign in ((low, box.low, 1), (high, box.high, -1))
            if at.any()
        ]
        self.strongly_convex = not self._one_sided.any()

    def _gaps(self, data: ArrayLike, name: str) -> list[Vector]:
        """The distances to the finite bounds: a vector for each of `_sides`."""
        z = self._vector(data, name)
        unit = max(largest(z), float(self._width.max()))
        return [
            weights_in(sign * (z[at] - bound), unit, name) for at, bound, sign, _ in self._sides
        ]

    @quiet
    def omega(self, z: Vector) -> float:
        total = 0.5 * length(z[self._free]) ** 2
        for gaps, (at, _, _, weights) in zip(self._gaps(z, "z"), self._sides, strict=True):
            terms = xlogy(gaps, gaps / self._width[at]) - self._one_sided[at] * gaps
            total += float(weights @ terms)
        return total

    @quiet
    def grad_omega(self, z: Vector) -> Vector:
        theta = z * self._free
        for gaps, (at, _, sign, weights) in zip(self._gaps(z, "z"), self._sides, strict=True):
            theta[at] += sign * weights * log_shares(gaps, 1.0, "z")
        return theta

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        box = self._box
        z = np.where(self._free, theta, box.low)
        for at, bound, sign, _ in self._sides:
            inward = sign * theta[at]
            width, both = self._width[at], self._both[at]
            gaps = np.where(both, width * expit(4 * inward / width), np.exp(inward))
            # The nearer bound gives the more accurate sum.
            z[at] = np.where(both & (inward > 0) & (sign < 0), z[at], bound + sign * gaps)
        if not np.isfinite(z).all():
            raise UndefinedStep(
                "theta is so large that its exponential overflows; shorten the step"
            )
        return np.clip(z, box.low, box.high)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        return self.mirror(theta), theta * (self._box.low < self._box.high)

    @quiet
    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        """The slopes are taken from theta, since z has lost its distance to a bound."""
        slopes, moves = 1.0 * self._free, self._box.low < self._box.high
        for at, _, sign, _ in self._sides:
            scores = 4 * theta[at] / self._width[at]
            between = 4 * expit(scores) * expit(-scores)
            slopes[at] = np.where(self._both[at], between, np.exp(sign * theta[at]))
        return lambda v: (slopes * v, moves * v)

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        total = 0.5 * length((self._vector(z_new, "z_new") - self._vector(z, "z"))[self._free]) ** 2
        sides = zip(self._gaps(z_new, "z_new"), self._gaps(z, "z"), self._sides, strict=True)
        return total + sum(
            float(weights @ gap_terms(new, old, bound))
            for new, old, (_, bound, _, weights) in sides
        )

    def omega_radius(self) -> float:
        if (self._one_sided | self._free).any():
            return math.inf
        return math.log(2) / 4 * length(self._width[self._both]) ** 2

    def toward_center(self, z: Vector, share: float) -> Vector:
        return z + share * (self._middle(z) - z)

    def _middle(self, z: Vector) -> Vector:
        """The centre, but as far from a lone bound as `z` is on average: that has no unit."""
        middle = self._center
        lone = self._one_sided
        if not lone.any():
            return middle
        bounds = np.where(np.isfinite(self._box.low), self._box.low, self._box.high)
        level = float(np.abs(z - bounds)[lone].mean()) or 1.0
        return np.where(lone, bounds + level * np.sign(middle - bounds), middle)

    @quiet
    def off_boundary(self, z: Vector) -> Vector:
        if all((sign * (z[at] - bound)).min() > TINIEST for at, bound, sign, _ in self._sides):
            return z
        return inside_bounds(z, self._middle(z), self._box.low, self._box.high)

    def chart(self) -> Chart:
        return BoxRoots(self._box)

    def entry_kernel(self) -> Functions | None:
        return shannon_kernel(math.inf) if self._box.is_orthant else None
