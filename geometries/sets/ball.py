"""The Euclidean ball."""

import math

from ..toolkit.inputs import Vector
from ..toolkit.numerics import largest, length
from ._norm_ball import NormBall
from .face import WHOLE_SPACE, Face


class Ball(NormBall):
    """Vectors of length `n` within `radius` of `center`, in the Euclidean norm.

    Parameters
    ----------
    n
        The dimension.
    radius
        Zero or positive.
    center
        A vector, or one number for all entries. It is the origin by default.

    Examples
    --------
    >>> Ball(2).project([3, 4])
    array([0.6, 0.8])
    """

    p = 2.0

    def _norm(self, w: Vector) -> float:
        return length(w)

    def _dual_norm(self, zeta: Vector) -> float:
        return length(zeta)

    def _nearest(self, w: Vector) -> Vector:
        size = length(w)
        if size <= self.radius:
            return w
        if size == math.inf:
            w = w / largest(w)
            size = length(w)
        return w / size * self.radius

    def _best(self, zeta: Vector) -> Vector:
        direction = zeta / (largest(zeta) or 1.0)
        return direction / (length(direction) or 1.0) * self.radius

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The step d and the push in closed form.

        With z taken from the centre, r the radius, and e = |z + v| - r if that is positive,

            d = (r v - e z) / |z + v|,    push² = e (r² - |z|² + |d|²) / (2 r).
        """
        radius, z = self.radius, self._offset(z)
        if not radius:
            return z * 0.0, 0.0
        target_norm = length(z + v)
        slack = self._slack(z)
        # This is (r² - |z|²) / r.
        room = slack * (2 - slack / radius)
        # e comes from the difference of squares, which does not cancel.
        total = target_norm + radius
        excess = float(((2 * z + v) / total) @ v) - room * (radius / total)
        if excess <= 0:
            return v, 0.0
        step = v / target_norm * radius - z * (excess / target_norm)
        size = length(step)
        return step, math.sqrt(excess / 2) * math.hypot(math.sqrt(room), size / math.sqrt(radius))

    def _face(self, w: Vector, gradient: Vector) -> Face:
        if self._slack(w) or not self.radius:
            return WHOLE_SPACE
        normal = w / (self.radius if self.center is None else length(w) or 1.0)
        # The sphere adds the constraint's multiplier over the radius to the Hessian.
        return Face(normal=normal, bend=max(-float(gradient @ normal), 0.0) / self.radius)
