"""The paper's Algorithms 3 and 4, with the schedule of its main theorem.

Write L for L_xx. Outer step t finds the saddle point of

    F(x, y) + L |x - x[t-1]|² - λ |y - y0|² / 2,

which is strongly convex in x and strongly concave in y. Restarted FGM maximises its dual function
over y, and each gradient of that function takes a restarted FGM in x.

References
----------
D. M. Ostrovskii, A. Lowy and M. Razaviyayn, "Efficient Search of First-Order Nash Equilibria in
Nonconvex-Concave Smooth Min-Max Problems", arXiv:2002.07919. See docs/departures.md for what is
corrected.
"""

import math
from collections.abc import Iterator
from itertools import islice

from geometries.toolkit.inputs import Vector

from ...engines.restart import algorithm_2
from ...oracle.base import Oracle
from ...oracle.budget import Stop
from ...oracle.state import State
from ..theory import Schedule


def solve_regularized_dual(
    oracle: Oracle, plan: Schedule, y: Vector, x_prev: Vector, y_bar: Vector
) -> tuple[Vector, Vector]:
    """Algorithm 3: the proximal point of F(., y) from `x_prev`, and the dual gradient at `y`."""

    def gradient(x: Vector) -> Vector:
        return oracle.grad_x(x, y) + (x - x_prev) / plan.gamma_x

    # The subproblem's gradient has the constant 3 L, and gamma_x is 1 / (2 L).
    epochs = algorithm_2(gradient, oracle.X, x_prev, 1.5 / plan.gamma_x, plan.T_o)
    x = next(islice(epochs, plan.S_o - 1, None))
    return x, oracle.grad_y(x, y) - plan.regularizer * (y - y_bar)


def algorithm_4(oracle: Oracle, start: State, plan: Schedule) -> Iterator[State]:
    """The T_x outer steps. The run keeps the best state, which is the corrected output rule."""
    x, y_bar = start.x, start.y

    def negative_dual_gradient(y: Vector) -> Vector:
        return -solve_regularized_dual(oracle, plan, y, x, y_bar)[1]

    for _ in range(plan.T_x):
        epochs = algorithm_2(
            negative_dual_gradient, oracle.adversary, y_bar, 1 / plan.gamma_y, plan.T_y
        )
        y = next(islice(epochs, plan.S_y - 1, None))
        x = solve_regularized_dual(oracle, plan, y, x, y_bar)[0]
        yield oracle.state(x, y)
    raise Stop("schedule_exhausted")


def crude_gap(oracle: Oracle, start: State, xx: float) -> float:
    """A valid Δ from the gradients at the start; infinite unless X is bounded."""
    X, Y = oracle.X.domain, oracle.adversary.domain
    if X.circumradius() == math.inf:
        return math.inf
    linear = Y.linear_gap(start.y, start.grad_y) + X.linear_gap(start.x, -start.grad_x)
    return linear + 2 * xx * X.circumradius() ** 2
