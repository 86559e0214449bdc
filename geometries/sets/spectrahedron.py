"""Positive semidefinite matrices of a fixed trace: density matrices."""

import math

import numpy as np

from ..toolkit.inputs import Vector, as_positive
from ..toolkit.numerics import EPS, length
from ._hermitian import Hermitian
from .base import weighted_root
from .face import Face
from .simplex import Simplex
from .spectra import adjoint


class FixedTrace(Hermitian):
    """Hermitian matrices whose eigenvalues lie between 0 and `_cap`, and have a fixed sum."""

    _cap = math.inf

    def __init__(self, d: int, trace: float, complex: bool) -> None:
        super().__init__(d, complex)
        self.trace = as_positive(trace, "trace")

    def tangent_part(self, zeta: Vector) -> Vector:
        part = super().tangent_part(zeta)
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
        old_values, old_basis = self._parts.cleaned(z)
        target = z + self.reduced_gradient(z, v)
        values, basis = self._parts.decompose(target)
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
            slacks = np.where(slacks > self._parts.rounding(old_values), slacks, 0.0)
            cap_push = weighted_root(np.maximum(normal, 0.0) * at_cap, overlap @ slacks)
            push = math.hypot(push, cap_push)
        return self._parts.compose(projected, basis) - z, push + EPS * length(target)


class Spectrahedron(FixedTrace):
    """Hermitian d × d matrices with no negative eigenvalue and the given `trace`.

    Of a matrix that is not Hermitian, start or gradient, the Hermitian part is taken. As a vector,
    a matrix is the sum of its real and imaginary parts, row by row, which keeps inner products.

    Parameters
    ----------
    d
        The order of the matrices.
    trace
        A positive number.
    complex
        Whether their entries may be complex.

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
        return self._face_of_rank(z, gradient, keeps_trace=True)

    def __repr__(self) -> str:
        kind = ", complex=True" if self.complex else ""
        return f"Spectrahedron({self.spectrum.dim}, trace={self.trace:g}{kind})"
