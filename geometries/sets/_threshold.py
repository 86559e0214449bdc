"""Shift a vector and clip it so that it sums to a total: the simplex and l1 projections."""

import numpy as np

from ..toolkit.inputs import Vector
from ..toolkit.numerics import EPS, increasing_root

# Up to this length one sort costs less than the calls that filtering makes.
_SORT_BELOW = 1500
# Entries sampled to guess the threshold of a long vector.
_SAMPLE = 8192
# Newton passes before a sort of what remains bounds the worst case.
_MOST_PASSES = 6


_RANKS = np.arange(1.0, 4 * _SAMPLE)


def shrink_to_total(v: Vector, total: float) -> Vector:
    """Project `v` onto the simplex of the given total. `v` is left unchanged."""
    top = v[v.argmax()]
    if v.size <= _SORT_BELOW:
        # Shifting first keeps the total from being lost in large entries.
        z = v - top
        level, count = _sorted_level(z, total)
        z -= level
        np.maximum(z, 0.0, out=z)
        return z if -level * count <= 4 * total else _settle(z, total)
    sample = v[:: max(v.size // _SAMPLE, 4) | 1] - top
    # The threshold of any subset bounds the true one from below.
    floor = _sorted_level(np.append(sample, 0.0) if sample.max() < 0 else sample, total)[0]
    if np.count_nonzero(sample > floor) * 8 < sample.size:
        kept = np.flatnonzero(v >= np.nextafter(top + floor, -np.inf))
        if kept.size * 2 < v.size:
            z = np.zeros(v.size)
            z[kept] = shrink_to_total(v[kept], total)
            return z
    return _newton(
        v, top, max(_sorted_level(sample, total * (sample.size / v.size))[0], floor), total
    )


def _sorted_level(v: Vector, total: float) -> tuple[float, int]:
    """The threshold, and how many entries lie above it, by sorting."""
    ordered = v.copy()
    ordered.sort()
    levels = np.add.accumulate(ordered[::-1])
    levels -= total
    levels /= _RANKS[: v.size] if v.size <= _RANKS.size else np.arange(1.0, v.size + 1)
    last = int(levels.argmax())
    return float(levels[last]), last + 1


def _settle(z: Vector, total: float) -> Vector:
    """Spread the sum's rounding error, which grows with the support, over the support."""
    for _ in range(3):
        excess = z.sum() - total
        if abs(excess) <= 1e-15 * total:
            break
        support = z > 0
        z -= support * (excess / max(np.count_nonzero(support), 1))
        np.maximum(z, 0.0, out=z)
    return z


def _newton(v: Vector, top: float, guess: float, total: float) -> Vector:
    """Newton's method on the sum, in place. Every step but the first stays below the root."""
    z = v - top
    z -= guess
    support = z > 0
    step = (np.maximum(z, 0.0).sum() - total) / max(np.count_nonzero(support), 1)
    count = -1
    for _ in range(_MOST_PASSES):
        z -= step
        np.maximum(z, 0.0, out=z)
        count, before = int(np.count_nonzero(np.greater(z, 0.0, out=support))), count
        if count == before or count == 0:
            return _settle(z, total)
        step = max(z.sum() - total, 0.0) / count
    z -= max(_sorted_level(z[support], total)[0], 0.0)
    return _settle(np.maximum(z, 0.0, out=z), total)


def clip_to_sum(
    v: Vector, low: Vector | float, high: Vector | float, total: float, least: float, most: float
) -> tuple[Vector, float]:
    """clip(v + lift, low, high), and the lift in [least, most] that makes it sum to `total`."""
    z = np.empty_like(v)

    def excess(lift: float) -> tuple[float, float]:
        np.minimum(np.maximum(np.add(v, lift, out=z), low, out=z), high, out=z)
        return float(z.sum()) - total, float(np.count_nonzero((z > low) & (z < high)))

    rounding = 2 * EPS * max(total, most)
    lift = increasing_root(excess, least, most, 0.0 if least else most, rounding)
    # A sum that is off by rounding must not leave crumbs beside the bounds.
    crumb = min(rounding, 8 * EPS * most)
    return np.where(z - low <= crumb, low, np.where(high - z <= crumb, high, z)), lift
