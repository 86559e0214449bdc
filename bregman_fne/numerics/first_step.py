"""The size of a first gradient step, when nothing is known of the curvature."""

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent

# The first step crosses this fraction of the room that the set leaves in its direction.
_FRACTION_OF_ROOM = 0.5
# That room is measured by projecting a step of this multiple of the set's extent,
_LONG_STEP = 1e3
# and is taken to be at least this fraction of the extent.
_LEAST_ROOM = 0.01
# It moves no entry by more than this multiple of its own size,
_OWN_SIZES = 2.0
# unless that entry is below this fraction of the largest, and so may be a zero with some noise.
_NEGLIGIBLE = 1e-12


def first_step_size(domain: ConvexSet, x: Vector, gradient: Vector) -> float:
    """A Euclidean step size for which the step does not depend on the scale of the function."""
    force = domain.reduced_gradient(x, gradient)
    size, reach = length(force), extent(domain, x) or 1.0
    if not size:
        return 1.0
    # A set's stated radius may be a loose bound, so the room is measured too.
    room = length(domain.project(x - force / size * (_LONG_STEP * reach)) - x)
    return _FRACTION_OF_ROOM * min(max(room, _LEAST_ROOM * reach), reach) / size


def within_own_sizes(x: Vector, step: Vector) -> Vector:
    """`step`, cut in each entry so that a small one is not flung onto a plateau by a large one."""
    sizes = np.abs(x)
    most = np.where(sizes > _NEGLIGIBLE * largest(x), _OWN_SIZES * sizes, np.inf)
    return np.clip(step, -most, most)
