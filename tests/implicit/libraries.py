"""JAX and PyTorch behind one interface, so that a test of a layer serves both."""

import numpy as np

from bregman_fne import implicit_jax, implicit_torch
from tests.support import optional


def distance(x, t):
    return ((x - t) ** 2).sum()


def game(x, y, A):
    return y @ A @ x + (x * x).sum()


class Jax:
    def __init__(self):
        self.jax, self.implicit = optional("jax"), implicit_jax

    def jacobian(self, function, theta):
        return self.jax.jacrev(function)(self.jax.numpy.asarray(theta))

    def hessian(self, function, theta):
        return self.jax.hessian(function)(theta)

    def value(self, function, theta):
        with self.jax.enable_x64(True):
            return np.asarray(function(self.jax.numpy.asarray(theta)))

    def pulled_back(self, function, theta, weights):
        with self.jax.enable_x64(True):
            return np.asarray(self.jax.vjp(function, self.jax.numpy.asarray(theta))[1](weights)[0])


class Torch:
    def __init__(self):
        self.torch, self.implicit = optional("torch"), implicit_torch

    def jacobian(self, function, theta):
        return self.torch.autograd.functional.jacobian(function, self.torch.tensor(theta))

    def hessian(self, function, theta):
        return self.torch.autograd.functional.hessian(function, self.torch.tensor(theta))

    def value(self, function, theta):
        return function(self.torch.tensor(theta)).numpy()

    def pulled_back(self, function, theta, weights):
        theta = self.torch.tensor(theta, requires_grad=True)
        function(theta).backward(self.torch.tensor(weights))
        return theta.grad.numpy()
