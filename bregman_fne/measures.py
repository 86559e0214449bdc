"""The paper's strong and weak stationarity measures, in any geometry."""

import math

from numpy.typing import ArrayLike

from geometries import ConvexSet, Euclidean, Geometry
from geometries.toolkit.inputs import Vector, as_positive, as_vector, quiet
from geometries.toolkit.numerics import largest, length

from .engines.arguments import Player, as_geometry


def euclidean_measures(domain: ConvexSet, z: Vector, zeta: Vector, L: float) -> tuple[float, float]:
    """The Euclidean strong and weak measures, accurate however small `zeta` is beside `z`."""
    step, push = domain._descent(z, zeta * (-1 / L))
    weak = L * length(step)
    return math.hypot(weak, L * math.sqrt(2) * push), weak


def bregman_measures(geometry: Geometry, z: Vector, zeta: Vector, L: float) -> tuple[float, float]:
    """The strong and weak measures of `geometry`."""
    if type(geometry) is Euclidean:
        return euclidean_measures(geometry.domain, z, zeta, L)
    # The square of a very large or very small length is beyond the range of floats.
    unit = geometry.domain._size() or max(largest(z), largest(zeta) / L) or 1.0
    if not 1e-100 < unit < 1e100 and (plain := geometry._in_units_of(unit)):
        strong, weak = bregman_measures(plain, z / unit, zeta / unit, L)
        return unit * strong, unit * weak
    # The smallest floats stand in for zeros, at which a divergence may be infinite.
    inside, force = z + 1e-300 * (geometry._center - z), geometry.domain._reduce(z, zeta / L)
    ahead = geometry.prox(inside, force)
    gain = -float(force @ (ahead - inside)) - geometry.divergence(ahead, inside)
    return L * math.sqrt(0.0 if gain <= 0 else 2 * gain), L * float(geometry.norm(ahead - z))


@quiet
def _checked(geometry: Player, z: ArrayLike, zeta: ArrayLike, L: float) -> tuple[float, float]:
    geometry = as_geometry(geometry, "geometry")
    domain = geometry.domain
    point, dual = as_vector(z, domain.dim, "z"), as_vector(zeta, domain.dim, "zeta")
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
