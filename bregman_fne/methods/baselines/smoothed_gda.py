"""Smoothed descent-ascent, with mirror steps. The anchor z is kept as a dual point.

    x+ = prox(x, a ∇_x F(x, y) + pull · (∇ω(x) - z)),
    y+ = prox(y, -b ∇_y F(x+, y)),
    z+ = z + drift · (∇ω(x+) - z).

The perturbed form subtracts λ D(y, y[0]) from F. It follows the description in its paper's
abstract, and has not been checked against that paper's pseudocode or its choice of constants.

References
----------
J. Zhang, P. Xiao, R. Sun and Z.-Q. Luo, "A Single-Loop Smoothed Gradient Descent-Ascent Algorithm
for Nonconvex-Concave Min-Max Problems", arXiv:2010.15768.

J. Li, M. Nagarajan, S. Pan and N. Zhang, "Smoothing Meets Perturbation: Unified and Tight Analysis
for Nonconvex-Concave Minimax Optimization", arXiv:2602.14185.
"""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps
from .multistep import default_regularizer
from .shrinking import shrinking


def first_steps(oracle: MethodOracle, x: Vector, y: Vector) -> Steps:
    """With a = 1 / 4 L_xx, the default weight pull / a is above L_xx, as the paper needs."""
    a, b = oracle.steps(x, y)
    return a / 2, b


def _smoothed(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None,
    pull: float,
    drift: float,
    weight: float,
) -> Points:
    X, Y, start = oracle.X, oracle.Y, oracle.Y.dual_point(y)

    def loop(x: Vector, y: Vector, a: float, b: float) -> Points:
        anchor = dual = X.dual_point(x)
        while True:
            x = oracle.prox_x(x, oracle.grad_x(x, y) + pull / a * (dual - anchor), a)
            ascent = oracle.grad_y(x, y)
            if weight:
                ascent -= weight * (Y.dual_point(y) - start)
            y = oracle.prox_y(y, ascent, b)
            dual = X.dual_point(x)
            anchor = anchor + drift * (dual - anchor)
            yield x, y

    return shrinking(loop, oracle, x, y, steps, first_steps)


def smoothed_gda(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None = None,
    pull: float = 0.3,
    drift: float = 0.1,
) -> Points:
    """Each step in x goes `pull` of the way back to an anchor, which follows x at rate `drift`."""
    return _smoothed(oracle, x, y, steps, pull, drift, 0.0)


def perturbed_smoothed_gda(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None = None,
    pull: float = 0.3,
    drift: float = 0.1,
    regularizer: float | None = None,
) -> Points:
    """The same on F - `regularizer` · D(y, start).

    By default that term moves y's gradient by at most half its tolerance.
    """
    weight = regularizer or default_regularizer(oracle, "perturbed-smoothed-gda")
    return _smoothed(oracle, x, y, steps, pull, drift, weight)
