"""The sum of the singular values, which makes low ranks."""

import math

import numpy as np

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.nuclear_ball import NuclearBall
from ..sets.spectra import SingularValues
from ..sets.structure import NormBound
from ..toolkit.inputs import Vector, as_positive
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import EPS
from .base import Penalty, is_plain


class NuclearNorm(Penalty):
    """`weight` times the sum of the singular values of a matrix of this `shape`.

    It suits the Euclidean geometry on `Reals`, a `Ball` and a `NuclearBall`.

    The prox soft-thresholds the singular values, and keeps the singular vectors.

    Parameters
    ----------
    weight
        Zero or positive.
    shape
        The numbers of rows and of columns.

    References
    ----------
    J.-F. Cai, E. J. Candès and Z. Shen, "A singular value thresholding algorithm for matrix
    completion", SIAM Journal on Optimization 20(4), 2010.

    Examples
    --------
    >>> NuclearNorm(2.0, (2, 2)).value(np.array([3.0, 0.0, 0.0, -1.0]))
    8.0
    """

    def __init__(self, weight: float, shape: tuple[int, int]) -> None:
        self.weight = as_positive(weight, "weight", or_zero=True)
        if np.shape(shape) != (2,):
            raise TypeError(f"shape must be a pair, as in NuclearNorm(1, (3, 4)), got {shape!r}")
        self._parts = NuclearBall(shape).structure()
        self.point_shape = self._parts.shape

    def suits(self, geometry: Geometry) -> bool:
        domain, where = geometry.domain, geometry.domain.structure()
        fits = domain.dim == math.prod(self.point_shape) and domain.point_shape in (
            None,
            self.point_shape,
        )
        is_round = isinstance(where, NormBound) and where.p == 2 and where.center is None
        is_invariant = where.is_whole_space or is_round or isinstance(where, SingularValues)
        return fits and is_invariant and is_plain(geometry)

    def value(self, z: Vector) -> float:
        return self.weight * float(self._parts.recalled(np.asarray(z).ravel())[0].sum())

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        values, bases = self._parts.decompose(theta)
        return self._parts.noted(np.maximum(values - step * self.weight, 0.0), bases)

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        values, bases = self._parts.decompose(theta)
        if self.weight and max(values.min(), step * self.weight) < EPS * values.max():
            raise RuntimeError(
                f"{self!r} has no derivative that can be found here, because its weight and a "
                "singular value are below the rounding error of the largest; rescale"
            )
        shrunk = np.maximum(values - step * self.weight, 0.0)
        moves = values >= step * self.weight
        return self._parts.derivative(values, bases, shrunk, lambda v: moves * v)

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        values, bases = self._parts.decompose(z - zeta / L)
        slopes = np.minimum(L * values, self.weight)
        old_values, old_bases = self._parts.cleaned(z)
        # The error h(z) - <subgradient, z> is summed over z's singular triples, lest it cancel.
        shortfalls = self._parts.shortfalls(slopes, bases, old_bases, self.weight)
        return self._parts.compose(slopes, bases), float(np.abs(shortfalls) @ old_values)

    def __repr__(self) -> str:
        return f"NuclearNorm({self.weight:g}, {self.point_shape})"
