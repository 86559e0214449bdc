"""The calculus of |z|_p² / 2. Every power is taken of a ratio that is at most 1."""

import math

import numpy as np

from .toolkit.inputs import Vector
from .toolkit.numerics import EPS, TINY, increasing_root, largest, power_of_two, power_remainder


def lp_norm(z: Vector, p: float) -> float:
    """|z|_p."""
    top = largest(z)
    return top * float(((np.abs(z) / top) ** p).sum() ** (1 / p)) if top else 0.0


def lp_gradient(z: Vector, p: float) -> Vector:
    """The gradient of |z|_p² / 2. With the conjugate exponent it is its own inverse."""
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
    mass, slopes = float(powers @ np.abs(b)), p * np.copysign(powers, b)
    terms = np.abs(a) ** p - powers * np.abs(b) - slopes * (a - b)
    close = np.abs(a - b) < np.abs(b)
    remainders = power_remainder((a - b)[close] / b[close], p)
    terms[close] = (p - 1) * (powers * np.abs(b))[close] * remainders
    inner = float(np.maximum(terms, 0.0).sum())
    change, r = inner + float(slopes @ (a - b)), 2 / p
    if abs(change) < mass:
        outer = mass**r * (r - 1) * float(power_remainder(np.array([change / mass]), r)[0])
    else:
        outer = max(max(mass + change, 0.0) ** r - mass**r - r * mass ** (r - 1) * change, 0.0)
    return 0.5 * float(outer + r * mass ** (r - 1) * inner) * scale * scale


def shrink_dual(theta: Vector, q: float, constant: float, total: float, *, exactly: bool) -> Vector:
    """The gradient of |max(theta - t, 0)|_q² / (2 C), with the t that makes it sum to `total`.

    Unless `exactly`, t is not negative and the sum may fall short. The unknown is the height
    h = max(theta) - t, which lies between C * total / d^(2/q) and C * total.
    """
    top = float(theta.max())
    unit = constant * total if exactly else min(constant * total, top)
    z = np.zeros(theta.size)
    if not unit:
        return z
    kept = (theta >= np.nextafter(top - unit, -np.inf)).nonzero()[0]
    depths = (top - (theta if kept.size == z.size else theta[kept])) / unit
    offset = math.log(unit / total / constant) if unit / total / constant > TINY else -math.inf
    powers, size = depths, 0.0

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
        if value > 0 and w.size > 1000 and np.count_nonzero(live := w > 0) * 2 < w.size:
            # The root is lower still, so what has dropped out stays out.
            kept, depths, powers = kept[live], depths[live], powers[live]
        return value, (q - 1) * s0 / s1 + (2 - q) * s1 / s2

    value, slope = log_excess(0.0)
    if value > 0:
        least = -2 / q * math.log(theta.size) - 1e-9
        increasing_root(log_excess, least, 0.0, max(-value / slope, least), 8 * EPS)
    powers *= total / powers.sum() if value > 0 or exactly else size * unit / constant
    if kept.size == z.size:
        return powers
    z[kept] = powers
    return z


def recentered_step(theta: Vector, origin: Vector, p: float, slack: float | None) -> Vector:
    """The d that maximises <theta, d> - |d|_p² / 2 while origin + d stays feasible.

    The set is a simplex if `slack` is None. Otherwise it is an l1 ball whose boundary, `slack`
    away from `origin`, binds. Given the constraint's multiplier t and s = |d|_p^(2 - p), each
    coordinate has a closed form, so two nested scalar equations remain.
    """
    power = 1 / (p - 1)
    if slack is None:
        theta = theta - theta.max()
    scale = largest(theta)
    if not scale:
        return theta
    theta, origin, room = theta / scale, origin / scale, (slack or 0.0) / scale
    d, level = theta, -0.5 if slack is None else 0.5

    def unshrink(v: Vector, size: float) -> Vector:
        return np.copysign(size * np.abs(v / size) ** power, v)

    def log_mismatch(log_size: float) -> tuple[float, float]:
        """log(size / |d|_p), where d is the step for s = size^(2 - p)."""
        nonlocal level
        size = math.exp(log_size)
        signs = rates = theta

        def shortfall(t: float) -> tuple[float, float]:
            nonlocal d, signs, rates
            d = np.maximum(unshrink(theta - t, size), -origin)
            if slack is not None:
                d = np.minimum(d, unshrink(theta + t, size))
            signs = np.sign(origin + d)
            rates = power * np.abs(signs * d / size) ** (2 - p)
            # The change in the l1 norm, taken from d so that a short step is not lost.
            rise = float(np.where(signs * origin > 0, signs * d, np.abs(origin + d) - sizes).sum())
            moved = float(np.abs(d).sum()) + room
            return 0.0 if abs(room - rise) <= 4 * EPS * moved else room - rise, float(rates.sum())

        level = increasing_root(
            shortfall, *((-1.0, 0.0) if slack is None else (0.0, 1.0)), level, 0
        )
        norm = lp_norm(d, p)
        if not 0 < norm < math.inf:
            return 1.0 if norm == 0 else -1.0, math.nan
        # How d responds to log(size) once t has restored the constraint.
        response = (1 - power) * d * np.abs(signs)
        response -= signs * rates * (signs @ response) / max(rates.sum(), TINY)
        return log_size - math.log(norm), 1 - float(lp_gradient(d, p) @ response) / norm / norm

    sizes = np.abs(origin)
    most = math.log(lp_norm(theta, 1 + power)) + 1e-9
    # A step shorter than this is lost in the rounding of theta or of the origin.
    least = min(most, math.log(max(sizes.sum() + room, TINY))) + 2 * math.log(EPS)
    increasing_root(log_mismatch, least, most, most - 1, 1e-14)
    return d * scale
