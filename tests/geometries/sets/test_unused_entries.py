"""An entry that a bound holds costs the others no digits, however large its cost is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geometries import BoundedSimplex, CappedSimplex, Permutahedron, Rows

CAPPED = CappedSimplex(8, 0.4)
INSIDE_AN_EDGE = [0.4, 0.3, 0.3, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("domain", "z"),
    [
        (CAPPED, INSIDE_AN_EDGE),
        (Rows(CAPPED, 2), 2 * INSIDE_AN_EDGE),
        (CappedSimplex(8, 0.5), [0.5, 0.5, 0, 0, 0, 0, 0, 0]),
        (BoundedSimplex(np.zeros(8), np.full(8, 0.5)), [0.5, 0.5, 0, 0, 0, 0, 0, 0]),
    ],
)
def test_the_used_entries_keep_their_differences(domain, z, sign):
    zeta = sign * np.resize([1.0, 2.0, 3.0, 4.0, 1e30, 1e30, 1e30, 1e30], domain.dim)
    reduced = domain.reduced_gradient(np.array(z), zeta)
    assert_allclose(np.diff(reduced.reshape(-1, 8)[:, :4]), sign)


def test_so_does_the_support_function():
    domain = BoundedSimplex(np.zeros(4), np.full(4, 0.5))
    assert domain.support([1.0, 2.0, 0.5, -1e30]) == 1.5


def test_a_projection_on_a_permutahedron_leaves_no_rounding_in_its_zeros():
    domain = Permutahedron([0.5, 0.3, 0.2] + [0.0] * 5)
    barely_inside = np.array([0.5, 0.3, 0.2 - 6e-16, 0, 0, 0, 0, 0])
    assert not domain.project(barely_inside)[3:].any()
