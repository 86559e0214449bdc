"""Points of a set, for probes and checks."""

import math
from typing import Protocol

import numpy as np

from .inputs import Vector
from .numerics import largest, length

# A point below this size is taken for a zero with some noise, and says nothing of the units.
_NEGLIGIBLE = 1e-10
# Bounds this many times farther out than the point stand in for none, as in Box(0, 1e20).
_ROOMY = 1e3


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
    return radius if radius < _ROOMY * length(near) else min(radius, _ROOMY * size_of(near))


def _moved(
    domain: Region, z: Vector, distance: float, rng: np.random.Generator, along: Vector | None
) -> Vector:
    way = rng.standard_normal(z.size) / math.sqrt(z.size)
    if along is not None:
        way += along
        way /= length(way)
    # A step from a vertex would mostly be projected back, so it leans inwards.
    inwards = domain.project(np.zeros(z.size)) - z
    lean = min(distance / (domain.circumradius() or math.inf), 1.0)
    return domain.project(z + distance * way + lean * inwards)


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
    return _moved(domain, near, extent(domain, near) * 10 ** rng.uniform(-2, 1.5), rng, None)


def extreme_point(domain: Region, zeta: Vector) -> Vector:
    """A point of the bounded domain at which <zeta, .> is all but largest."""
    size, far = largest(zeta), 1e6 * domain.circumradius()
    return domain.project(domain.project(np.zeros(domain.dim)) + (zeta / size * far if size else 0))
