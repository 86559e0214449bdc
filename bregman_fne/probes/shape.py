"""Whether a geometry suits F: is F curved like its ω, and has F a pole where ω is steep?"""

import math

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent, extreme_point

from ..methods.curvature import CurvatureProbe
from ..oracle.base import Oracle
from ..oracle.state import State

# F is curved like ω if that explains the changes of its gradient to this fraction,
_UNEXPLAINED = 1e-6
# or to this many of its rounding errors, if they are no more than this fraction.
_ROUNDING_ERRORS = 10.0
_MOST_ROUNDING = 0.1
# A pole is sought between these two fractions of the way from a vertex to the centre.
_NEAR = 1e-5
_NEARER = 1e-10
# There is one if the gradient changes there by this fraction of its change on the way in.
_BLOW_UP = 1e-3


def uniform_curvature(probe: CurvatureProbe, Y: Geometry) -> float | None:
    """The L for which F appears to be linear in y less L · ω(y), if there is one."""
    L = None
    for y, change, _ in probe.differences_in_y():
        felt = Y.domain.tangent_part(change)
        dual = Y.domain.tangent_part(Y.dual_point(y) - Y.dual_point(probe.state.y))
        if L is None:
            L = -float(felt @ dual) / (float(dual @ dual) or 1.0)
        rounding = _ROUNDING_ERRORS * probe.oracle.precision * length(probe.state.grad_y)
        allowed = max(_UNEXPLAINED * length(felt), min(rounding, _MOST_ROUNDING * length(felt)))
        if L < 0 or length(felt + L * dual) > allowed:
            return None
    return L


def has_pole(oracle: Oracle, state: State, player: int) -> bool:
    """Whether a player's gradient blows up on its geometry's boundary, as a logarithm does."""
    geometry, here = (oracle.adversary, state.grad_y) if player else (oracle.X, state.grad_x)
    domain, direction = geometry.domain, np.random.default_rng(0).standard_normal(here.size)
    if domain.circumradius() < math.inf:
        vertex = extreme_point(domain, direction)
    else:
        z = state.y if player else state.x
        vertex = domain.project(z + extent(domain, z) * direction)

    def gradient(fraction: float) -> Vector:
        z = geometry.toward_center(vertex, fraction)
        return oracle.grad_y(state.x, z) if player else oracle.grad_x(z, state.y)

    try:
        with oracle.caller.aside():
            near, nearer = gradient(_NEAR), gradient(_NEARER)
    except NonFiniteError:
        return True
    return length(nearer - near) > _BLOW_UP * length(near - here)
