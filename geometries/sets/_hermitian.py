"""What the sets of Hermitian matrices share: their form as vectors, and their faces."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_count
from ._spectral import SpectralSet
from .base import MEMBERSHIP
from .face import CurvedFace, Face
from .spectra import Eigenvalues, adjoint


class Hermitian(SpectralSet):
    """A set of Hermitian matrices, stored as `Eigenvalues` says."""

    def __init__(self, d: int, complex: bool) -> None:
        d = as_count(d, "d")
        if not isinstance(complex, bool | np.bool_):
            raise TypeError(f"complex must be True or False, got {complex!r}")
        super().__init__(d * d)
        self.point_shape, self.complex = (d, d), bool(complex)

    def to_vector(self, data: Any, name: str, *, finite: bool = True) -> Vector:
        if np.iscomplexobj(data):
            if not self.complex:
                raise TypeError(f"{name} is complex; give the set complex=True")
            if np.shape(data) != self.point_shape:
                raise ValueError(
                    f"{name} has shape {np.shape(data)}; it must have shape {self.point_shape}"
                )
            real, imaginary = (
                super(Hermitian, self).to_vector(part, name, finite=finite)
                for part in (np.real(data), np.imag(data))
            )
            return self._parts.flat((real + 1j * imaginary).reshape(self.point_shape))
        vector = super().to_vector(data, name, finite=finite)
        return vector if np.ndim(data) < 2 else self._parts.flat(vector.reshape(self.point_shape))

    def to_point(self, z: Vector) -> Any:
        return self._parts.matrix(z)

    @cached_property
    def _parts(self) -> Eigenvalues:
        return Eigenvalues(self.spectrum, self.complex)

    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        if not super().contains(z, rtol):
            return False
        matrix = np.asarray(z)
        size = self.rounding_scale() or np.abs(matrix).max()
        return matrix.ndim < 2 or bool(np.abs(matrix - adjoint(matrix)).max() <= rtol * size)

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta.copy() if self.complex else self._parts.flat(self.to_point(zeta))

    def _face_of_rank(self, z: Vector, gradient: Vector, keeps_trace: bool) -> Face:
        """The manifold of the matrices with the rank of z, and perhaps its trace.

        With K the projector onto z's kernel, a tangent D has K D K = 0. The curvature adds the
        Hermitian part of 2 S D z⁺ to the Hessian's product with D, where z⁺ is the pseudo-inverse
        and S estimates the multiplier of the semidefinite constraint.
        """
        values, basis = self._parts.recalled(z)
        inside, outside = basis[:, values > 0], basis[:, values <= 0]
        rank = inside.shape[1]
        range_projector = self._parts.flat(inside @ adjoint(inside))
        mean = range_projector / rank if keeps_trace else 0 * range_projector
        kernel = outside @ adjoint(outside)
        inverse = (inside / values[values > 0]) @ adjoint(inside)
        multiplier = kernel @ self.to_point(gradient) @ kernel - float(gradient @ mean) * kernel

        def along(v: Vector) -> Vector:
            matrix = self.to_point(v)
            part = self._parts.flat(matrix - kernel @ matrix @ kernel)
            part -= np.multiply.outer(part @ mean, range_projector)
            return part

        def curve(step: Vector) -> Vector:
            return 2 * self._parts.flat(multiplier @ self.to_point(step) @ inverse)

        return CurvedFace(label=rank, along=along, curve=curve)
