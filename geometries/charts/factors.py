"""Factors of matrices: the square roots of a spectrum."""

from typing import Any

import numpy as np

from ..sets.nuclear_ball import NuclearBall
from ..sets.spectrahedron import Spectrahedron, adjoint
from ..toolkit.inputs import Vector
from ..toolkit.numerics import length
from .chart import Chart


def _turned(factor: Any, near: Any) -> Any:
    """`factor` times the unitary matrix that brings it nearest to `near` (Procrustes)."""
    left, _, right = np.linalg.svd(adjoint(factor) @ near)
    return factor @ left @ right


class SquareFactor(Chart):
    """Z = trace * T Tᴴ / |T|². No step needs a decomposition."""

    def __init__(self, points: Spectrahedron) -> None:
        super().__init__(points.dim * (1 + points.complex))
        self._points, self._type = points, complex if points.complex else float

    def _factor(self, u: Vector) -> Any:
        return np.ascontiguousarray(u).view(self._type).reshape(self._points.point_shape)

    def coordinates(self, z: Vector) -> Vector:
        values, basis = self._points._decompose(z)
        factor = basis * np.sqrt(np.maximum(values, 0.0) / self._points.trace)
        u: Vector = factor.ravel().view(float)
        return u

    def point(self, u: Vector) -> Vector:
        factor = self._factor(u)
        return self._points._flat(factor @ adjoint(factor)) * (self._points.trace / float(u @ u))

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        pushed: Vector = (self._points.to_point(zeta) @ self._factor(u)).ravel().view(float)
        square = float(u @ u)
        return (pushed - float(pushed @ u) / square * u) * (2 * self._points.trace / square)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        turned: Vector = _turned(self._factor(u), self._factor(near)).ravel().view(float)
        return turned * (length(near) / length(u))


class FactorPair(Chart):
    """Z = 2 radius A Bᵀ / (|A|² + |B|² + s²), where s holds the slack."""

    def __init__(self, points: NuclearBall) -> None:
        self._points, self._rows, self._rank = points, points.point_shape[0], points.spectrum.dim
        super().__init__(sum(points.point_shape) * self._rank + 1)

    def _factors(self, u: Vector) -> tuple[Vector, Vector]:
        both = u[:-1].reshape(-1, self._rank)
        return both[: self._rows], both[self._rows :]

    def coordinates(self, z: Vector) -> Vector:
        values, (left, right) = self._points._decompose(z / self._points.radius)
        # Half the slack goes to making one factor whole, so that every direction can grow.
        slack = max(1 - float(values.sum()), 0.0)
        spare = slack / values.size
        larger = np.sqrt((spare / 2 + np.hypot(spare / 2, values)) / 2)
        smaller = values / np.maximum(2 * larger, 1e-300)
        rest = max(1 - float(larger @ larger + smaller @ smaller), 0.0)
        return np.append(np.vstack([left * larger, right * smaller]), np.sqrt(rest))

    def point(self, u: Vector) -> Vector:
        left, right = self._factors(u)
        z: Vector = (left @ right.T).ravel() * (2 * self._points.radius / float(u @ u))
        return z

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        (left, right), force = self._factors(u), self._points.to_point(zeta)
        pushed: Vector = np.append(np.vstack([force @ right, force.T @ left]), 0.0)
        square = float(u @ u)
        return (pushed - float(pushed @ u) / square * u) * (2 * self._points.radius / square)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        turned = _turned(u[:-1].reshape(-1, self._rank), near[:-1].reshape(-1, self._rank))
        found: Vector = np.append(turned, np.copysign(u[-1], near[-1]))
        return found * (length(near) / length(u))
