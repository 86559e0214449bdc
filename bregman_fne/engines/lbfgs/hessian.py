"""A positive definite estimate of a Hessian, for models that multiply by it."""

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ..algebra import inverted
from .memory import memory_size

# Powell's damping: a pair may lower the curvature along its step to this share, no further.
_DAMPING = 0.2
# A model takes its stiff directions from the Jacobian, so few pairs are needed.
_MOST_PAIRS = 30
_BELOW = np.tri(_MOST_PAIRS, k=-1)


class DampedHessian:
    """A damped limited-memory BFGS matrix: `scale` times I, plus the `signs` times the outer
    products of the rows of `factors`.
    """

    def __init__(self, dim: int, scale: float) -> None:
        self.scale, self._most = scale, min(_MOST_PAIRS, memory_size(dim))
        self._pairs: list[tuple[Vector, Vector]] = []
        self.factors, self.signs = np.zeros((0, dim)), np.zeros(0)

    def times(self, v: Vector) -> Vector:
        return self.scale * v + (self.signs * (self.factors @ v)) @ self.factors

    def matrix(self) -> Vector:
        whole: Vector = (self.factors.T * self.signs) @ self.factors
        whole.flat[:: len(whole) + 1] += self.scale
        return whole

    def update(self, step: Vector, change: Vector) -> None:
        """Take in the `change` of the gradient along `step`."""
        if not (size := length(step)):
            return
        step, change = step / size, change / size
        expected = self.times(step)
        met, assumed = float(step @ change), float(step @ expected)
        # The first scale is a guess, which any positive curvature replaces outright.
        if met < _DAMPING * assumed and (self._pairs or met <= 0):
            share = (1 - _DAMPING) * assumed / (assumed - met)
            change = share * change + (1 - share) * expected
        if not (curvature := float(step @ change)) > 0:
            return
        self._pairs, self.scale = [*self._pairs, (step, change)][-self._most :], curvature
        while not self._factorise():
            del self._pairs[0]

    def _factorise(self) -> bool:
        """The compact form of Byrd, Nocedal and Schnabel, unless rounding makes it singular."""
        S, Y = map(np.array, zip(*self._pairs, strict=True))
        products = S @ Y.T
        roots = np.sqrt(products.diagonal())
        added, lower = Y / roots[:, None], products * _BELOW[: len(S), : len(S)] / roots
        try:
            upper = np.linalg.cholesky(self.scale * (S @ S.T) + lower @ lower.T).T
        except np.linalg.LinAlgError:
            return False
        removed = inverted(upper).T @ (self.scale * S + lower @ added)
        self.factors, self.signs = np.vstack([added, removed]), np.repeat([1.0, -1.0], len(S))
        return True
