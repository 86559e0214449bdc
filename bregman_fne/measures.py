"""The paper's strong and weak stationarity measures, in any geometry."""

import math

from numpy.typing import ArrayLike

from geometries import ConvexSet, Geometry
from geometries.toolkit.inputs import Vector, as_positive, quiet
from geometries.toolkit.numerics import length

from .engines.arguments import Player, as_geometry


def euclidean_measures(domain: ConvexSet, z: Vector, zeta: Vector, L: float) -> tuple[float, float]:
    """The Euclidean strong and weak measures, accurate however small `zeta` is beside `z`."""
    step, push = domain.projected_step(z, zeta * (-1 / L))
    weak = L * length(step)
    return math.hypot(weak, L * math.sqrt(2) * push), weak


def bregman_measures(geometry: Geometry, z: Vector, zeta: Vector, L: float) -> tuple[float, float]:
    """The strong and weak measures of `geometry`."""
    strong, weak = geometry.prox_measures(z, zeta / L)
    return L * strong, L * weak


@quiet
def _checked(geometry: Player, z: ArrayLike, zeta: ArrayLike, L: float) -> tuple[float, float]:
    geometry = as_geometry(geometry, "geometry")
    domain = geometry.domain
    point, dual = domain.to_vector(z, "z"), domain.to_vector(zeta, "zeta")
    if not domain.contains(point):
        raise ValueError(f"z lies outside {domain!r}; pass geometry.domain.project(z)")
    return bregman_measures(geometry, point, dual, as_positive(L, "L"))


def strong_measure(geometry: Player, z: ArrayLike, zeta: ArrayLike, L: float = 1.0) -> float:
    """S, where S² = 2 L max over z' of [-<zeta, z' - z> - L D(z', z)].

    `zeta` is the gradient of what is minimised at `z`. Outside the Euclidean geometry a small S
    does not show that `z` is nearly stationary.

    Examples
    --------
    >>> from geometries import Box
    >>> round(strong_measure(Box(-1, 0), z=-0.01, zeta=-50), 4)
    0.9999
    """
    return _checked(geometry, z, zeta, L)[0]


def weak_measure(geometry: Player, z: ArrayLike, zeta: ArrayLike, L: float = 1.0) -> float:
    """W = L * norm(z - prox(z, zeta / L)), the proximal gradient's norm. It never exceeds S.

    Examples
    --------
    >>> from geometries import Box
    >>> weak_measure(Box(-1, 0), z=-0.01, zeta=-50)
    0.01
    """
    return _checked(geometry, z, zeta, L)[1]
