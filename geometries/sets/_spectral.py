"""What sets of matrices share: they constrain a spectrum, and leave the bases free.

Such a set is invariant under a change of bases. So the projection of U diag(s) Vᴴ is U
diag(project(s)) Vᴴ, and the support function is that of the spectrum.
"""

import math
import threading
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import NonFiniteError, Vector, quiet
from ..toolkit.numerics import EPS, largest
from .base import ON_BOUNDARY, ConvexSet

# The decompositions of the last few matrices that were composed. A step's result is the next
# step's start, so a prox takes one decomposition and not two.
_recent = threading.local()
# How many decompositions each thread keeps.
_REMEMBERED = 3


class SpectralSet(ConvexSet):
    """Matrices whose spectrum lies in the set `spectrum`."""

    point_shape: tuple[int, int]
    spectrum: ConvexSet

    @abstractmethod
    def _factorise(self, v: Vector) -> tuple[Vector, Any]:
        """The spectrum of the matrix `v` and its bases, by one call of LAPACK."""

    def _decompose(self, v: Vector) -> tuple[Vector, Any]:
        """`_factorise`, unless a sum over the spectrum could overflow."""
        if not largest(v) * self.dim < math.inf:
            raise NonFiniteError(
                f"a step or a gradient on {self!r} is too large for floats; scale the function down"
            )
        return self._factorise(v)

    @abstractmethod
    def _compose(self, values: Vector, bases: Any) -> Vector:
        """The matrix with this spectrum and these bases, as a vector: `_factorise` undone."""

    def _point(self, values: Vector, bases: Any) -> Vector:
        """`_compose`, remembered for `_of_point`."""
        z = self._compose(values, bases)
        kept = getattr(_recent, "points", [])[: _REMEMBERED - 1]
        _recent.points = [(self, z.copy(), values, bases), *kept]
        return z

    def _of_point(self, z: Vector) -> tuple[Vector, Any]:
        """`_cleaned` for a point of the set, or its remembered decomposition if there is one."""
        for owner, known, values, bases in getattr(_recent, "points", []):
            if owner is self and largest(known - z) <= 2 * EPS * largest(z):
                return values, bases
        return self._cleaned(z)

    def _cleaned(self, z: Vector) -> tuple[Vector, Any]:
        """`_decompose`, with the values that are mere rounding set to zero."""
        values, bases = self._decompose(z)
        return np.where(np.abs(values) > self._rounding(values), values, 0.0), bases

    def _rounding(self, values: Vector) -> float:
        """How far a computed spectrum may be off."""
        return ON_BOUNDARY * math.sqrt(values.size) * largest(values)

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        values, bases = self._decompose(self.to_vector(v, "v"))
        return self._like(v, self._point(self.spectrum.project(values), bases))

    def support(self, zeta: ArrayLike) -> float:
        return self.spectrum.support(self._decompose(self.to_vector(zeta, "zeta"))[0])

    def support_point(self, zeta: ArrayLike) -> Vector:
        values, bases = self._decompose(self.to_vector(zeta, "zeta"))
        return self._like(zeta, self._point(self.spectrum.support_point(values), bases))

    def circumradius(self) -> float:
        return self.spectrum.circumradius()

    def _size(self) -> float:
        return self.spectrum._size()

    def _farthest(self) -> Vector:
        point = np.zeros(self.dim)
        point[0] = self._size()
        return point
