"""The second test of the default tolerance: on a bounded set, the linearised gap.

If F is convex in a player, its gap bounds what that player can still gain, however F is
conditioned.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS
from geometries.toolkit.sampling import size_of

from ..probes.neighbourhood import Local


@dataclass(frozen=True)
class GapRule:
    # A gap may be this fraction of F's scale.
    allowed: float = 1e-6
    # That scale is at least this fraction of the value, since the terms may vanish at a solution.
    least_scale: float = 1e-6
    # A gap settles the matter below this fraction of the scale, or at once where the run has
    # stalled.
    settling: float = 1e-11
    # Where no probe follows, it must also be below this fraction of the player's own terms.
    settling_of_terms: float = 1e-9
    # One below this comes from a guard such as sqrt(r + 1e-300), and is never too large.
    underflow: float = 1e-150
    # Whatever the value, it is tiny below this fraction of its terms.
    tiny: float = 1e-11
    # Its rounding is this many errors in each of its terms,
    rounding_errors: float = 10.0
    # or this many where the run has stalled.
    rounding_errors_at_stall: float = 1e3
    # The value may be zero if it is at most this multiple of the gap.
    zero_value: float = 10.0
    # A set that is this many times larger than the point stands in for all of space.
    far_bounds: float = 1e6


_RULE = GapRule()


class Gap(NamedTuple):
    """A player's gap, the most that it may be, and the size below which nothing else is asked."""

    size: float
    allowed: float
    settling: float

    @property
    def is_too_large(self) -> bool:
        return self.size > self.allowed

    @property
    def settles(self) -> bool:
        return self.size <= min(self.allowed, self.settling)


NO_GAP = Gap(math.inf, math.inf, 0.0)


def weigh_gap(
    player: Local,
    response: Vector,
    noise: Vector,
    value: float | None,
    all_terms: float,
    has_stalled: bool,
    is_linear: bool,
) -> Gap:
    """The gap of a player whose gradient has this `response` and measured `noise`.

    Its terms are those of the entries that the point or the best vertex uses. The others, however
    large their gradients, add nothing to its rounding. `is_linear` says that F is linear in this
    player.
    """
    region, z, gradient = player.side
    # F's scale is its value, unless that is mostly a constant.
    scale = all_terms if value is None else min(abs(value), all_terms)
    allowed = _RULE.allowed * max(scale, _RULE.least_scale * abs(value or 0.0))
    if region.domain.circumradius() > _RULE.far_bounds * size_of(z):
        return NO_GAP
    try:
        gap = region.gap(z, gradient)
        own_terms = float(player.sizes @ (response + player.forces))
        settling = (_RULE.allowed if has_stalled else _RULE.settling) * scale
        if is_linear or value is None:
            # The scale may be inflated by a constant and by a far origin, and no probe follows.
            settling = min(settling, _RULE.settling_of_terms * own_terms)
        if region.penalty is not None or value is None:
            # With a penalty the gap is only a bound, and without a value it has no scale.
            return Gap(gap, math.inf, settling)
        if gap <= allowed:
            return Gap(gap, allowed, max(settling, _RULE.tiny * own_terms))
        used = player.sizes + np.abs(region.domain.support_point(-gradient))
    except NonFiniteError:
        return NO_GAP
    terms = float(used @ response)
    errors = _RULE.rounding_errors_at_stall if has_stalled else _RULE.rounding_errors
    rounding = errors * EPS * (terms + float(used @ np.abs(gradient))) + float(used @ noise)
    allowed = max(allowed, rounding, _RULE.underflow)
    if abs(value) <= _RULE.zero_value * max(gap, _RULE.tiny * terms):
        allowed = max(allowed, _RULE.tiny * terms)
    return Gap(gap, allowed, _RULE.tiny * terms)
