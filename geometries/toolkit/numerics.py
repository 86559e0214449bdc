"""Scalar kernels that keep their accuracy from 1e-300 to 1e300."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dasum, dnrm2, idamax

from .inputs import Vector, quiet

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
# The relative error that a few floating-point operations leave.
FEW_ULPS = 4 * EPS
# A difference below this share of its terms may be the rounding of a long computation.
ROUNDED = 1e-12

# Below this many entries, the cost of a call outweighs that of a pass.
_SHORT = 1000
# Below this relative change a series replaces the closed form, which would cancel.
_SERIES_BELOW = 0.05
# Terms that take the series to rounding error at that change.
_SERIES_TERMS = 13
# Bisection alone pins a float in fewer steps.
_MOST_ROOT_STEPS = 200
# A bracket of less than this width is halved as it stands.
_NARROW = 1e4
# A logarithm below this in size comes from a ratio that has neither overflowed nor underflowed.
_MOST_SAFE_LOG = 700
# Below this relative change the plain formula of `kl_terms` cancels, and another takes over.
_KL_CLOSE = 0.5


def length(v: Vector) -> float:
    """The Euclidean norm, free of overflow and underflow."""
    return float(dnrm2(v)) if v.size else 0.0


def largest(v: Vector) -> float:
    """The max norm."""
    # On a short vector BLAS is ten times quicker. A finite sum shows that there is no NaN to miss.
    if v.ndim == 1 and 0 < v.size < _SHORT and dasum(v) < math.inf:
        return abs(float(v[idamax(v)]))
    return float(max(v.max(), -v.min()))


def lp_norm(z: Vector, p: float) -> float:
    """|z|_p, for any p from 1 to infinity."""
    top = largest(z)
    return top * float(((np.abs(z) / top) ** p).sum() ** (1 / p)) if 0 < top < math.inf else top


def with_signs(sizes: Vector, v: Vector) -> Vector:
    """Give `sizes` the signs of `v`, in place and without negative zeros."""
    np.copysign(sizes, v, out=sizes)
    sizes += 0.0
    return sizes


def power_of_two(size: float) -> float:
    """A power of two within a factor 2 below `size`. Dividing by it is exact."""
    return math.ldexp(0.5, math.frexp(size)[1])


@lru_cache(maxsize=16)
def _series(p: float) -> list[float]:
    """The Taylor coefficients of `power_remainder` from the second on, highest first."""
    terms = [p / 2]
    for k in range(2, _SERIES_TERMS + 1):
        terms.append(terms[-1] * (p - k) / (k + 1))
    return terms[::-1]


def power_remainder(change: Vector, p: float) -> Vector:
    """((1 + c)^p - 1 - p c) / (p - 1) for c >= -1, to full relative accuracy.

    At p = 1 it is the limit, (1 + c) log(1 + c) - c.
    """
    # The float next above -1 stands in for -1, where the logarithm is infinite.
    log = np.log1p(np.maximum(change, EPS / 2 - 1))
    result: Vector = (1 + change) * (log if p == 1 else np.expm1((p - 1) * log) / (p - 1)) - change
    near = np.abs(change) * max(1.0, p / 2) < _SERIES_BELOW
    small, terms = change[near], _series(p)
    if small.size:
        # Horner's rule, in place.
        series = np.full(small.size, terms[0])
        for term in terms[1:]:
            series *= small
            series += term
        result[near] = series * small * small
    return result


def increasing_root(
    function: Callable[[float], tuple[float, float]],
    low: float,
    high: float,
    start: float,
    close_enough: float,
) -> float:
    """The root in [low, high] of an increasing function that returns its value and slope.

    Newton's method, with bisection whenever it leaves the bracket or slows down. The last call of
    `function` is at the returned point, so that callers can keep what it computed.
    """
    point = start
    last_move = move_before_last = math.inf
    for _ in range(_MOST_ROOT_STEPS):
        value, slope = function(point)
        if abs(value) <= close_enough:
            break
        if value > 0:
            high = point
        else:
            low = point
        target = point - value / slope if 0 < slope < math.inf else math.nan
        if target == point:
            break
        # A Newton step must stay in the bracket, and be under half the move before the last.
        if not (low <= target <= high and abs(target - point) < 0.5 * move_before_last):
            target = 0.5 * (low + high)
            if target in (low, high):
                break
        move_before_last = last_move
        last_move = abs(target - point)
        point = target
    return point


def increasing_roots(
    function: Callable[[Vector], tuple[Vector, Vector]],
    lows: Vector,
    highs: Vector,
    start: Vector,
    close_enough: float,
) -> Vector:
    """`increasing_root` for a column of functions. A wide bracket is halved in its exponents."""
    if start.size == 1 and highs.item() - lows.item() < _NARROW:
        # Python's own floats make one search several times quicker.
        def single(t: float) -> tuple[float, float]:
            value, slope = function(np.full(start.shape, t))
            return value.item(), slope.item()

        root = increasing_root(single, lows.item(), highs.item(), start.item(), close_enough)
        return np.full(start.shape, root)
    points = start
    last_moves = moves_before_last = np.full(start.shape, np.inf)
    for _ in range(_MOST_ROOT_STEPS):
        values, slopes = function(points)
        targets = points - values / slopes
        is_open = ~(np.abs(values) <= close_enough) & (targets != points)
        if not is_open.any():
            break
        lows, highs = np.where(values > 0, lows, points), np.where(values > 0, points, highs)
        is_safe = (lows <= targets) & (targets <= highs)
        is_safe &= np.abs(targets - points) < 0.5 * moves_before_last
        targets = np.where(is_safe, targets, _middle(lows, highs))
        is_open &= is_safe | ((lows < targets) & (targets < highs))
        if not is_open.any():
            break
        moves_before_last, last_moves = last_moves, np.abs(targets - points)
        points = np.where(is_open, targets, points)
    return points


def _middle(low: Vector, high: Vector) -> Vector:
    """The middle of an interval; but that of its exponents, if it spans many decades."""
    by_exponents = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    is_wide = np.arcsinh(high) - np.arcsinh(low) > 1
    return np.where(is_wide, by_exponents, low / 2 + high / 2)


@quiet
def kl_terms(new: Vector, old: Vector) -> Vector:
    """new log(new / old) - new + old, to full relative accuracy."""
    change = new - old
    close = np.abs(change) < _KL_CLOSE * old
    if close.all():
        return old * power_remainder(change / old, 1.0)
    terms = np.empty(new.shape)
    a, b = new[~close], old[~close]
    log_ratio = np.log(a / b)
    log_ratio = np.where(np.abs(log_ratio) < _MOST_SAFE_LOG, log_ratio, np.log(a) - np.log(b))
    terms[~close] = np.where(a > 0, a * log_ratio, 0.0) - a + b
    terms[close] = old[close] * power_remainder(change[close] / old[close], 1.0)
    return terms
