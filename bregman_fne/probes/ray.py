"""Evidence that a problem has no solution: follow the way that a player has been going, very far.

At each distance d along the ray, -d · slope is what F falls by as d grows by a factor of e. It
stays put for a logarithm, and grows for any power. If F has a lower bound, it fades or changes
sign.
"""

import math
from collections.abc import Callable

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import largest

from ..oracle.base import Oracle
from ..oracle.lagrangian import Lagrangian
from ..oracle.state import State

# The ray is visited at these powers of ten times the way so far.
_DECADES = (0.1, 0.5, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60)
# The fall has faded if it is this fraction of the first.
_FADED = 0.3
# Where F overflows, it must have fallen this many times faster than at the start.
_OVERFLOWING = 1e18
# Entries that have moved by less than this fraction of the farthest may have settled.
_SETTLED = 1e-3
# A constraint holds along the ray if it is missed by at most this fraction of its terms.
_FEASIBLE = 1e-6


def falls_without_end(oracle: Oracle, first: State, state: State) -> bool:
    """Whether the worst case over y keeps falling along a ray from `first` through `state`."""

    def gradient(x: Vector) -> Vector | None:
        y = state.y
        if isinstance(oracle, Lagrangian):
            there = oracle.state(x, oracle.with_multipliers(y))
            allowed = _FEASIBLE * float(oracle.row_sizes(x, np.abs(x)).min(initial=math.inf))
            return None if oracle.is_violated(there, allowed) else there.grad_x
        if oracle.Y is not None and oracle.Y.domain.circumradius() < math.inf:
            # This is the best reply if F is linear in y, and else a guess at it.
            y = oracle.Y.domain.to_vector(oracle.Y.domain.support_point(oracle.grad_y(x, y)), "y")
        return oracle.grad_x(x, y) + oracle.regions[0].slope(x, state.grad_x)

    with oracle.caller.aside():
        return _keeps_falling(oracle.X.domain, first.x, first.grad_x, state.x, gradient)


def rises_without_end(oracle: Oracle, first: State, state: State) -> bool:
    """Whether F keeps rising along a ray in y, at the x of `state`."""

    def gradient(y: Vector) -> Vector:
        return oracle.regions[1].slope(y, -state.grad_y) - oracle.grad_y(state.x, y)

    with oracle.caller.aside():
        return _keeps_falling(oracle.adversary.domain, first.y, first.grad_y, state.y, gradient)


def _keeps_falling(
    domain: ConvexSet,
    start: Vector,
    first_gradient: Vector,
    z: Vector,
    gradient: Callable[[Vector], Vector | None],
) -> bool:
    """`gradient` answers None at a point that is not allowed."""
    whole = z - start
    leading = np.where(np.abs(whole) > _SETTLED * largest(whole), whole, 0.0)
    first_fall = largest(first_gradient) * max(largest(start), 1.0)

    def along(way: Vector) -> bool:
        falls: list[float] = []
        for decades in (-math.inf, *_DECADES):
            try:
                point = domain.project(z + 10.0**decades * way) if falls else z
                slopes = gradient(point)
            except (NonFiniteError, OverflowError):
                return bool(falls) and falls[-1] > _OVERFLOWING * first_fall
            if slopes is None:
                return False
            falls.append(-float(slopes @ (point - z + way)))
            moves_on = not falls[1:] or largest(point - z) > 0.5 * 10.0**decades * largest(way)
            if not (moves_on and falls[-1] > _FADED * max(falls[0], 0.0)):
                return False
        return True

    return bool(whole.any()) and (
        along(leading) or (not np.array_equal(leading, whole) and along(whole))
    )
