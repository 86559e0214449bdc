"""Variational inequalities and games, against known solutions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import Minimization, VariationalInequality, certify, experiment, sensitivity, solve
from geometries import L1, Box, Divergence, Entropy, Euclidean, Orthant, Reals, Simplex


def cournot(q):
    """The five firms of Murphy, Sherali and Soyster, 1982: marginal cost less marginal revenue."""
    price = (5000 / q.sum()) ** (1 / 1.1)
    costs = np.array([10, 8, 6, 4, 2]) + (q / 5) ** (1 / np.array([1.2, 1.1, 1, 0.9, 0.8]))
    return costs - price * (1 - q / q.sum() / 1.1)


@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_cournots_game_with_five_firms(kind):
    result = solve(VariationalInequality(cournot, kind(Orthant(5))), np.full(5, 10.0))
    assert result.success and result.fun is None
    assert_allclose(result.x, [36.933, 41.818, 43.707, 42.659, 39.179], atol=1e-3)


@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_a_traffic_equilibrium_with_asymmetric_costs(kind):
    """Dafermos's network of 1980: three links one way, and two back."""
    slopes = [
        [10, 0, 0, 5, 0],
        [0, 15, 0, 0, 5],
        [0, 0, 20, 0, 0],
        [2, 0, 0, 20, 0],
        [0, 1, 0, 0, 25],
    ]

    def costs(there, back):
        return slopes @ np.append(there, back) + [1000, 950, 3000, 1000, 1300]

    problem = VariationalInequality.of_game(
        [lambda *flows: costs(*flows)[:3], lambda *flows: costs(*flows)[3:]],
        [kind(Simplex(3, 210)), kind(Simplex(2, 120))],
    )
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [120, 90, 0, 70, 50], atol=1e-5)


def polymatrix(kind):
    """A zero-sum game of three players, whose equilibrium is planted."""
    rng = np.random.default_rng(0)
    planted = [rng.dirichlet(np.full(n, 3)) for n in (3, 3, 3)]
    M = {(i, j): rng.standard_normal((3, 3)) for i in range(3) for j in range(i)}
    M |= {(j, i): -block.T for (i, j), block in M.items()}

    def gradient(i):
        return lambda *z: sum(M[i, j] @ (z[j] - planted[j]) for j in range(3) if j != i)

    return VariationalInequality.of_game(
        [*map(gradient, range(3))], [kind(Simplex(3))] * 3
    ), planted


@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_a_polymatrix_game_of_three_players(kind):
    problem, planted = polymatrix(kind)
    result = solve(problem, max_calls=3000)
    assert result.success and certify(problem, result.x).gap_x < 1e-6
    assert_allclose(problem.split(result.x), planted, atol=1e-6)


def affine(scale=1.0, n=20):
    rng = np.random.default_rng(0)
    S, solution = rng.standard_normal((n, n)), rng.standard_normal(n)
    return lambda x: scale * (S - S.T + np.eye(n)) @ (x - solution), solution


@pytest.mark.parametrize(("scale", "start"), [(1e-9, 0), (1, 0), (1e9, 0), (1, 1e6)])
def test_any_units_and_any_start(scale, start):
    field, solution = affine(scale)
    problem = VariationalInequality(field, Reals(20))
    result = solve(problem, np.full(20, start), max_calls=3000)
    assert result.success and solve(problem, result, max_calls=300).success
    assert_allclose(result.x, solution, atol=1e-6)


def test_acceleration_pays():
    problem = VariationalInequality(affine()[0], Reals(20))
    default, plain = (solve(problem, tol=1e-8, method=m) for m in ("auto", "mirror-prox"))
    assert default.success and default.calls < plain.calls / 2


def test_penalties_for_some_players():
    mixed = Entropy(Simplex(2))
    problem = VariationalInequality.of_game(
        [lambda a, b, c: a - 3, lambda a, b, c: b - a, lambda a, b, c: [b[0], 0]],
        [Reals(1), Box(0, 5), Simplex(2)],
        [L1(1), None, Divergence(mixed)],
    )
    assert_allclose(solve(problem).x, [2, 2, 1 / (1 + np.e**2), 1 / (1 + np.e**-2)], atol=1e-6)


def turning(x):
    return np.array([x[1] - 2, 1 - x[0]])


@pytest.mark.parametrize("method", ["mirror-prox", "optimistic", "popov"])
def test_a_field_that_is_given_as_a_minimisation(method):
    result = solve(Minimization(None, turning, Reals(2)), method=method, max_calls=5000)
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-6)


def test_experiments_and_derivatives():
    problem = pickle.loads(pickle.dumps(VariationalInequality(turning, Box(0, [3, 3]))))
    runs = {"plain": {"method": "mirror-descent", "step": 0.3}, "extra": {"method": "mirror-prox"}}
    study = experiment(problem, [Euclidean], runs=runs, iterations=200)
    assert study["extra"].trace["gap"][-1] < 1e-4 < study["plain"].trace["gap"][-1]
    found = sensitivity(
        lambda t: VariationalInequality(lambda x: np.add(turning(x), [t, 0]), Reals(2)), 0.5
    )
    assert_allclose(found.dx, [0, -1], atol=1e-7)


def test_bad_input_is_refused_by_name():
    with pytest.raises(ValueError, match=r"'fgm' is unknown.*mirror-prox"):
        solve(VariationalInequality(turning, Reals(2)), method="fgm")
    with pytest.raises(ValueError, match="gradients has 1 items"):
        VariationalInequality.of_game([turning], [Reals(1), Reals(1)])
    with pytest.raises(ValueError, match=r"gradients\[1\]"):
        solve(VariationalInequality.of_game([lambda a, b: a, lambda a, b: a], [Reals(1), Reals(2)]))
