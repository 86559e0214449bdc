"""What a training loop does to a layer, and what it must never answer in silence."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import implicit_jax, implicit_torch
from geometries import PSDCone, Reals, Simplex
from tests.implicit.libraries import distance
from tests.support import optional

TARGETS = np.array([[0.7, 0.5, -1.0], [0.1, 0.2, 0.4]])
PROJECTIONS = np.array([[0.6, 0.4, 0.0], [0.2, 0.3, 0.5]])


@pytest.mark.parametrize("mode", ["inference_mode", "no_grad"])
def test_an_evaluation_pass_solves(mode):
    torch, layer = optional("torch"), implicit_torch(distance, x=Simplex(3))
    with getattr(torch, mode)():
        assert_allclose([layer(torch.tensor(t)) for t in TARGETS], PROJECTIONS, atol=1e-12)


def test_an_f_that_ignores_x_is_refused(library):
    with pytest.raises(ValueError, match="does not depend on x"):
        library.value(library.implicit(lambda x, t: t.sum(), x=Simplex(3)), TARGETS[0])


def test_a_second_derivative_is_refused(library):
    layer = library.implicit(lambda x, t: distance(x, t**2), x=Reals(1))
    with pytest.raises(
        (NotImplementedError, TypeError), match=r"only first derivatives|forward-mode"
    ):
        library.hessian(lambda t: layer(t).sum(), 1.5)


def test_an_operation_that_loses_its_curvature_is_refused():
    torch = optional("torch")

    class Cosh(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            context.save_for_backward(x)
            return x.cosh()

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context, weights):
            return weights * context.saved_tensors[0].sinh()

    layer = implicit_torch(lambda x, t: distance(x, t) + Cosh.apply(x).sum(), x=Reals(3))
    with pytest.raises(RuntimeError, match="differentiated only once"):
        layer(torch.tensor(TARGETS[0], requires_grad=True)).sum().backward()


def test_torch_vmap_passes_through():
    torch, layer = optional("torch"), implicit_torch(distance, x=Simplex(3))
    assert_allclose(torch.vmap(layer)(torch.tensor(TARGETS)), PROJECTIONS, atol=1e-12)
    gradients = torch.vmap(torch.func.grad(lambda t: layer(t)[0]))(torch.tensor(TARGETS))
    assert_allclose(gradients, [[1 / 2, -1 / 2, 0], [2 / 3, -1 / 3, -1 / 3]], atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_a_large_theta_from_numpy_is_not_rounded(dtype):
    optional("jax")
    layer = implicit_jax(lambda x, t: distance(x, t - 3_000_000_000), x=Reals(1))
    assert_allclose(layer(np.array([3_000_000_007], dtype)), 7, rtol=1e-6)


def test_a_complex_theta_is_refused(library):
    with pytest.raises(TypeError, match="real numbers"):
        library.value(library.implicit(distance, x=Reals(1)), np.array([1j]))


def test_theta_may_hold_a_key_and_an_empty_leaf():
    jax = optional("jax")
    key, empty = jax.random.key(0), jax.numpy.zeros(0)

    def f(x, theta):
        return distance(x, theta[0] * jax.random.normal(theta[1], 3) + theta[2].sum())

    layer = implicit_jax(f, x=Reals(3))
    found = jax.jit(jax.jacrev(lambda t: layer((t, key, empty))))(2.0)
    assert_allclose(found, jax.random.normal(key, 3), rtol=1e-5)


def test_jit_may_be_disabled():
    jax, layer = optional("jax"), implicit_jax(distance, x=Simplex(3))
    with jax.disable_jit():
        assert_allclose(jax.grad(lambda t: layer(t)[0])(TARGETS[0]), [0.5, -0.5, 0], atol=1e-6)


LOOP = """
import jax
from bregman_fne import implicit_jax
from geometries import Reals

layer = implicit_jax(lambda x, t: ((x - t) ** 2).sum(), x=Reals(50))
W, data = jax.numpy.ones((50, 2000)), jax.numpy.ones(2000) / 2000**0.5
gradient = jax.jit(jax.grad(lambda W: (layer(W @ data) ** 2).sum()))
for _ in range(100):
    W = W - 0.01 * gradient(W)
print(float((W @ data)[0]) / 2000**0.5)
"""


def test_steps_that_are_queued_behind_a_layer_do_not_block_it():
    optional("jax")
    # A deadlock could not be ended within this process.
    printed = subprocess.check_output([sys.executable, "-c", LOOP], timeout=300)
    assert float(printed) == pytest.approx(0.98**100, rel=1e-3)


def test_a_determinant_that_is_singular_on_the_boundary():
    torch, S = optional("torch"), np.array([[4.0, 1], [1, 3]])
    layer = implicit_torch(lambda X, S: (S * X).sum() - X.logdet(), x=PSDCone(2), x0=np.eye(2))
    assert_allclose(layer(torch.tensor(S)), np.linalg.inv(S), atol=1e-9)


def test_uneven_units_in_float32():
    torch, units = optional("torch"), np.float32([1e-4, 1, 1e4])
    u, t = torch.tensor(units), torch.tensor([2.0, 5, 3], requires_grad=True)
    x = implicit_torch(lambda x, t: ((x / u).exp() - t * x / u).sum(), x=Reals(3))(t)
    (x / u).sum().backward()
    assert_allclose(t.grad, [1 / 2, 1 / 5, 1 / 3], rtol=1e-4)
