"""A strictly convex function of one number, with what follows from its two derivatives."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..toolkit.inputs import Vector, as_array, quiet
from ..toolkit.numerics import EPS, FEW_ULPS
from .checks import check_kernel
from .grid import grid_on

# Newton's method ends at a step of this fraction of its first bracket. The next would be rounding.
_LAST_STEP = 1e-7
# Bisection alone narrows a bracket of the table to rounding in fewer steps.
_MOST_STEPS = 60
# So many entries are solved for at a time, which keeps them in a fast processor cache.
_CACHED = 12_000
# The plain divergence has lost too many digits if it is below this fraction of its terms.
_CANCELLED = 1e-4
# Gauss-Legendre nodes and weights on [-1, 1], for the divergence's integral.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Functions(NamedTuple):
    """The user's h, its two derivatives, and perhaps the inverse of the first."""

    h: Callable[[Any], Any]
    dh: Callable[[Any], Any]
    d2h: Callable[[Any], Any]
    inverse: Callable[[Any], Any] | None = None


class _OnArrays:
    """A user's function, which can neither change its argument nor share it with the answer."""

    def __init__(self, function: Callable[[Any], Any], name: str, sample: Vector) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function of an array, got {function!r:.60}")
        self._function, self._name = function, name
        try:
            self(sample)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{name} must act on each entry of an array, as NumPy's functions do, and leave it "
                f"unchanged; it raised {error!r:.100}"
            ) from error

    @quiet
    def __call__(self, z: Vector) -> Vector:
        given = z.view()
        given.flags.writeable = False
        found = as_array(self._function(given), f"the result of {self._name}")
        if found.shape == z.shape and found.flags.writeable:
            return found
        return np.broadcast_to(found, z.shape).copy()


