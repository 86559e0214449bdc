"""The hyperbolic entropy, which joins multiplicative and additive updates of signed entries."""

from functools import cached_property

import numpy as np

from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector, as_positive
from .separable import Separable


class Hypentropy(Separable):
    """h(z) = z arcsinh(z / β) - sqrt(z² + β²), whose second derivative is 1 / sqrt(z² + β²).

    Entries far above `beta` in size move as under the entropy, and those below it as in the
    Euclidean geometry.

    Parameters
    ----------
    domain
        Any set that `Separable` serves. It is made for an `L1Ball` or a `NuclearBall`.
    beta
        A positive number.

    References
    ----------
    U. Ghai, E. Hazan and Y. Singer, "Exponentiated Gradient Meets Gradient Descent",
    arXiv:1902.01903.

    Examples
    --------
    >>> from geometries import Reals
    >>> Hypentropy(Reals(2), 0.5).mirror([np.log(2), 0]).round(6)
    array([0.375, 0.   ])
    """

    def __init__(self, domain: ConvexSet, beta: float) -> None:
        self.beta = as_positive(beta, "beta")
        super().__init__(domain, self._h, self._dh, self._d2h, self._inverse)

    def _h(self, z: Vector) -> Vector:
        return z * np.arcsinh(z / self.beta) - np.hypot(z, self.beta)

    def _dh(self, z: Vector) -> Vector:
        return np.arcsinh(z / self.beta)

    def _d2h(self, z: Vector) -> Vector:
        return 1 / np.hypot(z, self.beta)

    def _inverse(self, theta: Vector) -> Vector:
        return self.beta * np.sinh(theta)

    @cached_property
    def label(self) -> str:
        return f"{type(self).__name__}(beta={self.beta:g})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.domain!r}, beta={self.beta:g})"
