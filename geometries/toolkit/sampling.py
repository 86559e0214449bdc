"""Points of a set, for probes and checks."""

import math
from typing import Protocol

import numpy as np

from .inputs import Vector
from .numerics import largest, length


class Region(Protocol):
    """The part of a set that sampling uses."""

    dim: int

    def project(self, v: Vector) -> Vector: ...
    def circumradius(self) -> float: ...


def extent(domain: Region, near: Vector) -> float:
    """A distance on which points of the domain differ noticeably."""
    radius = domain.circumradius()
    return radius if radius < math.inf else max(largest(near), 1.0)


def nearby(
    domain: Region, z: Vector, share: float, rng: np.random.Generator, along: Vector | None = None
) -> Vector:
    """A point about `share` of the domain's extent from `z`, even if `z` is a vertex.

    The way there is random. A vector `along` is added to it, in units of its random part.
    """
    way = rng.standard_normal(z.size) / math.sqrt(z.size)
    if along is not None:
        way += along
        way /= length(way)
    # A step from a vertex would mostly be projected back, so it leans inwards.
    inwards = domain.project(np.zeros(z.size)) - z if domain.circumradius() < math.inf else 0.0
    return domain.project(z + share * extent(domain, z) * way + min(share, 1.0) * inwards)


def random_point(domain: Region, near: Vector, rng: np.random.Generator) -> Vector:
    """A point about `near`: inside the domain, on a face or at a vertex, as chance has it."""
    return nearby(domain, near, 10 ** rng.uniform(-2, 1.5), rng)


def extreme_point(domain: Region, zeta: Vector) -> Vector:
    """A point of the bounded domain at which <zeta, .> is all but largest."""
    size, far = largest(zeta), 1e6 * domain.circumradius()
    return domain.project(domain.project(np.zeros(domain.dim)) + (zeta / size * far if size else 0))
