"""Geometries on sets of matrices: a geometry on vectors, applied to the spectrum.

For Z = U diag(s) Vᴴ, omega(Z) is the inner geometry's omega(s). The gradient and the mirror map
keep U and V, and apply the inner geometry's own to s.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..charts.factors import ConeFactor, FactorPair, SquareFactor
from ..geometry import Geometry, MirrorDerivative
from ..sets.base import ConvexSet
from ..sets.spectra import Eigenvalues, SingularValues, Spectrum, adjoint
from ..sets.structure import Bounds, FixedSum, NormBound
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import EPS, FEW_ULPS, kl_terms, largest

# `off_boundary` lifts a zero eigenvalue to this many times its rounding error, so that the result
# passes the same test.
_INWARD_MARGIN = 3
# An eigenvalue is seldom off by more than this share of the bound on its rounding.
_HIDDEN = 0.125


class Spectral(Geometry):
    """omega is that of the geometry `inner` at the spectrum, and the norm is the nuclear one.

    If it `is_steep`, its gradient is infinite where a matrix is singular.
    """

    def __init__(
        self, inner: Geometry, domain: ConvexSet, parts: Spectrum, is_steep: bool = False
    ) -> None:
        super().__init__(domain)
        self._inner, self._parts, self._is_steep = inner, parts, is_steep

    def _differentiable(self, z: Vector) -> tuple[Vector, Any]:
        """The spectrum at which the gradient is taken."""
        if not self._is_steep:
            return self._parts.cleaned(z)
        # Each eigenvalue is taken as the largest that rounding may hide. An error in its slope then
        # pushes towards the boundary, which bears it, and never away.
        values, bases = self._parts.decompose(z)
        hidden = self._parts.rounding(values) or EPS
        return np.where(values < -hidden, values, np.maximum(values, 0.0) + _HIDDEN * hidden), bases

    def omega(self, z: Vector) -> float:
        return self._inner.omega(self._parts.cleaned(z)[0])

    def grad_omega(self, z: Vector) -> Vector:
        values, bases = self._differentiable(z)
        return self._parts.compose(self._inner.grad_omega(values), bases)

    def mirror(self, theta: Vector) -> Vector:
        values, bases = self._parts.decompose(theta)
        return self._parts.noted(self._inner.mirror(values), bases)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        values, bases = self._parts.decompose(theta)
        point, dual = self._inner.mirror_pair(values)
        return self._parts.noted(point, bases), self._parts.compose(dual, bases)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        values, bases = self._parts.decompose(theta)
        point, dual = self._inner.mirror_pair(values)
        if (inner := self._inner.mirror_derivative(point, values)) is None:
            return None
        of_point = self._parts.derivative(values, bases, point, lambda v: inner(v)[0])
        of_dual = self._parts.derivative(values, bases, dual, lambda v: inner(v)[1])
        return lambda v: (of_point(v), of_dual(v))

    def _sizes(self, v: Vector) -> Vector:
        """The singular values."""
        is_complex = isinstance(self._parts, Eigenvalues) and self._parts.is_complex
        matrix = self._parts.matrix(v) if is_complex else v.reshape(self._parts.matrix_shape)
        return np.asarray(np.linalg.svdvals(matrix), float)

    def norm(self, v: Vector) -> float:
        return float(self._sizes(v).sum())

    def dual_norm(self, zeta: Vector) -> float:
        return largest(self._sizes(zeta))

    def omega_radius(self) -> float:
        return self._inner.omega_radius()

    def knows_omega_radius(self) -> bool:
        return self._inner.knows_omega_radius()

    def dual_radius(self) -> float:
        return self._inner.dual_radius()

    def _level(self, z: Vector) -> float:
        """The mean eigenvalue, or that of a trace of 1 at the origin."""
        d = self._parts.values.dim
        return float(z[:: d + 1].sum() or 1.0) / d

    def toward_center(self, z: Vector, share: float) -> Vector:
        if self.domain.circumradius() < math.inf:
            return super().toward_center(z, share)
        # A cone has no unit, so the centre is taken at the level of the point.
        return z + share * (np.eye(self._parts.values.dim).ravel() * self._level(z) - z)

    def off_boundary(self, z: Vector) -> Vector:
        if not self._is_steep:
            return z
        d = self._parts.values.dim
        share = FEW_ULPS * math.sqrt(d) * d
        try:
            # This succeeds if no eigenvalue is below that share, and costs less than finding them.
            np.linalg.cholesky(self._parts.matrix(z) - share * self._level(z) * np.eye(d))
        except np.linalg.LinAlgError:
            return self.toward_center(z, _INWARD_MARGIN * share)
        return z

    def chart(self) -> Chart | None:
        """Factors of the matrix, which suit an omega whose own chart is one of square roots."""
        if not (self._is_steep or self._inner.chart()) or not self.domain.circumradius():
            return None
        parts = self._parts
        match parts.values.structure():
            case Bounds(is_orthant=True) if isinstance(parts, Eigenvalues):
                return ConeFactor(parts)
            case FixedSum(is_simplex=True, total=trace) if isinstance(parts, Eigenvalues):
                return SquareFactor(parts, trace)
            case NormBound(p=1, radius=radius) if isinstance(parts, SingularValues):
                return FactorPair(parts, radius)
        return None


class VonNeumann(Spectral):
    """The entropy of eigenvalues that have a fixed sum."""

    @quiet
    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        """trace · the sum of |<u, v>|² kl(a, b) over eigenpairs (a, u) of z_new and (b, v) of z."""
        new, U = self._parts.cleaned(self._vector(z_new, "z_new"))
        old, V = self._differentiable(self._vector(z, "z"))
        # Each pair of eigenvectors adds a term that is not negative, so nothing cancels.
        terms = kl_terms(*np.broadcast_arrays(np.maximum(new, 0.0)[:, None], old))
        return float(old.sum() * (np.abs(adjoint(U) @ V) ** 2 * terms).sum())
