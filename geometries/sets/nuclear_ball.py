"""Matrices whose singular values have a bounded sum."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..toolkit.inputs import Vector, as_count
from ..toolkit.numerics import EPS, length
from ._spectral import SpectralSet
from .base import weighted_root
from .face import WHOLE_SPACE, CurvedFace, Face
from .l1ball import L1Ball
from .spectra import SingularValues

# A slack counts as rounding up to this many times the expected error of the singular values' sum.
_SLACK_ROUNDINGS = 4


class NuclearBall(SpectralSet):
    """Matrices of the given `shape` whose singular values sum to at most `radius`.

    The projection keeps the singular vectors, and projects the singular values onto the l1 ball.

    Parameters
    ----------
    shape
        The numbers of rows and of columns.
    radius
        Zero or positive.

    Examples
    --------
    >>> NuclearBall((2, 3), radius=2).project([[3, 0, 0], [0, 0, -2]]).round(6) + 0
    array([[ 1.5,  0. ,  0. ],
           [ 0. ,  0. , -0.5]])
    """

    spectrum: L1Ball

    def __init__(self, shape: tuple[int, int], radius: float = 1.0) -> None:
        if np.shape(shape) != (2,):
            raise TypeError(f"shape must be a pair, as in NuclearBall((3, 4)), got {shape!r}")
        m, n = (as_count(side, "each side in shape") for side in shape)
        super().__init__(m * n)
        self.point_shape, self.spectrum = (m, n), L1Ball(min(m, n), radius)
        self.radius = self.spectrum.radius

    @cached_property
    def _parts(self) -> SingularValues:
        return SingularValues(self.spectrum, self.point_shape)

    def structure(self) -> SingularValues:
        return self._parts

    def _slack(self, values: Vector) -> float:
        """How far a point with these singular values is from the boundary; 0 if by rounding."""
        slack = self.radius - float(values.sum())
        rounding = (
            _SLACK_ROUNDINGS * self._parts.rounding(values) * math.sqrt(np.count_nonzero(values))
        )
        return slack if slack > rounding else 0.0

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The step, and the push as a sum of terms that are not negative.

        With M the normal that the projection removes, and t its largest singular value,

            push² = t · (radius - |z|_*) + the sum of s (t - uᵀ M v) over z's singular triples.
        """
        target = z + v
        values, bases = self._parts.decompose(target)
        if values.sum() + self._parts.rounding(values) * values.size <= self.radius:
            return v, 0.0
        projected = self.spectrum.project(values)
        old_values, old_bases = self._parts.cleaned(z)
        threshold = max(float(values[0] - projected[0]), 0.0)
        shortfalls = self._parts.shortfalls(
            np.minimum(values, threshold), bases, old_bases, threshold
        )
        push = math.hypot(
            weighted_root(np.abs(shortfalls), old_values),
            math.sqrt(threshold * self._slack(old_values)),
        )
        return self._parts.compose(projected, bases) - z, push + EPS * length(target)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        """On the boundary, the manifold of the matrices with the rank and the nuclear norm of z.

        For z = U diag(s) Vᵀ, a tangent has no part outside both U and V, and is orthogonal to U Vᵀ.
        The curvature is the multiplier times the derivative of U Vᵀ, plus the effect of the
        gradient's part outside U and V as those two turn.
        """
        values, bases = self._parts.recalled(z)
        if self._slack(values) or not self.radius:
            return WHOLE_SPACE
        U, V = (basis[:, values > 0] for basis in bases)
        sizes = values[values > 0]
        normal = (U @ V.T).ravel()

        def outside(matrix: Any) -> Any:
            matrix = matrix - U @ (U.T @ matrix)
            return matrix - (matrix @ V) @ V.T

        def along(v: Vector) -> Vector:
            part = v - outside(v.reshape(*v.shape[:-1], *self.point_shape)).reshape(v.shape)
            tangent: Vector = part - np.multiply.outer(part @ normal / sizes.size, normal)
            return tangent

        multiplier = -float(gradient @ normal) / sizes.size
        outer_gradient = outside(self.to_point(gradient))

        def curve(step: Vector) -> Vector:
            move = self.to_point(step)
            core = U.T @ move @ V
            left = multiplier * (move @ V - U @ core) + outer_gradient @ (move.T @ U)
            right = multiplier * (move.T @ U - V @ core.T) + outer_gradient.T @ (move @ V)
            rotation = multiplier * U @ ((core - core.T) / np.add.outer(sizes, sizes))
            bent: Vector = ((left / sizes + rotation) @ V.T + U @ (right / sizes).T).ravel()
            return bent

        return CurvedFace(label=sizes.size, along=along, curve=curve)

    def __repr__(self) -> str:
        return f"NuclearBall({self.point_shape}, radius={self.radius:g})"
