"""Projected steps in mpmath, by brute force on small sets."""

import itertools

import mpmath
import numpy as np
from mpmath import matrix, mp, mpf
from scipy import sparse

from geometries import (
    Ball,
    Chi2Ball,
    Fantope,
    KLBall,
    L1Ball,
    NuclearBall,
    Product,
    Spectrahedron,
)

# A point this near a boundary that floats cannot meet counts as on it, as the manual says.
ON_IT = 1e-14


def exact(v):
    return np.array([mpf(entry) for entry in v], dtype=object)


def gain(d, v):
    return v @ d - d @ d / 2


def step(domain, z, v):
    """The move d within `domain` that maximises <v, d> - |d|² / 2."""
    if isinstance(domain, Product):
        parts = zip(domain.factors, domain.blocks, strict=True)
        return np.concatenate([step(factor, z[block], v[block]) for factor, block in parts])
    if isinstance(domain, Ball | L1Ball):
        return _on_a_ball(domain, z, v)
    if isinstance(domain, Spectrahedron | Fantope | NuclearBall):
        return _spectral(domain, z, v)
    if isinstance(domain, Chi2Ball | KLBall):
        return _in_a_divergence_ball(domain, z, v)
    return _polyhedral(domain.linear_form(), z, v)


def _polyhedral(form, z, v):
    """The best feasible one among the projections onto every choice of active sides."""
    A = sparse.csr_array(form.matrix).toarray()
    rows = [exact(row) for row in A]
    levels = [row @ z for row in rows]

    def rooms(sides, values, rounding):
        return [
            s - x if abs(s - x) > rounding else mpf(0) for s, x in zip(sides, values, strict=True)
        ]

    size = ON_IT * max(map(abs, z))
    lower, upper = rooms(form.lower, levels, size), rooms(form.upper, levels, size)
    low, high = rooms(form.low, z, 0), rooms(form.high, z, 0)

    def choices(a, b):
        return [a] if a == b else [None, *(side for side in (a, b) if mpmath.isfinite(side))]

    best, slack = 0 * z, mpf(10) ** -70
    for fixed in itertools.product(*map(choices, low, high)):
        free = np.array([side is None for side in fixed])
        plain = np.array([u if side is None else side for u, side in zip(v, fixed, strict=True)])
        for sides in itertools.product(*map(choices, lower, upper)):
            active = [
                (row, side) for row, side in zip(rows, sides, strict=True) if side is not None
            ]
            d = plain
            if active:
                N = np.array([row * free for row, _ in active])
                gram = matrix((N @ N.T).tolist()) + mp.eye(len(N)) * mpf(10) ** -(mp.dps // 2 + 20)
                misses = matrix([side - row @ plain for row, side in active])
                d = plain + np.array(list(mp.lu_solve(gram, misses))) @ N
            moves = [*d, *(row @ d for row in rows)]
            bounds = zip(low + lower, moves, high + upper, strict=True)
            if all(a - slack <= m <= b + slack for a, m, b in bounds) and gain(d, v) > gain(
                best, v
            ):
                best = d
    return best


def _shrunk(sizes, total):
    """The projection onto the simplex."""
    ordered = sorted(sizes, reverse=True)
    threshold = max((sum(ordered[:k]) - total) / k for k in range(1, len(sizes) + 1))
    return np.array([max(size - threshold, 0) for size in sizes])


def _on_a_ball(domain, z, v):
    def norm(u):
        return mpmath.sqrt(u @ u) if isinstance(domain, Ball) else sum(map(abs, u))

    radius = norm(z) if norm(z) > (1 - ON_IT / 3) * domain.radius else mpf(domain.radius)
    target = z + v
    if norm(target) <= radius:
        return v
    if isinstance(domain, Ball):
        return target * (radius / norm(target)) - z
    return _shrunk(abs(target), radius) * np.array([*map(mpmath.sign, target)]) - z


def _spectral(domain, z, v):
    target = matrix((z + v).reshape(domain.point_shape).tolist())
    if isinstance(domain, NuclearBall):
        U, values, V = mp.svd_r(target)
    else:
        values, U = mp.eigsy((target + target.T) / 2)
        V = U.T
    values, inside = np.array(list(values)), exact(domain.spectrum.project(np.zeros(len(values))))
    values = inside + step(domain.spectrum, inside, values - inside)
    return np.array((U * mp.diag(values.tolist()) * V).tolist()).ravel() - z


def _in_a_divergence_ball(domain, z, v):
    """For three entries: the best point of the boundary, which is a curve about the centre."""
    centre = exact(domain.center)
    centre = centre / sum(centre) * sum(z)

    def divergence(p):
        if isinstance(domain, Chi2Ball):
            return sum((p - centre) ** 2 / centre)
        return sum(a * mpmath.log(a / b) for a, b in zip(p, centre, strict=True) if a > 0)

    radius = divergence(z) if divergence(z) > (1 - 1e-12) * domain.radius else mpf(domain.radius)
    if divergence(plain := _shrunk(z + v, sum(z))) <= radius:
        return plain - z

    def move(angle):
        way = np.array([mpmath.cos(angle + k * 2 * mp.pi / 3) for k in range(3)])
        far = min(-c / w for c, w in zip(centre, way, strict=True) if w < 0)
        if divergence(centre + far * way) > radius:
            far = mp.findroot(
                lambda t: divergence(centre + t * way) - radius, (0, far), "anderson", verify=False
            )
        return centre + far * way - z

    width = 2 * mp.pi / 24
    best = max((k * width for k in range(24)), key=lambda angle: gain(move(angle), v))
    for _ in range(150):
        width /= 2
        best = max(best, best - width, best + width, key=lambda angle: gain(move(angle), v))
    return move(best)
