"""What sets of matrices share: they constrain a spectrum, and leave the bases free.

Such a set is invariant under a change of bases. So the projection of U diag(s) Vᴴ is U
diag(project(s)) Vᴴ, and the support function is that of the spectrum.
"""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, quiet
from ..toolkit.krylov import LinearMap
from .base import ConvexSet
from .compliance import in_metric
from .spectra import Spectrum


class SpectralSet(ConvexSet):
    """Matrices whose spectrum lies in the set `spectrum`."""

    point_shape: tuple[int, int]
    spectrum: ConvexSet

    @property
    @abstractmethod
    def _parts(self) -> Spectrum:
        """The structure, which takes a matrix apart."""

    def structure(self) -> Spectrum:
        return self._parts

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        values, bases = self._parts.decompose(self.to_vector(v, "v"))
        return self.shaped_like(v, self._parts.noted(self.spectrum.project(values), bases))

    def projection_derivative(
        self, z: Vector, normal: Vector, mobility: Vector | None = None
    ) -> LinearMap | None:
        if mobility is not None:
            mean = float(mobility.mean())
            plain = self.projection_derivative(z, mean * normal)
            return plain and in_metric(plain, mobility, np.zeros_like)
        values, bases = self._parts.decompose(z + normal)
        nearest = self.spectrum.project(values)
        inner = self.spectrum.projection_derivative(nearest, values - nearest)
        return inner and self._parts.derivative(values, bases, nearest, inner)

    def support(self, zeta: ArrayLike) -> float:
        return self.spectrum.support(self._parts.decompose(self.to_vector(zeta, "zeta"))[0])

    def support_point(self, zeta: ArrayLike) -> Vector:
        values, bases = self._parts.decompose(self.to_vector(zeta, "zeta"))
        return self.shaped_like(zeta, self._parts.noted(self.spectrum.support_point(values), bases))

    def circumradius(self) -> float:
        return self.spectrum.circumradius()

    def rounding_scale(self) -> float:
        return self.spectrum.rounding_scale()

    def farthest_point(self) -> Vector:
        point = np.zeros(self.dim)
        point[0] = self.rounding_scale()
        return point
