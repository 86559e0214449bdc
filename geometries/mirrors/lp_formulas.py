"""The calculus of |z|_p² / 2. Every power is taken of a ratio that is at most 1."""

import math

import numpy as np

from ..toolkit.inputs import Vector
from ..toolkit.numerics import (
    EPS,
    FEW_ULPS,
    TINY,
    increasing_root,
    largest,
    lp_norm,
    power_of_two,
    power_remainder,
)

# A bracket in logarithms is widened by this, so that rounding cannot leave the root outside.
_BRACKET_MARGIN = 1e-9
# `shrink_dual` ends its search when log(sum / total) is this near zero.
_SUM_TOLERANCE = 8 * EPS
# With more entries than this it pays to drop those that are zero during that search.
_PRUNE_ABOVE = 1000
# They are dropped once under one in this many entries is positive.
_PRUNE_RATIO = 2
# `recentered_step` ends its search when the logarithm of the step's norm is known to this.
_NORM_TOLERANCE = 1e-14


def lp_gradient(z: Vector, p: float) -> Vector:
    """The gradient of |z|_p² / 2, which is sign(z) |z|^(p - 1) |z|_p^(2 - p).

    The same map with the conjugate exponent q = p / (p - 1) is its inverse.
    """
    sizes = np.abs(z)
    top = sizes.max()
    if not top:
        return sizes
    sizes /= top
    powers: Vector = sizes ** (p - 1)
    powers *= top * (powers @ sizes) ** (2 / p - 1)
    return np.copysign(powers, z, out=powers)


def lp_divergence(new: Vector, old: Vector, p: float) -> float:
    """The Bregman divergence of |z|_p² / 2, as a sum of terms that are not negative.

    The function is h(A) with A = sum |z|^p and h(A) = A^(2/p) / 2, so its divergence is that of h
    plus h'(A) times that of A.
    """
    top = max(largest(new), largest(old))
    if not top:
        return 0.0
    scale = power_of_two(top)
    a, b = new / scale, old / scale
    powers = np.abs(b) ** (p - 1)
    mass = float(powers @ np.abs(b))
    slopes = p * np.copysign(powers, b)

    # The divergence of A, entry by entry. Where a is close to b the plain formula cancels.
    terms = np.abs(a) ** p - powers * np.abs(b) - slopes * (a - b)
    close = np.abs(a - b) < np.abs(b)
    remainders = power_remainder((a - b)[close] / b[close], p)
    terms[close] = (p - 1) * (powers * np.abs(b))[close] * remainders
    inner = float(np.maximum(terms, 0.0).sum())

    # The divergence of 2 h, from A(b) = mass to A(a) = mass + change.
    change = inner + float(slopes @ (a - b))
    r = 2 / p
    if abs(change) < mass:
        outer = mass**r * (r - 1) * float(power_remainder(np.array([change / mass]), r)[0])
    else:
        outer = max(max(mass + change, 0.0) ** r - mass**r - r * mass ** (r - 1) * change, 0.0)
    return 0.5 * float(outer + r * mass ** (r - 1) * inner) * scale * scale


def shrink_dual(theta: Vector, q: float, constant: float, total: float, *, exactly: bool) -> Vector:
    """The gradient of |max(theta - t, 0)|_q² / (2 C), with the t that makes it sum to `total`.

    This is the mirror map of C |z|_p² / 2 on a simplex, with C the `constant`. Unless `exactly`, t
    is not negative and the sum may fall short, which gives the map on an l1 ball.

    The unknown is the height h = max(theta) - t, which lies between C * total / d^(2/q) and C *
    total. With w = max(theta - t, 0) / h, and s0, s1 and s2 the sums of w^(q - 2), w^(q - 1) and
    w^q over the support, the gradient sums to h · s1 · s2^(2/q - 1) / C. Newton's method runs on
    the logarithm of that against log(h).
    """
    top = float(theta.max())
    # Heights are measured in units of the largest possible one. Deeper entries end at zero.
    unit = constant * total if exactly else min(constant * total, top)
    z = np.zeros(theta.size)
    if not unit:
        return z
    kept = (theta >= np.nextafter(top - unit, -np.inf)).nonzero()[0]
    depths = (top - (theta if kept.size == z.size else theta[kept])) / unit
    offset = math.log(unit / total / constant) if unit / total / constant > TINY else -math.inf
    # Each call of `log_excess` leaves the gradient here, as powers · size · unit / C.
    powers = depths
    size = 0.0

    def log_excess(log_height: float) -> tuple[float, float]:
        """log(sum / total) and its slope."""
        nonlocal kept, depths, powers, size
        w = depths * -math.exp(-log_height)
        w += 1
        np.maximum(w, 0.0, out=w)
        powers = w ** (q - 2) if q > 2 else np.sign(w)
        s0 = powers.sum()
        powers *= w
        s1, s2 = float(powers.sum()), float(powers @ w)
        size = math.exp(log_height) * s2 ** (2 / q - 1)
        value = math.log(size * s1) + offset
        if value > 0 and w.size > _PRUNE_ABOVE:
            # The root is lower still, so what has dropped out stays out.
            live = w > 0
            if np.count_nonzero(live) * _PRUNE_RATIO < w.size:
                kept, depths, powers = kept[live], depths[live], powers[live]
        return value, (q - 1) * s0 / s1 + (2 - q) * s1 / s2

    value, slope = log_excess(0.0)
    if value > 0:
        least = -2 / q * math.log(theta.size) - _BRACKET_MARGIN
        increasing_root(log_excess, least, 0.0, max(-value / slope, least), _SUM_TOLERANCE)
    if value > 0 or exactly:
        powers *= total / powers.sum()
    else:
        powers *= size * unit / constant
    if kept.size == z.size:
        return powers
    z[kept] = powers
    return z


