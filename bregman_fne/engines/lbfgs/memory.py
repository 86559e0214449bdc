"""The curvature memory of L-BFGS, in compact form, restricted to a face."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from geometries import Face
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

# A max of many pieces is stiff in as many directions, and needs about a pair for each.
_MOST_PAIRS = 120
# In high dimension the pairs are cut to this many numbers, but never to fewer than _FEWEST_PAIRS.
_MOST_NUMBERS, _FEWEST_PAIRS = 400_000, 16
# A pair whose step and gradient change are closer to orthogonal than this carries no curvature.
_LEAST_COSINE = 1e-8
# Unexplored directions get the longest of this many recent step sizes: the explored are the stiff.
_RECENT = 10


def memory_size(dim: int) -> int:
    """How many pairs to keep."""
    return max(_FEWEST_PAIRS, min(3 * dim + 2, _MOST_PAIRS, _MOST_NUMBERS // dim))


class CurvatureMemory:
    """Recent steps s and gradient changes y, as an inverse Hessian on any face.

    With R the upper triangle of S Yᵀ, the compact form needs only R⁻¹. That grows by a column per
    pair, and is rebuilt only when the face changes.

    Attributes
    ----------
    scale
        The step size for directions that the pairs say nothing about; 0 until one is known.
    """

    def __init__(self, dim: int) -> None:
        size = memory_size(dim)
        self.scale, self.count = 0.0, 0
        self._pairs = np.empty((size, 2, dim))
        # The first `_ready` pairs as the face with `_key` sees them, and what follows from them.
        self._seen, self._key, self._ready = self._pairs, WHOLE_SPACE.key(), 0
        self._inverse = np.zeros((size, size))
        self._curvatures, self._scales = np.zeros(size), np.zeros(size)

    def clear(self) -> None:
        self.count = self._ready = 0

    def push(self, step: Vector, change: Vector) -> bool:
        """Remember a pair, unless it shows no positive curvature. Return whether it was kept."""
        size = length(step)
        if not step.dot(change) > _LEAST_COSINE * size * length(change):
            return False
        if self.count == len(self._pairs):
            # Dropping a quarter at once keeps the pairs in order at little cost.
            dropped = self.count // 4
            self._pairs[:-dropped] = self._pairs[dropped:]
            self.count, self._ready = self.count - dropped, 0
        np.divide(step, size, out=self._pairs[self.count, 0])
        np.divide(change, size, out=self._pairs[self.count, 1])
        self.count += 1
        return True

    def direction(self, gradient: Vector, face: Face) -> Vector:
        """The quasi-Newton step along `face`."""
        g, k = face.restrict(gradient), self.count
        if not (k and g.size):
            return face.extend(face.flatten(-self.scale * g), gradient.size)
        key = face.key()
        if key != self._key or self._ready < k - 1 or not self._ready:
            self._rebuild(face, g.size)
        elif self._ready < k:
            self._append(face)
        self._key, self._ready = key, k
        self.scale = max(self._scales[max(k - _RECENT, 0) : k].tolist()) or self.scale
        S, Y, inverse = self._seen[:k, 0], self._seen[:k, 1], self._inverse[:k, :k]
        a = inverse @ (S @ g)
        r = a @ Y
        r -= g
        r *= self.scale
        r -= ((self._curvatures[:k] * a + Y @ r) @ inverse) @ S
        # Rounding leaves a trace of the normal, which a mostly normal gradient would magnify.
        return face.extend(face.flatten(r), gradient.size)

    def _append(self, face: Face) -> None:
        k = self.count - 1
        if self._seen is not self._pairs:
            self._seen[k] = face.restrict(self._pairs[k])
        y = self._seen[k, 1]
        column, rise = self._seen[: k + 1, 0] @ y, length(y)
        curvature = float(column[k])
        weight = 1 / curvature if curvature > _LEAST_COSINE * rise else 0.0
        self._inverse[:k, k] = self._inverse[:k, :k] @ column[:k] * -weight
        self._inverse[k, k], self._curvatures[k] = weight, curvature
        self._scales[k] = curvature / rise / rise if weight else 0.0

    def _rebuild(self, face: Face, width: int) -> None:
        k, self._seen = self.count, self._pairs
        if not face.is_whole_space:
            self._seen = np.empty((len(self._pairs), 2, width))
            face.restrict(self._pairs[:k].reshape(2 * k, -1), self._seen[:k].reshape(2 * k, width))
        S, Y = self._seen[:k, 0], self._seen[:k, 1]
        R = np.triu(S @ Y.T)
        curvatures, squares = R.diagonal().copy(), np.einsum("ij,ij->i", Y, Y)
        # On a face a pair may lose its curvature; a zero row and column of R⁻¹ leave it out.
        lost = (~(curvatures > _LEAST_COSINE * np.sqrt(squares)) | (squares == 0)).nonzero()[0]
        if lost.size:
            R[lost], R[:, lost] = 0.0, 0.0
            R[lost, lost], curvatures[lost], squares[lost] = 1.0, 0.0, 1.0
        self._inverse[:k, :k] = dtrtri(R.T, lower=1, overwrite_c=1)[0].T
        self._inverse[lost, lost] = 0.0
        self._curvatures[:k], self._scales[:k] = curvatures, curvatures / squares
