"""The curvature memory of L-BFGS, in compact form, restricted to a face."""

import math
from collections.abc import Callable

import numpy as np

from geometries import Face
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ..algebra import BUDGET, inverted
from .scaling import Scaling

# The pairs kept at first. A max of many pieces is stiff in as many directions and needs this
# many pairs for each, so the memory grows with them.
FIRST_PAIRS, _PER_DIRECTION = 120, 2
# In high dimension the pairs are cut to this many numbers, but never to fewer than _FEWEST_PAIRS.
_MOST_NUMBERS, _FEWEST_PAIRS = 400_000, 16
# A pair carries no curvature if the terms of <s, y> cancel to this share of their size.
_LEAST_SHARE = 1e-8


def memory_size(dim: int) -> int:
    """How many pairs to keep."""
    return max(_FEWEST_PAIRS, min(3 * dim + 2, FIRST_PAIRS, _MOST_NUMBERS // dim))


def _most_pairs(dim: int) -> int:
    # The pairs are held twice, whole and on the face, beside square matrices.
    return min(BUDGET // (64 * dim), math.isqrt(BUDGET // 48))


def can_remember(directions: int, dim: int) -> bool:
    """Whether the memory can grow to suit an objective with so many stiff directions."""
    return _PER_DIRECTION * min(directions, dim) <= max(_most_pairs(dim), memory_size(dim))


def is_worth_remembering(directions: int, dim: int) -> bool:
    """Pairs for a small share of the stiff directions would cost their passes and gain little."""
    return _PER_DIRECTION * min(directions, dim) < 20 * max(_most_pairs(dim), _FEWEST_PAIRS)


class CurvatureMemory:
    """Recent steps s and gradient changes y, as an inverse Hessian on any face.

    With R the upper triangle of S Yᵀ, the compact form needs only R⁻¹. That grows by a column per
    pair, and is rebuilt only when the face changes.

    Attributes
    ----------
    scaling
        The step sizes for directions that the pairs say nothing about.
    """

    def __init__(self, dim: int, most: int = FIRST_PAIRS) -> None:
        size = min(memory_size(dim), most)
        self.scaling, self.count = Scaling(dim), 0
        self._pairs = np.empty((size, 2, dim))
        # The first `_ready` pairs as the face with `_key` sees them, and what follows from them.
        self._seen, self._key, self._ready = self._pairs, WHOLE_SPACE.key(), 0
        self._inverse = np.zeros((size, size))
        self._curvatures, self._least = np.zeros(size), np.zeros(size)
        # The inverse of the stiffest curvature that the last step met.
        self.safe_size = 0.0
        # The last point of steps on the normal map, with its normal.
        self.normal: tuple[Vector, Vector] | None = None

    def reserve(self, directions: Callable[[], int]) -> None:
        """Make room, if the memory is full, for an objective with so many stiff directions."""
        had, _, dim = self._pairs.shape
        size = min(_most_pairs(dim), _PER_DIRECTION * dim, 2 * had)
        if size <= 1.2 * had or self.count < had - had // 4:
            return
        size = min(size, _PER_DIRECTION * min(stiff := directions(), dim))
        if size > 1.2 * had and is_worth_remembering(stiff, dim):
            self._pairs = np.resize(self._pairs, (size, 2, dim))
            self._least, self._curvatures = np.resize(self._least, size), np.zeros(size)
            self._seen, self._inverse, self._ready = self._pairs, np.zeros((size, size)), 0

    def clear(self) -> None:
        self.count = self._ready = 0

    def push(self, step: Vector, change: Vector, face: Face = WHOLE_SPACE) -> bool:
        """Remember a step along `face`, if it shows positive curvature. Return whether it did."""
        size, terms = length(step), step * change
        if not terms.sum() > (least := _LEAST_SHARE * np.abs(terms).sum()):
            return False
        if self.count == len(self._pairs):
            # Dropping a quarter at once keeps the pairs in order at little cost.
            dropped = self.count // 4
            for first in range(0, self.count - dropped, dropped):
                # Parts that do not overlap are moved without a temporary copy.
                later = self._pairs[first + dropped : first + 2 * dropped]
                self._pairs[first : first + len(later)] = later
            self._least[:-dropped] = self._least[dropped:]
            self.count, self._ready = self.count - dropped, 0
        np.divide(step, size, out=self._pairs[self.count, 0])
        np.divide(change, size, out=self._pairs[self.count, 1])
        self._least[self.count] = least / size / size
        self.scaling.observe(self._pairs[self.count, 0], self._pairs[self.count, 1], face)
        self.count += 1
        return True

    def direction(self, gradient: Vector, face: Face) -> Vector:
        """The quasi-Newton step along `face`."""
        g, k = face.restrict(gradient), self.count
        if not (k and g.size):
            return face.extend(face.flatten(self.scaling.times(-g, face)), gradient.size)
        key = face.key()
        if key != self._key or self._ready < k - 1 or not self._ready:
            self._rebuild(face, g.size)
        elif self._ready < k:
            self._append(face)
        self._key, self._ready = key, k
        S, Y, inverse = self._seen[:k, 0], self._seen[:k, 1], self._inverse[:k, :k]
        a = inverse @ (S @ g)
        r = a @ Y
        r -= g
        r = self.scaling.times(r, face)
        r -= ((self._curvatures[:k] * a + Y @ r) @ inverse) @ S
        # Rounding leaves a trace of the normal, which a mostly normal gradient would magnify.
        return face.extend(face.flatten(r), gradient.size)

    def _append(self, face: Face) -> None:
        k = self.count - 1
        if self._seen is not self._pairs:
            self._seen[k] = face.restrict(self._pairs[k])
        y = self._seen[k, 1]
        column = self._seen[: k + 1, 0] @ y
        curvature = float(column[k])
        weight = 1 / curvature if curvature > self._least[k] else 0.0
        self._inverse[:k, k] = self._inverse[:k, :k] @ column[:k] * -weight
        self._inverse[k, k], self._curvatures[k] = weight, curvature

    def _rebuild(self, face: Face, width: int) -> None:
        k, self._seen = self.count, self._pairs
        if not face.is_whole_space:
            self._seen = np.empty((len(self._pairs), 2, width))
            face.restrict(self._pairs[:k].reshape(2 * k, -1), self._seen[:k].reshape(2 * k, width))
        S, Y = self._seen[:k, 0], self._seen[:k, 1]
        R = np.triu(S @ Y.T)
        curvatures = R.diagonal().copy()
        # On a face a pair may lose its curvature; a zero row and column of R⁻¹ leave it out.
        lost = (~(curvatures > self._least[:k])).nonzero()[0]
        if lost.size:
            R[lost], R[:, lost] = 0.0, 0.0
            R[lost, lost], curvatures[lost] = 1.0, 0.0
        self._inverse[:k, :k] = inverted(R)
        self._inverse[lost, lost] = 0.0
        self._curvatures[:k] = curvatures
