"""Points of a set, for probes and checks."""

import math
from typing import Protocol

import numpy as np

from .inputs import Vector
from .numerics import largest, length

# A point below this size is taken for a zero with some noise, and says nothing of the units.
_NEGLIGIBLE = 1e-10
# Bounds this many times farther out than the point stand in for none, as in Box(0, 1e20).
_FAR_BOUNDS = 1e3
# `random_point` moves by the set's extent times 10 to a power in this range, so that short moves
# stay inside and long ones end on faces and vertices.
_LOG_DISTANCES = (-2, 1.5)
# `extreme_point` projects a point that is this many circumradii away.
_FAR_AWAY = 1e6


class Region(Protocol):
    """The part of a set that sampling uses."""

    dim: int

    def project(self, v: Vector) -> Vector: ...
    def circumradius(self) -> float: ...


def size_of(z: Vector) -> float:
    """The largest entry, as a guess at the variables' unit; 1 if `z` is zero or all but."""
    size = largest(z)
    return size if size > _NEGLIGIBLE else 1.0


def extent(domain: Region, near: Vector) -> float:
    """A distance on which points of the domain differ noticeably."""
    radius = domain.circumradius()
    if radius == math.inf:
        return size_of(near)
    return (
        radius if radius < _FAR_BOUNDS * length(near) else min(radius, _FAR_BOUNDS * size_of(near))
    )


def _moved(
    domain: Region, z: Vector, distance: float, rng: np.random.Generator, along: Vector | None
) -> Vector:
    """The projection of a random move from `z` that is about `distance` long."""
    direction = rng.standard_normal(z.size) / math.sqrt(z.size)
    if along is not None:
        direction += along
        direction /= length(direction)
    # A step from a vertex would mostly be projected back, so it is tilted inwards.
    inwards = domain.project(np.zeros(z.size)) - z
    inward_share = min(distance / (domain.circumradius() or math.inf), 1.0)
    return domain.project(z + distance * direction + inward_share * inwards)


def nearby(
    domain: Region,
    z: Vector,
    distance: float,
    rng: np.random.Generator,
    along: Vector | None = None,
) -> Vector:
    """A point about `distance` from `z`, on no boundary that `z` is not on.

    The way there is random. A vector `along` is added to it, in units of its random part.
    """
    return 0.5 * z + 0.5 * _moved(domain, z, 2 * distance, rng, along)


def random_point(domain: Region, near: Vector, rng: np.random.Generator) -> Vector:
    """A point about `near`: inside the domain, on a face or at a vertex, as chance has it."""
    return _moved(
        domain, near, extent(domain, near) * 10 ** rng.uniform(*_LOG_DISTANCES), rng, None
    )


def extreme_point(domain: Region, zeta: Vector) -> Vector:
    """A point of the bounded domain at which <zeta, .> is all but largest."""
    size = largest(zeta)
    distance = _FAR_AWAY * domain.circumradius()
    move = zeta / size * distance if size else 0
    return domain.project(domain.project(np.zeros(domain.dim)) + move)
