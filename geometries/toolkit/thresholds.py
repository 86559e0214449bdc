"""Projections onto a fixed sum, by shifting a vector and clipping it.

The projection of v onto the simplex {z >= 0, sum(z) = total} is max(v - t, 0), where the threshold
t is the root of the convex, decreasing, piecewise linear function

    excess(t) = sum(max(v - t, 0)) - total.

References
----------
L. Condat, "Fast projection onto the simplex and the l1 ball", Mathematical Programming 158, 2016.

C. Michelot, "A finite algorithm for finding the projection of a point onto the canonical simplex of
Rⁿ", Journal of Optimization Theory and Applications 50, 1986.
"""

import numpy as np

from .inputs import Vector
from .numerics import EPS, increasing_root

# Up to this length one sort costs less than the calls that filtering makes.
_SORT_BELOW = 1500
# Entries sampled to guess the threshold of a long vector.
_SAMPLE = 8192
# Newton passes before a sort of what remains bounds the worst case.
_MOST_PASSES = 6
# The sample takes at most one entry in this many, so that it costs much less than the whole.
_LEAST_STRIDE = 4
# The entries above the sample's threshold are sought if under one in this many of the sample is.
_SPARSE_SAMPLE = 8
# They are then projected on their own if they are under one in this many of all entries.
_SPARSE_CANDIDATES = 2
# Thresholding that removes more than this many totals leaves rounding in the sum worth correcting.
_MOST_CANCELLED = 4
# A sum is correct once it is this near the total, relative to the total.
_SUM_RTOL = 1e-15
# A correction may clip an entry at zero, and so is repeated up to this many times.
_MOST_CORRECTIONS = 3
# The divisors 1, 2, 3, ... of `_sorted_threshold`, made once for all but very long vectors.
_RANKS = np.arange(1.0, _LEAST_STRIDE * _SAMPLE)
# `clip_to_sum` moves an entry onto a bound from at most this share of the largest lift away.
_SNAP_RTOL = 8 * EPS


