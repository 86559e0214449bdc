"""Working sets, a user's own loss of a linear model, and paths."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp, softmax

from bregman_fne import certify, minimize, path, solve
from bregman_fne.problems.source import source_of
from bregman_fne.studies import least_squares, linear_loss, logistic_regression
from bregman_fne.studies.composed import Composed
from geometries import L1, Box, GroupL1, L1Ball, Lp2, Orthant, Reals, Simplex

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


def test_a_path_takes_few_calls_a_weight_and_forgets_its_data_afterwards():
    data = A.copy()
    problem = linear_loss(data, lambda p: ((p - B) @ (p - B) / 2, p - B))
    found = path(problem)
    assert all(r.success for r in found.results) and sum(r.calls for r in found.results) < 1000
    data *= 2
    again = path(problem, weights=2 * found.values[-1:], x0=found.results[-1].x)
    assert_allclose(2 * again.coefficients[0], found.coefficients[-1], atol=1e-6)


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
def test_a_hessian_that_borrows_from_the_last_is_right(matrix):
    source = source_of(linear_loss(matrix(A), lambda p: (p @ p, 2 * p)))
    for entries in (np.arange(0, 100, 2), np.sort(np.r_[0:90:2, 7, 33, 599])):
        part = source.restricted(entries).value_and_grad
        for size in (0.0, 1.0):
            part(x := np.full(entries.size, size))
        assert_allclose(part.__self__.hessian(x), 2 * A[:, entries].T @ A[:, entries], atol=1e-9)


def test_a_path_of_weights_multiplies_the_penalty():
    problem = linear_loss(A[:, :6], soft, penalty=GroupL1(2, [0, 0, 1, 1, 2, 2]))
    found, x = path(problem, weights=[100, 3]), cp.Variable(6)
    fit = cp.sum(cp.norm(cp.vstack([np.ones(40), A[:, :6] @ x - B]), axis=0))
    best = cp.Problem(cp.Minimize(fit + 6 * sum(cp.norm(x[k : k + 2]) for k in (0, 2, 4))))
    assert not found.coefficients[0].any()
    assert found.results[1].fun == pytest.approx(best.solve(cp.CLARABEL), rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"radii": [1], "weights": [1]}, "exactly one"),
        ({"radii": [1]}, "try weights"),
        ({"weights": [-1]}, "below zero"),
    ],
)
def test_a_bad_path_is_refused_by_name(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        path(linear_loss(A, soft), **arguments)


def factor_model(rows, columns):
    rng = np.random.default_rng(1)
    data = 0.1 * rng.standard_normal((rows, columns)) + rng.standard_normal((rows, 1))
    return data, data[:, :8] @ rng.standard_normal(8) + 0.01 * rng.standard_normal(rows)


@pytest.mark.sampled
@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shape", [(200, 40), (60, 900)])
@pytest.mark.parametrize("kind", ["ball", "penalty", "box", "logistic"])
def test_newton_s_method_is_not_slowed_by_correlated_columns(kind, shape, matrix):
    data, targets = factor_model(*shape)
    x, signs, squares = cp.Variable(shape[1]), np.sign(targets), lambda p: (p @ p / 2, p)
    fit = cp.sum_squares(data @ x - targets) / 2

    def own(*where, **penalty):
        return linear_loss(matrix(data), lambda p: squares(p - targets), *where, **penalty)

    problem, objective, rules = {
        "ball": lambda: (least_squares(matrix(data), targets, 5), fit, [cp.norm1(x) <= 5]),
        "penalty": lambda: (own(penalty=L1(0.05)), fit + 0.05 * cp.norm1(x), []),
        "box": lambda: (own(Box(np.zeros(shape[1]), 0.1)), fit, [x >= 0, x <= 0.1]),
        "logistic": lambda: (
            logistic_regression(matrix(data), signs, 20),
            cp.mean(cp.logistic(-cp.multiply(signs, data @ x))),
            [cp.norm1(x) <= 20],
        ),
    }[kind]()
    result, best = solve(problem), cp.Problem(cp.Minimize(objective), rules).solve(cp.CLARABEL)
    assert result.success and result.calls < 100
    assert result.fun == pytest.approx(best, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("kind", ["linked", "nonconvex"])
def test_a_loss_that_is_no_sum_of_convex_terms_is_solved_as_by_minimize(kind):
    def loss(p):
        if kind == "linked":
            return logsumexp(p - B) + p @ p / 200, softmax(p - B) + p / 100
        return np.log1p((p - B) ** 2).sum(), 2 * (p - B) / (1 + (p - B) ** 2)

    data, ball = A[:, :30], L1Ball(30, 3)
    result = solve(linear_loss(data, loss, ball))
    plain = minimize(lambda x: (loss(data @ x)[0], loss(data @ x)[1] @ data), True, ball)
    assert result.success and result.calls < 2 * plain.calls
    assert result.fun == pytest.approx(plain.fun, rel=1e-7)


@pytest.mark.parametrize("form", ["ball", "penalty"])
def test_a_plain_function_of_correlated_columns_gains_its_entries_sparingly(form):
    data, targets = factor_model(150, 2000)
    where, penalty = (L1Ball(2000, 3), None) if form == "ball" else (Reals(2000), L1(0.5))

    def both(x):
        return (data @ x - targets) @ (data @ x - targets) / 2, (data @ x - targets) @ data

    assert minimize(both, True, where, penalty=penalty, max_calls=500).success


def test_a_dense_start_comes_back_to_working_sets(monkeypatch):
    widths, whole = [], Composed.restricted
    monkeypatch.setattr(Composed, "restricted", lambda s, e: widths.append(e.size) or whole(s, e))
    result = solve(least_squares(A, B, 3), np.full(600, 0.004))
    assert result.success and widths and max(widths) <= 180


def squares(predictions):
    return (predictions - B) @ (predictions - B) / 2, predictions - B


@pytest.mark.sampled
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("where", "penalty", "least"),
    [
        (Reals(6), None, abs(B @ A[:, :6]).max()),
        (Orthant(6), L1(2), (B @ A[:, :6]).max() / 2),
        (Reals(6), GroupL1(1, [0, 0, 0, 1, 1, 1]), np.linalg.norm(B @ A[:, :3])),
        (
            Reals(6),
            L1([0, 1, 1, 1, 1, 1]),
            abs((B - A[:, 0] * (A[:, 0] @ B) / (A[:, 0] @ A[:, 0])) @ A[:, 1:6]).max(),
        ),
    ],
    ids=["plain", "signs", "groups", "a free entry"],
)
def test_a_path_without_a_list_starts_at_the_least_weight_that_gives_zero(
    where, penalty, least, unit
):
    problem = linear_loss(unit * A[:, :6], squares, where, penalty=penalty)
    found = path(problem)
    assert_allclose(found.values[[0, -1]], [unit * least, unit * least / 100], rtol=1e-5)
    assert len(found.results) == 100 and all(r.success for r in found.results)
    own = penalty or L1(1)
    assert own.value(found.coefficients[0]) < 1e-4 * own.value(found.coefficients[1])


def test_a_path_needs_a_list_where_no_weight_gives_zero():
    with pytest.raises(ValueError, match="give path weights="):
        path(linear_loss(A[:, :6], squares, Simplex(6)))


@pytest.mark.parametrize(
    "laid_out",
    [np.asarray, np.asfortranarray, pd.DataFrame, lambda M: np.hstack([M, M])[:, : M.shape[1]]],
    ids=["rows", "columns", "frame", "slice"],
)
def test_no_layout_of_the_data_is_copied(laid_out):
    matrix = np.random.default_rng(1).standard_normal((300, 10_000))
    data, targets = laid_out(matrix), matrix[:, 7] - matrix[:, 9]
    tracemalloc.start()
    result = solve(least_squares(data, targets, 1.5), tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and list(np.flatnonzero(result.x > 0.1)) == [7]
    assert peak < 0.25 * matrix.nbytes
