"""A result on an ellipsoid's boundary is one that exact arithmetic confirms."""

import mpmath
import numpy as np
import pytest

from bregman_fne import minimize
from geometries import Ellipsoid


@pytest.mark.parametrize("depth", [1e-15, 3e-15])
def test_a_tight_result_leaves_no_room_inside(depth):
    """The room r in the form counts for about sqrt(r |gradient|) in S, which is above tol."""
    axes, centre = np.array([1.0, 2.0, 4.0]), np.array([0.25, -0.5, 0.125])
    offset = np.array([0.5, 0.5, 0.25])
    start = centre + offset * (1 - depth)
    result = minimize(None, lambda x: -axes * offset, Ellipsoid(axes, centre), start, tol=1e-9)
    with mpmath.workdps(40):
        form = sum(
            a * (mpmath.mpf(x) - c) ** 2 for a, x, c in zip(axes, result.x, centre, strict=True)
        )
        assert result.success and 1 <= form < 1 + 2e-12
