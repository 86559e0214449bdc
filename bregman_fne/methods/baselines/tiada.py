"""TiAda: descent-ascent with AdaGrad's steps, which separate the time scales by themselves.

    v_x += |∇_x F|²,      x+ = prox(x, a ∇_x F / max(v_x, v_y)^α),
    v_y += |∇_y F|²,      y+ = prox(y, -b ∇_y F / v_y^β),      with β < 1/2 < α.

The norms are the geometries' dual ones. Its theorem is for F that is strongly concave in y. Only
the paper's abstract and its authors' code were at hand, and not its pseudocode.

References
----------
X. Li, J. Yang and N. He, "TiAda: A Time-scale Adaptive Algorithm for Nonconvex Minimax
Optimization", arXiv:2210.17478.
"""

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points, Steps

# The steps only fall, so guessed ones begin at this multiple of what the curvature allows.
_HEAD_START = 4.0


def tiada(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    steps: Steps | None = None,
    alpha: float = 0.6,
    beta: float = 0.4,
    initial: float | None = None,
) -> Points:
    """`steps` are (a, b). Both sums start at `initial`: by default, at the larger first square."""
    X, Y, guessed = oracle.X, oracle.Y, steps or oracle.steps(x, y)
    grad_x, grad_y = oracle.grad_x(x, y), oracle.grad_y(x, y)
    v_x = v_y = initial or max(X.dual_norm(grad_x), Y.dual_norm(grad_y)) ** 2 or 1.0
    a, b = steps or (_HEAD_START * guessed[0] * v_x**alpha, _HEAD_START * guessed[1] * v_y**beta)
    while True:
        v_x += X.dual_norm(grad_x) ** 2
        v_y += Y.dual_norm(grad_y) ** 2
        x = oracle.prox_x(x, grad_x, a / max(v_x, v_y) ** alpha)
        y = oracle.prox_y(y, grad_y, b / v_y**beta)
        yield x, y
        grad_x, grad_y = oracle.grad_x(x, y), oracle.grad_y(x, y)
