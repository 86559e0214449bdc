"""Factors of matrices: the square roots of a spectrum.

A matrix is written as a product of factors, scaled so that every choice of them is feasible. The
factors have full size, so no rank is ruled out.

References
----------
S. Burer and R. D. C. Monteiro, "A nonlinear programming algorithm for solving semidefinite programs
via low-rank factorization", Mathematical Programming 95(2), 2003.
"""

from typing import Any

import numpy as np

from ..sets.spectra import Eigenvalues, SingularValues, adjoint
from ..toolkit.inputs import Vector
from ..toolkit.numerics import length
from .chart import Chart

# A divisor is raised to this, so that a zero singular value gives zero factors and not NaN.
_LEAST_DIVISOR = 1e-300


def _procrustes(factor: Any, near: Any) -> Any:
    """`factor` times the unitary matrix that brings it nearest to `near`."""
    left, _, right = np.linalg.svd(adjoint(factor) @ near)
    return factor @ left @ right


class ConeFactor(Chart):
    """Z = T Tᴴ. No step needs a decomposition."""

    def __init__(self, points: Eigenvalues) -> None:
        # A complex entry takes two coordinates.
        super().__init__((1 + points.is_complex) * points.values.dim**2)
        self._points = points
        self._type = complex if points.is_complex else float

    def _factor(self, u: Vector) -> Any:
        return np.ascontiguousarray(u).view(self._type).reshape(self._points.matrix_shape)

    def coordinates(self, z: Vector) -> Vector:
        values, basis = self._points.decompose(z)
        u: Vector = (basis * np.sqrt(np.maximum(values, 0.0))).ravel().view(float)
        return u

    def point(self, u: Vector) -> Vector:
        factor = self._factor(u)
        return self._points.flat(factor @ adjoint(factor))

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        found: Vector = 2 * (self._points.matrix(zeta) @ self._factor(u)).ravel().view(float)
        return found

    def aligned(self, u: Vector, near: Vector) -> Vector:
        rotated: Vector = _procrustes(self._factor(u), self._factor(near)).ravel().view(float)
        return rotated


class SquareFactor(ConeFactor):
    """Z = trace * T Tᴴ / |T|²."""

    def __init__(self, points: Eigenvalues, trace: float) -> None:
        super().__init__(points)
        self._trace = trace

    def coordinates(self, z: Vector) -> Vector:
        return super().coordinates(z / self._trace)

    def point(self, u: Vector) -> Vector:
        return super().point(u) * (self._trace / float(u @ u))

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        unscaled, square = super().gradient(u, zeta), float(u @ u)
        return (unscaled - float(unscaled @ u) / square * u) * (self._trace / square)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        return super().aligned(u, near) * (length(near) / length(u))


class FactorPair(Chart):
    """Z = 2 radius A Bᵀ / (|A|² + |B|² + s²), where s holds the slack."""

    def __init__(self, points: SingularValues, radius: float) -> None:
        self._points, self._radius = points, radius
        self._rows = points.matrix_shape[0]
        self._rank = points.values.dim
        super().__init__(sum(points.matrix_shape) * self._rank + 1)

    def _factors(self, u: Vector) -> tuple[Vector, Vector]:
        both = u[:-1].reshape(-1, self._rank)
        return both[: self._rows], both[self._rows :]

    def coordinates(self, z: Vector) -> Vector:
        values, (left, right) = self._points.decompose(z / self._radius)
        # Half the slack goes to giving one factor full rank, so that every direction can grow.
        slack = max(1 - float(values.sum()), 0.0)
        spare = slack / values.size
        # The factors' singular values a and b solve 2 a b = value and a² - b² = spare / 2.
        larger = np.sqrt((spare / 2 + np.hypot(spare / 2, values)) / 2)
        smaller = values / np.maximum(2 * larger, _LEAST_DIVISOR)
        rest = max(1 - float(larger @ larger + smaller @ smaller), 0.0)
        return np.append(np.vstack([left * larger, right * smaller]), np.sqrt(rest))

    def point(self, u: Vector) -> Vector:
        left, right = self._factors(u)
        z: Vector = (left @ right.T).ravel() * (2 * self._radius / float(u @ u))
        return z

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        left, right = self._factors(u)
        matrix = self._points.matrix(zeta)
        unscaled: Vector = np.append(np.vstack([matrix @ right, matrix.T @ left]), 0.0)
        square = float(u @ u)
        return (unscaled - float(unscaled @ u) / square * u) * (2 * self._radius / square)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        rotated = _procrustes(u[:-1].reshape(-1, self._rank), near[:-1].reshape(-1, self._rank))
        found: Vector = np.append(rotated, np.copysign(u[-1], near[-1]))
        return found * (length(near) / length(u))
