"""Quasi-Newton steps under stiffness and bad scaling, against L-BFGS-B's calls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import scaling
from benchmarks.harness import geometric_mean
from bregman_fne import minimize
from geometries import Box


def test_a_soft_coordinate_does_not_crawl_beside_a_stiff_one():
    def both(x):
        a, b = x[0] + x[2] + 4, x[1] + x[2]
        slopes = np.array([2 * a - 1e4 * np.sin(10 * x[0]), 2 * b, 2 * (a + b)]) + 1
        return a * a + b * b + 1000 * np.cos(10 * x[0]) + x.sum(), slopes

    r = minimize(both, True, Box(-np.ones(3), 0.5), np.zeros(3))
    assert r.success
    assert r.calls < 100
    assert_allclose(r.x[1:], [0.5, -1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", scaling.FAMILIES)
def test_no_family_takes_more_calls_than_lbfgsb(family):
    _, solved, ratios = zip(*(scaling.race(family, seed) for seed in range(8)), strict=True)
    ratios = [ratio for ratio in ratios if ratio] or [1]
    assert all(solved)
    assert geometric_mean(ratios) <= 1
    assert max(ratios) <= 5
