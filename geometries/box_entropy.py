"""The entropies of bounded coordinates: Shannon's, Fermi-Dirac's, and that of a portfolio."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, xlogy

from .charts.chart import Chart
from .charts.roots import BoxRoots, CappedRoots
from .entropy import DEGENERATE, TINIEST, Entropy, log_shares, weights_in
from .geometry import BARELY, Geometry, UndefinedStep
from .sets.bounded_simplex import BoundedSimplex
from .sets.box import Box
from .toolkit.inputs import Vector, quiet
from .toolkit.numerics import EPS, FEW_ULPS, kl_terms, largest, length

# A point that rounds onto a bound may have been this far from it, relative to the bound.
_HIDDEN_GAP = 0.25 * EPS
# A remaining mass is raised to this, so that its logarithm is finite.
_LEAST_MASS = 1e-300


def _inside_bounds(z: Vector, center: Vector, lower: Vector, upper: Vector) -> Vector:
    """`z`, with each entry that is on a bound moved to the nearest floats inside."""
    at_lower = z - lower <= TINIEST * (center - lower)
    at_lower &= np.isfinite(lower) & (center > lower)
    at_upper = (z >= upper) & (center < upper)
    if not (at_lower.any() or at_upper.any()):
        return z
    # So short a move is lost beside any bound but zero, and there the next float is taken.
    moved = z + BARELY * (center - z)
    return np.where(at_lower | at_upper, np.where(moved == z, np.nextafter(z, center), moved), z)


def _gap_terms(new: Vector, old: Vector, bounds: Vector) -> Vector:
    """`kl_terms` of distances to `bounds`. A step that rounds onto one is not infinitely far."""
    return kl_terms(new, np.where(new > old, np.maximum(old, _HIDDEN_GAP * np.abs(bounds)), old))


class BoxEntropy(Entropy):
    """A sum over the finite bounds of weight * gap * log(gap), with gap the distance to the bound.

    Between two bounds the weight is a quarter of the width. A free coordinate gets z² / 2.

    That weight makes omega 1-strongly convex between two bounds. The mirror map of a coordinate is

    - lower + width · sigmoid(4 theta / width) between two bounds,
    - lower + exp(theta) or upper - exp(-theta) beside one, and
    - theta if it is free.
    """

    _serves = Box
    domain: Box

    def __init__(self, domain: Box) -> None:
        Geometry.__init__(self, domain)
        movable = domain.lower < domain.upper
        low, high = np.isfinite(domain.lower) & movable, np.isfinite(domain.upper) & movable
        self._both, self._free = low & high, ~low & ~high & movable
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
        """The distances to the finite bounds: a vector for each of `_sides`."""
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
            inward = sign * dual[at]
            width, both = self._width[at], self._both[at]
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
        sides = zip(self._gaps(z_new, "z_new"), self._gaps(z, "z"), self._sides, strict=True)
        return total + sum(
            float(weights @ _gap_terms(new, old, bound))
            for new, old, (_, bound, _, weights) in sides
        )

    def omega_radius(self) -> float:
        if self.domain.circumradius() == math.inf:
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
        # `_room` is the mass above the floors, and `_open` marks the entries that can take some.
        self._room = max(domain.total - float(domain.lower.sum()), 0.0)
        self._caps = np.minimum(domain.upper - domain.lower, self._room)
        self._open = self._caps > FEW_ULPS * domain._size()

    def _held(self, data: ArrayLike, name: str) -> Vector:
        """z - lower: the mass that each entry holds above its floor."""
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
        z = self.domain.lower.copy()
        dual = np.zeros(theta.size)
        at = self._open
        if at.any():
            logs = _log_weights(theta[at] / self._room, self._caps[at] / self._room)
            z[at] += self._room * np.exp(logs)
            dual[at] = self._room * (1 + logs)
        return np.minimum(z, self.domain.upper), dual

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._held(z_new, "z_new"), self._held(z, "z")
        return self._room * float(_gap_terms(new, old, self.domain.lower).sum())

    def omega_radius(self) -> float:
        return Geometry.omega_radius(self)

    def off_boundary(self, z: Vector) -> Vector:
        return _inside_bounds(z, self._center, self.domain.lower, np.full(z.size, np.inf))

    def chart(self) -> Chart | None:
        domain = self.domain
        spare = float(self._caps.sum()) - self._room
        if min(self._room, spare) <= DEGENERATE * domain._size():
            return None
        return CappedRoots(domain.lower, domain.upper, domain.total)


def _log_weights(theta: Vector, caps: Vector) -> Vector:
    """min(theta - t, log(caps)), with the t for which the exponentials sum to 1.

    As t falls, entries reach their caps in the order of log(caps) - theta. If the first k have,

        t = logsumexp(the other entries) - log(1 - the sum of those k caps).

    A wrong k overstates the sum, so the true t is the least of these.
    """
    log_caps = np.log(caps)
    order = np.argsort(log_caps - theta)
    uncapped_mass = 1 - np.append(0.0, np.cumsum(caps[order])[:-1])
    count = int(np.count_nonzero(uncapped_mass > FEW_ULPS))
    # Shifting by the entry at which the mass runs out keeps the digits that matter beside a huge
    # entry. Those digits may change the order, so it is found again.
    shifted = theta - theta[order[count - 1]]
    order[:count] = order[:count][np.argsort((log_caps - shifted)[order[:count]])]
    uncapped_mass = 1 - np.append(0.0, np.cumsum(caps[order])[: count - 1])
    log_sums = np.logaddexp.accumulate(shifted[order][::-1])[::-1][:count]
    threshold = (log_sums - np.log(np.maximum(uncapped_mass, _LEAST_MASS))).min()
    logs: Vector = np.minimum(shifted - threshold, log_caps)
    return logs
