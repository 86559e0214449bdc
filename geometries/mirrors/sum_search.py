"""A kernel's mirror map under one multiplier: on simplices and l1 balls, for many rows at once.

With ν the multiplier of the sum, the point is z(ν) = clip((h')⁻¹(theta - ν), low, high). Its sum
falls as ν grows, at the rate Σ 1/h''(z) over the entries that are free. Newton's method runs on the
logarithm of that sum, which for Shannon's kernel is a line.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.kernel import Kernel
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, increasing_roots

# The search ends when a sum is right to this fraction. The rest is corrected to first order.
_CLOSE = 1e-10
# It has failed if rounding has left more than this one.
_FAILED = 1e-8
# A failed search is repeated, in the differences from the entry that was nearest to ν.
_MOST_SEARCHES = 3
# A row of more entries than this first gets its ν from a summary of so many bins.
_LONG_ROW = 200_000
_BINS = 30_000


class _Sums(NamedTuple):
    """Asks for the ν at which each row of `sizes(theta - ν)` sums to `total`.

    `mobility(sizes, theta - ν)` is their derivative. Each sum exceeds `floor`, which may be -inf.
    """

    sizes: Callable[[Vector], Vector]
    mobility: Callable[[Vector, Vector], Vector]
    total: float
    floor: float


@quiet
def on_simplices(
    kernel: Kernel, theta: Vector, low: Vector, high: Vector, inner: Vector
) -> tuple[Vector, Vector]:
    """Each row's point and dual point. Each row has the bounds, and the sum of `inner`."""
    total = float(inner.sum())
    floor, has_own_bounds = float(low.sum()), low.max() > kernel.low or high.min() < kernel.high
    if not has_own_bounds:
        low, high = low[:1], high[:1]

    def sizes(dual: Vector) -> Vector:
        z = kernel.point(dual)
        return np.clip(z, low, high, out=z) if has_own_bounds else z

    def mobility(z: Vector, dual: Vector) -> Vector:
        is_free = (z > low) & (z < high if has_own_bounds else dual <= kernel.slopes[-1])
        return kernel.mobility(z) * is_free

    # Beyond these multipliers, every entry is on one side of that of `inner`.
    of_inner = kernel.slope(inner if has_own_bounds else inner[:1])
    is_plain = not has_own_bounds and kernel.high + (inner.size - 1) * kernel.low >= total
    if is_plain and kernel.high < np.inf:
        # The largest entry alone takes all at the first multiplier.
        theta = theta - theta.max(axis=1, keepdims=True)
        bracket = [np.full((len(theta), 1), -slope) for slope in (kernel.slopes[-1], of_inner[0])]
    else:
        bracket = [pick(theta - of_inner, axis=1, keepdims=True) for pick in (np.min, np.max)]
    sums, start = _Sums(sizes, mobility, total, floor), bracket[0]
    if theta.size == inner.size > _LONG_ROW and not has_own_bounds:
        start = _estimate(sums, theta[0], *bracket)
    z, dual = _solved(sums, theta, bracket[0], bracket[1], start)
    return np.clip(z, low, high, out=z), dual


@quiet
def on_l1_balls(kernel: Kernel, theta: Vector, radius: float) -> tuple[Vector, Vector]:
    """Each row's point and dual point. The multiplier soft-thresholds theta about h'(0)."""
    z, dual = kernel.point(theta), theta.copy()
    outside = np.flatnonzero(np.abs(z).sum(axis=1) > radius)
    if not outside.size:
        return z, dual
    level = float(kernel.slope(np.zeros(1))[0])
    signs, excess = np.sign(theta[outside] - level), np.abs(theta[outside] - level)
    top = excess.max(axis=1, keepdims=True)

    def sizes(kept: Vector) -> Vector:
        return np.abs(kernel.point(level + signs * np.maximum(kept, 0.0))) * (kept > 0)

    def mobility(size: Vector, kept: Vector) -> Vector:
        return kernel.mobility(signs * size) * (kept > 0)

    # An entry that keeps this much takes the whole radius.
    most = float(np.abs(kernel.slopes[[0, -1]] - level).max())
    sums = _Sums(sizes, mobility, radius, 0.0)
    least = -np.minimum(top, most)
    found, kept = _solved(sums, excess - top, least, 0 * top, least)
    z[outside] = signs * np.maximum(found, 0.0) + 0.0
    dual[outside] = level + signs * np.maximum(kept, 0.0)
    return z, dual


