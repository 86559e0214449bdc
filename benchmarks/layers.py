"""Layers, forwards and backwards, beside qpth and the closed form of sparsemax.

The batches run in PyTorch, in float64 and on one thread. Each pass gets a θ that is independent of
the last. The error is the largest difference from the peer's gradient, over its largest entry.

qpth asks for an old NumPy that it does not need, so install it by `pip install --no-deps qpth`.
"""

import jax
import numpy as np
import torch
from qpth.qp import QPFunction

from bregman_fne import implicit_jax, implicit_torch
from geometries import L1, CappedSimplex, Reals, Simplex

from .harness import best_time, print_table

BATCH, CAP = 128, 0.2


def portfolio(n):
    """The best capped weights for each sample's returns, under a covariance of five factors."""
    factors = torch.tensor(np.random.default_rng(0).standard_normal((n, 5))) / 3
    identity = torch.eye(n, dtype=torch.float64)
    risk, ones = factors @ factors.T + 0.5 * identity, torch.ones(1, n, dtype=torch.float64)
    rows, sides = torch.cat([identity, -identity]), torch.cat([CAP * ones[0], 0 * ones[0]])

    def theirs(returns):
        return QPFunction(verbose=-1)(risk, -returns, rows, sides, ones, ones[0, :1])

    ours = implicit_torch(
        lambda x, returns: x @ risk @ x / 2 - returns @ x, x=CappedSimplex(n, CAP), batched=True
    )
    return ours, theirs


def sparsemax(n):
    def theirs(scores):
        ordered = scores.sort(descending=True).values
        levels = (ordered.cumsum(-1) - 1) / torch.arange(1, n + 1)
        count = (ordered > levels).sum(-1, keepdim=True)
        return (scores - levels.gather(-1, count - 1)).clamp(min=0)

    return implicit_torch(lambda x, t: ((x - t) ** 2).sum(), x=Simplex(n), batched=True), theirs


def timed(layer, shape):
    """The seconds of a pass, and the gradient at the first θ."""
    weights, *thetas = torch.tensor(np.random.default_rng(1).standard_normal((5, *shape))) / 3

    def gradient(theta):
        theta = theta.clone().requires_grad_()
        x = layer(theta)
        (x * weights[..., : x.shape[-1]]).sum().backward()
        return theta.grad

    gradient(thetas[0])
    seconds, found = best_time(lambda: list(map(gradient, thetas)))
    return seconds / len(thetas), found[0]


def batched_row(make, n):
    (own, found), (other, expected) = (timed(layer, (BATCH, n)) for layer in make(n))
    error = float((found - expected).abs().max() / expected.abs().max())
    return [make.__name__, n, 1e3 * own, 1e3 * other, own / other, error]


def timed_in_jax(layer):
    weights, *thetas = jax.numpy.asarray(np.random.default_rng(1).standard_normal((21, 50))) / 3
    gradient = jax.jit(jax.grad(lambda theta: layer(theta) @ weights[:20]))
    gradient(thetas[0])
    return best_time(lambda: [np.asarray(gradient(theta)) for theta in thetas])[0] / len(thetas)


def single_row(name, **where):
    """Least squares of 50 rows in 20 variables, whose targets are θ."""
    A = np.random.default_rng(0).standard_normal((50, 20)) / 50**0.5

    def fit(A):
        return lambda x, b: ((A @ x - b) ** 2).sum() / 2

    with jax.enable_x64(True):
        in_jax = timed_in_jax(implicit_jax(fit(A), **where))
    return [
        name,
        1e3 * timed(implicit_torch(fit(torch.tensor(A)), **where), (50,))[0],
        1e3 * in_jax,
    ]


def main():
    torch.set_num_threads(1)
    rows = [batched_row(make, n) for make in (portfolio, sparsemax) for n in (20, 50)]
    header = ["layer", "entries", "our ms", "the peer's", "ours over those", "error"]
    print_table(f"A batch of {BATCH}", header, rows)
    rows = [single_row("lasso", x=Reals(20), penalty=L1(0.2)), single_row("simplex", x=Simplex(20))]
    print_table("One problem of 50 × 20", ["problem", "ms in PyTorch", "in JAX"], rows)