class Kernel:
    """The `functions` on the interval from `low` to `high`, where they are checked.

    Attributes
    ----------
    nodes, slopes
        A table of h' on which it is finite and strictly increasing.
    is_steep
        For each end, whether it is a bound at which h' is infinite.
    """

    @quiet
    def __init__(self, functions: Functions, low: float, high: float) -> None:
        self.low, self.high, self.grid = low, high, (grid := grid_on(low, high))
        h, dh, d2h, inverse = functions
        self._h, self._dh = _OnArrays(h, "h", grid.points), _OnArrays(dh, "dh", grid.points)
        self.bend = _OnArrays(d2h, "d2h", grid.points)
        slopes = self._dh(grid.points)
        self._inverse = None if inverse is None else _OnArrays(inverse, "inverse", slopes)
        check_kernel(self._h, self._dh, self.bend, self._inverse, grid)
        self._tabulate(slopes)

    @quiet
    def with_functions(self, functions: Functions) -> "Kernel":
        """Another kernel on the same interval, which is trusted, and has no inverse."""
        other, sample = copy.copy(self), self.nodes[:1]
        named = zip(functions[:3], ("h", "dh", "d2h"), strict=True)
        other._h, other._dh, other.bend = (_OnArrays(f, name, sample) for f, name in named)
        other._inverse = None
        other._tabulate(other._dh(self.grid.points))
        return other

    def _tabulate(self, slopes: Vector) -> None:
        """Make the table from h' at the points of the grid."""
        grid, low, high = self.grid, self.low, self.high
        is_finite = np.isfinite(slopes)
        self.is_steep = low > -math.inf and not is_finite[0], high < math.inf and not is_finite[-1]
        points, slopes = grid.points[is_finite], slopes[is_finite]
        if not points.size:
            raise ValueError(f"dh is not finite at z = {low:.6g}; give a set with an interior")
        self._first_finite, self._last_finite = float(points[0]), float(points[-1])
        rises = np.append(True, slopes[1:] > np.maximum.accumulate(slopes)[:-1])
        self.nodes, self.slopes = points[rises], slopes[rises]
        self._widths, self._rises = np.diff(self.nodes), np.diff(self.slopes)
        # A dual point beyond the table leads to an end, or next to one at which h is infinite.
        is_barrier = self._h(grid.points[[0, -1]]) == math.inf
        self._least = self._first_finite if is_barrier[0] and low > -math.inf else low
        self._most = self._last_finite if is_barrier[1] and high < math.inf else high

    def inside(self, z: Vector) -> Vector:
        """`z`, kept within the finite ends, and off those at which h' is infinite."""
        low = self._first_finite if self.low > -math.inf else self.low
        return np.clip(z, low, self._last_finite if self.high < math.inf else self.high)

    def value(self, z: Vector) -> Vector:
        values = self._h(np.clip(z, self.low, self.high))
        # A formula such as z log z is NaN at the end that is its limit.
        is_undefined = np.isnan(values)
        if is_undefined.any():
            values[is_undefined] = self._h(self.inside(z[is_undefined]))
        return values

    def slope(self, z: Vector) -> Vector:
        """h', which at a steep end is taken at the nearest point where it is finite."""
        return self._dh(self.inside(z))

    @quiet
    def mobility(self, z: Vector) -> Vector:
        """1 / h'', or zero where that is not finite."""
        found = np.reciprocal(bends := self.bend(z), out=bends)
        if not np.isfinite(found.sum()):
            found[~np.isfinite(found)] = 0.0
        return found

    @quiet
    def point(self, theta: Vector) -> Vector:
        """The maximiser of theta z - h(z) on the interval; infinite where there is none."""
        least, most = self.slopes[0], self.slopes[-1]
        invert = self._inverse or self._by_newton
        if least < theta.min() and theta.max() < most:
            z = invert(theta)
        else:
            z = np.where(theta <= least, self._least, self._most)
            is_within = (least < theta) & (theta < most)
            z[is_within] = invert(theta[is_within])
        return np.clip(z, self._least, self._most, out=z)

    def _by_newton(self, theta: Vector) -> Vector:
        blocks = np.split(theta.ravel(), range(_CACHED, theta.size, _CACHED))
        return np.concatenate([self._roots(block) for block in blocks]).reshape(theta.shape)

    def _roots(self, targets: Vector) -> Vector:
        """Solve h'(z) = `targets`. The table gives a start, and a bracket for bisection."""
        below = np.searchsorted(self.slopes, targets) - 1
        low, widths = self.nodes[below], self._widths[below]
        z = (targets - self.slopes[below]) / self._rises[below] * widths + low
        high, tolerances = low + widths, _LAST_STEP * widths
        found, open_entries = z, None
        for count in range(_MOST_STEPS):
            excess = self._dh(z) - targets
            steps = excess / self.bend(z)
            is_open = ~(np.abs(steps) <= tolerances)
            ahead = z - steps
            # Newton's first two steps all but always stay in the bracket, which spares passes.
            if count > 1 or not ((low <= ahead) & (ahead <= high)).all():
                low, high = np.where(excess < 0, z, low), np.where(excess > 0, z, high)
                ahead = np.where((low <= ahead) & (ahead <= high), ahead, low / 2 + high / 2)
                is_lost = np.abs(excess) <= EPS * np.abs(targets)
                ahead[is_lost] = z[is_lost]
                is_open &= ~is_lost & (high - low > FEW_ULPS * np.abs(z))
            if open_entries is None:
                found = z = ahead
            else:
                found[open_entries] = z = ahead
            if not is_open.any():
                break
            if count > 1 or 2 * np.count_nonzero(is_open) < z.size:
                kept = np.flatnonzero(is_open)
                open_entries = kept if open_entries is None else open_entries[kept]
                z, targets, low, high, tolerances = (
                    part[kept] for part in (z, targets, low, high, tolerances)
                )
        return np.asarray(found)

    @quiet
    def divergences(self, new: Vector, old: Vector) -> Vector:
        """h(new) - h(old) - h'(old) (new - old), for each entry.

        Where that cancels it is the integral of (new - t) h''(t) from old to new, by quadrature.
        The plain difference vouches for that, so it is never worse than the plain one.
        """
        change = new - old
        terms = self.value(new), self.value(old), self.slope(old) * change
        found = np.where(change == 0, 0.0, terms[0] - terms[1] - terms[2])
        # Between two points of which one is on a barrier, it is infinite either way.
        found[np.isnan(found) | (found == -math.inf)] = math.inf
        sizes = np.abs(terms).sum(axis=0)
        cancels = (found < _CANCELLED * sizes) & (change != 0)
        if cancels.any():
            start, half = old[cancels], change[cancels] / 2
            integral = sum(
                weight * (1 - node) * (half * self.bend(start + (1 + node) * half) * half)
                for node, weight in zip(_NODES, _WEIGHTS, strict=True)
            )
            agrees = np.abs(integral - found[cancels]) <= 4 * FEW_ULPS * sizes[cancels]
            found[cancels] = np.where(agrees, integral, found[cancels])
        return np.maximum(found, 0.0)
