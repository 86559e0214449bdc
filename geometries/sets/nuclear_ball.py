"""Matrices whose singular values have a bounded sum."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from ..toolkit.inputs import Vector, as_count
from ..toolkit.numerics import EPS, length
from ._spectral import SpectralSet
from .base import weighted_root
from .face import WHOLE_SPACE, CurvedFace, Face
from .l1ball import L1Ball


class NuclearBall(SpectralSet):
    """Matrices of the given `shape` whose singular values sum to at most `radius`.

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

    def _factorise(self, v: Vector) -> tuple[Vector, Any]:
        try:
            left, values, right = np.linalg.svd(self.to_point(v), full_matrices=False)
        except np.linalg.LinAlgError:
            # The default driver, which is faster, fails to converge on rare matrices.
            left, values, right = linalg.svd(self.to_point(v), False, lapack_driver="gesvd")
        return values, (left, right.T)

    def _compose(self, values: Vector, bases: Any) -> Vector:
        left, right = (basis[:, values != 0] for basis in bases)
        z: Vector = ((left * values[values != 0]) @ right.T).ravel()
        return z

    def _slack(self, values: Vector) -> float:
        """How far a point with these singular values is from the boundary; 0 if by rounding."""
        slack = self.radius - float(values.sum())
        return (
            slack
            if slack > 4 * self._rounding(values) * math.sqrt(np.count_nonzero(values))
            else 0.0
        )

    def _shortfalls(self, values: Vector, new: Any, old: Any, level: float) -> Vector:
        """`level` less uᵀ M v, without cancellation, for each pair of singular vectors in `old`.

        M has the singular `values`, which are at most `level`, and the bases `new`.
        """
        # `square` is the side with a whole basis.
        tall, square = (0, 1) if self.point_shape[0] >= self.point_shape[1] else (1, 0)
        a, b = new[tall].T @ old[tall], new[square].T @ old[square]
        turned = 0.5 * ((old[tall] - new[tall] @ b) ** 2).sum(axis=0)
        short: Vector = (level - values) @ (a * b) + level * turned
        return short

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        values, new = self._decompose(target := z + v)
        if values.sum() + self._rounding(values) * values.size <= self.radius:
            return v, 0.0
        kept, (held, old) = self.spectrum.project(values), self._cleaned(z)
        level = max(float(values[0] - kept[0]), 0.0)
        short = self._shortfalls(np.minimum(values, level), new, old, level)
        # The push comes from those, and from the slack.
        push = math.hypot(weighted_root(np.abs(short), held), math.sqrt(level * self._slack(held)))
        return self._compose(kept, new) - z, push + EPS * length(target)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        values, bases = self._of_point(z)
        if self._slack(values) or not self.radius:
            return WHOLE_SPACE
        (U, V), sizes = (basis[:, values > 0] for basis in bases), values[values > 0]
        unit = (U @ V.T).ravel()

        def outside(matrix: Any) -> Any:
            matrix = matrix - U @ (U.T @ matrix)
            return matrix - (matrix @ V) @ V.T

        def along(v: Vector) -> Vector:
            part = v - outside(v.reshape(*v.shape[:-1], *self.point_shape)).reshape(v.shape)
            tangent: Vector = part - np.multiply.outer(part @ unit / sizes.size, unit)
            return tangent

        level, pressure = -float(gradient @ unit) / sizes.size, outside(self.to_point(gradient))

        def curve(step: Vector) -> Vector:
            move = self.to_point(step)
            core = U.T @ move @ V
            left = level * (move @ V - U @ core) + pressure @ (move.T @ U)
            right = level * (move.T @ U - V @ core.T) + pressure.T @ (move @ V)
            twist = level * U @ ((core - core.T) / np.add.outer(sizes, sizes))
            bent: Vector = ((left / sizes + twist) @ V.T + U @ (right / sizes).T).ravel()
            return bent

        return CurvedFace(label=sizes.size, along=along, curve=curve)

    def __repr__(self) -> str:
        return f"NuclearBall({self.point_shape}, radius={self.radius:g})"
