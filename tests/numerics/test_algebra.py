"""The factorisations, on both sides of the size at which they change library."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne.numerics.algebra import inverted, solved


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n", [1, 7, 200, 301])
def test_they_undo_a_product(n, order):
    rng = np.random.default_rng(n)
    root, x = np.triu(rng.standard_normal((n, n))) / n + np.eye(n), rng.standard_normal(n)
    matrix = np.array(root.T @ root, order=order)
    assert_allclose(solved(matrix.copy(order), matrix @ x), x, atol=1e-9)
    assert solved(-matrix, x) is None
    assert_allclose(inverted(root.copy(order)) @ root, np.eye(n), atol=1e-12)
