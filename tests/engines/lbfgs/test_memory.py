"""The compact curvature memory against the textbook BFGS recursion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne.engines.lbfgs.hessian import DampedHessian
from bregman_fne.engines.lbfgs.memory import CurvatureMemory
from geometries import Product, Reals, Simplex
from tests.support import Quadratic


def textbook_inverse(pairs, scale):
    H = scale * np.eye(len(pairs[0][0]))
    for s, y in pairs:
        if s @ y > 0:
            V = np.eye(s.size) - np.outer(y, s) / (s @ y)
            H = V.T @ H @ V + np.outer(s, s) / (s @ y)
    return H


@pytest.mark.parametrize("domain", [Reals(6), Simplex(6), Product(Simplex(3), Simplex(3))])
def test_directions_on_changing_faces_and_past_a_full_memory(domain):
    f, rng, memory, pairs = (
        Quadratic(6, least=0.01),
        np.random.default_rng(0),
        CurvatureMemory(6),
        [],
    )
    for k in range(45):
        step, gradient = rng.standard_normal((2, 6))
        pairs.append((step, f.H @ step))
        assert memory.push(*pairs[-1])
        if k % 3 == 0:
            face = domain.face_at(domain.project(0.4 * rng.standard_normal(6)), gradient)
        direction = memory.direction(gradient, face)
        seen = [(face.restrict(s), face.restrict(y)) for s, y in pairs[-memory.count :]]
        expected = -textbook_inverse(seen, memory.scale) @ face.restrict(gradient)
        assert_allclose(direction, face.extend(expected, 6), rtol=1e-6, atol=1e-9)
    assert memory.count < len(pairs)
    assert not memory.push(step, -step)


def test_the_damped_hessian_meets_its_secant_and_stays_positive():
    f, hessian = Quadratic(4), DampedHessian(4, 1.0)
    for step in np.random.default_rng(0).standard_normal((5, 4)):
        hessian.update(step, f.H @ step)
    assert_allclose(hessian.times(step), f.H @ step)
    hessian.update(step, -step)
    assert np.linalg.eigvalsh([hessian.times(e) for e in np.eye(4)])[0] > 0
