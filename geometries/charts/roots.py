"""Square roots of weights, in which the entropy's Hessian is constant.

Logarithms would do that for Burg's entropy, but their steps stall near zero, where every gradient
in a logarithm vanishes.
"""

import numpy as np

from ..sets.structure import Bounds
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import EPS, TINY, increasing_roots
from .chart import Chart

# One step leaves a root at least this share of itself, and so a weight about a tenth.
KEPT = 0.3
# Without a ball, the two roots of each entry share a slack of this share of the point's l1 norm.
_FREE_SLACK = 1e-3
# The logarithm of the constant of `CappedRoots` is sought within plus or minus this.
_MOST_LOG_CONSTANT = 200.0
# That search ends when the sum is this near its total, relative to the mass above the floors.
_SUM_RTOL = 2 * EPS
# A cap that cannot bind is moved to this many times that mass, where the angle is all but a root.
_IDLE_CAP = 4


class SimplexRoots(Chart):
    """z = total * u² / |u|², in each of `count` rows of length `n`."""

    def __init__(self, n: int, total: float, count: int = 1) -> None:
        super().__init__(n * count)
        self._total = total
        self._n = n
        self._ones = np.ones(n)

    def _sums(self, v: Vector) -> Vector:
        """Each row's sum, in the places of that row."""
        sums: Vector = v.reshape(-1, self._n) @ self._ones
        return sums if sums.size == 1 else np.repeat(sums, self._n)

    def coordinates(self, z: Vector) -> Vector:
        return np.sqrt(np.maximum(z, 0.0) / self._total)

    def point(self, u: Vector) -> Vector:
        squares = u * u
        squares *= self._total / self._sums(squares)
        return squares

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        squares = u * u
        sums = self._sums(squares)
        return (zeta - self._sums(squares * zeta) / sums) * u * (2 * self._total / sums)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        return u * np.sqrt(self._sums(near * near) / self._sums(u * u))

    def limited(self, u: Vector, trial: Vector) -> Vector:
        return np.maximum(trial, KEPT * u)


class SignedRoots(Chart):
    """z = u² - v², where the squares sum to the `radius` of an l1 ball, if there is one."""

    def __init__(self, n: int, radius: float | None) -> None:
        super().__init__(2 * n)
        self._radius = radius
        self._shares = None if radius is None else SimplexRoots(2 * n, radius)

    def coordinates(self, z: Vector) -> Vector:
        sizes = np.abs(z)
        # Both roots of an entry share the slack. Without any, an entry could not change its sign.
        if self._radius is None:
            slack = _FREE_SLACK * (sizes.sum() or 1.0)
        else:
            slack = self._radius - sizes.sum()
        parts = np.concatenate([sizes + z, sizes - z]) / 2 + max(slack, 0.0) / (2 * z.size)
        return self._shares.coordinates(parts) if self._shares else np.sqrt(parts)

    def point(self, u: Vector) -> Vector:
        positive, negative = (self._shares.point(u) if self._shares else u * u).reshape(2, -1)
        z: Vector = positive - negative
        return z

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        both = np.concatenate([zeta, -zeta])
        return self._shares.gradient(u, both) if self._shares else 2 * u * both

    def aligned(self, u: Vector, near: Vector) -> Vector:
        return self._shares.aligned(u, near) if self._shares else u

    def limited(self, u: Vector, trial: Vector) -> Vector:
        return np.maximum(trial, KEPT * u)


def _acute(u: Vector, trial: Vector, root: Vector) -> Vector:
    """`trial`, kept away from the angles u / root of 0 and π / 2, which stand for the bounds."""
    right = 0.5 * np.pi * root
    return np.minimum(np.maximum(trial, KEPT * u), right - KEPT * (right - u))