def shrink_to_total(v: Vector, total: float) -> Vector:
    """Project `v` onto the simplex of the given total. `v` is left unchanged.

    A short vector is sorted. Of a long one a sample is sorted, which either rules out most entries
    or gives Michelot's iteration a good start.
    """
    top = v[v.argmax()]
    if v.size <= _SORT_BELOW:
        # Shifting first keeps the total from being lost in large entries.
        z = v - top
        threshold, count = _sorted_threshold(z, total)
        z -= threshold
        np.maximum(z, 0.0, out=z)
        return z if -threshold * count <= _MOST_CANCELLED * total else _correct_sum(z, total)

    # An odd stride avoids falling in step with data whose period is a power of two.
    stride = max(v.size // _SAMPLE, _LEAST_STRIDE) | 1
    sample = v[::stride] - top
    # The threshold of any subset bounds the true one from below. The largest entry tightens it.
    subset = np.append(sample, 0.0) if sample.max() < 0 else sample
    lower_bound = _sorted_threshold(subset, total)[0]
    if np.count_nonzero(sample > lower_bound) * _SPARSE_SAMPLE < sample.size:
        candidates = np.flatnonzero(v >= np.nextafter(top + lower_bound, -np.inf))
        if candidates.size * _SPARSE_CANDIDATES < v.size:
            z = np.zeros(v.size)
            z[candidates] = shrink_to_total(v[candidates], total)
            return z
    # A representative sample holds its own share of the total at the true threshold.
    estimate = _sorted_threshold(sample, total * (sample.size / v.size))[0]
    return _michelot(v, top, max(estimate, lower_bound), total)


def _sorted_threshold(v: Vector, total: float) -> tuple[float, int]:
    """The threshold, and how many entries lie above it, by sorting.

    t is the largest, over k, of (the sum of the k largest entries - total) / k.
    """
    ordered = v.copy()
    ordered.sort()
    levels = np.add.accumulate(ordered[::-1])
    levels -= total
    levels /= _RANKS[: v.size] if v.size <= _RANKS.size else np.arange(1.0, v.size + 1)
    last = int(levels.argmax())
    return float(levels[last]), last + 1


def _correct_sum(z: Vector, total: float) -> Vector:
    """Spread the sum's rounding error, which grows with the support, over the support."""
    for _ in range(_MOST_CORRECTIONS):
        excess = z.sum() - total
        if abs(excess) <= _SUM_RTOL * total:
            break
        support = z > 0
        z -= support * (excess / max(np.count_nonzero(support), 1))
        np.maximum(z, 0.0, out=z)
    return z


def _michelot(v: Vector, top: float, guess: float, total: float) -> Vector:
    """The projection by Michelot's iteration, from the threshold `top + guess`.

        t ← t + excess(t) / (the number of entries above t)

    This is Newton's method on a convex function, so every iterate but the guess lies below the
    root, and an entry that is clipped stays so. It ends when the support stops shrinking.
    """
    z = v - top
    z -= guess
    support = z > 0
    step = (np.maximum(z, 0.0).sum() - total) / max(np.count_nonzero(support), 1)
    count = -1
    for _ in range(_MOST_PASSES):
        z -= step
        np.maximum(z, 0.0, out=z)
        before = count
        count = int(np.count_nonzero(np.greater(z, 0.0, out=support)))
        if count == before or count == 0:
            return _correct_sum(z, total)
        step = max(z.sum() - total, 0.0) / count
    z -= max(_sorted_threshold(z[support], total)[0], 0.0)
    return _correct_sum(np.maximum(z, 0.0, out=z), total)


def place_of_rank(v: Vector, rank: int) -> int:
    """The index of the `rank`-th largest entry. In a long vector, a sample first brackets it."""
    if v.size > _LEAST_STRIDE * _SAMPLE:
        sample = v[:: (v.size // _SAMPLE) | 1]
        middle, margin = round(sample.size * (1 - rank / v.size)), int(2 * sample.size**0.5)
        ends = np.clip([middle - margin, middle + margin], 0, sample.size - 1)
        low, high = np.partition(sample, ends)[ends]
        is_above = v > high
        left = rank - np.count_nonzero(is_above)
        between = np.flatnonzero((v >= low) & ~is_above)
        if 0 < left <= between.size:
            return int(between[0 if low == high else np.argpartition(v[between], -left)[-left]])
    return int(np.argpartition(v, -rank)[-rank])


def clip_to_sum(
    v: Vector, low: Vector | float, high: Vector | float, total: float, least: float, most: float
) -> tuple[Vector, float]:
    """clip(v + lift, low, high), and the lift in [least, most] that makes it sum to `total`.

    The sum is increasing and piecewise linear in the lift, and its slope is the number of entries
    strictly between their bounds. Safeguarded Newton's method finds the root.
    """
    sum_rounding = 2 * EPS * max(total, most)
    z, lift = np.empty_like(v), None
    if v.size > _LEAST_STRIDE * _SAMPLE and isinstance(low, float) and isinstance(high, float):
        # Most entries are on a bound whatever the lift, and only the others need be searched.
        is_full = v >= high - least
        is_open = (v > low - most) & ~is_full
        full, count = np.count_nonzero(is_full), np.count_nonzero(is_open)
        if 0 < count * _SPARSE_CANDIDATES < v.size:
            left = total - full * high - (v.size - full - count) * low
            lift = clip_to_sum(v[is_open], low, high, left, least, most)[1]

    def excess(lift: float) -> tuple[float, float]:
        np.add(v, lift, out=z).clip(low, high, out=z)
        missed = float(z.sum()) - total
        if abs(missed) <= sum_rounding:
            return missed, 0.0
        return missed, float(np.count_nonzero((z > low) & (z < high)))

    start = (0.0 if least else most) if lift is None else lift
    lift = increasing_root(excess, least, most, start, sum_rounding)
    # An entry within rounding of a bound is put on it, so that the active set is exact.
    snap = min(sum_rounding, _SNAP_RTOL * most)
    np.copyto(z, high, where=(z >= high - snap) & (z < high))
    np.copyto(z, low, where=(z <= low + snap) & (z > low))
    return z, lift


def clip_rows_to_sum(v: Vector, low: Vector, high: Vector, total: float) -> tuple[Vector, Vector]:
    """clip(v - t, low, high) with each row summing to `total`, and the column of thresholds t.

    A row's sum is linear in t between the breakpoints v - high and v - low. Bisection finds the
    two that hold t, and so the free entries, from which t follows without any cancelling sum.
    """
    leaves_high, meets_low = v - high, v - low
    beyond = np.full((len(v), 1), np.inf)
    breaks = np.sort(np.hstack([-beyond, leaves_high, meets_low, beyond]), axis=1)
    rows, first = np.arange(len(v))[:, None], np.zeros((len(v), 1), np.intp)
    last = first + breaks.shape[1] - 1
    for _ in range(breaks.shape[1].bit_length()):
        middle = (first + last) // 2
        is_enough = np.clip(v - breaks[rows, middle], low, high).sum(1, keepdims=True) >= total
        first, last = np.where(is_enough, middle, first), np.where(is_enough, last, middle)
    before, after = breaks[rows, first], breaks[rows, last]
    at_high, at_low = leaves_high >= after, meets_low <= before
    terms = np.where(at_high, high, np.where(at_low, low, v))
    free = np.count_nonzero(~(at_high | at_low), axis=1, keepdims=True)
    threshold = (terms.sum(1, keepdims=True) - total) / np.maximum(free, 1)
    threshold = np.clip(threshold, before, after)
    return np.where(
        at_high, high, np.where(at_low, low, np.clip(v - threshold, low, high))
    ), threshold
