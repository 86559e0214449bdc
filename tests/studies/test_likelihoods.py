"""The ready-made likelihoods against cvxpy, in any units."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bregman_fne import check_problem, reference, solve
from bregman_fne.studies import (
    d_optimal_design,
    mixture_weights,
    poisson_regression,
    state_tomography,
)
from geometries import Burg, Euclidean

RNG = np.random.default_rng(0)
A, COUNTS = RNG.random((30, 6)) ** 4, RNG.poisson(3, 30)
KETS = RNG.standard_normal((30, 3)) + 1j * RNG.standard_normal((30, 3))
# Whitened, the projectors sum to the identity.
KETS = np.linalg.qr(KETS)[0]
EFFECTS, SHARES = np.einsum("ki,kj->kij", KETS, KETS.conj()), COUNTS / COUNTS.sum()


def born(X):
    return -SHARES @ cp.log(cp.hstack([cp.real(cp.trace(E @ X)) for E in EFFECTS]))


PROBLEMS = {
    "design": (d_optimal_design(A), lambda x: -cp.log_det(A.T @ cp.diag(x) @ A)),
    "mixture": (mixture_weights(A), lambda x: -cp.mean(cp.log(A @ x))),
    "counted": (mixture_weights(sparse.csc_array(A), COUNTS), lambda x: -SHARES @ cp.log(A @ x)),
    "poisson": (
        poisson_regression(sparse.csr_array(A), COUNTS, 0.5),
        lambda x: cp.sum(A @ x + 0.5) - COUNTS @ cp.log(A @ x + 0.5),
    ),
    "kets": (state_tomography(KETS, COUNTS), born),
    "effects": (state_tomography(EFFECTS, COUNTS), born),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_optimal_value_in_each_geometry(name):
    problem, objective = PROBLEMS[name]
    expected = reference.convex_minimum(objective, problem.x)[1]
    assert check_problem(problem)
    for kind in (None, Euclidean, Burg)[: 2 if objective is born else 3]:
        r = solve(pickle.loads(pickle.dumps(problem.with_geometry(kind))))
        assert r.success, r
        assert r.fun == pytest.approx(expected, abs=1e-6)


def test_the_units_of_the_columns_do_not_matter():
    units = np.geomspace(1e-6, 1e6, 6)
    for make, back in ((d_optimal_design, 1), (lambda A: poisson_regression(A, COUNTS), units)):
        plain, scaled = solve(make(A)), solve(make(A * units))
        assert scaled.success, scaled
        assert_allclose(scaled.x * back, plain.x, atol=1e-4 * plain.x.max())


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: d_optimal_design(A[:, [0, 1, 0]]), "do not span"),
        (lambda: d_optimal_design(A.T), "do not span"),
        (lambda: mixture_weights(np.log(A)), "likelihoods has a negative"),
        (lambda: mixture_weights([[1, 1], [0, 0]]), "row 1 of likelihoods is zero"),
        (lambda: poisson_regression(A, COUNTS[1:]), "counts has shape"),
        (lambda: poisson_regression(A, -COUNTS), "counts has a negative"),
        (lambda: mixture_weights(A, 0 * COUNTS), "counts are all zero"),
        (lambda: poisson_regression(A, COUNTS, [1, 2]), "background has shape"),
        (lambda: state_tomography([[[1, 0], [0, -1]]], [1]), r"measurements\[0\] is not"),
        (lambda: state_tomography(np.ones((2, 2, 3)), [1, 1]), "measurements has shape"),
    ],
)
def test_bad_data(attempt, words):
    with pytest.raises(ValueError, match=words):
        attempt()


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_on_a_fine_grid_takes_few_calls(seed):
    rng = np.random.default_rng(seed)
    z = rng.standard_t(3, 500)
    kernel = np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), 150)) ** 2)
    r = solve(mixture_weights(kernel))
    assert r.success and r.calls < 100 and r.method == "quasi-newton+faces"
    assert (kernel / (kernel @ r.x)[:, None]).mean(axis=0).max() < 1 + 1e-5
    assert "faces" not in solve(mixture_weights(kernel), method="quasi-newton", max_calls=50).method


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_sources_far_in_a_kernels_tail_do_not_spoil_the_fit(seed):
    rng = np.random.default_rng(seed)
    kernel = np.exp(-((rng.uniform(-2, 2, 20)[:, None] - np.linspace(-9, 9, 60)) ** 2) / 0.6)
    counts = rng.poisson(kernel @ np.full(60, 30))
    even, r = (solve(poisson_regression(k, counts)) for k in (kernel / kernel.sum(axis=0), kernel))
    assert r.success and r.fun == pytest.approx(even.fun, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_step_onto_the_pole_of_a_rare_count_is_refused(seed):
    rng = np.random.default_rng(seed)
    data = np.tile(np.eye(20), (2, 1)) + rng.random((40, 20)) ** 4 * (rng.random((40, 20)) < 0.1)
    r = solve(poisson_regression(data, rng.poisson(data @ (1e4 * rng.random(20) ** 8) + 0.5)))
    assert r.success and max(entry.residual for entry in r.history) < 1e20


def test_effects_need_not_sum_to_the_identity():
    kets = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])
    assert_allclose(solve(state_tomography(kets, [500] * 4)).x, np.eye(2) / 2, atol=1e-5)
    for state in ([[0.7, 0.1 - 0.3j], [0.1 + 0.3j, 0.3]], [[1, 0], [0, 0]]):
        chances = np.einsum("ki,ij,kj->k", kets.conj(), state, kets).real
        assert_allclose(solve(state_tomography(kets, chances)).x, state, atol=1e-5)


def test_poisson_takes_an_operator_images_and_no_counts():
    expected = solve(poisson_regression(A, COUNTS, 0.5)).x
    problem = poisson_regression(aslinearoperator(A), COUNTS.reshape(5, 6), np.full((5, 6), 0.5))
    assert_allclose(solve(problem).x, expected, atol=1e-5)
    assert_allclose(solve(problem, np.ones((2, 3))).x, expected.reshape(2, 3), atol=1e-5)
    for start in (None, np.ones(6)):
        dark = solve(poisson_regression(A, 0 * COUNTS), start)
        assert dark.success and not dark.x.any()
