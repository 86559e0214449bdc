"""Optimistic descent-ascent, with mirror steps. With g[k] = (∇_x F, -∇_y F) at z[k] = (x, y),

    z[k+1] = prox(z[k], step · (2 g[k] - g[k-1])).

Popov's form keeps two sequences, and takes its gradients at the second:

    w[k+1] = prox(z[k], step · g(w[k])),      z[k+1] = prox(z[k], step · g(w[k+1])).

The two differ only where a projection or a penalty acts.

References
----------
C. Daskalakis, A. Ilyas, V. Syrgkanis and H. Zeng, "Training GANs with Optimism", arXiv:1711.00141.

L. D. Popov, "A modification of the Arrow-Hurwicz method for search of saddle points", Mathematical
Notes 28, 1980.

A. Rakhlin and K. Sridharan, "Optimization, Learning, and Games with Predictable Sequences",
arXiv:1311.1869, for mirror steps.
"""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps
from .shrinking import shrinking


def first_steps(oracle: MethodOracle, x: Vector, y: Vector) -> Steps:
    """The extrapolated gradient may be twice as large, so the guess for x is halved."""
    a, b = oracle.steps(x, y)
    return a / 2, b


def optimistic(oracle: MethodOracle, x: Vector, y: Vector, steps: Steps | None = None) -> Points:
    """Each step is against the gradient plus its last change: one gradient a player."""

    def loop(x: Vector, y: Vector, a: float, b: float) -> Points:
        old = None
        while True:
            new = oracle.grad_x(x, y), oracle.grad_y(x, y)
            old = old or new
            x = oracle.prox_x(x, 2 * new[0] - old[0], a)
            y = oracle.prox_y(y, 2 * new[1] - old[1], b)
            old = new
            yield x, y

    return shrinking(loop, oracle, x, y, steps, first_steps)


def popov(oracle: MethodOracle, x: Vector, y: Vector, steps: Steps | None = None) -> Points:
    """The points w, from w[0] = z[0]: one gradient and two proxes a player."""

    def loop(x: Vector, y: Vector, a: float, b: float) -> Points:
        grad_x, grad_y = oracle.grad_x(x, y), oracle.grad_y(x, y)
        while True:
            u, v = oracle.prox_x(x, grad_x, a), oracle.prox_y(y, grad_y, b)
            yield u, v
            grad_x, grad_y = oracle.grad_x(u, v), oracle.grad_y(u, v)
            x, y = oracle.prox_x(x, grad_x, a), oracle.prox_y(y, grad_y, b)

    return shrinking(loop, oracle, x, y, steps, first_steps)
