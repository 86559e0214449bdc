"""The faces that the Newton probe searches: the point's own, and the larger ones beside it."""

import numpy as np

from geometries import Face
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, largest

from .conjugate import Scales, on_face
from .landscape import Landscape

# A constraint bears no force if a random move of this fraction of the units overcomes it.
_NUDGE = 1e-6
# A step has removed a weight if it leaves this fraction of it.
_REMOVED = 1e-6
# A constraint is left by a move of this fraction of the point, which is just more than rounding.
_RELEASE = 1e-10
# A step under general rows holds this many rounding errors.
_SPREAD_ERRORS = 1e4


def settled_face(land: Landscape, scales: Scales) -> Face | None:
    """The face of the point, less the near-zero weights that a gradient step removes."""
    step = land.region.step(land.z, land.gradient, _curvature(scales))[0]
    is_removed = (land.z != 0) & (np.abs(land.z + step) <= _REMOVED * np.abs(land.z))
    return land.face_at(np.where(is_removed, 0.0, land.z))


def way_off(
    land: Landscape, scales: Scales, face: Face, z: Vector, gradient: Vector
) -> Vector | None:
    """A tiny move from `z` off the constraint that `gradient` most wants to leave, if any.

    Under general rows one entry can seldom move alone, so the move is a projected gradient step.
    """
    units = scales.units
    L = (largest(gradient) or 1.0) / (_NUDGE * largest(units))
    step = land.region.step(z, gradient, L)[0]
    off = step - on_face(face, step)
    # General rows spread the rounding of the largest entry over all the others.
    spread = face.needs_factorisation * _SPREAD_ERRORS * largest(gradient) * largest(units)
    if L * largest(off * units) <= EPS * max(scales.terms / units.size, spread):
        return None
    if land.region.has_searched_prox:
        # Large multipliers leave rounding in that step, whereas a prox ends exactly on its kinks.
        end = land.region.prox_gradient_point(z, gradient, 1 / _curvature(scales))
        if (there := land.region.face_at(end, gradient)) and there.binds_like(face):
            return None
    if not face.needs_factorisation:
        step = np.where(np.abs(off * units) == largest(off * units), off, 0.0)
    step = step / largest(step)
    return _RELEASE * max(largest(z), largest(step * units)) * step


def off_idle_constraints(land: Landscape, scales: Scales, draw: Vector) -> Vector:
    """A point just off the constraints that bear no force, and on all the others.

    It is the mean of two gradient steps, which are pushed by the random `draw` and by its opposite.
    """
    L, push = _curvature(scales), _NUDGE * scales.units * draw
    steps = [land.region.step(land.z, land.gradient + sign * L * push, L)[0] for sign in (1, -1)]
    return land.region.domain.project(land.z + (steps[0] + steps[1]) / 2)


def _curvature(scales: Scales) -> float:
    """One that suits a Euclidean gradient step."""
    return scales.terms / float(scales.units @ scales.units)
