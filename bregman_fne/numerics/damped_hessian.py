"""A positive definite estimate of a Hessian, for models that multiply by it.

It is the limited-memory BFGS matrix B, in compact form. A Lagrangian need not be convex, so each
change of gradient y is first mixed with B s as far as it takes to make <s, y> >= 0.2 <s, B s>.

References
----------
M. J. D. Powell, "A fast algorithm for nonlinearly constrained optimization calculations", Lecture
Notes in Mathematics 630, 1978.
R. H. Byrd, J. Nocedal and R. B. Schnabel, "Representations of quasi-Newton matrices and their use
in limited memory methods", Mathematical Programming, 1994.
"""

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from .algebra import inverted
from .lbfgs.memory import MEMORY

# Powell's damping: a pair may lower the curvature along its step to this fraction, no further.
_DAMPING = 0.2
# A model takes its stiff directions from the Jacobian, so few pairs are needed.
_MOST_PAIRS = 30
_BELOW_DIAGONAL = np.tri(_MOST_PAIRS, k=-1)


class DampedHessian:
    """B = `scale` · I + the sum over the rows f of `factors` of sign · f fᵀ, with their `signs`."""

    def __init__(self, dim: int, scale: float) -> None:
        self.scale = scale
        self.factors = np.zeros((0, dim))
        self.signs = np.zeros(0)
        self._most = min(_MOST_PAIRS, MEMORY.size(dim))
        self._pairs: list[tuple[Vector, Vector]] = []

    def times(self, v: Vector) -> Vector:
        return self.scale * v + (self.signs * (self.factors @ v)) @ self.factors

    def matrix(self) -> Vector:
        whole: Vector = (self.factors.T * self.signs) @ self.factors
        whole.flat[:: len(whole) + 1] += self.scale
        return whole

    def update(self, step: Vector, change: Vector) -> None:
        """Take in the `change` of the gradient along `step`."""
        size = length(step)
        if not size:
            return
        step, change = step / size, change / size
        expected = self.times(step)
        met, assumed = float(step @ change), float(step @ expected)
        # The first scale is a guess, which any positive curvature replaces outright.
        if met < _DAMPING * assumed and (self._pairs or met <= 0):
            weight = (1 - _DAMPING) * assumed / (assumed - met)
            change = weight * change + (1 - weight) * expected
        curvature = float(step @ change)
        if not curvature > 0:
            return
        self.scale = curvature
        self._pairs = [*self._pairs, (step, change)][-self._most :]
        while not self._factorise():
            del self._pairs[0]

    def _factorise(self) -> bool:
        """Compute `factors` from the pairs. Return False if rounding makes that singular."""
        S, Y = map(np.array, zip(*self._pairs, strict=True))
        products = S @ Y.T
        roots = np.sqrt(products.diagonal())
        added = Y / roots[:, None]
        lower = products * _BELOW_DIAGONAL[: len(S), : len(S)] / roots
        try:
            upper = np.linalg.cholesky(self.scale * (S @ S.T) + lower @ lower.T).T
        except np.linalg.LinAlgError:
            return False
        removed = inverted(upper).T @ (self.scale * S + lower @ added)
        self.factors = np.vstack([added, removed])
        self.signs = np.repeat([1.0, -1.0], len(S))
        return True
