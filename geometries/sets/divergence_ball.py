"""The distributions near a given one: the χ² and Kullback-Leibler balls of robust learning."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import softmax, wrightomega

from ..toolkit.inputs import Vector, as_positive, as_vector, quiet
from ..toolkit.numerics import EPS, TINY, kl_terms
from .base import ON_BOUNDARY, ConvexSet
from .face import CurvedFace, Face

# The search for the ball's multiplier falls by this factor, until it is this small.
_FALL, _NEGLIGIBLE = 16.0, 1e-40


def _on_simplex(theta: Vector, square: Vector, entropy: float) -> Vector:
    """The distribution that maximises <theta, z> - <square, z²> / 2 - entropy · <z, log z>."""
    theta, z = theta - theta.max(), np.zeros(theta.size)
    if not square.any():
        z = softmax(theta / entropy)
    elif not entropy:
        order = np.argsort(-theta)
        levels = (np.cumsum((theta / square)[order]) - 1) / np.cumsum(1 / square[order])
        z = np.maximum(theta - levels.max(), 0.0) / square
    else:
        # The sum is convex in its multiplier and starts above 1, so Newton's steps never overshoot.
        level, shift = float((theta - square).max()), np.log(square / entropy)
        for _ in range(100):
            z = entropy / square * wrightomega((theta - level) / entropy + shift)
            if (excess := z.sum() - 1) <= 4 * EPS:
                break
            level, before = level + excess / float((z / (square * z + entropy)).sum()), level
            if level == before:
                break
    shares: Vector = z / z.sum()
    return shares


class DivergenceBall(ConvexSet):
    """Distributions whose divergence from `center`, a sum over the entries, is at most `radius`."""

    total = 1.0

    def __init__(self, n: int, radius: float, center: ArrayLike | None = None) -> None:
        super().__init__(n)
        self.radius = as_positive(radius, "radius", or_zero=True)
        weights = np.full(n, 1 / n) if center is None else as_vector(center, n, "center")
        if weights.min() <= 0 or abs(weights.sum() - 1) > 1e-6:
            raise ValueError(
                "center must have positive entries that sum to 1; leave out those that are zero, "
                "and divide by the sum"
            )
        self.center = weights / weights.sum()
        self._rounding = ON_BOUNDARY * (self.radius + math.sqrt(self.radius))

    @abstractmethod
    def _divergence(self, z: Vector) -> float: ...

    @abstractmethod
    def _derivatives(self, z: Vector, center: Vector) -> tuple[Vector, Vector]:
        """The first and second derivatives of the terms, the first up to a constant."""

    @abstractmethod
    def _penalized(self, theta: Vector, square: float, entropy: float, weight: float) -> Vector:
        """`_on_simplex`, less `weight` times the divergence."""

    @quiet
    def _best(self, theta: Vector, square: float, entropy: float) -> Vector:
        """`_on_simplex` within the ball: a projection, a mirror map or an extreme point."""
        half = 0.5 * theta - 0.5 * theta.max()
        if not self.radius or not (unit := max(-half.min(), square, entropy)):
            return np.array(self.center)
        terms = half / unit, 0.5 * square / unit, 0.5 * entropy / unit

        def excess(weight: float) -> float:
            return self._divergence(self._penalized(*terms, weight)) - self.radius

        weight = 0.0 if max(terms[1:]) > _NEGLIGIBLE else _NEGLIGIBLE
        if excess(weight) > self._rounding:
            # The multiplier times the radius is at most what the objective can gain.
            weight = min((2 - math.log(self.center.min())) / self.radius, 1e300)
            while excess(weight / _FALL) <= 0:
                weight /= _FALL
            if excess(weight) < 0:
                weight = brentq(excess, weight / _FALL, weight, xtol=TINY, rtol=4 * EPS, disp=False)
        z: Vector = self._penalized(*terms, weight)
        if (reached := self._divergence(z)) > self.radius + self._rounding:
            z = self.center + self.radius / reached * (z - self.center)
        return z

    def project(self, v: ArrayLike) -> Vector:
        return self._best(as_vector(v, self.dim, "v"), 1.0, 0.0)

    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        return float(direction @ self._best(direction, 0.0, 0.0))

    def circumradius(self) -> float:
        # Pinsker's inequality bounds the l1 distance, and a move that sums to zero is shorter.
        return min(math.sqrt(self.radius), 1.0) if self.dim > 1 else 0.0

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta - float(zeta.sum()) / self.dim

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        reduced: Vector = zeta - zeta[z.argmax()]
        return reduced

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        flat = Face.of_fixed_sum(free := np.flatnonzero(z > EPS * self.center))
        if self._divergence(z) < self.radius - 100 * self._rounding:
            return flat
        slope, bend = self._derivatives(z[free], self.center[free])
        slope = flat.extend(slope - slope.mean(), self.dim)
        normal, bend = slope / max(float(slope @ slope), TINY), flat.extend(bend, self.dim)
        weight = max(-float(gradient @ normal), 0.0)

        def along(v: Vector) -> Vector:
            v = flat.extend(flat.restrict(v), self.dim)
            return v - np.multiply.outer(v @ normal, slope)

        return CurvedFace(label=free.tobytes(), along=along, curve=lambda d: weight * bend * d)

    def _size(self) -> float:
        return 1.0

    def __repr__(self) -> str:
        center = "" if np.ptp(self.center) == 0 else ", center=..."
        return f"{type(self).__name__}({self.dim}, {self.radius:g}{center})"


class Chi2Ball(DivergenceBall):
    """Distributions z with sum((z - center)² / center) <= radius; `center` is uniform by default.

    Examples
    --------
    >>> Chi2Ball(2, 0.25).project([1, 0]).round(6)
    array([0.75, 0.25])
    """

    def _divergence(self, z: Vector) -> float:
        return float(((z - self.center) ** 2 / self.center).sum())

    def _derivatives(self, z: Vector, center: Vector) -> tuple[Vector, Vector]:
        return 2 * (z - center) / center, 2 / center

    def _penalized(self, theta: Vector, square: float, entropy: float, weight: float) -> Vector:
        return _on_simplex(theta, square + 2 * weight / self.center, entropy)


class KLBall(DivergenceBall):
    """Distributions z with sum(z log(z / center)) <= radius; `center` is uniform by default."""

    def _divergence(self, z: Vector) -> float:
        return float(kl_terms(np.maximum(z, 0.0), self.center).sum())

    def _derivatives(self, z: Vector, center: Vector) -> tuple[Vector, Vector]:
        return np.log(z / center), 1 / z

    def _penalized(self, theta: Vector, square: float, entropy: float, weight: float) -> Vector:
        tilted = theta + weight * np.log(self.center)
        return _on_simplex(tilted, np.full(self.dim, square), entropy + weight)
