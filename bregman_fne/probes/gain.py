"""A gain counts only if F can show it. That rule is kept here.

A gain is compared with F's *range*: how far F changes when the point moves by its own size, towards
the origin. Unlike the value, the range is not inflated by a constant. Unlike the *terms*, which are
the sum of |z[i]| (|g[i]| + (|H| |z|)[i]), it is not inflated by entries that cancel.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS

from ..oracle.noise import value_noise
from .landscape import Landscape


@dataclass(frozen=True)
class GainRule:
    # This fraction of the range is rounding.
    rounding: float = 1e-14
    # A gain counts from this fraction of the value,
    of_value: float = 1e-9
    # or from this fraction of the range, or of a penalty's value, if that is less.
    of_range: float = 1e-7
    # Without a value, it counts from this fraction of the range.
    without_value: float = 1e-11
    # It never counts within this many rounding errors of the value, or of each entry.
    rounding_errors: float = 100.0
    # In float32 that margin for each entry would hide whole fits, and it is this.
    errors_in_float32: float = 2.0
    # The range is extrapolated from this fraction of the way to the origin.
    shrinking: float = 1e-4
    # F has flattened out if its terms are below this, and are this fraction of its true range.
    flat: float = 1e-6
    # That range counts as at most this, since a pole near the origin says nothing of F's scale.
    largest_range: float = 1e4


RULE = GainRule()


def least_gain(land: Landscape, range_of_f: float, terms: float, precision: float) -> float:
    """The least gain that counts at the point of `land`, given F's range and its `terms`."""
    penalty, errors = abs(land.region.value(land.z)), RULE.rounding_errors * precision
    rounding = RULE.rounding * range_of_f
    if penalty and range_of_f <= terms:
        # A faint penalty may be all that chooses among the minima of f.
        rounding = min(rounding, RULE.of_range * penalty)
    floor = (_errors_of_entries(precision) * precision) ** 2 * terms
    if land.value is None:
        wanted = min(RULE.without_value * range_of_f, RULE.of_range * penalty or math.inf)
        return max(wanted, rounding, floor)
    value = abs(land.value + land.region.value(land.z))
    if value <= rounding or range_of_f > terms:
        # The fit is perfect, or F has flattened out.
        floor = max(floor, rounding)
    wanted = min(RULE.of_value * value, RULE.of_range * range_of_f or math.inf)
    # A sum of squares holds the rounding of its residuals times their sizes.
    return max(wanted, errors * value, precision * math.sqrt(value * range_of_f), floor)


def _errors_of_entries(precision: float) -> float:
    return RULE.rounding_errors if precision == EPS else RULE.errors_in_float32


def _local_range(land: Landscape) -> float:
    """The range of the parabola that fits f on the way to the origin. This takes one gradient."""
    domain = land.region.domain
    nearest = domain.project(np.zeros(land.z.size))
    move = domain.project(land.z + RULE.shrinking * (nearest - land.z)) - land.z
    if not move.any():
        return 0.0
    curvature = float((land.gradient_at(land.z + move) - land.gradient) @ move)
    slope = float(domain.reduced_gradient(land.z, land.gradient) @ move)
    return abs(curvature) / RULE.shrinking**2 + abs(slope) / RULE.shrinking


def true_range(land: Landscape) -> float:
    """By a call at the origin, or half the way there if f is undefined; else zero."""
    origin = land.region.domain.project(np.zeros(land.z.size))
    for point in (origin, 0.5 * (origin + land.z)):
        with suppress(NonFiniteError):
            return _change_in_used_entries(land, point)
    return 0.0


def _change_in_used_entries(land: Landscape, point: Vector) -> float:
    """How far f changes on the way to `point`, but for entries that it takes from their places.

    Those are held at a bound, or would move by more than their own size, as the zeros of a simplex
    do on the way to its centre. A huge cost on them says nothing of f's scale in the others. The
    trapezoid rule tells each entry's share.
    """
    change, move = abs(land.fall_to(point)), point - land.z
    face = land.face_at(land.z)
    is_used = np.zeros(move.size, bool)
    is_used[slice(None) if face is None or face.free is None else face.free] = True
    is_used &= np.abs(move) <= np.abs(land.z)
    if not move[~is_used].any():
        return change
    slopes = land.region.domain.reduced_gradient(land.z, land.gradient + land.gradient_at(point))
    shares = np.abs(slopes * move) / 2
    if shares[~is_used].sum() < change / 2:
        return change
    return min(change, float(shares[is_used].sum()))


def value_rounding(land: Landscape, precision: float) -> float:
    """The difference of values that means nothing, by f's true range and by its measured noise."""
    of_range = RULE.rounding * precision / EPS * min(true_range(land), RULE.largest_range)
    return max(of_range, value_noise(land.region.domain, land.z, land.value_at, land.gradient_at))


def range_if_flat(land: Landscape, terms: float) -> float:
    """The true range, if the `terms` are nothing beside it; else zero.

    Then F has flattened out, as a loss does once a network has separated its data.
    """
    if terms > RULE.flat:
        return 0.0
    found = min(true_range(land), RULE.largest_range)
    return found if terms <= RULE.flat * found else 0.0


def range_beside(land: Landscape, terms: float) -> float:
    """The range where F has not flattened out, which is at most the `terms`."""
    found = min(_local_range(land), terms) or terms
    if land.value is None:
        return found
    if abs(land.value) <= RULE.rounding * found:
        # The fit seems perfect, which a parabola that is far too steep must not decide.
        return min(true_range(land), found) or found
    if RULE.of_range * found < RULE.of_value * abs(land.value):
        # The value seems to be mostly a constant, but it may be a plateau's height.
        return max(min(true_range(land), terms), found)
    return found
