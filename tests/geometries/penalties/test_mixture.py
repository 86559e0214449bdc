"""The divergence of one separable geometry, as a penalty in another."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import minimize, reference
from geometries import (
    Box,
    Burg,
    Divergence,
    Entropy,
    Euclidean,
    Hypentropy,
    Orthant,
    Polyhedron,
    Rows,
    Simplex,
    Tsallis,
    check_penalty,
)

TRIANGLE = Polyhedron([[1, 2, 1, 1]], None, 1, Box(0, None))
PAIRS = [
    (Burg(Orthant(4)), Euclidean(Orthant(4))),
    (Entropy(Simplex(4)), Euclidean(Simplex(4))),
    (Euclidean(Simplex(4)), Entropy(Simplex(4))),
    (Tsallis(Simplex(4, 2), 0.5), Entropy(Simplex(4, 2))),
    (Hypentropy(Box(-np.ones(4), 1), 0.1), Euclidean(Box(-np.ones(4), 1))),
    (Entropy(TRIANGLE), Euclidean(TRIANGLE)),
    (Rows(Burg(Simplex(2)), 2), Rows(Euclidean(Simplex(2)), 2)),
    (Rows(Entropy(Simplex(2)), 2), Rows(Euclidean(Simplex(2)), 2)),
]
each_pair = pytest.mark.parametrize(("g", "other"), PAIRS, ids=lambda g: g.label)


def test_a_ridge_in_burgs_geometry_has_its_closed_form():
    """-1 / z + t z = theta."""
    g, theta, t = Burg(Orthant(3)), np.array([-1e3, 0.0, 5.0]), 0.3
    z = g.mirror(Divergence(Orthant(3)).prox(theta, t, g))
    assert_allclose(-1 / z + t * z, theta, atol=1e-10)


@each_pair
def test_its_prox_keeps_the_laws(g, other):
    report = check_penalty(Divergence(other, weight=0.7), g, samples=6)
    assert report, report


@pytest.mark.parametrize("method", ["auto", "bregman-gradient"])
@each_pair
def test_a_fit_agrees_with_cvxpy(g, other, method):
    rng, h = np.random.default_rng(0), Divergence(other, weight=2.0)
    A, b = rng.random((6, 4)), 1 + rng.random(6)
    fit = lambda x: (np.sum((A @ x.ravel() - b) ** 2) / 2, (A @ x.ravel() - b) @ A)  # noqa: E731
    result = minimize(fit, True, g, penalty=h, method=method, tol=1e-5)
    least = reference.convex_minimum(
        lambda z: cp.sum_squares(A @ cp.vec(z, "C") - b) / 2, g.domain, penalty=h
    )[1]
    assert result.success and result.fun == pytest.approx(least, abs=1e-6)
