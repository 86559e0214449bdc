"""The paper's strong and weak stationarity measures, in any geometry."""

import math

from numpy.typing import ArrayLike

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import Vector, as_positive, quiet
from geometries.toolkit.numerics import length

from .engines.arguments import Player, as_geometry
from .engines.composite import Composite, admitted, prox_pair

# With `criterion="bregman"`, the measures take these multiples of L_xx and L_yy. The theorem holds
# at those, and outside the Euclidean geometry a measure at one constant bounds none at a smaller.
BREGMAN_MULTIPLES = (3.0, 2.0)


def measures_of_step(step: Vector, push: float, L: float) -> tuple[float, float]:
    """The strong and weak measures, from the results of `Composite.step` with the constant `L`.

    They are W = L |step| and S² = W² + 2 L² push².
    """
    weak = L * length(step)
    return math.hypot(weak, L * math.sqrt(2) * push), weak


def euclidean_measures(region: Composite, z: Vector, zeta: Vector, L: float) -> tuple[float, float]:
    """The Euclidean strong and weak measures, accurate however small `zeta` is beside `z`."""
    return measures_of_step(*region.step(z, zeta, L), L)


def bregman_measures(
    geometry: Geometry, z: Vector, zeta: Vector, L: float, penalty: Penalty | None = None
) -> tuple[float, float]:
    """The strong and weak measures of `geometry`."""
    if penalty is None:
        strong, weak = geometry.prox_measures(z, zeta / L)
        return L * strong, L * weak
    if geometry.is_euclidean:
        return euclidean_measures(Composite(geometry.domain, penalty), z, zeta, L)
    inside = geometry.off_boundary(z)
    force = geometry.domain.reduced_gradient(z, zeta / L)
    ahead = prox_pair(geometry, penalty, geometry.dual_point(inside) - force, 1 / L)[0]
    gain = float(force @ (inside - ahead)) + (penalty.value(inside) - penalty.value(ahead)) / L
    gain -= geometry.divergence(ahead, inside)
    return L * math.sqrt(0.0 if gain <= 0 else 2 * gain), L * float(geometry.norm(ahead - z))


@quiet
def _checked(
    geometry: Player, z: ArrayLike, zeta: ArrayLike, L: float, penalty: Penalty | None
) -> tuple[float, float]:
    geometry = as_geometry(geometry, "geometry")
    domain, penalty = geometry.domain, admitted(penalty, geometry, "penalty")
    point, dual = domain.to_vector(z, "z"), domain.to_vector(zeta, "zeta")
    if not domain.contains(point):
        raise ValueError(f"z lies outside {domain!r}; pass geometry.domain.project(z)")
    return bregman_measures(geometry, point, dual, as_positive(L, "L"), penalty)


def strong_measure(
    geometry: Player,
    z: ArrayLike,
    zeta: ArrayLike,
    L: float = 1.0,
    *,
    penalty: Penalty | None = None,
) -> float:
    """S, where S² = 2 L max over z' of [-<zeta, z' - z> - L D(z', z)].

    `zeta` is the gradient of what is minimised at `z`. Outside the Euclidean geometry a small S
    does not show that `z` is nearly stationary. A `penalty` h adds h(z) - h(z') inside the bracket.

    Parameters
    ----------
    geometry
        A geometry, or a set for the Euclidean one.
    z
        A point of the set.
    zeta
        The gradient there, of what is minimised.
    L
        The constant of the step.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    float
        S.

    Examples
    --------
    >>> from geometries import Box
    >>> round(strong_measure(Box(-1, 0), z=-0.01, zeta=-50), 4)
    0.9999
    """
    return _checked(geometry, z, zeta, L, penalty)[0]


def weak_measure(
    geometry: Player,
    z: ArrayLike,
    zeta: ArrayLike,
    L: float = 1.0,
    *,
    penalty: Penalty | None = None,
) -> float:
    """W = L * norm(z - prox(z, zeta / L)), the proximal gradient's norm. It never exceeds S.

    With a `penalty`, the prox is the composite one.

    Parameters
    ----------
    geometry
        A geometry, or a set for the Euclidean one.
    z
        A point of the set.
    zeta
        The gradient there, of what is minimised.
    L
        The constant of the step.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    float
        W.

    Examples
    --------
    >>> from geometries import Box
    >>> weak_measure(Box(-1, 0), z=-0.01, zeta=-50)
    0.01
    """
    return _checked(geometry, z, zeta, L, penalty)[1]
