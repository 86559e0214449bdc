"""The Frank-Wolfe method, which needs a linear oracle and no projection.

    s = argmin over the set of <∇f(x[k]), .>,      x[k+1] = x[k] + 2 (s - x[k]) / (k + 2).

If f is convex and L-smooth in a norm in which the set has the diameter D, then
f(x[k]) - f* <= 2 L D² / (k + 2) for k >= 1.

References
----------
M. Jaggi, "Revisiting Frank-Wolfe: Projection-Free Sparse Convex Optimization", ICML, 2013.
"""

import itertools
from collections.abc import Iterator

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle


def frank_wolfe(oracle: MethodOracle, x: Vector) -> Iterator[Vector]:
    """Its points do not depend on the geometry."""
    for k in itertools.count():
        vertex = oracle.X.domain.support_point(-oracle.grad(x))
        x = x + 2 / (k + 2) * (vertex - x)
        yield x
