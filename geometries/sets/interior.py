"""Points inside a set, the room that they have, and the equations that all its points meet."""

import math

import numpy as np
from scipy import linalg

from ..programs import inner_point
from ..toolkit.inputs import Vector, as_array
from ..toolkit.numerics import EPS, ROUNDED, largest, length
from ..toolkit.sampling import extent
from .base import ConvexSet

# Without linear rows, the inner point is the mean of so many pairs of opposite projections.
_PAIRS = 8
# A point is in the set if its projection moves it by at most this fraction.
_ROUNDING = 8 * EPS
# A smaller fraction of a move than this counts as no room at all.
_LEAST_ROOM = 1e-30


def inner_points(domain: ConvexSet) -> tuple[Vector, Vector]:
    """Two points that are well inside `domain`, relative to its affine hull."""
    start, form = domain.project(np.zeros(domain.dim)), domain.linear_form()
    draws = np.random.default_rng(0).standard_normal((_PAIRS + 1, domain.dim))
    draws *= extent(domain, start) / np.sqrt(domain.dim)
    ends = [domain.project(start + draw) for draw in (*draws[1:], *-draws[1:])]
    if form is not None and (form.lower.size or np.isfinite([form.low, form.high]).any()):
        ends = [domain.project(inner_point(form))] * len(ends) + ends
    inner = np.mean(ends, axis=0)
    return inner, 0.5 * (inner + domain.project(inner + draws[0]))


def fixed_directions(domain: ConvexSet) -> Vector:
    """Orthonormal rows that span the directions along which the set does not extend."""
    n, form = domain.dim, domain.linear_form()
    if form is not None:
        rows = as_array(form.matrix[np.flatnonzero(form.lower == form.upper)], "the set's rows")
        fixed = np.flatnonzero(form.low == form.high)
        normals = np.vstack([rows, np.arange(n) == fixed[:, None]])
    else:
        draw = np.random.default_rng(0).standard_normal(n)
        is_full = length(domain.tangent_part(draw) - draw) <= ROUNDED
        normals = np.array([] if is_full else [e - domain.tangent_part(e) for e in np.eye(n)])
    sizes = np.linalg.norm(normals := normals.reshape(-1, n), axis=1)
    normals = normals[sizes > ROUNDED * sizes.max(initial=0.0) * (form is None)]
    if not normals.size:
        return np.zeros((0, n))
    return np.asarray(linalg.orth((normals.T / np.linalg.norm(normals, axis=1)), ROUNDED).T)


def room_for(domain: ConvexSet, z: Vector, move: Vector, accuracy: float = 1.0) -> float:
    """The largest fraction of `move` that stays in the set, to this relative `accuracy`."""
    if (longest := domain.longest_step(z, move)) is not None:
        return min(longest, 1.0)

    def is_inside(t: float) -> bool:
        target = z + t * move
        return largest(domain.project(target) - target) <= _ROUNDING * largest(target)

    if is_inside(1.0):
        return 1.0
    low, high = _LEAST_ROOM, 1.0
    if not is_inside(low):
        return 0.0
    while high > (1 + max(accuracy, _ROUNDING)) * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_inside(middle) else (low, middle)
    return low
