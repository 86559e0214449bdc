"""The entropy t · Σ z log(z / t) of weights that sum to t, whose mirror map is a softmax."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from ..charts.chart import Chart
from ..charts.roots import CappedRoots, SimplexRoots
from ..geometry import BARELY, Geometry, MirrorDerivative, separable_derivative
from ..kernels.kernel import Functions
from ..sets.base import ConvexSet
from ..sets.rows import as_columns, joined
from ..sets.simplex import Simplex
from ..sets.structure import Distributions, FixedSum
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, kl_terms, length
from ..toolkit.thresholds import place_of_rank
from .common import DEGENERATE, TINIEST, InL1Norm, log_shares, measures_at_any_size, weights_in
from .omegas import Omega, shannon_kernel


class OfWeights(InL1Norm):
    """omega and its divergence on any set of weights with this `total`, without a mirror map."""

    def __init__(self, domain: ConvexSet, total: float) -> None:
        super().__init__(domain)
        self.total = total

    @quiet
    def omega(self, z: Vector) -> float:
        shares = weights_in(z, self.total, "z") / self.total
        return self.total * (self.total * float(xlogy(shares, shares).sum()))

    @quiet
    def grad_omega(self, z: Vector) -> Vector:
        return self.total * (1 + log_shares(z, self.total, "z"))

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new = weights_in(self._vector(z_new, "z_new"), self.total, "z_new")
        old = weights_in(self._vector(z, "z"), self.total, "z")
        return float(self.total * kl_terms(new, old).sum())

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return separable_derivative(self, z, theta, z / self.total)

    def off_boundary(self, z: Vector) -> Vector:
        return z if z.min() > TINIEST * self.total else self.toward_center(z, BARELY)


class _OnFixedSum(OfWeights):
    """Weights with the same bounds, which makes all vertices alike."""

    def __init__(self, _: Omega, domain: ConvexSet, fixed: FixedSum) -> None:
        super().__init__(domain, fixed.total)
        self._fixed = fixed

    def mobility(self, z: Vector) -> Vector:
        return z / self.total

    def entry_kernel(self) -> Functions:
        return shannon_kernel(self.total)

    def omega_radius(self) -> float:
        vertex, n = self._fixed.vertex(), self._fixed.low.size
        assert vertex is not None
        return self.divergence(vertex, np.full(n, self.total / n))

    def dual_radius(self) -> float:
        """The logarithms of a distribution have a variance of at most 1 + (1 + ln(d) / 2)²."""
        return self.total * math.hypot(1, 1 + math.log(self._fixed.low.size) / 2)


class Softmax(_OnFixedSum):
    """On a simplex the mirror map is t · softmax(theta / t)."""

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        weights: Vector = np.exp((theta - theta.max()) / self.total)
        weights *= self.total / weights.sum()
        return weights

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        return self.mirror(theta), theta - theta.max()

    def chart(self) -> Chart:
        return SimplexRoots(self.domain.dim, self.total)

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        return measures_at_any_size(self, self._divided, self.total, z, zeta)

    def _divided(self, unit: float) -> Geometry:
        simplex = Simplex(self.domain.dim, self.total / unit)
        return Softmax(Omega(self.label), simplex, simplex.structure())


class CappedSoftmax(_OnFixedSum):
    """With one cap on all the weights, the shares are min(exp(theta / t - level), cap / t).

    If the k largest entries are the capped ones, then

        level = logsumexp(the other entries) - log(1 - k · cap / t).

    A wrong k overstates the sum, so the true level is the least of these. Only as many entries as
    can reach the cap need be tried, so only those are sorted.
    """

    def __init__(self, omega: Omega, domain: ConvexSet, fixed: FixedSum) -> None:
        super().__init__(omega, domain, fixed)
        assert fixed.cap is not None
        self._cap, self._share = fixed.cap, fixed.cap / fixed.total
        self._fewest = min(math.ceil((1 - FEW_ULPS) / self._share), domain.dim)

    def _log_shares(self, theta: Vector) -> Vector:
        """Before the cap is applied."""
        fewest = self._fewest
        shifted = (theta - theta[place_of_rank(theta, fewest)]) / self.total
        partitioned = np.partition(shifted, -fewest)
        top = np.sort(partitioned[-fewest:])
        rest = np.exp(partitioned[:-fewest]).sum()
        log_sums = np.logaddexp.accumulate(np.append(np.log(rest), top))[1:]
        uncapped_mass = 1 - self._share * np.arange(fewest - 1, -1, -1)
        shifted -= (log_sums - np.log(uncapped_mass)).min()
        return np.asarray(shifted)

    def _weights(self, logs: Vector) -> Vector:
        weights: Vector = np.exp(logs)
        weights *= self.total
        return np.minimum(weights, self._cap, out=weights)

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        return self._weights(self._log_shares(theta))

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        logs = self._log_shares(theta)
        return self._weights(logs), self.total * np.minimum(logs, math.log(self._share))

    def chart(self) -> Chart | None:
        if self._share * self.domain.dim <= 1 + DEGENERATE:
            return None
        return CappedRoots(self._fixed.low, np.full(self.domain.dim, self._cap), self.total)


class SoftmaxOfRows(OfWeights):
    """`Softmax` for `count` rows at once. The norm is the Euclidean one of the rows' l1 norms."""

    def __init__(self, row: Softmax, domain: ConvexSet, count: int) -> None:
        super().__init__(domain, row.total)
        self._row, self._count = row, count

    def mirror(self, theta: Vector) -> Vector:
        return joined(self._weights(theta)[0])

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        weights, shifted = self._weights(theta)
        return joined(weights), joined(shifted)

    @quiet
    def _weights(self, theta: Vector) -> tuple[Vector, Vector]:
        """The softmax of each row as a column, and its dual point, whose largest entry is 0."""
        columns = as_columns(theta, self._count)
        shifted = columns - columns.max(axis=0)
        weights = np.exp(shifted / self.total)
        weights *= self.total / weights.sum(axis=0)
        return weights, shifted

    def norm(self, v: Vector) -> float:
        return length(np.abs(as_columns(v, self._count)).sum(axis=0))

    def dual_norm(self, zeta: Vector) -> float:
        return length(np.abs(as_columns(zeta, self._count)).max(axis=0))

    def omega_radius(self) -> float:
        return self._count * self._row.omega_radius()

    def dual_radius(self) -> float:
        return math.sqrt(self._count) * self._row.dual_radius()

    def chart(self) -> Chart:
        return SimplexRoots(self._row.domain.dim, self.total, self._count)

    def mobility(self, z: Vector) -> Vector:
        return z / self.total

    def entry_kernel(self) -> Functions:
        return self._row.entry_kernel()


class GivenSoftmax(OfWeights):
    """On distributions that know their own mirror map."""

    def __init__(self, _: Omega, domain: ConvexSet, distributions: Distributions) -> None:
        super().__init__(domain, 1.0)
        self._softmax = distributions.softmax

    def mirror(self, theta: Vector) -> Vector:
        return self._softmax(theta)

    mirror_derivative = OfWeights.mirror_derivative
