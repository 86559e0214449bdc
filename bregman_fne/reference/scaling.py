"""Bring a geometry's set to a size of 1, since Clarabel's tolerances are absolute."""

import math

import numpy as np

from geometries import (
    Ball,
    BoundedSimplex,
    ConvexSet,
    Entropy,
    Euclidean,
    Geometry,
    L1Ball,
    Lp2,
    LpBall,
    NuclearBall,
    Simplex,
    Spectrahedron,
    TransportPolytope,
    Treeplex,
)
from geometries.toolkit.numerics import power_of_two

# A set whose radius is within this factor of 1 is left as it is.
_ORDINARY = 30.0


def in_own_unit(geometry: Geometry) -> tuple[Geometry, float]:
    """The geometry of z / unit, and that unit. Its ω is the given one over the unit's square."""
    radius = geometry.domain.circumradius()
    if not 0 < radius < math.inf or 1 / _ORDINARY <= radius <= _ORDINARY:
        return geometry, 1.0
    unit = power_of_two(radius)
    domain = _divided(geometry.domain, unit)
    if domain is not None and isinstance(geometry, Entropy):
        return Entropy(domain), unit
    if domain is not None and isinstance(geometry, Lp2):
        return Lp2(domain, geometry.p), unit
    if domain is not None and isinstance(geometry, Euclidean):
        return Euclidean(domain), unit
    return geometry, 1.0


def _divided(domain: ConvexSet, unit: float) -> ConvexSet | None:
    match domain:
        case Simplex():
            return Simplex(domain.dim, domain.total / unit)
        case Ball() | L1Ball():
            center = None if domain.center is None else domain.center / unit
            return LpBall(domain.dim, domain.p, domain.radius / unit, center)
        case NuclearBall():
            return NuclearBall(domain.point_shape, domain.radius / unit)
        case Spectrahedron():
            return Spectrahedron(domain.spectrum.dim, domain.trace / unit, domain.complex)
        case BoundedSimplex():
            return BoundedSimplex(domain.lower / unit, domain.upper / unit, domain.total / unit)
        case TransportPolytope():
            allowed = domain.to_point(domain.box.upper) > 0
            return TransportPolytope(domain.rows / unit, domain.columns / unit, allowed)
        case Treeplex():
            return None
    return domain.rescaled(np.full(domain.dim, unit))
