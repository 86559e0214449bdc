"""The compact curvature memory against the textbook BFGS recursion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne.numerics.damped_hessian import DampedHessian
from bregman_fne.numerics.lbfgs.memory import CurvatureMemory
from bregman_fne.numerics.lbfgs.scaling import Scaling
from geometries import Face, Product, Reals, Simplex
from tests.support import Quadratic


def textbook_inverse(pairs, H):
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
        first = [memory.scaling.times(e, face) for e in np.eye(seen[0][0].size)]
        expected = -textbook_inverse(seen, np.array(first)) @ face.restrict(gradient)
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


def test_the_scaling_finds_the_units_of_a_separable_quadratic():
    scaling, curvatures = Scaling(4), np.array([1e-10, 1e-3, 1e4, 1e10])
    for step in np.random.default_rng(0).standard_normal((3, 4)):
        scaling.observe(step / curvatures**0.5, step * curvatures**0.5, Face())
    assert_allclose(np.log(scaling.times(curvatures, Face())), 0, atol=1)
    along = Face.of_fixed_sum(np.arange(4))
    assert abs(scaling.times(np.arange(4.0), along).sum()) < 1e-6
