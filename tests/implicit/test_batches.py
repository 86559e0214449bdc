"""Layers that take a batch, and sets and constraints that depend on θ."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import softmax

from geometries import (
    L1,
    Ball,
    Box,
    CappedSimplex,
    Divergence,
    Entropy,
    GroupL1,
    L1Ball,
    Reals,
    Simplex,
    Spectrahedron,
)
from tests.implicit.libraries import distance, game
from tests.support import short

SCORES = np.random.default_rng(0).standard_normal((5, 4))
SOFT = Entropy(Simplex(4))
POSED = [
    {"x": Simplex(4)},
    {"x": CappedSimplex(4, 0.4)},
    {"x": Ball(4)},
    {"x": L1Ball(4)},
    {"x": Spectrahedron(2)},
    {"x": SOFT, "penalty": Divergence(SOFT)},
    {"x": Reals(4), "penalty": L1(0.7)},
    {"x": Ball(4), "penalty": GroupL1(0.7, [0, 0, 1, 1])},
    {"x": Reals(4), "penalty": lambda t: L1(t[0] ** 2)},
    {"x": lambda t: Box(-1, t**2 / 2)},
    {"x": lambda t: Ball(4, 0.5 + t[0] ** 2 / 10)},
    {"x": Reals(4), "constraints": lambda x, t: (x * x).sum() - 0.5 - t[0] ** 2},
    {"x": Box(-1, np.ones(4)), "constraints": LinearConstraint(np.ones(4), 0.5, 0.5)},
    {"x": Reals(4), "constraints": lambda t: LinearConstraint(t + 2, -np.inf, t[0])},
]


def flat_distance(x, t):
    return distance(x.reshape(-1), t)


@pytest.mark.parametrize(
    "posed", POSED, ids=lambda posed: "-".join(map(short, posed.values()))[:30]
)
def test_a_batch_has_each_samples_solution_and_its_differences(library, posed):
    layer, alone = (library.implicit(flat_distance, batched=b, **posed) for b in (True, False))
    found, way = library.value(layer, SCORES), np.array([0.3, -1.0, 0.6, 0.2])
    assert_allclose(found, [library.value(alone, t) for t in SCORES], atol=1e-9)
    ahead, behind = (library.value(layer, SCORES + step * way) for step in (1e-5, -1e-5))
    weights = np.random.default_rng(1).standard_normal(found.shape)
    expected = (weights * (ahead - behind) / 2e-5).reshape(5, -1).sum(axis=1)
    assert_allclose(library.pulled_back(layer, SCORES, weights) @ way, expected, atol=1e-6)


def test_a_batch_may_have_any_length(library):
    layer = library.implicit(lambda x, t: -t @ x, x=SOFT, penalty=Divergence(SOFT), batched=True)
    for count in (5, 2, 1, 0, 5):
        assert_allclose(library.value(layer, SCORES[:count]), softmax(SCORES, axis=1)[:count])
        gradient = library.pulled_back(layer, SCORES[:count], np.ones((count, 4)))
        assert_allclose(gradient, np.zeros((count, 4)), atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_samples_in_uneven_units_keep_their_own_digits(library, dtype):
    sizes = np.array([1e-6, 1e-3, 1, 1e3, 1e6])[:, None]
    layer = library.implicit(distance, x=Box(0, np.full(4, np.inf)), batched=True)
    theta = (sizes * SCORES).astype(dtype)
    found = library.value(layer, theta)
    assert found.dtype == dtype
    assert_allclose(found, theta.clip(0), rtol=1e-6)
    assert_allclose(library.pulled_back(layer, theta, 1 + 0 * theta), theta > 0, atol=1e-5)


def test_a_batch_of_games(library):
    payoffs = np.random.default_rng(0).standard_normal((6, 2, 3))
    posed = {"x": Simplex(3), "y": Simplex(2), "penalty_y": Divergence(Entropy(Simplex(2)))}
    layer, alone = (library.implicit(game, batched=b, **posed) for b in (True, False))
    weights = np.array([1.0, -2.0])
    found = library.pulled_back(lambda A: layer(A)[1], payoffs, np.tile(weights, (6, 1)))
    expected = [library.pulled_back(lambda A: alone(A)[1], A, weights) for A in payoffs]
    assert_allclose(found, expected, atol=1e-8)


def test_a_cap_that_is_theta(library):
    layer = library.implicit(lambda x, t: distance(x, 1.0), x=lambda t: Box(0, t))
    assert_allclose(library.jacobian(layer, np.array([0.5, 2.0])), [[1, 0], [0, 0]], atol=1e-9)


def test_a_constraint_with_two_sides(library):
    on_a_plane = NonlinearConstraint(lambda x, t: (t * x).sum(), 1, 1)
    layer = library.implicit(lambda x, t: distance(x, 0.0), x=Reals(4), constraints=on_a_plane)
    t = SCORES[0]
    expected = np.eye(4) / (t @ t) - 2 * np.outer(t, t) / (t @ t) ** 2
    assert_allclose([library.pulled_back(layer, t, row) for row in np.eye(4)], expected, atol=1e-9)


def test_the_sample_without_a_derivative_is_named(library):
    layer = library.implicit(lambda x, t: t * distance(x, 0.3), x=Ball(2), batched=True)
    with pytest.raises(RuntimeError, match=r"samples \[1\].*not isolated"):
        library.pulled_back(layer, np.array([1.0, 0.0, 2.0]), np.ones((3, 2)))


def test_leaves_of_different_lengths_are_refused(library):
    layer = library.implicit(lambda x, t: distance(x, t[0] + t[1]), x=Ball(4), batched=True)
    with pytest.raises(ValueError, match="same leading axis"):
        layer((SCORES, SCORES[0]))


@pytest.mark.parametrize(("of_f", "of_c"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_constraint_in_other_units_than_f(library, of_f, of_c, dtype):
    layer = library.implicit(
        lambda x, t: of_f * distance(x, t),
        x=Reals(2),
        constraints=lambda x, t: of_c * (x.sum() - 1),
    )
    theta, weights = np.array([[1, 2], [1, 0]], dtype)
    assert_allclose(library.pulled_back(layer, theta, weights), [0.5, -0.5], rtol=1e-4)


@pytest.mark.parametrize("t", [1e-4, 0.1, 0.7])
def test_a_weight_that_is_rounded_to_float32(library, t):
    layer = library.implicit(
        lambda x, t: distance(x, 5.0) / 2, x=Reals(1), penalty=lambda t: L1(np.exp(np.float32(t)))
    )
    assert_allclose(library.pulled_back(layer, np.float64(t), np.ones(1)), -np.exp(t), rtol=1e-4)


def test_constraints_in_a_game_are_refused(library):
    with pytest.raises(TypeError, match="layer without y"):
        library.implicit(game, x=Ball(3), y=Ball(2), constraints=lambda x, t: x.sum())
