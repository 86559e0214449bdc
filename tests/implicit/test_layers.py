"""`implicit_jax` and `implicit_torch`, against closed forms and `sensitivity`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import Minimization, MinMax, implicit_jax, implicit_torch, sensitivity
from geometries import L1, Ball, Box, Divergence, Entropy, Reals, Simplex, Spectrahedron
from tests.implicit.libraries import distance, game
from tests.support import optional

TARGET = np.array([0.7, 0.5, -1.0])
# That of the projection on the simplex, at the target.
JACOBIAN = np.array([[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 0]])
PAYOFF = np.array([[3.0, 1.0, 2.0], [0.5, 2.0, 1.0]])
SOFT = Divergence(Entropy(Simplex(2)), weight=0.5)


def valley(x, t):
    return distance(x, t) + 10 * distance(x[1:], x[:-1] ** 2)


def game_in_numpy(A):
    return MinMax(
        lambda x, y: y @ A + 2 * x, lambda x, y: A @ x, x=Simplex(3), y=Simplex(2), penalty_y=SOFT
    )


def test_a_projection(library):
    solution = library.implicit(distance, x=Simplex(3))
    assert_allclose(library.jacobian(solution, TARGET), JACOBIAN, atol=1e-6)
    assert solution.result.success


def test_both_players_of_a_game(library):
    solution = library.implicit(game, x=Simplex(3), y=Simplex(2), penalty_y=SOFT, linear_in_y=True)
    expected = sensitivity(game_in_numpy, PAYOFF)
    dx, dy = library.jacobian(solution, PAYOFF)
    assert_allclose(dx, expected.dx, atol=1e-5)
    assert_allclose(dy, expected.dy, atol=1e-5)


def test_matrices_keep_their_shape(library):
    target, where = np.array([[0.9, 0.4], [0.1, -0.3]]), Spectrahedron(2)
    expected = sensitivity(lambda t: Minimization(None, lambda x: x - t, where), target).dx
    assert_allclose(
        library.jacobian(library.implicit(distance, x=where), target), expected, atol=1e-5
    )


def test_a_penalty_may_depend_on_theta(library):
    solution = library.implicit(
        lambda x, t: distance(x, t[1:]) / 2, x=Reals(3), penalty=lambda t: L1(t[0])
    )
    expected = [[-1, 1, 0, 0], [0, 0, 0, 0], [1, 0, 0, 1]]
    assert_allclose(library.jacobian(solution, np.append(0.6, TARGET)), expected, atol=1e-6)


def test_each_solve_starts_from_the_last(library):
    calls = []
    for warm_start in (True, False):
        solution = library.implicit(valley, x=Reals(20), warm_start=warm_start, tol=1e-6)
        solution(1.0), solution(1.0001)
        calls.append(solution.result.calls)
    assert calls[0] < calls[1]


def test_no_wrong_derivative_is_silent(library):
    with pytest.raises(RuntimeError, match="not isolated"):
        solution = library.implicit(lambda x, t: (x.sum() - t) ** 2, x=Reals(2))
        library.jacobian(lambda t: solution(t).sum(), 1.0)
    with pytest.warns(RuntimeWarning, match="zero multiplier"):
        library.jacobian(library.implicit(distance, x=Box(-1, np.ones(3))), TARGET)
    with pytest.raises(RuntimeError, match=r"solve failed.*unbounded"):
        library.implicit(lambda x, t: t * x.sum(), x=Reals(2))(1.0)


def test_bad_input_is_refused_by_name(library):
    with pytest.raises(TypeError, match="penalty is no argument with y; use penalty_x"):
        library.implicit(game, x=Simplex(3), y=Simplex(2), penalty=L1(1))
    with pytest.raises((TypeError, ValueError), match="one number"):
        library.implicit(lambda x, t: x * t, x=Ball(2))(1.0)
    with pytest.raises(TypeError, match="theta must hold real numbers"):
        library.implicit(distance, x=Ball(2))({"name": "a"})


@pytest.mark.parametrize("is_wide", [False, True])
def test_jit_and_vmap_pass_through_a_pytree_and_compile_once(is_wide):
    jax, traces = optional("jax"), []

    def f(x, theta):
        traces.append(None)
        return theta["scale"] * distance(x, theta["target"][theta["order"]])

    solution, order = implicit_jax(f, x=Simplex(3)), np.arange(3)

    def first(target):
        return solution({"target": target, "scale": 2.0, "order": jax.numpy.asarray(order)})[0]

    with jax.enable_x64(is_wide):
        targets = jax.numpy.asarray(TARGET + np.outer(np.arange(6), [0.05, 0, 0]))
        assert_allclose(jax.grad(first)(targets[0]), JACOBIAN[0], atol=1e-6)
        count = len(traces)
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(first)))(targets)
        assert_allclose(values, 0.6 + 0.025 * np.arange(6), atol=1e-6)
        assert_allclose(gradients, np.tile(JACOBIAN[0], (6, 1)), atol=1e-6)
        assert_allclose(jax.jit(jax.jacrev(first))(targets[1]), JACOBIAN[0], atol=1e-6)
    assert len(traces) == count


@pytest.mark.parametrize("is_wide", [False, True])
def test_the_first_call_may_be_traced_and_large(is_wide):
    jax, bends = optional("jax"), np.linspace(1, 3, 200_000)
    solution = implicit_jax(lambda x, t: (bends * x * x / 2 - t * x).sum(), x=Reals(bends.size))
    with jax.enable_x64(is_wide):
        gradient = float(jax.jit(jax.grad(lambda t: solution(t).mean()))(0.5))
    assert gradient == pytest.approx(np.mean(1 / bends), rel=1e-5)


def test_a_traced_closure_is_refused():
    jax = optional("jax")
    with pytest.raises(TypeError, match="pass it in theta"):
        jax.grad(lambda a: implicit_jax(lambda x, t: distance(x, a * t), x=Ball(3))(TARGET)[0])(1.0)


def test_torch_keeps_thetas_type_and_refuses_a_closure_that_would_get_no_gradient():
    torch = optional("torch")
    theta = {"target": torch.tensor(TARGET, dtype=torch.float32, requires_grad=True), "power": 2}
    x = implicit_torch(lambda x, t: ((x - t["target"]) ** t["power"]).sum(), x=Simplex(3))(theta)
    x[0].backward()
    assert x.dtype == torch.float32
    assert_allclose(theta["target"].grad, JACOBIAN[0], atol=1e-6)
    with pytest.raises(ValueError, match="pass it in theta"):
        implicit_torch(lambda x, t: distance(x, t * theta["target"]), x=Simplex(3))(1.0)