class BoxRoots(Chart):
    """z is a lone bound plus or minus u², and u itself where there is no bound.

    Between two bounds z = lower + width · sin²(u / sqrt(width)), which is about lower + u² near 0.
    """

    def __init__(self, box: Bounds) -> None:
        super().__init__(box.low.size)
        low, high = np.isfinite(box.low), np.isfinite(box.high)
        self._box = box
        self._sign = np.where(low, 1.0, -1.0)
        self._origin = np.where(low, box.low, np.where(high, box.high, 0.0))
        self._between, self._free = np.flatnonzero(low & high), np.flatnonzero(~low & ~high)
        self._width = (box.high - box.low)[self._between]
        self._root = np.sqrt(np.maximum(self._width, TINY))

    def coordinates(self, z: Vector) -> Vector:
        u: Vector = np.sqrt(np.abs(z - self._origin))
        rest = np.sqrt(np.abs((self._box.high - z)[self._between]))
        u[self._between] = self._root * np.arctan2(u[self._between], rest)
        u[self._free] = z[self._free]
        return u

    def point(self, u: Vector) -> Vector:
        z: Vector = self._origin + self._sign * u * u
        at = self._between
        if at.size:
            inside = self._origin[at] + self._width * np.sin(u[at] / self._root) ** 2
            z[at] = np.minimum(inside, self._box.high[at])
        z[self._free] = u[self._free]
        return z

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        slopes: Vector = 2 * self._sign * u
        at = self._between
        if at.size:
            slopes[at] = self._width / self._root * np.sin(2 * u[at] / self._root)
        slopes[self._free] = 1.0
        slopes *= zeta
        return slopes

    def limited(self, u: Vector, trial: Vector) -> Vector:
        at = self._between
        found = np.maximum(trial, KEPT * u)
        found[at] = _acute(u[at], trial[at], self._root)
        found[self._free] = trial[self._free]
        return found


class CappedRoots(Chart):
    """z - lower = width * c sin² / (c sin² + cos²) of an angle, with the c that fixes the sum.

    Each of `count` rows has these bounds, and a c of its own.
    """

    def __init__(self, lower: Vector, upper: Vector, total: float, count: int = 1) -> None:
        super().__init__(count * lower.size)
        self._lower, self._upper, self._count = lower, upper, count
        # The mass that the entries hold above their floors.
        self._room = total - float(lower.sum())
        self._width = np.where(upper - lower < self._room, upper - lower, _IDLE_CAP * self._room)
        self._root = np.sqrt(np.maximum(self._width, TINY) / self._room)

    def _rows(self, v: Vector) -> Vector:
        return v.reshape(self._count, -1)

    def coordinates(self, z: Vector) -> Vector:
        held = np.clip(self._rows(z) - self._lower, 0.0, self._width)
        return np.ravel(self._root * np.arctan2(np.sqrt(held), np.sqrt(self._width - held)))

    @quiet
    def _constants(self, up: Vector, down: Vector) -> Vector:
        """The column of c at which the rows have their sums, by Newton's method on log(c)."""

        def excess(log_c: Vector) -> tuple[Vector, Vector]:
            raised = np.exp(log_c) * up
            scale = 1 / (raised + down)
            held = raised * scale
            sums, slopes = held @ self._width, (held * (down * scale)) @ self._width
            return sums[:, None] / self._room - 1, slopes[:, None] / self._room

        most = np.full((self._count, 1), _MOST_LOG_CONSTANT)
        return np.exp(increasing_roots(excess, -most, most, 0 * most, _SUM_RTOL))

    def _shares(self, u: Vector) -> tuple[Vector, Vector, Vector]:
        """Each entry's share of its width, what is left of that, and the share's slope."""
        angle = self._rows(u) / self._root
        sine, cosine = np.sin(angle), np.cos(angle)
        up, down = sine * sine, cosine * cosine
        c = self._constants(up, down)
        scale = 1 / (c * up + down)
        return c * up * scale, down * scale, 2 * c * sine * cosine * scale * scale / self._root

    def point(self, u: Vector) -> Vector:
        return np.minimum(self._lower + self._width * self._shares(u)[0], self._upper).ravel()

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        shares, rest, slopes = self._shares(u)
        # c moves with u to keep the sum. These are the entries' derivatives in log(c).
        response = self._width * shares * rest
        multipliers = np.vecdot(response, self._rows(zeta)) / np.maximum(response.sum(axis=1), TINY)
        return np.ravel((self._rows(zeta) - multipliers[:, None]) * self._width * slopes)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        # These angles give the same point with the constant of `near`, if that of `u` is 1.
        angle, other = self._rows(u) / self._root, self._rows(near) / self._root
        c = self._constants(np.sin(other) ** 2, np.cos(other) ** 2)
        acute = np.arctan2(np.abs(np.sin(angle)), np.sqrt(c) * np.abs(np.cos(angle)))
        return np.ravel(self._root * acute)

    def limited(self, u: Vector, trial: Vector) -> Vector:
        return _acute(self._rows(u), self._rows(trial), self._root).ravel()
