"""The projected step on a box with a fixed sum, accurate however widely the entries differ.

The step is d = clip(v - t, low, high), where `low` <= 0 <= `high` are the rooms that the point
leaves, and the threshold t makes d sum to zero. Two things keep its digits. First, an entry of v
that lies near t is subtracted from all. Second, for any guess at t with the step w, no entry of d
exceeds 2 |w|₁, so rooms beyond that are cut. An entry that is huge, but has no room to move, then
counts for nothing.
"""

import numpy as np
from numpy.typing import NDArray

from ..toolkit.inputs import Vector
from ..toolkit.numerics import largest
from ..toolkit.thresholds import clip_to_sum
from .base import weighted_root

# A solve is trusted if its step is at least this fraction of the bound that set its rounding.
_TRUSTED = 1e-3
# Each further pass gains several decades, so this many cover the range of floats.
_MOST_PASSES = 40


def less_multiplier(zeta: Vector, is_free: NDArray[np.bool_]) -> Vector:
    """Each row of `zeta` less its free entry of least size, or its least entry if none is free.

    At a stationary point the free entries all equal the sum's multiplier. Elsewhere the least of
    them costs the others no digits. The rule is the same for a gradient and for its negative.
    """
    may_serve = is_free | ~is_free.any(axis=-1, keepdims=True)
    at = np.where(may_serve, np.abs(zeta), np.inf).argmin(axis=-1, keepdims=True)
    reduced: Vector = zeta - np.take_along_axis(zeta, at, axis=-1)
    return reduced


def pivot(v: Vector, low: Vector, high: Vector, total: float) -> float:
    """The entry of `v` at which the total runs out, if the largest are filled first."""
    order = np.argsort(-v)
    filled = np.cumsum((high - low)[order])
    last = min(int(np.searchsorted(filled, total - low.sum())), v.size - 1)
    return float(v[order[last]])


def step_with_fixed_sum(v: Vector, low: Vector, high: Vector, level: float) -> tuple[Vector, float]:
    """The step and its push, as `ConvexSet.projected_step`. `level` is a guess at the threshold."""
    reach, lift = np.inf, 0.0
    for _ in range(_MOST_PASSES):
        # No entry rises by more than the others can fall, nor the reverse.
        fall, rise = -low.sum(), high.sum()
        if low.min() < -rise or high.max() > fall:
            low, high = np.maximum(low, -rise), np.minimum(high, fall)
        moves = v - level
        last_reach, guess = reach, moves + lift
        reach = min(reach, 2 * float(np.abs(guess.clip(low, high, out=guess), out=guess).sum()))
        if not reach:
            return np.zeros(v.size), 0.0
        span = 2 * min(max(-float(low.min()), float(high.max())), reach)
        if span == 2 * reach:
            low, high = np.maximum(low, -reach), np.minimum(high, reach)
        sums = (np.add(moves, s, out=guess).clip(low, high, out=guess).sum() for s in (-span, span))
        if not next(sums) <= 0 <= next(sums):
            # The threshold lies within `span` of the pivot.
            level = pivot(v, low, high, 0.0)
            moves = v - level
        step, lift = clip_to_sum(np.clip(moves, -2 * span, 2 * span), low, high, 0.0, -span, span)
        if largest(step) >= _TRUSTED * span or reach > 0.5 * last_reach:
            break
        nearest = float(v[np.abs(moves + lift).argmin()])
        level, lift = nearest, lift + (nearest - level)
    return step, weighted_root(np.abs(moves + lift - step), np.abs(step))
