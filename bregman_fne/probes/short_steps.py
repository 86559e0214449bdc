"""Look for a lower point nearer than any difference of gradients reaches.

The other probes move each entry by a fraction of its size. Far out along a flat direction, such a
move is long in the directions that are curved. It then overstates F's curvature, and with it the
gradient that rounding could explain. Plain gradient steps, down to the last digit, need no model.
"""

from contextlib import suppress

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import length

from .gain import RULE, true_range
from .landscape import Landscape, Lower

# The steps' lengths, as fractions of the point's.
_FRACTIONS = np.logspace(-7, -16, 10)
# A gain counts from this fraction of the value and of F's true range.
_LEAST_GAIN = 1e-6


def short_steps(land: Landscape, slope: float, precision: float) -> tuple[Lower, float] | None:
    """A lower point and the least gain that counted, given the proximal gradient's length `slope`.

    No step is tried that would gain too little even if f were linear.
    """
    distances = _FRACTIONS * length(land.z)
    share = max(_LEAST_GAIN, RULE.rounding_errors * precision)
    least = share * abs(land.value or 0.0)
    if slope * distances[0] <= least:
        return None
    least = max(least, share * true_range(land))
    for distance in distances[slope * distances > least]:
        with suppress(NonFiniteError):
            point = land.region.prox_gradient_point(land.z, land.gradient, distance / slope)
            if (fall := land.fall_to(point)) > least and land.shows(fall, point):
                return Lower(point, fall), least
    return None
