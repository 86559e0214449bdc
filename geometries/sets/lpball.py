"""The ball of an lp norm."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit.inputs import Vector, as_array, quiet
from ..toolkit.numerics import EPS, FEW_ULPS, increasing_root, largest, lp_norm, with_signs
from ._norm_ball import NormBall
from .ball import Ball
from .base import ConvexSet
from .box import Box
from .face import WHOLE_SPACE, Face
from .l1ball import L1Ball

# Newton's steps on each entry converge from above, in fewer than this.
_MOST_STEPS = 60
# They end after one of this size in the logarithm, since the next would be rounding.
_LAST_STEP = 1e-9
# The multiplier is sought down to this logarithm below its largest value.
_DEPTH = 80.0


@quiet
def shrunk_into_ball(log_sizes: Vector, power: float, p: float) -> Vector:
    """The x with x^`power` + λ x^(p - 1) = exp(`log_sizes`), for the λ that makes |x|_p = 1.

    Both equations are solved by Newton's method in logarithms, where the first is convex.
    """
    used = np.flatnonzero(log_sizes > -np.inf)
    a, x = log_sizes[used] - log_sizes.max(), log_sizes[used]
    top = float(log_sizes.max())

    def shortfall(multiplier: float) -> tuple[float, float]:
        """-log |x|_p and its slope, where `multiplier` is log λ less the largest of `log_sizes`."""
        nonlocal x
        x = np.minimum((a + top) / power, (a - multiplier) / (p - 1))
        for _ in range(_MOST_STEPS):
            own, other = np.exp(power * x - (a + top)), np.exp((p - 1) * x + (multiplier - a))
            rates = power * own + (p - 1) * other
            step = np.log(own + other) * (own + other) / rates
            x = x - step
            if largest(step) <= _LAST_STEP:
                break
        shares = np.exp(p * (x - x.max()))
        total = float(shares.sum())
        return -(x.max() + math.log(total) / p), float(shares @ (other / rates)) / total

    # At this multiplier the second term alone gives a point of the sphere.
    most = math.log(lp_norm(np.exp(a), p / (p - 1)))
    increasing_root(shortfall, most - _DEPTH, most, most, FEW_ULPS)
    found = np.zeros(log_sizes.size)
    found[used] = np.exp(x)
    return found / lp_norm(found, p)


class LpBall(NormBall):
    """Vectors of length `d` within `radius` of `center`, in the lp norm.

    Parameters
    ----------
    d
        The dimension.
    p
        At least 1, and perhaps infinite. Except at 1, 2 and infinity, a projection takes some
        dozens of passes.
    radius
        Zero or positive.
    center
        A vector, or one number for all entries. It is the origin by default.

    Examples
    --------
    >>> LpBall(2, 3).project([5, -5]).round(6), round(LpBall(2, 3).support([1, 0]), 6)
    (array([ 0.793701, -0.793701]), 1.0)
    """

    def __init__(
        self, d: int, p: float, radius: float = 1.0, center: ArrayLike | None = None
    ) -> None:
        super().__init__(d, radius, center)
        given = as_array(p, "p")
        if given.size != 1 or not given.item() >= 1:
            raise ValueError(
                f"p must be one number of at least 1, or the ball is not convex; got {p}"
            )
        self.p = float(given.item())

    @cached_property
    def _same(self) -> ConvexSet | None:
        """The same set, if it has a class of its own."""
        if self.p == math.inf:
            middle = self._placed(np.zeros(self.dim))
            return Box(middle - self.radius, middle + self.radius)
        if self.p == 1:
            return L1Ball(self.dim, self.radius, self.center)
        return Ball(self.dim, self.radius, self.center) if self.p == 2 or not self.radius else None

    @property
    def _dual_exponent(self) -> float:
        return math.inf if self.p == 1 else 1 / (1 - 1 / self.p)

    def _norm(self, w: Vector) -> float:
        return lp_norm(w, self.p)

    def _dual_norm(self, zeta: Vector) -> float:
        return lp_norm(zeta, self._dual_exponent)

    def project(self, v: ArrayLike) -> Vector:
        return self._same.project(v) if self._same else super().project(v)

    def _nearest(self, w: Vector) -> Vector:
        if self._norm(w) <= self.radius * (1 + EPS):
            return w
        log_sizes = np.log(np.abs(w) / largest(w))
        ratio = largest(w) / self.radius
        log_sizes += math.log(ratio) if ratio < math.inf else math.log(np.finfo(float).max)
        return with_signs(self.radius * shrunk_into_ball(log_sizes, 1.0, self.p), w)

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._same.support_point(zeta) if self._same else super().support_point(zeta)

    def _best(self, zeta: Vector) -> Vector:
        sizes = (np.abs(zeta) / (largest(zeta) or 1.0)) ** (1 / (self.p - 1))
        return with_signs(sizes * (self.radius / (self._norm(sizes) or 1.0)), zeta)

    def circumradius(self) -> float:
        return float(self.radius * self.dim ** max(0.5 - 1 / self.p, 0.0))

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        return self._same.projected_step(z, v) if self._same else super().projected_step(z, v)

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        if self._same:
            return self._same.clear_of_rounding(z, v, margin)
        return super().clear_of_rounding(z, v, margin)

    def face_at(self, z: Vector, gradient: Vector) -> Face | None:
        return self._same.face_at(z, gradient) if self._same else super().face_at(z, gradient)

    def _face(self, w: Vector, gradient: Vector) -> Face:
        if self._slack(w):
            return WHOLE_SPACE
        sizes = np.abs(w) / self.radius
        slope = with_signs(sizes ** (self.p - 1), w)
        normal = slope / np.linalg.norm(slope)
        multiplier = max(-float(gradient @ normal), 0.0) / float(slope @ normal)
        # Below p = 2 the sphere bends infinitely at a zero.
        bend = multiplier * (self.p - 1) / self.radius * np.maximum(sizes, EPS) ** (self.p - 2)
        return Face(normal=normal, bend=bend)

    def restricted(self, entries: NDArray[np.intp]) -> ConvexSet | None:
        return LpBall(entries.size, self.p, self.radius) if self.center is None else None

    def __repr__(self) -> str:
        return f"LpBall({self.dim}, p={self.p:g}, radius={self.radius:g}{self._shown_center()})"
