"""Anderson's acceleration of a fixed-point iteration u <- T(u).

With the residual r, and the recent differences of r and of T(u) as the rows of R and G,

    u[k+1] = T(u[k]) - Gᵀ w,      where w minimises |r[k] - Rᵀ w|.

If that would go against the plain step, the correction is added in place of subtracted.

References
----------
H. F. Walker and P. Ni, "Anderson Acceleration for Fixed-Point Iterations", SIAM Journal on
Numerical Analysis 49, 2011.
"""

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from .algebra import solved
from .lbfgs.memory import MEMORY

# The differences that are kept. More gain little, and cost time.
_DEPTH = 20
# This keeps the least-squares problem solvable when differences repeat.
_RIDGE = 1e-8


class Extrapolation:
    """Anderson's next point for a fixed-point iteration.

    Attributes
    ----------
    differences
        How many it has taken in since it was cleared.
    """

    def __init__(self, dim: int) -> None:
        depth = min(_DEPTH, dim, MEMORY.size(dim))
        self._G = np.empty((depth, dim))
        self._R = np.empty((depth, dim))
        self._gram = np.empty((depth, depth))
        self.clear()

    def clear(self) -> None:
        self.differences = 0
        self._last: tuple[Vector, Vector] | None = None

    def next(self, image: Vector, residual: Vector) -> Vector:
        """The point after u, given T(u) and T(u) - u."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        change = residual - last[1]
        if not (size := length(change)):
            return image
        # The newest difference overwrites the oldest.
        row = self.differences % len(self._gram)
        self.differences += 1
        used = min(self.differences, len(self._gram))
        np.divide(change, size, out=self._R[row])
        np.divide(image - last[0], size, out=self._G[row])
        R = self._R[:used]
        self._gram[row, :used] = self._gram[:used, row] = R @ R[row]
        self._gram[row, row] += _RIDGE
        w = solved(self._gram[:used, :used].copy(), R @ residual)
        if w is None:
            return image
        correction: Vector = w @ self._G[:used]
        # Going against the plain step leads to a fixed point that repels it: a saddle of the
        # minimiser's. Going the other way leaves that point sooner than plain steps would.
        goes_against = correction.dot(residual) > residual.dot(residual)
        return image + correction if goes_against else image - correction
