"""Evidence that a problem has no solution: follow the way that a player has been going, very far.

At each distance d along the ray, take what the objective falls by as d grows by a factor of e. That
stays put for a logarithm, and grows for any power. If there is a lower bound, it fades or changes
sign. It comes from the values if there are any, and else is -d times the slope.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import size_of

from ..oracle.base import Oracle
from ..oracle.state import State
from .feasibility import least_violation

# The ray is visited at these powers of ten times the way so far.
_DECADES = (0.1, 0.5, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60)
# The fall has faded if it is this fraction of the first.
_FADED = 0.3
# Where F overflows, it must have fallen this many times faster than at the start.
_OVERFLOWING = 1e18
# Entries that have moved by less than this fraction of the farthest may have settled.
_SETTLED = 1e-3
# The way is known to this fraction. A ray that climbs at a smaller angle has met a valley's side.
_AIM = 1e-10
# A constraint holds along the ray if it is missed by at most this fraction of its terms.
_FEASIBLE = 1e-6
# Where y's gap is infinite, its gradient may grow by this factor along the ray.
_SAME_PULL = 2.0


class _Height(NamedTuple):
    """A bound on the objective, which is None without values, and its gradient."""

    value: float | None
    gradient: Vector


def falls_without_end(oracle: Oracle, first: State, state: State) -> bool:
    """Whether the primal value keeps falling, on feasible points, from `first` through `state`."""
    with oracle.caller.aside():
        for way in _ways(first.x, state.x):
            falls = _keeps_falling(
                oracle.X.domain, state.x, way, _first_fall(first.x, first.grad_x),
                lambda x: _primal_height(oracle, state, x),
            )  # fmt: skip
            if falls and _starts_feasible(oracle, state, way):
                return True
    return False


def rises_without_end(oracle: Oracle, first: State, state: State) -> bool:
    """Whether F keeps rising along a ray in y, at the x of `state`."""
    region, x = oracle.regions[1], state.x

    def height(y: Vector) -> _Height:
        value = region.value(y) - oracle.value(x, y) if oracle.has_value else None
        return _Height(value, region.slope(y, -state.grad_y) - oracle.grad_y(x, y))

    first_fall = _first_fall(first.y, first.grad_y)
    with oracle.caller.aside():
        ways = _ways(first.y, state.y)
        return any(_keeps_falling(region.domain, state.y, way, first_fall, height) for way in ways)


def _primal_height(oracle: Oracle, state: State, x: Vector) -> _Height | None:
    """The worst case over y at `x`; None if `x` is not feasible, or if y may gain without bound."""
    if oracle.constraints and not _is_feasible(oracle, x, state.y):
        return None
    y, gap, oracle = oracle.own_part(state.y), 0.0, oracle.unconstrained
    if oracle.Y is not None:
        region, slopes = oracle.regions[1], oracle.grad_y(x, y)
        if region.domain.circumradius() < math.inf:
            if oracle.linear_in_y and region.penalty is None:
                y = region.domain.to_vector(region.domain.support_point(slopes), "y")
            gap = region.gap(y, -slopes)
        elif length(slopes) > _SAME_PULL * length(state.grad_y):
            gap = region.gap(y, -slopes)
        if gap == math.inf:
            return None
        if not oracle.has_value and gap:
            # This is a guess at the best reply, whose slope stands in for that of the bound.
            y = region.domain.to_vector(region.domain.support_point(slopes), "y")
    value = oracle.value(x, y) + oracle.regions[0].value(x) + gap if oracle.has_value else None
    return _Height(value, oracle.grad_x(x, y) + oracle.regions[0].slope(x, state.grad_x))


def _is_feasible(oracle: Oracle, x: Vector, y: Vector) -> bool:
    there = oracle.state(x, oracle.with_multipliers(y))
    allowed = _FEASIBLE * float(oracle.row_sizes(x, np.abs(x)).min(initial=math.inf))
    return not oracle.is_violated(there, allowed)


def _starts_feasible(oracle: Oracle, state: State, way: Vector) -> bool:
    """Whether the same way is feasible from near the start, where rounding hides no violation."""
    if not oracle.constraints:
        return True
    y, sizes = oracle.with_multipliers(state.y), oracle.row_sizes(oracle.first_x)
    enough = np.full(sizes.size, _FEASIBLE**2 * size_of(oracle.first_x))
    x = least_violation(oracle, y, [oracle.first_x], 1 / sizes, enough).x
    points = (oracle.X.domain.project(x + k * size_of(x) / largest(way) * way) for k in (1, 1e3))
    return all(_is_feasible(oracle, point, y) for point in points)


def _ways(start: Vector, z: Vector) -> Iterator[Vector]:
    """The way so far without the entries that may have settled, and then with them."""
    whole = z - start
    leading = np.where(np.abs(whole) > _SETTLED * largest(whole), whole, 0.0)
    if whole.any():
        yield leading
    if not np.array_equal(leading, whole):
        yield whole


def _first_fall(start: Vector, gradient: Vector) -> float:
    return largest(gradient) * max(largest(start), 1.0)


def _keeps_falling(
    domain: ConvexSet,
    z: Vector,
    way: Vector,
    first_fall: float,
    height: Callable[[Vector], _Height | None],
) -> bool:
    """`height` answers None at a point that is not allowed."""
    falls: list[float] = []
    last, last_distance = None, 1.0
    for decades in (-math.inf, *_DECADES):
        distance = 1 + 10.0**decades
        try:
            point = domain.project(z + 10.0**decades * way) if last else z
            here = height(point)
        except NonFiniteError:
            return bool(falls) and falls[-1] > _OVERFLOWING * first_fall
        if here is None or (last and largest(point - z) <= 0.5 * 10.0**decades * largest(way)):
            return False
        terms = here.gradient * (point - z + way)
        if here.value is None:
            falls.append(-float(terms.sum()))
        elif last and last.value is not None:
            falls.append((last.value - here.value) / math.log(distance / last_distance))
        if falls and not falls[-1] > _FADED * max(falls[0], 0.0):
            return decades > 1 and abs(terms.sum()) < _AIM * np.abs(terms).sum()
        last, last_distance = here, distance
    return True
