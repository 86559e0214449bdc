"""The strong measure by sorting and bisection, in extended precision where NumPy has it.

It reads the sets' parameters and calls none of the library's methods.
"""

import numpy as np

from geometries import Ball, Box, CappedSimplex, L1Ball, Product, Simplex

WIDE = np.longdouble


def _level(v, total, cap=np.inf):
    """The t at which clip(v - t, 0, cap) sums to `total`."""
    # Where every entry is capped, any lower t would do too, and would magnify the rounding.
    low, high = v.min() - min(total, cap), v.max()
    for _ in range(130):
        middle = (low + high) / 2
        low, high = (middle, high) if np.clip(v - middle, 0, cap).sum() > total else (low, middle)
    return high


def _project(where, v):
    """The projection, and the multiplier of the sum if the set fixes one."""
    if isinstance(where, Box):
        return np.clip(v, where.lower, where.upper), 0
    if isinstance(where, Ball):
        return v * min(1, where.radius / max(np.sqrt(v @ v), 1e-300)), 0
    if isinstance(where, L1Ball):
        return np.sign(v) * np.maximum(abs(v) - max(_level(abs(v), where.radius), 0), 0), 0
    if isinstance(where, Simplex | CappedSimplex):
        cap = getattr(where, "cap", np.inf)
        level = _level(v, where.total, cap)
        return np.clip(v - level, 0, cap), level
    return v, 0


def squared_measure(where, z, zeta, L=1.0):
    """S², or infinity at an infeasible point."""
    z, zeta = np.asarray(z, WIDE), np.asarray(zeta, WIDE)
    if isinstance(where, Product):
        cuts = np.cumsum([factor.dim for factor in where.factors])[:-1]
        parts = zip(where.factors, np.split(z, cuts), np.split(zeta, cuts), strict=True)
        return sum(squared_measure(*part, L) for part in parts)
    if not abs(_project(where, z)[0] - z).max() <= 1e-11 * abs(z).max():
        return np.inf
    end, level = _project(where, z - zeta / L)
    # Adding a constant to zeta changes nothing where the sum is fixed, except the rounding.
    step, zeta = end - z, zeta + L * level
    return float(max(-2 * L * (zeta @ step) - L * L * (step @ step), L * L * (step @ step)))
