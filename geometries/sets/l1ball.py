"""The l1 ball."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..toolkit.inputs import Vector
from ..toolkit.numerics import largest, length, with_signs
from ..toolkit.thresholds import shrink_to_total
from ._norm_ball import NormBall
from .base import axis, weighted_root
from .face import WHOLE_SPACE, Face


class L1Ball(NormBall):
    """Vectors of length `n` within `radius` of `center`, in the l1 norm.

    About the origin, a point outside is projected by soft thresholding, sign(v) · max(|v| - t, 0).
    The sizes are the projection of |v| onto the simplex of total `radius`.

    Parameters
    ----------
    n
        The dimension.
    radius
        Zero or positive.
    center
        A vector, or one number for all entries. It is the origin by default.

    References
    ----------
    J. Duchi, S. Shalev-Shwartz, Y. Singer and T. Chandra, "Efficient projections onto the l1-ball
    for learning in high dimensions", ICML 2008.

    Examples
    --------
    >>> L1Ball(2).project([2, -1.5])
    array([ 0.75, -0.25])
    """

    p = 1.0

    def _norm(self, w: Vector) -> float:
        return float(np.abs(w).sum())

    def _dual_norm(self, zeta: Vector) -> float:
        return largest(zeta)

    def _nearest(self, w: Vector) -> Vector:
        sizes = np.abs(w)
        if np.add.reduce(sizes) <= self.radius:
            return w
        if not self.radius:
            return np.zeros(self.dim)
        # Just outside the ball the threshold may round below zero, which would fill the zeros.
        shrunk = shrink_to_total(sizes, self.radius)
        return with_signs(np.minimum(shrunk, sizes, out=shrunk), w)

    def _best(self, zeta: Vector) -> Vector:
        top = int(np.abs(zeta).argmax())
        return axis(self.dim, top, self.radius * float(np.sign(zeta[top])))

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        z = self._offset(z)
        slack = self._slack(z)
        # No entry moves farther than |v|, so cutting z there changes nothing but the rounding.
        reach = 2 * length(v)
        near = np.minimum(np.maximum(z, -reach), reach)
        near_sizes = np.abs(near)
        target = near + v
        sizes = np.abs(target)
        radius = near_sizes.sum() + slack
        if sizes.sum() <= radius:
            return v, 0.0
        if not radius:
            return z * 0.0, 0.0
        kept = shrink_to_total(sizes, radius)
        top = sizes.argmax()
        threshold = max(sizes[top] - kept[top], 0.0)
        # The push comes from the slack, and from entries that reach or cross zero.
        shortfalls = threshold - np.minimum(
            np.maximum(target * np.sign(near), -threshold), threshold
        )
        push = math.hypot(
            weighted_root(shortfalls, near_sizes), math.sqrt(threshold) * math.sqrt(slack)
        )
        return np.copysign(kept, target) - near, push

    def restricted(self, entries: NDArray[np.intp]) -> "L1Ball | None":
        return L1Ball(entries.size, self.radius) if self.center is None else None

    def _face(self, w: Vector, gradient: Vector) -> Face:
        if self._slack(w):
            return WHOLE_SPACE
        free = w.nonzero()[0]
        signs = np.sign(w)
        return Face(free, signs[free] / math.sqrt(max(free.size, 1)), signs=signs)

    def extreme_points(self) -> Iterator[Vector]:
        ends = self.radius, -self.radius
        return (self._placed(axis(self.dim, i, end)) for i in range(self.dim) for end in ends)
