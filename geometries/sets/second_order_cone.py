"""The second-order cone."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_vector, quiet
from ..toolkit.numerics import EPS, FEW_ULPS, length
from .base import ON_BOUNDARY, ConvexSet
from .face import WHOLE_SPACE, CurvedFace, Face


class SecondOrderCone(ConvexSet):
    """Vectors of length `d` with |z[:-1]| <= z[-1], in the Euclidean norm.

    Parameters
    ----------
    d
        The dimension, which counts the last entry.

    Examples
    --------
    >>> SecondOrderCone(3).project([3, 4, 1])
    array([1.8, 2.4, 3. ])
    """

    def __init__(self, d: int) -> None:
        super().__init__(d)

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point = as_vector(v, self.dim, "v")
        size, height = length(point[:-1]), point[-1]
        if size <= height:
            return point.copy()
        if size <= -height:
            return np.zeros(self.dim)
        mean = size / 2 + height / 2
        return np.append(point[:-1] / size * mean, mean)

    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        return 0.0 if length(direction[:-1]) <= -direction[-1] else math.inf

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._attained(np.full(self.dim, self.support(zeta)))

    def circumradius(self) -> float:
        return math.inf

    def _slack(self, z: Vector) -> float:
        """How far the last entry is above the norm of the others; zero if that is only rounding."""
        slack = float(z[-1]) - length(z[:-1])
        return slack if slack > ON_BOUNDARY * z[-1] else 0.0

    @quiet
    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The step and the push in closed form.

        Let z = (a, t), z + v = (w, h), and u = w / |w|. The projection removes the normal
        e (u, -1) / 2, where e = |w| - h, and push² = e (t - <u, a>) / 2.
        """
        a, p, slack = z[:-1], v[:-1], self._slack(z)
        old, new, height = length(a), length(a + p), z[-1] + v[-1]
        # The norm's growth comes from the difference of squares, which does not cancel.
        growth = float(((2 * a + p) / (old + new or 1.0)) @ p)
        excess = growth - v[-1] - slack
        if excess <= 0:
            return v, 0.0
        turn = length(p - a / (old or 1.0) * growth) / (new or 1.0)
        # This is the square root of t - <u, a>.
        depth = math.hypot(math.sqrt(slack), math.sqrt(old / 2) * turn)
        if new <= -height:
            beyond = math.sqrt(-height - new) * math.sqrt(max(z[-1], 0.0))
            return -z, math.hypot(beyond, math.sqrt(new) * depth)
        normal = np.append((a + p) / (new or 1.0), -1.0)
        return v - excess / 2 * normal, math.sqrt(excess / 2) * depth

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        # As on a ball, a point one rounding error inside has a measure that one just outside lacks.
        size, error = length(z[:-1]), ON_BOUNDARY + 2 * EPS * math.sqrt(self.dim)
        if self._slack(z) or 2 * length(v) * error * size <= margin:
            return z
        wanted = size * (1 - error)
        return z if abs(z[-1] - wanted) <= FEW_ULPS * size else np.append(z[:-1], wanted)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        size, height = length(z[:-1]), z[-1]
        if not height:
            return Face(np.zeros(0, np.intp))
        if self._slack(z):
            return WHOLE_SPACE
        ray = z[:-1] / size
        normal = np.append(ray, -1.0) / math.sqrt(2)
        bend = max(-float(gradient @ normal), 0.0) / math.sqrt(2) / size
        return CurvedFace(
            label="boundary",
            along=lambda v: v - np.multiply.outer(v @ normal, normal),
            curve=lambda step: np.append(bend * (step[:-1] - (step[:-1] @ ray) * ray), 0.0),
        )
