"""The entropy of a portfolio: a fixed sum, with a floor and a cap of its own on each entry."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import xlogy

from ..charts.chart import Chart
from ..charts.roots import CappedRoots
from ..geometry import Geometry, MirrorDerivative, separable_derivative
from ..kernels.kernel import Functions
from ..sets.base import ConvexSet
from ..sets.structure import FixedSum
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, length
from .box_entropy import gap_terms, inside_bounds
from .common import DEGENERATE, log_shares, weights_in
from .omegas import Omega, shannon_kernel

# A remaining mass is raised to this, so that its logarithm is finite.
_LEAST_MASS = 1e-300


class BoundedEntropy(Geometry):
    """The entropy of z - low, which lies in a simplex with a cap on each entry.

    The domain may be several rows of the structure `fixed`. The norm is the Euclidean one of their
    l1 norms.
    """

    def __init__(self, omega: Omega, domain: ConvexSet, fixed: FixedSum) -> None:
        super().__init__(domain)
        if not np.isfinite(fixed.low).all():
            raise ValueError(
                f"{omega.name} needs a finite lower bound on every entry; use Euclidean"
            )
        self._fixed, self._count = fixed, domain.dim // fixed.low.size
        # `_room` is the mass above the floors, and `_open` marks the entries that can take some.
        self._room = max(fixed.total - float(fixed.low.sum()), 0.0)
        self._caps = np.minimum(fixed.high - fixed.low, self._room)
        self._open = self._caps > FEW_ULPS * fixed.size
        self._floors, self._ceilings = (
            np.tile(side, self._count) for side in (fixed.low, fixed.high)
        )
        self._places = slice(None) if self._open.all() else np.tile(self._open, self._count)
        caps = self._caps[self._open]
        self._shares = _CappedShares(caps / self._room, self._count) if caps.size else None

    def _rows(self, v: Vector) -> Vector:
        return v.reshape(self._count, -1)

    def _held(self, z: Vector, name: str) -> Vector:
        """z - low: the mass that each entry holds above its floor."""
        return weights_in(self._rows(z) - self._fixed.low, self._fixed.size, name) * self._open

    @quiet
    def omega(self, z: Vector) -> float:
        held = self._held(z, "z")
        return self._room * float(xlogy(held, held / (self._room or 1.0)).sum())

    @quiet
    def grad_omega(self, z: Vector) -> Vector:
        logs = log_shares(self._held(z, "z"), self._room or 1.0, "z")
        return np.ravel(self._room * (1 + logs) * self._open)

    def mirror(self, theta: Vector) -> Vector:
        return self.mirror_pair(theta)[0]

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        if self._shares is None:
            return self._floors.copy(), 0 * theta
        z, dual = self._floors.copy(), np.zeros(theta.size)
        logs = self._shares.logs(theta[self._places] / self._room)
        z[self._places] += self._room * np.exp(logs)
        dual[self._places] = self._room * (1 + logs)
        return np.minimum(z, self._ceilings), dual

    @quiet
    def norm(self, v: Vector) -> float:
        return length(np.abs(self._rows(v)).sum(axis=1))

    def dual_norm(self, zeta: Vector) -> float:
        return length(np.abs(self._rows(zeta)).max(axis=1))

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new = self._held(self._vector(z_new, "z_new"), "z_new")
        old = self._held(self._vector(z, "z"), "z")
        return self._room * float(gap_terms(new, old, self._fixed.low).sum())

    def off_boundary(self, z: Vector) -> Vector:
        return inside_bounds(z, self._center, self._floors, np.full(z.size, np.inf))

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return separable_derivative(
            self, z, theta, self._held(z, "z").ravel() / (self._room or 1.0)
        )

    def entry_kernel(self) -> Functions | None:
        return None if self._fixed.low.any() else shannon_kernel(self._room)

    def chart(self) -> Chart | None:
        fixed, spare = self._fixed, float(self._caps.sum()) - self._room
        if min(self._room, spare) <= DEGENERATE * fixed.size:
            return None
        return CappedRoots(fixed.low, fixed.high, fixed.total, self._count)


class _CappedShares:
    """min(exp(theta - t), `caps`) for each of `count` rows, with the t that makes it sum to 1.

    As t falls, entries reach their caps in the order of log(caps) - theta. If the first k have,

        t = logsumexp(the other entries) - log(1 - the sum of those k caps).

    A wrong k overstates the sum, so the true t is the least of these.
    """

    def __init__(self, caps: Vector, count: int) -> None:
        self._caps = np.tile(caps, count)
        self._log_caps = np.log(self._caps)
        # Orders are indices into the flat vector, a row of them for each of its rows.
        self._starts = caps.size * np.arange(count)[:, None]

    def _uncapped_mass(self, order: NDArray[np.intp]) -> Vector:
        caps = self._caps.take(order)
        caps[:, 1:], caps[:, 0] = caps[:, :-1], 0.0
        mass: Vector = 1 - caps.cumsum(axis=1)
        return mass

    def logs(self, theta: Vector) -> Vector:
        starts = self._starts
        order = (self._log_caps - theta).reshape(starts.size, -1).argsort(axis=1) + starts
        counts = (self._uncapped_mass(order) > FEW_ULPS).sum(axis=1, keepdims=True)
        # Shifting by the entry at which the mass runs out keeps the digits that matter beside a
        # huge entry. Those digits may change the order, so it is found again.
        shifted = theta.reshape(order.shape) - theta.take(order.take(starts + counts - 1))
        first = order[:, : counts.max()]
        keys = self._log_caps.take(first) - shifted.take(first)
        first[:] = order.take(keys.argsort(axis=1) + starts)
        log_sums = np.logaddexp.accumulate(shifted.take(order[:, ::-1]), axis=1)[:, ::-1]
        levels = log_sums[:, : first.shape[1]] - np.log(
            np.maximum(self._uncapped_mass(first), _LEAST_MASS)
        )
        levels[np.arange(first.shape[1]) >= counts] = np.inf
        shifted -= levels.min(axis=1, keepdims=True)
        logs: Vector = np.minimum(shifted.ravel(), self._log_caps)
        return logs
