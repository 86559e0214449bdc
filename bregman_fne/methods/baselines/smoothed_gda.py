"""Smoothed descent-ascent, with mirror steps. The anchor z is kept as a dual point.

    x+ = prox(x, a ∇_x F(x, y) + pull · (∇ω(x) - z)),
    y+ = prox(y, -b ∇_y F(x+, y)),
    z+ = z + drift · (∇ω(x+) - z).

References
----------
J. Zhang, P. Xiao, R. Sun and Z.-Q. Luo, "A Single-Loop Smoothed Gradient Descent-Ascent Algorithm
for Nonconvex-Concave Min-Max Problems", arXiv:2010.15768.
"""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps
from .shrinking import shrinking


def first_steps(oracle: MethodOracle, x: Vector, y: Vector) -> Steps:
    """With a = 1 / 4 L_xx, the default weight pull / a is above L_xx, as the paper needs."""
    a, b = oracle.steps(x, y)
    return a / 2, b


def smoothed_gda(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None = None,
    pull: float = 0.3,
    drift: float = 0.1,
) -> Points:
    """Each step in x goes `pull` of the way back to an anchor, which follows x at rate `drift`."""

    def loop(x: Vector, y: Vector, a: float, b: float) -> Points:
        anchor = dual = oracle.X.dual_point(x)
        while True:
            x = oracle.prox_x(x, oracle.grad_x(x, y) + pull / a * (dual - anchor), a)
            y = oracle.prox_y(y, oracle.grad_y(x, y), b)
            dual = oracle.X.dual_point(x)
            anchor = anchor + drift * (dual - anchor)
            yield x, y

    return shrinking(loop, oracle, x, y, steps, first_steps)
