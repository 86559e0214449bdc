"""Move a point off the boundary of a steep geometry, where mirror steps would be stuck."""

import math

from geometries import Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from ..engines.arguments import may_be_steep
from ..engines.backtracking import INWARD, guess_constant
from ..engines.composite import Composite

# A point moves at most this fraction of the way to the centre. More would slow the end of a run.
_MOST_MIXING = 1e-5


def moved_inside(geometry: Geometry, z: Vector, step: Vector) -> Vector:
    """`z`, mixed with the centre as far as the Euclidean `step` shows it to be unfinished.

    An entropic step multiplies a weight, so one of 1e-300 takes long to matter. The mixing keeps
    every weight large enough to grow, and fades with the square of the projected step.
    """
    if not may_be_steep(geometry):
        return z
    domain = geometry.domain
    move = domain.projected_step(z, step)[0]
    if geometry.omega(z) == math.inf:
        # In a barrier's geometry a weight grows by its square, so one that should cannot be tiny.
        return geometry.toward_center(z + 0.5 * move, INWARD)
    relative_move = min(length(move) / (extent(domain, z) or 1.0), 1.0)
    return geometry.toward_center(z, max(_MOST_MIXING * relative_move**2, INWARD))


def start_inside(geometry: Geometry, region: Composite, z: Vector, gradient: Vector) -> Vector:
    """`moved_inside`, for a first step against `gradient` whose size is a guess."""
    if not may_be_steep(geometry):
        return z
    L = guess_constant(geometry, z, gradient)
    return moved_inside(geometry, z, region.force(z, gradient, L) / -L)
