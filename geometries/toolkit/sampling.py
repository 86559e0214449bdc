"""Random points of a set, for the checks that users run on their geometries and problems."""

import math
from typing import Protocol

import numpy as np

from .inputs import Vector
from .numerics import largest


class Region(Protocol):
    """The part of a set that sampling uses."""

    dim: int

    def project(self, v: Vector) -> Vector: ...
    def circumradius(self) -> float: ...


def extent(domain: Region, near: Vector) -> float:
    """A distance on which points of the domain differ noticeably."""
    radius = domain.circumradius()
    return radius if radius < math.inf else max(largest(near), 1.0)


def random_point(domain: Region, near: Vector, rng: np.random.Generator) -> Vector:
    """A point about `near`: inside the domain, on a face or at a vertex, as chance has it."""
    spread = extent(domain, near) / math.sqrt(domain.dim) * 10 ** rng.uniform(-2, 1.5)
    return domain.project(near + spread * rng.standard_normal(domain.dim))


def extreme_point(domain: Region, zeta: Vector) -> Vector:
    """A point of the bounded domain at which <zeta, .> is all but largest."""
    size, far = largest(zeta), 1e6 * domain.circumradius()
    return domain.project(domain.project(np.zeros(domain.dim)) + (zeta / size * far if size else 0))
