"""Many linear systems at once, by their products."""

import numpy as np
from numpy.testing import assert_allclose

from geometries.toolkit.krylov import Krylov


def test_each_row_has_its_own_matrix_and_scale():
    rng = np.random.default_rng(0)
    general, right = rng.standard_normal((6, 6)), rng.standard_normal((4, 6))
    matrices = np.array([general, general - general.T, 1e-9 * np.eye(6), np.diag(np.arange(6.0))])
    right[0] *= 1e200
    krylov = Krylov(lambda rows: (matrices @ rows[..., None])[..., 0], (4, 6), 1e-12)
    answers, residuals = krylov.solve(right, 1e-12)
    assert_allclose(answers[:3], np.linalg.solve(matrices[:3], right[:3, :, None])[..., 0], 1e-8)
    # The singular system keeps the part of its right side that nothing reaches.
    assert_allclose(residuals[3], abs(right[3, 0]) / np.linalg.norm(right[3]))
    assert np.abs(answers[3]).max() < 100