def _estimate(sums: _Sums, theta: Vector, least: Vector, most: Vector) -> Vector:
    """ν for a summary of one long row: two points a bin, with the bin's mean and variance."""
    lowest = theta.min()
    width = (theta.max() - lowest) / _BINS
    if not 0 < width < np.inf:
        return least
    places = (theta - lowest) / width
    bins = places.astype(np.intp)
    places -= bins
    counts = np.bincount(bins)
    used = np.flatnonzero(counts)
    counts, first = counts[used], np.bincount(bins, places)[used]
    second = np.bincount(bins, np.square(places, out=places))[used]
    means = lowest + width * (used + first / counts)
    spreads = width * np.sqrt(np.maximum(second / counts - (first / counts) ** 2, 0.0))
    weights = np.tile(counts / 2, 2)
    summary = sums._replace(
        sizes=lambda dual: weights * sums.sizes(dual),
        mobility=lambda z, dual: weights * sums.mobility(z / weights, dual),
    )
    nu = _search(summary, np.append(means - spreads, means + spreads)[None], least, most, least)[1]
    return nu if np.isfinite(nu).all() else least


def _solved(
    sums: _Sums, theta: Vector, least: Vector, most: Vector, start: Vector
) -> tuple[Vector, Vector]:
    """The sizes, and theta - ν, for a ν between the columns `least` and `most`."""
    for _ in range(_MOST_SEARCHES):
        z, nu, excess, scale = _search(sums, theta, least, most, start)
        dual = theta - nu
        if (np.abs(excess) <= _FAILED * scale).all():
            break
        # A ν that is huge beside the entries about it cannot resolve them.
        nearest = np.take_along_axis(theta, np.abs(dual).argmin(axis=1, keepdims=True), axis=1)
        room = FEW_ULPS * np.maximum(np.abs(least), np.abs(most))
        theta, least, most = theta - nearest, least - nearest - room, most - nearest + room
        start = least
    if (np.abs(excess) > FEW_ULPS * scale).any():
        mobility = sums.mobility(z, dual)
        rates = mobility.sum(axis=1, keepdims=True)
        change = np.where(rates > 0, excess / rates, 0.0)
        z -= np.multiply(mobility, change, out=mobility)
        dual -= change
    return z, dual


def _search(
    sums: _Sums, theta: Vector, least: Vector, most: Vector, nu: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """The sizes, ν, each sum's excess, and its terms' size."""
    room = sums.total - sums.floor
    z = excess = scale = theta

    def shortfall(nu: Vector) -> tuple[Vector, Vector]:
        """The relative one, and the slope with which a step is Newton's on the logarithm."""
        nonlocal z, excess, scale
        dual = theta - nu
        z = sums.sizes(dual)
        reached = z.sum(axis=1, keepdims=True)
        excess = reached - sums.total
        scale = reached if sums.floor == 0 else np.abs(z).sum(axis=1, keepdims=True)
        missed = np.where(np.isinf(scale) | (scale == 0), -np.sign(excess), -excess / scale)
        if (np.abs(missed) <= _CLOSE).all():
            return missed, scale
        wanted = excess if room == np.inf else (room + excess) * np.log1p(excess / room)
        return missed, sums.mobility(z, dual).sum(axis=1, keepdims=True) * (missed / -wanted)

    nu = increasing_roots(shortfall, least, most, nu, _CLOSE)
    return z, nu, excess, scale
