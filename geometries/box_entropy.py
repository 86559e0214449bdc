"""The entropies of bounded coordinates: Shannon's, Fermi-Dirac's, and that of a portfolio."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, xlogy

from .charts.chart import Chart
from .charts.roots import BoxRoots, CappedRoots
from .entropy import TINIEST, Entropy, log_shares, weights_in
from .geometry import BARELY, Geometry, UndefinedStep
from .sets.bounded_simplex import BoundedSimplex
from .sets.box import Box
from .toolkit.inputs import Vector, quiet
from .toolkit.numerics import EPS, kl_terms, largest, length


def _inside_bounds(z: Vector, center: Vector, lower: Vector, upper: Vector) -> Vector:
    """`z`, with each entry that is on a bound moved to the nearest floats inside."""
    low, high = (z - lower <= TINIEST * (center - lower)), z >= upper
    low &= np.isfinite(lower) & (center > lower)
    high &= center < upper
    if not (low.any() or high.any()):
        return z
    barely = z + BARELY * (center - z)
    return np.where(low | high, np.where(barely == z, np.nextafter(z, center), barely), z)


def _gap_terms(new: Vector, old: Vector, bounds: Vector) -> Vector:
    """`kl_terms` of distances to `bounds`. A step that rounds onto one is not infinitely far."""
    return kl_terms(new, np.where(new > old, np.maximum(old, 0.25 * EPS * np.abs(bounds)), old))


class BoxEntropy(Entropy):
    """A sum over the finite bounds of weight * gap * log(gap), with gap the distance to the bound.

    Between two bounds the weight is a quarter of the width. A free coordinate gets z² / 2.
    """

    _serves = Box
    domain: Box

    def __init__(self, domain: Box) -> None:
        Geometry.__init__(self, domain)
        open_ = domain.lower < domain.upper
        low, high = np.isfinite(domain.lower) & open_, np.isfinite(domain.upper) & open_
        self._both, self._free = low & high, ~low & ~high & open_
        self._one_sided = low ^ high
        self._width = np.where(self._both, domain.upper - domain.lower, 1.0)
        weights = np.where(self._both, self._width / 4, 1.0)
        # Each side's coordinates, bounds, direction inwards, and weights.
        self._sides = [
            (at, bound[at], sign, weights[at])
            for at, bound, sign in ((low, domain.lower, 1), (high, domain.upper, -1))
            if at.any()
        ]
        self.strongly_convex = not self._one_sided.any()

    def _gaps(self, data: ArrayLike, name: str) -> list[Vector]:
        z = self._vector(data, name)
        unit = max(largest(z), float(self._width.max()))
        return [
            weights_in(sign * (z[at] - bound), unit, name) for at, bound, sign, _ in self._sides
        ]

    @quiet
    def omega(self, z: ArrayLike) -> float:
        total = 0.5 * length(self._vector(z, "z")[self._free]) ** 2
        for gaps, (at, _, _, weights) in zip(self._gaps(z, "z"), self._sides, strict=True):
            terms = xlogy(gaps, gaps / self._width[at]) - self._one_sided[at] * gaps
            total += float(weights @ terms)
        return total

    @quiet
    def grad_omega(self, z: ArrayLike) -> Vector:
        theta = self._vector(z, "z") * self._free
        for gaps, (at, _, sign, weights) in zip(self._gaps(z, "z"), self._sides, strict=True):
            theta[at] += sign * weights * log_shares(gaps, 1.0, "z")
        return self.domain._like(z, theta)

    @quiet
    def mirror(self, theta: ArrayLike) -> Vector:
        dual, box = self._vector(theta, "theta"), self.domain
        z = np.where(self._free, dual, box.lower)
        for at, bound, sign, _ in self._sides:
            inward, width, both = sign * dual[at], self._width[at], self._both[at]
            gaps = np.where(both, width * expit(4 * inward / width), np.exp(inward))
            # The nearer bound gives the more accurate sum.
            z[at] = np.where(both & (inward > 0) & (sign < 0), z[at], bound + sign * gaps)
        if not np.isfinite(z).all():
            raise UndefinedStep(
                "theta is so large that its exponential overflows; shorten the step"
            )
        return box._like(theta, np.clip(z, box.lower, box.upper))

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        return self.mirror(theta), theta * (self.domain.lower < self.domain.upper)

    def norm(self, v: ArrayLike) -> float:
        return length(self._vector(v, "v"))

    def dual_norm(self, zeta: ArrayLike) -> float:
        return length(self._vector(zeta, "zeta"))

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        total = 0.5 * length((self._vector(z_new, "z_new") - self._vector(z, "z"))[self._free]) ** 2
        gaps = zip(self._gaps(z_new, "z_new"), self._gaps(z, "z"), self._sides, strict=True)
        return total + sum(
            float(side[3] @ _gap_terms(new, old, side[1])) for new, old, side in gaps
        )

    def omega_radius(self) -> float:
        if self.domain.circumradius() == math.inf:
            return math.inf
        return math.log(2) / 4 * length(self._width[self._both]) ** 2

    def toward_center(self, z: Vector, share: float) -> Vector:
        return z + share * (self._middle(z) - z)

    def _middle(self, z: Vector) -> Vector:
        """The centre, but as far from a lone bound as `z` is on average: that has no unit."""
        middle, lone = self._center, self._one_sided
        if not lone.any():
            return middle
        bounds = np.where(np.isfinite(self.domain.lower), self.domain.lower, self.domain.upper)
        level = float(np.abs(z - bounds)[lone].mean()) or 1.0
        return np.where(lone, bounds + level * np.sign(middle - bounds), middle)

    @quiet
    def off_boundary(self, z: Vector) -> Vector:
        if all((sign * (z[at] - bound)).min() > TINIEST for at, bound, sign, _ in self._sides):
            return z
        return _inside_bounds(z, self._middle(z), self.domain.lower, self.domain.upper)

    def chart(self) -> Chart:
        return BoxRoots(self.domain)


class BoundedEntropy(Entropy):
    """The entropy of z - lower, which lies in a simplex with a cap on each entry."""

    _serves = BoundedSimplex
    domain: BoundedSimplex

    def __init__(self, domain: BoundedSimplex) -> None:
        Geometry.__init__(self, domain)
        if not np.isfinite(domain.lower).all():
            raise ValueError("Entropy needs a finite lower bound on every entry; use Euclidean")
        self._room = max(domain.total - float(domain.lower.sum()), 0.0)
        self._caps = np.minimum(domain.upper - domain.lower, self._room)
        self._open = self._caps > 4 * EPS * domain._size()

    def _held(self, data: ArrayLike, name: str) -> Vector:
        held = self._vector(data, name) - self.domain.lower
        return weights_in(held, self.domain._size(), name) * self._open

    @quiet
    def omega(self, z: ArrayLike) -> float:
        held = self._held(z, "z")
        return self._room * float(xlogy(held, held / (self._room or 1.0)).sum())

    @quiet
    def grad_omega(self, z: ArrayLike) -> Vector:
        logs = log_shares(self._held(z, "z"), self._room or 1.0, "z")
        return self._room * (1 + logs) * self._open

    def mirror(self, theta: ArrayLike) -> Vector:
        return self.mirror_pair(self._vector(theta, "theta"))[0]

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        z, dual, at = self.domain.lower.copy(), np.zeros(theta.size), self._open
        if at.any():
            logs = _log_weights(theta[at] / self._room, self._caps[at] / self._room)
            z[at], dual[at] = z[at] + self._room * np.exp(logs), self._room * (1 + logs)
        return np.minimum(z, self.domain.upper), dual

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._held(z_new, "z_new"), self._held(z, "z")
        return self._room * float(_gap_terms(new, old, self.domain.lower).sum())

    def omega_radius(self) -> float:
        return Geometry.omega_radius(self)

    def off_boundary(self, z: Vector) -> Vector:
        return _inside_bounds(z, self._center, self.domain.lower, np.full(z.size, np.inf))

    def chart(self) -> Chart | None:
        domain, spare = self.domain, float(self._caps.sum()) - self._room
        if min(self._room, spare) <= 1e-9 * domain._size():
            return None
        return CappedRoots(domain.lower, domain.upper, domain.total)


def _log_weights(theta: Vector, caps: Vector) -> Vector:
    """min(theta - t, log(caps)), with the t for which the exponentials sum to 1."""
    limits = np.log(caps)
    # Entries reach their caps in this order. Shifting by the one at which the caps run out keeps
    # the digits that matter beside a huge entry.
    order = np.argsort(limits - theta)
    left = 1 - np.append(0.0, np.cumsum(caps[order])[:-1])
    count = int(np.count_nonzero(left > 4 * EPS))
    shifted = theta - theta[order[count - 1]]
    order[:count] = order[:count][np.argsort((limits - shifted)[order[:count]])]
    left = 1 - np.append(0.0, np.cumsum(caps[order])[: count - 1])
    tails = np.logaddexp.accumulate(shifted[order][::-1])[::-1][:count]
    # Each guess at the number of capped entries overstates the sum, so the true t is the least.
    logs: Vector = np.minimum(shifted - (tails - np.log(np.maximum(left, 1e-300))).min(), limits)
    return logs
