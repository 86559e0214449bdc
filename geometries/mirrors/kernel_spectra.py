"""A sum of kernels over the eigenvalues or the singular values of a matrix."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..sets.base import ConvexSet
from ..sets.spectra import SingularValues, Spectrum, adjoint
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import ROUNDED, length
from .kernel_sums import KernelSum
from .spectral import Spectral

# The Hessian weighs the pair of values (a, b) by a mean of h'' between them, whose reciprocal is at
# most the sum of the two increasing envelopes of 1 / h''. That costs the l1 modulus this factor.
NUCLEAR_LOSS = 2.0


class OnSpectra(Spectral):
    """omega(Z) = Σ h(s[i]) over the spectrum s. The norm is the nuclear or Frobenius's, scaled."""

    def __init__(self, inner: KernelSum, domain: ConvexSet, parts: Spectrum) -> None:
        self._kernel, self._modulus = (kernel := inner.kernel), inner.modulus
        super().__init__(inner, domain, parts, kernel.is_steep[0])
        self.strongly_convex, self.smoothness = inner.strongly_convex, inner.smoothness
        if isinstance(parts, SingularValues):
            at_zero = -math.inf if kernel.is_steep[0] else float(kernel.slopes[0])
            if abs(at_zero) > ROUNDED * abs(kernel.slopes[-1]):
                raise ValueError(
                    f"dh is {at_zero:g} at z = 0, but a sum over singular values is smooth and "
                    "convex only if it is zero there; use an even kernel, as Hypentropy is"
                )

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        """A sum over the pairs of values, weighted by the overlaps of their vectors.

        No term is negative, so nothing cancels. Singular values are the eigenvalues ±s of the
        matrix [[0, Z], [Zᵀ, 0]], and h is even there.
        """
        new, U = self._parts.cleaned(self._vector(z_new, "z_new"))
        old, V = self._differentiable(self._vector(z, "z"))
        a, b = (side.copy() for side in np.broadcast_arrays(np.maximum(new, 0.0)[:, None], old))
        terms = self._kernel.divergences(a, b)
        if not isinstance(self._parts, SingularValues):
            overlaps = np.abs(adjoint(U) @ V) ** 2
            return float((overlaps * terms)[overlaps > 0].sum())
        left, right = U[0].T @ V[0], U[1].T @ V[1]
        opposed = terms + 2 * self._kernel.slope(b) * a
        total = float((((left + right) ** 2 * terms + (left - right) ** 2 * opposed) / 4).sum())
        # What one matrix's vectors have outside the span of the other's meets a value of zero.
        for mine, theirs, pair in ((U, V, (new, 0 * new)), (V, U, (0 * old, old))):
            outside = sum(
                ((p - q @ (q.T @ p)) ** 2).sum(axis=0) for p, q in zip(mine, theirs, strict=True)
            )
            total += float(outside @ self._kernel.divergences(*pair)) / 2
        return total

    def norm(self, v: Vector) -> float:
        order, factor, *_ = self._modulus
        return factor * (super().norm(v) if order == 1 else length(v))

    def dual_norm(self, zeta: Vector) -> float:
        order, factor, *_ = self._modulus
        return (super().dual_norm(zeta) if order == 1 else length(zeta)) / factor

    def center(self) -> Vector:
        # The least point of a symmetric function has equal entries.
        diagonal = np.eye(*self._parts.matrix_shape) * self._inner.center()[0]
        center: Vector = self.domain.to_point(diagonal.ravel())
        return center

    def chart(self) -> Chart | None:
        """The factors of the matrix are square roots, which suit a kernel that is steep at zero."""
        return super().chart() if self._is_steep else None
