"""Working sets, a user's own loss of a linear model, and paths."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from bregman_fne import certify, minimize, path, solve
from bregman_fne.studies import least_squares, linear_loss
from geometries import L1, GroupL1, L1Ball, Lp2, Reals

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 600))
B = A[:, :5] @ [1, -1, 2, 0.5, -0.5] + 0.1 * RNG.standard_normal(40)


def soft(predictions):
    root = np.hypot(1, predictions - B)
    return root.sum(), (predictions - B) / root


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
@pytest.mark.parametrize("form", ["ball", "penalty"])
def test_working_sets_certify_the_whole_problem(form, unit, matrix):
    where = L1Ball(600, 3 / unit) if form == "ball" else Reals(600)
    penalty = None if form == "ball" else L1(unit * np.linspace(4, 8, 600))
    asked = []
    problem = linear_loss(
        matrix(unit * A), lambda p: asked.append(1) or soft(p), where, penalty=penalty
    )
    result = solve(problem)
    assert result.success and result.calls == len(asked)
    assert len(result.history) < result.calls / 3
    assert certify(problem, result.x).strong_x <= result.certificate.tol_x
    whole = minimize(
        lambda x: (soft(unit * A @ x)[0], unit * soft(unit * A @ x)[1] @ A),
        True,
        where,
        penalty=penalty,
    )
    assert result.fun == pytest.approx(whole.fun, rel=1e-8)
    assert_array_equal(result.x != 0, whole.x != 0)
    assert solve(problem, result.x).calls < 40


def test_a_loss_of_the_wrong_form_is_refused_by_name():
    with pytest.raises(TypeError, match="loss must return the pair"):
        solve(linear_loss(A, np.sum))
    with pytest.raises(ValueError, match="data needs 600"):
        linear_loss(A, soft, Reals(3))


@pytest.mark.parametrize("geometry", [None, Lp2])
def test_a_path_of_radii_agrees_with_cold_runs(geometry):
    found = path(least_squares(A, B, 1).with_geometry(geometry), radii=[0, 1, 2, 4])
    assert all(r.success for r in found.results) and "radius" in repr(found)
    assert_allclose(found.coefficients[2], solve(least_squares(A, B, 2)).x, atol=1e-5)
    assert len(found.plot().lines) >= found.coefficients[-1].astype(bool).sum()


def test_a_path_of_weights_multiplies_the_penalty():
    problem = linear_loss(A[:, :6], soft, penalty=GroupL1(2, [0, 0, 1, 1, 2, 2]))
    found, x = path(problem, weights=[100, 3]), cp.Variable(6)
    fit = cp.sum(cp.norm(cp.vstack([np.ones(40), A[:, :6] @ x - B]), axis=0))
    best = cp.Problem(cp.Minimize(fit + 6 * sum(cp.norm(x[k : k + 2]) for k in (0, 2, 4))))
    assert not found.coefficients[0].any()
    assert found.results[1].fun == pytest.approx(best.solve(cp.CLARABEL), rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({}, "exactly one"), ({"radii": [1]}, "try weights"), ({"weights": [-1]}, "below zero")],
)
def test_a_bad_path_is_refused_by_name(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        path(linear_loss(A, soft), **arguments)
