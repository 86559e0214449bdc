"""Positive semidefinite matrices of a fixed trace: density matrices."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_count, as_positive, quiet
from ..toolkit.numerics import EPS, length
from ._spectral import SpectralSet
from .base import MEMBERSHIP, weighted_root
from .face import CurvedFace, Face
from .simplex import Simplex


def adjoint(matrix: Any) -> Any:
    return matrix.conj().swapaxes(-1, -2)


class FixedTrace(SpectralSet):
    """Hermitian matrices whose eigenvalues lie between 0 and `_cap`, and have a fixed sum.

    A matrix is stored as the sum of its real part, which is symmetric, and its imaginary part,
    which is antisymmetric. The two are orthogonal, so the vector keeps inner products.
    """

    _cap = math.inf

    def __init__(self, d: int, trace: float, complex: bool) -> None:
        d = as_count(d, "d")
        if not isinstance(complex, bool | np.bool_):
            raise TypeError(f"complex must be True or False, got {complex!r}")
        super().__init__(d * d)
        self.point_shape, self.complex = (d, d), bool(complex)
        self.trace = as_positive(trace, "trace")

    def to_vector(self, data: Any, name: str, *, finite: bool = True) -> Vector:
        if np.iscomplexobj(data):
            if not self.complex:
                raise TypeError(f"{name} is complex; use Spectrahedron(d, complex=True)")
            if np.shape(data) != self.point_shape:
                raise ValueError(
                    f"{name} has shape {np.shape(data)}; it must have shape {self.point_shape}"
                )
            real, imaginary = (
                super(FixedTrace, self).to_vector(part, name, finite=finite)
                for part in (np.real(data), np.imag(data))
            )
            return self._flat((real + 1j * imaginary).reshape(self.point_shape))
        vector = super().to_vector(data, name, finite=finite)
        return vector if np.ndim(data) < 2 else self._flat(vector.reshape(self.point_shape))

    def to_point(self, z: Vector) -> Any:
        half = 0.5 * z.reshape(*z.shape[:-1], *self.point_shape)
        transposed = half.swapaxes(-1, -2)
        return half + transposed + 1j * (half - transposed) if self.complex else half + transposed

    @quiet
    def _flat(self, matrix: Any) -> Vector:
        """The Hermitian part of `matrix`, or of each of a stack, as a vector."""
        part = 0.5 * matrix + 0.5 * adjoint(matrix)
        flat: Vector = part.real + part.imag if np.iscomplexobj(part) else part
        return flat.reshape(*matrix.shape[:-2], self.dim)

    def _factorise(self, v: Vector) -> tuple[Vector, Any]:
        values, basis = np.linalg.eigh(self.to_point(v))
        return values, basis

    def _compose(self, values: Vector, bases: Any) -> Vector:
        used = bases[:, values != 0]
        return self._flat((used * values[values != 0]) @ adjoint(used))

    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        if not super().contains(z, rtol):
            return False
        matrix = np.asarray(z)
        return matrix.ndim < 2 or bool(np.abs(matrix - adjoint(matrix)).max() <= rtol * self.trace)

    def tangent_part(self, zeta: Vector) -> Vector:
        part = zeta.copy() if self.complex else self._flat(self.to_point(zeta))
        d = self.spectrum.dim
        # Every (d + 1)-th entry of the vector lies on the diagonal.
        part[:: d + 1] -= part[:: d + 1].sum() / d
        return part

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        part = self.tangent_part(zeta)
        part[:: self.spectrum.dim + 1] -= float(part @ z) / self.trace
        return part

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The push is a sum of multiplier · slack over the bounds on the new eigenvalues.

        The slack is that of z along the new eigenvector: a mean of z's own eigenvalues' slacks,
        weighted by the squared overlaps of the eigenvectors. No term is negative, so none cancels.
        """
        old_values, old_basis = self._cleaned(z)
        target = z + self.reduced_gradient(z, v)
        values, basis = self._decompose(target)
        projected = self.spectrum.project(values)
        overlap = np.abs(adjoint(basis) @ old_basis) ** 2
        # Without the multiplier of the trace, the normal holds the multipliers of the bounds.
        normal = values - projected
        normal -= normal[projected < self._cap].max(initial=normal.min())
        at_zero = projected == 0
        push = weighted_root(np.maximum(-normal, 0.0) * at_zero, overlap @ np.abs(old_values))
        at_cap = projected == self._cap
        if at_cap.any():
            slacks = self._cap - old_values
            slacks = np.where(slacks > self._rounding(old_values), slacks, 0.0)
            cap_push = weighted_root(np.maximum(normal, 0.0) * at_cap, overlap @ slacks)
            push = math.hypot(push, cap_push)
        return self._compose(projected, basis) - z, push + EPS * length(target)


class Spectrahedron(FixedTrace):
    """Hermitian d × d matrices with no negative eigenvalue and the given `trace`.

    Of a matrix that is not Hermitian, start or gradient, the Hermitian part is taken. As a vector,
    a matrix is the sum of its real and imaginary parts, row by row, which keeps inner products.

    Examples
    --------
    >>> Spectrahedron(2).project([[3, 0], [0, -1]])
    array([[1., 0.],
           [0., 0.]])
    """

    spectrum: Simplex

    def __init__(self, d: int, trace: float = 1.0, complex: bool = False) -> None:
        super().__init__(d, trace, complex)
        self.spectrum = Simplex(self.point_shape[0], self.trace)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        """The manifold of the matrices with the rank and the trace of z.

        With K the projector onto z's kernel, a tangent D has K D K = 0 and no trace. The curvature
        adds the Hermitian part of 2 S D z⁺ to the Hessian's product with D, where z⁺ is the
        pseudo-inverse and S estimates the multiplier of the semidefinite constraint.
        """
        values, basis = self._of_point(z)
        inside, outside = basis[:, values > 0], basis[:, values <= 0]
        rank = inside.shape[1]
        range_projector = self._flat(inside @ adjoint(inside))
        kernel = outside @ adjoint(outside)
        inverse = (inside / values[values > 0]) @ adjoint(inside)
        trace_multiplier = float(gradient @ range_projector) / rank
        cone_multiplier = kernel @ self.to_point(gradient) @ kernel - trace_multiplier * kernel

        def along(v: Vector) -> Vector:
            matrix = self.to_point(v)
            part = self._flat(matrix - kernel @ matrix @ kernel)
            part -= np.multiply.outer(part @ range_projector / rank, range_projector)
            return part

        def curve(step: Vector) -> Vector:
            return 2 * self._flat(cone_multiplier @ self.to_point(step) @ inverse)

        return CurvedFace(label=rank, along=along, curve=curve)

    def __repr__(self) -> str:
        kind = ", complex=True" if self.complex else ""
        return f"Spectrahedron({self.spectrum.dim}, trace={self.trace:g}{kind})"
