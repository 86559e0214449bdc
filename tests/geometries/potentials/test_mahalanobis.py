"""The geometry of a quadratic form."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bregman_fne import reference
from geometries import (
    Ball,
    Box,
    Ellipsoid,
    L1Ball,
    Mahalanobis,
    Polyhedron,
    Reals,
    SecondOrderCone,
    Simplex,
    Spectrahedron,
    check_geometry,
)
from tests.support import each

CHAIN = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(4, 4))
SETS = [Reals(4), Ball(4, 0.5), L1Ball(4), Box(-np.ones(4), 0.3), Simplex(4)]
SETS.append(Polyhedron([[1, 2, 0, -1], [1, 1, 1, 1]], [-1, 0], [0.2, 0]))


@pytest.mark.sampled
@each("domain", SETS)
@pytest.mark.parametrize("matrix", [CHAIN, CHAIN.toarray(), [1, 10, 100, 1e3]], ids=type)
def test_it_keeps_the_laws_and_agrees_with_cvxpy(domain, matrix):
    g = pickle.loads(pickle.dumps(Mahalanobis(domain, matrix)))
    report = check_geometry(g, samples=4)
    assert report, report
    z, zeta = g.center(), np.array([3.0, -2, 1, 5])
    assert_allclose(g.prox(z, zeta), reference.prox(g, z, zeta), atol=1e-4)


def test_a_large_sparse_matrix_on_a_ball_meets_the_optimality_conditions():
    n = 2000
    M = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    theta = np.random.default_rng(0).standard_normal(n)
    z = Mahalanobis(Ball(n, 2.0), M).mirror(theta)
    normal = theta - M @ z
    assert_allclose(z, 2 * normal / np.linalg.norm(normal), atol=1e-9)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1.0, 2], [2, 1]], "positive definite"),
        ([[1.0, -1], [-1, 1]], "positive definite"),
        ([[1.0, 0], [0, -1]], r"positive definite.*matrix\[1, 1\]"),
        ([[2.0, 1], [0, 2]], r"symmetric.*matrix\[0, 1\]"),
        ([[1.0, np.nan], [np.nan, 1]], "matrix"),
        (np.eye(3), r"matrix has shape \(3, 3\)"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_entry_at_fault(form, matrix, words):
    with pytest.raises(ValueError, match=words):
        Mahalanobis(Reals(2), form(np.array(matrix)))


@pytest.mark.parametrize("where", [Spectrahedron(2), SecondOrderCone(4), Ellipsoid([1, 2, 3, 4])])
def test_a_set_with_only_a_projection_is_served_too(where):
    g = Mahalanobis(where, np.eye(4) + np.tri(4) @ np.tri(4).T)
    z, zeta = g.center().ravel(), np.array([3.0, -9, 4, 7])
    np.testing.assert_allclose(g.prox(z, zeta), reference.prox(g, z, zeta), atol=1e-5)
