"""Random points of a set, for the checks that users run on their geometries and problems."""

import math

import numpy as np

from ._inputs import Vector
from ._numerics import largest
from .sets.base import ConvexSet


def extent(domain: ConvexSet, near: Vector) -> float:
    """A distance on which points of the domain differ noticeably."""
    radius = domain.circumradius()
    return radius if radius < math.inf else max(largest(near), 1.0)


def random_point(domain: ConvexSet, near: Vector, rng: np.random.Generator) -> Vector:
    """A point about `near`: inside the domain, on a face or at a vertex, as chance has it."""
    spread = extent(domain, near) / math.sqrt(domain.dim) * 10 ** rng.uniform(-2, 1.5)
    return domain.project(near + spread * rng.standard_normal(domain.dim))
