"""The curvature memory of L-BFGS, in compact form, restricted to a face.

Let the rows of S and Y hold the recent steps and changes of gradient, R the upper triangle of S Yᵀ,
D its diagonal, and H0 the initial matrix. Then the step -H g is

    a = R⁻¹ S g,      r = H0 (Yᵀ a - g),      -H g = r - Sᵀ R⁻ᵀ (D a + Y r).

R⁻¹ grows by a column for each pair, and is rebuilt only when the face changes.

References
----------
R. H. Byrd, J. Nocedal and R. B. Schnabel, "Representations of quasi-Newton matrices and their use
in limited memory methods", Mathematical Programming, 1994.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geometries import Face
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.memory import MEMORY_BUDGET
from ..algebra import inverted
from .scaling import Scaling

# The bytes that a pair takes for each entry: two vectors of floats, held whole and on the face,
# and both again while the memory grows.
_BYTES_PER_ENTRY = 64
# The bytes that the square matrices take for each pair of pairs.
_BYTES_PER_PRODUCT = 48
# A pair shows no curvature if the terms of <s, y> cancel to this fraction of their sizes.
_LEAST_CURVATURE = 1e-8


@dataclass(frozen=True)
class MemoryRule:
    """How many pairs are kept."""

    # The pairs at first. A maximum of many pieces is stiff in as many directions, and needs many.
    first_pairs: int = 120
    # In low dimension, at most this many pairs for each variable are of use.
    pairs_per_variable: int = 3
    # In high dimension the pairs are cut, so that their steps hold this many numbers in all,
    most_numbers: int = 400_000
    # but never to fewer than this.
    fewest_pairs: int = 16
    # A full memory grows towards this many pairs for each stiff direction,
    pairs_per_direction: int = 2
    # if that is at least this factor more than it has.
    least_growth: float = 1.2
    # Pairs for less than one in this many of the stiff directions cost passes, and gain little.
    sparsest_cover: int = 20
    # When it is full, the oldest one in this many pairs are dropped at once, to move them seldom.
    dropped_share: int = 4

    def size(self, dim: int) -> int:
        """The pairs to keep at first."""
        useful = self.pairs_per_variable * dim + 2
        return max(self.fewest_pairs, min(useful, self.first_pairs, self.most_numbers // dim))

    def wanted(self, directions: int, dim: int) -> int:
        """The pairs that suit an objective with so many stiff directions."""
        return self.pairs_per_direction * min(directions, dim)

    def can_hold(self, directions: int, dim: int) -> bool:
        """Whether the memory can grow to suit so many stiff directions."""
        return self.wanted(directions, dim) <= max(_most_pairs(dim), self.size(dim))

    def is_worthwhile(self, directions: int, dim: int) -> bool:
        """Whether the memory can cover enough of so many stiff directions to be of use."""
        most = max(_most_pairs(dim), self.fewest_pairs)
        return self.wanted(directions, dim) < self.sparsest_cover * most


MEMORY = MemoryRule()


def _most_pairs(dim: int) -> int:
    by_vectors = MEMORY_BUDGET // (_BYTES_PER_ENTRY * dim)
    return min(by_vectors, math.isqrt(MEMORY_BUDGET // _BYTES_PER_PRODUCT))


class CurvatureMemory:
    """At most `most` recent pairs (s, y) at first, as an inverse Hessian on any face.

    Attributes
    ----------
    scaling
        H0: the step sizes for directions that the pairs say nothing about.
    count
        The pairs that it holds.
    safe_size
        The inverse of the stiffest curvature that the last step met; 0 until one is known.
    normal
        The last point of steps on the normal map, with its normal; None before any such step.
    """

    def __init__(self, dim: int, most: int = MEMORY.first_pairs) -> None:
        size = min(MEMORY.size(dim), most)
        self.scaling = Scaling(dim)
        self.count = 0
        self.safe_size = 0.0
        self.normal: tuple[Vector, Vector] | None = None
        self._pairs = np.empty((size, 2, dim))
        # The least <s, y> at which each pair still shows curvature.
        self._least = np.zeros(size)
        # The first `_ready` pairs restricted to the face with `_key`, and their R⁻¹ and D.
        self._ready = 0
        self._key = WHOLE_SPACE.key()
        self._on_face = self._pairs
        self._inverse = np.zeros((size, size))
        self._curvatures = np.zeros(size)

    def reserve(self, directions: Callable[[], int]) -> None:
        """Make room, if the memory is full, for an objective with so many stiff directions.

        Counting them takes a projection, so that is asked for only if the memory can grow.
        """
        had, _, dim = self._pairs.shape
        size = min(_most_pairs(dim), MEMORY.wanted(dim, dim), 2 * had)
        if size <= MEMORY.least_growth * had or self.count < had - had // MEMORY.dropped_share:
            return
        stiff = directions()
        size = min(size, MEMORY.wanted(stiff, dim))
        if size > MEMORY.least_growth * had and MEMORY.is_worthwhile(stiff, dim):
            self._pairs = self._on_face = np.resize(self._pairs, (size, 2, dim))
            self._least = np.resize(self._least, size)
            self._inverse, self._curvatures = np.zeros((size, size)), np.zeros(size)
            self._ready = 0

    def clear(self) -> None:
        self.count = self._ready = 0

    def push(self, step: Vector, change: Vector, face: Face = WHOLE_SPACE) -> bool:
        """Remember a step along `face`, if it shows positive curvature. Return whether it did."""
        terms = step * change
        least = _LEAST_CURVATURE * np.abs(terms).sum()
        if not terms.sum() > least:
            return False
        if self.count == len(self._pairs):
            self._drop_oldest()
        size, (s, y) = length(step), self._pairs[self.count]
        np.divide(step, size, out=s)
        np.divide(change, size, out=y)
        self._least[self.count] = least / size / size
        self.scaling.observe(s, y, face)
        self.count += 1
        return True

    def _drop_oldest(self) -> None:
        dropped = self.count // MEMORY.dropped_share
        for first in range(0, self.count - dropped, dropped):
            # Parts that do not overlap are moved without a temporary copy.
            later = self._pairs[first + dropped : first + 2 * dropped]
            self._pairs[first : first + len(later)] = later
        self._least[:-dropped] = self._least[dropped:]
        self.count -= dropped
        self._ready = 0

    def direction(self, gradient: Vector, face: Face) -> Vector:
        """The quasi-Newton step -H g along `face`."""
        g, k = face.restrict(gradient), self.count
        if not (k and g.size):
            return face.extend(face.flatten(self.scaling.times(-g, face)), gradient.size)
        key = face.key()
        if key != self._key or self._ready < k - 1 or not self._ready:
            self._rebuild(face, g.size)
        elif self._ready < k:
            self._append(face)
        self._key, self._ready = key, k
        S, Y, inverse = self._on_face[:k, 0], self._on_face[:k, 1], self._inverse[:k, :k]
        a = inverse @ (S @ g)
        r = a @ Y
        r -= g
        r = self.scaling.times(r, face)
        r -= ((self._curvatures[:k] * a + Y @ r) @ inverse) @ S
        # Rounding leaves a trace of the normal, which a mostly normal gradient would magnify.
        return face.extend(face.flatten(r), gradient.size)

    def _append(self, face: Face) -> None:
        """Add the newest pair's column to R⁻¹."""
        k = self.count - 1
        if self._on_face is not self._pairs:
            self._on_face[k] = face.restrict(self._pairs[k])
        column = self._on_face[: k + 1, 0] @ self._on_face[k, 1]
        curvature = float(column[k])
        weight = 1 / curvature if curvature > self._least[k] else 0.0
        self._inverse[:k, k] = self._inverse[:k, :k] @ column[:k] * -weight
        self._inverse[k, k] = weight
        self._curvatures[k] = curvature

    def _rebuild(self, face: Face, width: int) -> None:
        """Restrict every pair to `face`, which has `width` free coordinates, and invert R."""
        k = self.count
        self._on_face = self._pairs
        if not face.is_whole_space:
            self._on_face = np.empty((len(self._pairs), 2, width))
            rows = self._on_face[:k].reshape(2 * k, width)
            face.restrict(self._pairs[:k].reshape(2 * k, -1), rows)
        R = np.triu(self._on_face[:k, 0] @ self._on_face[:k, 1].T)
        curvatures = R.diagonal().copy()
        # On a face a pair may lose its curvature. A zero row and column of R⁻¹ leave it out.
        lost = (~(curvatures > self._least[:k])).nonzero()[0]
        if lost.size:
            R[lost] = R[:, lost] = 0.0
            R[lost, lost] = 1.0
            curvatures[lost] = 0.0
        self._inverse[:k, :k] = inverted(R)
        self._inverse[lost, lost] = 0.0
        self._curvatures[:k] = curvatures
