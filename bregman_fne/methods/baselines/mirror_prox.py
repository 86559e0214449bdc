"""Mirror-prox (Nemirovski, 2004): the extragradient method with mirror steps."""

from geometries.toolkit.inputs import NonFiniteError, Vector

from ..protocol import MethodOracle
from . import Points, Steps


def mirror_prox(
    oracle: MethodOracle, x: Vector, y: Vector, steps: Steps | None = None, mean: bool = False
) -> Points:
    """Its last iterates, or the `mean` of its look-ahead points, whose gap falls as 1 / t.

    Given `steps` are kept, and guessed ones backtrack.
    """
    X, Y, (a, b) = oracle.X, oracle.Y, steps or oracle.steps(x, y)
    here, means, weight = (oracle.grad_x(x, y), oracle.grad_y(x, y)), (x, y), 0.0
    while 1e-290 < a < 1e290:
        try:
            u, v = oracle.prox_x(x, here[0], a), oracle.prox_y(y, here[1], b)
            ahead = oracle.grad_x(u, v), oracle.grad_y(u, v)
            p, q = oracle.prox_x(x, ahead[0], a), oracle.prox_y(y, ahead[1], b)
            # The step is safe while the look-ahead corrects less than it moved.
            corrected = (ahead[0] - here[0]) @ (u - p) - (ahead[1] - here[1]) @ (v - q)
            moved = (X.dual_point(u) - X.dual_point(x)) @ (u - x) / a
            moved += (Y.dual_point(v) - Y.dual_point(y)) @ (v - y) / b
            if safe := bool(steps or corrected <= 0.5 * moved):
                here, x, y = (oracle.grad_x(p, q), oracle.grad_y(p, q)), p, q
        except NonFiniteError:
            if steps:
                raise
            safe = False
        if safe:
            share = a / (weight := weight + a)
            means = means[0] + share * (u - means[0]), means[1] + share * (v - means[1])
            yield means if mean else (x, y)
        if not steps:
            factor = 1.02 if safe else 0.6
            a, b = a * factor, b * factor
