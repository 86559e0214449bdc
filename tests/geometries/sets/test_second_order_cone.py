"""The cone's measure beside its boundary, against mpmath."""

import mpmath
import numpy as np
import pytest

from bregman_fne import minimize, strong_measure
from geometries import SecondOrderCone


@mpmath.workdps(60)
def exact_measure(z, gradient):
    z, v = mpmath.matrix(list(z)), -mpmath.matrix(list(gradient))
    end = z + v
    size, height = mpmath.norm(end[:2, 0]), end[2]
    if size > height:
        mean = max(size + height, 0) / 2
        end = mpmath.matrix([end[0] / size * mean, end[1] / size * mean, mean])
    step = end - z
    return float(mpmath.sqrt(max(2 * mpmath.fdot(v, step) - mpmath.fdot(step, step), 0)))


@pytest.mark.parametrize("depth", [1e-13, 1e-10, 1e-3, 10])
@pytest.mark.parametrize(
    "gradient",
    [(-300, -400, 500), (-3e-9, -4e-9, 6e-9), (1e-7, -1e-7, 1e-6), (1, 2, 90), (1, 0, -2)],
)
def test_a_point_just_inside_has_the_measure_of_its_depth(gradient, depth):
    z = np.array([3, 4, 5 + depth])
    found = strong_measure(SecondOrderCone(3), z, gradient)
    assert found == pytest.approx(exact_measure(z, gradient), rel=1e-6, abs=0)


@pytest.mark.parametrize("depth", [1e-15, 1e-13])
def test_a_success_holds_in_exact_arithmetic(depth):
    gradient = 100.0 * np.array([-3, -4, 5])
    result = minimize(None, lambda z: gradient, SecondOrderCone(3), [3, 4, 5 + depth], tol=1e-6)
    assert result.success and exact_measure(result.x, gradient) <= 1e-6
