"""Mirror-prox: the extragradient method with mirror steps. With g = (∇_x F, -∇_y F) and z = (x, y),

    w = prox(z, step · g(z)),      z+ = prox(z, step · g(w)).

References
----------
A. Nemirovski, "Prox-Method with Rate of Convergence O(1/t) for Variational Inequalities with
Lipschitz Continuous Monotone Operators and Smooth Convex-Concave Saddle Point Problems", SIAM
Journal on Optimization 15, 2004.
"""

from geometries.toolkit.inputs import NonFiniteError, Vector

from ..protocol import MethodOracle
from . import Points, Steps

# Guessed steps grow by this factor after each safe step,
_GROWTH = 1.02
# and shrink by this one after each that is refused.
_SHRINKING = 0.6
# The loop ends before a step or its inverse can overflow.
_LARGEST = 1e290


def mirror_prox(
    oracle: MethodOracle, x: Vector, y: Vector, steps: Steps | None = None, mean: bool = False
) -> Points:
    """Its last iterates, or the `mean` of its look-ahead points w, whose gap falls as 1 / t.

    Given `steps` are kept, and guessed ones backtrack.
    """
    X, Y, (a, b) = oracle.X, oracle.Y, steps or oracle.steps(x, y)
    here = oracle.grad_x(x, y), oracle.grad_y(x, y)
    mean_x, mean_y, total_step = x, y, 0.0
    while 1 / _LARGEST < a < _LARGEST:
        try:
            u, v = oracle.prox_x(x, here[0], a), oracle.prox_y(y, here[1], b)
            ahead = oracle.grad_x(u, v), oracle.grad_y(u, v)
            new_x, new_y = oracle.prox_x(x, ahead[0], a), oracle.prox_y(y, ahead[1], b)
            # The step is safe while <g(w) - g(z), w - z+> is at most D(w, z) / step.
            corrected = (ahead[0] - here[0]) @ (u - new_x) - (ahead[1] - here[1]) @ (v - new_y)
            moved = (X.dual_point(u) - X.dual_point(x)) @ (u - x) / a
            moved += (Y.dual_point(v) - Y.dual_point(y)) @ (v - y) / b
            is_safe = bool(steps or corrected <= 0.5 * moved)
            if is_safe:
                here = oracle.grad_x(new_x, new_y), oracle.grad_y(new_x, new_y)
                x, y = new_x, new_y
        except NonFiniteError:
            if steps:
                raise
            is_safe = False
        if is_safe:
            total_step += a
            weight = a / total_step
            mean_x, mean_y = mean_x + weight * (u - mean_x), mean_y + weight * (v - mean_y)
            yield (mean_x, mean_y) if mean else (x, y)
        if not steps:
            factor = _GROWTH if is_safe else _SHRINKING
            a, b = a * factor, b * factor