def recentered_step(theta: Vector, origin: Vector, p: float, slack: float | None) -> Vector:
    """The d that maximises <theta, d> - |d|_p² / 2 while origin + d stays feasible.

    The set is a simplex if `slack` is None. Otherwise it is an l1 ball whose boundary, `slack` away
    from `origin`, binds. Given the constraint's multiplier t and size = |d|_p, let

        g(v) = sign(v) · size · |v / size|^(1 / (p - 1)).

    Then

        d = max(g(theta - t), -origin)                   on the simplex,
        d = clip(-origin, g(theta - t), g(theta + t))    on the ball.

    Two nested scalar equations remain: the inner search finds the t that meets the constraint, and
    the outer one the size that agrees with d.
    """
    power = 1 / (p - 1)
    if slack is None:
        theta = theta - theta.max()
    scale = largest(theta)
    if not scale:
        return theta
    theta, origin, room = theta / scale, origin / scale, (slack or 0.0) / scale
    sizes = np.abs(origin)
    # Scaling theta brackets the multiplier. Each inner search starts where the last one ended.
    bracket = (-1.0, 0.0) if slack is None else (0.0, 1.0)
    multiplier = 0.5 * sum(bracket)
    d = theta

    def g(v: Vector, size: float) -> Vector:
        return np.copysign(size * np.abs(v / size) ** power, v)

    def log_mismatch(log_size: float) -> tuple[float, float]:
        """log(size / |d|_p) for the step d that this size gives, and its slope."""
        nonlocal multiplier
        size = math.exp(log_size)
        signs = rates = theta

        def shortfall(t: float) -> tuple[float, float]:
            """How far the l1 norm of origin + d falls short of its bound, and the slope in t."""
            nonlocal d, signs, rates
            d = np.maximum(g(theta - t, size), -origin)
            if slack is not None:
                d = np.minimum(d, g(theta + t, size))
            signs = np.sign(origin + d)
            rates = power * np.abs(signs * d / size) ** (2 - p)
            # The change in the l1 norm, taken from d so that a short step is not lost.
            rise = float(np.where(signs * origin > 0, signs * d, np.abs(origin + d) - sizes).sum())
            moved = float(np.abs(d).sum()) + room
            value = 0.0 if abs(room - rise) <= FEW_ULPS * moved else room - rise
            return value, float(rates.sum())

        multiplier = increasing_root(shortfall, *bracket, multiplier, 0)
        norm = lp_norm(d, p)
        if not 0 < norm < math.inf:
            return 1.0 if norm == 0 else -1.0, math.nan
        # How d responds to log(size) once t has restored the constraint.
        response = (1 - power) * d * np.abs(signs)
        response -= signs * rates * (signs @ response) / max(rates.sum(), TINY)
        return log_size - math.log(norm), 1 - float(lp_gradient(d, p) @ response) / norm / norm

    # The step without the constraint is the longest.
    most = math.log(lp_norm(theta, 1 + power)) + _BRACKET_MARGIN
    # A step shorter than this is lost in the rounding of theta or of the origin.
    least = min(most, math.log(max(sizes.sum() + room, TINY))) + 2 * math.log(EPS)
    increasing_root(log_mismatch, least, most, most - 1, _NORM_TOLERANCE)
    return d * scale
