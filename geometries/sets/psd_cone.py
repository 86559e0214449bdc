"""The cone of positive semidefinite matrices."""

import numpy as np

from ..toolkit.inputs import Vector
from ..toolkit.numerics import EPS, length
from ._hermitian import Hermitian
from .base import weighted_root
from .face import Face
from .orthant import Orthant
from .spectra import adjoint


class PSDCone(Hermitian):
    """Symmetric d × d matrices with no negative eigenvalue.

    Of a matrix that is not symmetric, start or gradient, the symmetric part is taken. On it,
    `Entropy` is tr(Z log Z - Z), and `Burg` is -log det Z. Neither is strongly convex.

    Parameters
    ----------
    d
        The order of the matrices.
    complex
        Whether they are Hermitian.

    Examples
    --------
    >>> PSDCone(2).project([[3, 0], [0, -1]])
    array([[3., 0.],
           [0., 0.]])
    """

    spectrum: Orthant

    def __init__(self, d: int, complex: bool = False) -> None:
        super().__init__(d, complex)
        self.spectrum = Orthant(self.point_shape[0])

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """With N the negative part of z + v, the step is v - N, and push² is <-N, z>."""
        old_values, old_basis = self._parts.cleaned(z)
        v = self.tangent_part(v)
        values, basis = self._parts.decompose(z + v)
        normal = np.minimum(values, 0.0)
        push = weighted_root(-normal, np.abs(adjoint(basis) @ old_basis) ** 2 @ np.abs(old_values))
        # An eigenvalue that is zero but for rounding may have been given the wrong sign.
        error = EPS * length(z + v) if values[0] <= self._parts.rounding(values) else 0.0
        return v - self._parts.compose(normal, basis), push + error

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        return self._face_of_rank(z, gradient, keeps_trace=False)

    def __repr__(self) -> str:
        return f"PSDCone({self.spectrum.dim}{', complex=True' * self.complex})"
