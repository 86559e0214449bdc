"""Tsallis's entropies, which lead from Burg's through Shannon's to the square."""

from functools import cached_property

import numpy as np

from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector, as_positive
from .separable import Separable


class Tsallis(Separable):
    """h(z) = z^q / (q (q - 1)), whose second derivative is z^(q - 2); and z log z at q = 1.

    The entries may not be negative. For q <= 1 it is steep at zero, so weights stay positive. For
    q > 1 the mirror map makes exact zeros, and q = 2 is Euclidean. As q falls to 0, the divergence
    tends to Burg's.

    Parameters
    ----------
    domain
        Any set without negative entries that `Separable` serves.
    q
        A positive number.

    References
    ----------
    C. Tsallis, "Possible generalization of Boltzmann-Gibbs statistics", Journal of Statistical
    Physics 52, 1988.

    Examples
    --------
    >>> from geometries import Simplex
    >>> Tsallis(Simplex(3), 2).mirror([1, 0.5, -1]).round(6)
    array([0.75, 0.25, 0.  ])
    """

    def __init__(self, domain: ConvexSet, q: float) -> None:
        self.q = as_positive(q, "q")
        super().__init__(domain, self._h, self._dh, self._d2h, self._inverse)

    def _h(self, z: Vector) -> Vector:
        # The root makes a negative entry undefined for a whole q too.
        return (
            z * np.log(z) if self.q == 1 else np.sqrt(z) ** (2 * self.q) / (self.q * (self.q - 1))
        )

    def _dh(self, z: Vector) -> Vector:
        return 1 + np.log(z) if self.q == 1 else z ** (self.q - 1) / (self.q - 1)

    def _d2h(self, z: Vector) -> Vector:
        return z ** (self.q - 2)

    def _inverse(self, theta: Vector) -> Vector:
        return np.exp(theta - 1) if self.q == 1 else ((self.q - 1) * theta) ** (1 / (self.q - 1))

    @cached_property
    def label(self) -> str:
        return f"{type(self).__name__}(q={self.q:g})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.domain!r}, q={self.q:g})"
