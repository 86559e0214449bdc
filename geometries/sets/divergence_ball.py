"""The distributions near a given one: the χ² and Kullback-Leibler balls of robust learning."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from ..toolkit.inputs import Vector, as_positive, as_vector, quiet
from ..toolkit.numerics import EPS, TINY, increasing_root, kl_terms, largest
from .base import ON_BOUNDARY, ConvexSet
from .face import CurvedFace, Face

# A multiplier below this is as good as none.
_NEGLIGIBLE = 1e-40
# Unguarded steps that have not settled by then give way to the guarded search.
_MOST_STEPS = 12


def _on_simplex(theta: Vector, square: Vector | float, entropy: float, near: Vector) -> Vector:
    """The distribution that maximises <theta, z> - <square, z²> / 2 - entropy · <z, log z>.

    A search starts from the distribution `near`.
    """
    theta = theta - theta.max()
    if not np.any(square):
        z = np.exp(theta / entropy)
    elif not entropy:
        order, inverse = np.argsort(-theta), np.broadcast_to(1 / square, theta.shape)
        levels = (np.cumsum((theta * inverse)[order]) - 1) / np.cumsum(inverse[order])
        z = np.maximum(theta - levels.max(), 0.0) / square
    else:
        # The sum is convex in its multiplier, so only Newton's first step can overshoot.
        least, shift = float((theta - square).max()), np.log(square / entropy)
        mobility = near / (square * near + entropy)
        own = theta - square * near - entropy * np.log(near + TINY)
        level = max(float(mobility @ own / mobility.sum()), least)
        for _ in range(100):
            z = entropy / square * wrightomega((theta - level) / entropy + shift)
            mobility = z / (square * z + entropy)
            move = (z.sum() - 1) / (mobility.sum() + TINY)
            if abs(move) <= 1e-8 * entropy or level + move == level:
                # What the linear term leaves is rounding.
                z = np.maximum(z - move * mobility, 0.0)
                break
            level = max(level + move, least)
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
    def _penalized(
        self, theta: Vector, square: float, entropy: float, weight: float, near: Vector
    ) -> Vector:
        """`_on_simplex`, less `weight` times the divergence."""

    def _shortcut(
        self, force: Vector, square: float, entropy: float, weight: float
    ) -> Vector | None:
        """`_best` by an unguarded method, if that finds it on the boundary."""
        return None

    @quiet
    def _best(self, theta: Vector, square: float, entropy: float) -> Vector:
        """`_on_simplex` within the ball: a projection, a mirror map or an extreme point."""
        half = 0.5 * theta - 0.5 * theta.max()
        if not self.radius or not (unit := max(-half.min(), square, entropy)):
            return np.array(self.center)
        theta, square, entropy = half / unit, 0.5 * square / unit, 0.5 * entropy / unit
        center: Vector = self.center
        z = corrected = center
        # A search starts where the ball's quadratic model at the centre puts the multiplier.
        force = theta - square * center - (entropy and entropy * np.log(center))
        spread = (force - center @ force) ** 2 @ (1 / self._derivatives(center, center)[1])
        guess = math.sqrt(0.5 * spread / self.radius + TINY)
        if (found := self._shortcut(force, square, entropy, guess)) is not None:
            return found

        def shortfall(log_weight: float) -> tuple[float, float]:
            """log(radius / divergence) and its slope: all but a line, unless the ball is large."""
            nonlocal z, corrected
            z = self._penalized(theta, square, entropy, weight := math.exp(log_weight), z)
            reached, rate, move = self._linear_step(z, square, entropy, weight)
            # Beside the root a linear step leaves only rounding.
            corrected = np.maximum(z + move, 0.0) if largest(move) < 1e-8 * z.max() else z
            return float(np.log(self.radius / reached)), float(weight * rate / reached)

        free = 0.0 if max(square, entropy) > _NEGLIGIBLE else _NEGLIGIBLE
        best = self._penalized(theta, square, entropy, free, center)
        if self._divergence(best) <= self.radius + self._rounding:
            return best
        if largest((move := self._linear_step(best, square, entropy, free)[2]) / best) < 1e-8:
            return best + move
        # The multiplier times the radius is at most what the objective can gain.
        low, high = math.log(_NEGLIGIBLE), math.log((2 - math.log(center.min())) / self.radius)
        start = min(max(math.log(guess), low), high, 690.0)
        increasing_root(shortfall, low, min(high, 690.0), start, 1e-10)
        if (reached := self._divergence(corrected)) > self.radius + self._rounding:
            return center + self.radius / reached * (corrected - center)
        return corrected

    def _linear_step(
        self, z: Vector, square: float, entropy: float, weight: float
    ) -> tuple[float, float, Vector]:
        """The divergence at `z`, how fast `weight` lowers it, and the move to the boundary."""
        reached, inside = np.float64(self._divergence(z)), np.maximum(z, 1e-150 * self.center)
        slope, bend = self._derivatives(inside, self.center)
        mobility = (z > 0) / (square + entropy / inside + weight * bend)
        slope -= mobility @ slope / mobility.sum()
        rate = (way := mobility * slope) @ slope
        return reached, rate, (self.radius - reached) / rate * way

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
        if free.size == self.dim:
            flat = Face(None, flat.normal)
        used = slice(None) if flat.free is None else free
        slope, bend = self._derivatives(z[used], self.center[used])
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

    def _penalized(
        self, theta: Vector, square: float, entropy: float, weight: float, near: Vector
    ) -> Vector:
        return _on_simplex(theta, square + 2 * weight / self.center, entropy, near)


class KLBall(DivergenceBall):
    """Distributions z with sum(z log(z / center)) <= radius; `center` is uniform by default."""

    def _divergence(self, z: Vector) -> float:
        z, center = np.maximum(z, 0.0), self.center
        if self.radius < 0.01:
            return float(kl_terms(z, center).sum())
        # The terms cancel too little to matter beside such a radius.
        return float(z @ np.log((z + TINY) / center) + (1 - z.sum()))

    def _derivatives(self, z: Vector, center: Vector) -> tuple[Vector, Vector]:
        return np.log(z / center), 1 / z

    def _penalized(
        self, theta: Vector, square: float, entropy: float, weight: float, near: Vector
    ) -> Vector:
        tilted = theta + weight * np.log(self.center)
        return _on_simplex(tilted, square, entropy + weight, near)

    def _shortcut(
        self, force: Vector, square: float, entropy: float, weight: float
    ) -> Vector | None:
        """Newton's steps on u = log(z / center) and both multipliers at once."""
        center, weight = self.center, np.float64(weight)
        if not square:
            return self._tilted(force, entropy, weight)
        pull, settled = force + square * center, False
        u = force / (entropy + weight + square * center)
        u -= u.max()
        # These passes are most of a solver's work on this set, so they make no new arrays.
        z, bend, miss, slope, way = np.empty((5, u.size))
        for _ in range(_MOST_STEPS):
            np.multiply(np.exp(u, out=z), center, out=z)
            z *= 1 / (total := z.sum())
            u -= np.log(total)
            reached = z @ u
            if settled:
                return self._if_on_boundary(z)
            np.multiply(u, -(entropy + weight), out=miss)
            miss += pull
            miss -= np.multiply(z, square, out=bend)
            bend += entropy + weight
            whole = np.divide(z, bend, out=way).sum()
            miss -= way @ miss / whole
            way *= np.subtract(u, way @ u / whole, out=slope)
            change = (way @ miss - reached * np.log(self.radius / reached)) / (way @ slope)
            # The divergence is nearly a power of the multipliers, so they move in logarithms.
            change = (entropy + weight) * np.expm1(min(max(change / (entropy + weight), -1), 1))
            if not (weight := weight + change) > 0:
                break
            miss -= np.multiply(slope, change, out=slope)
            miss /= np.add(bend, change, out=bend)
            settled = (top := miss.max()) < 1e-8 and miss.min() > -1e-8
            u += miss if top < 2 else np.minimum(miss, 2.0)
        return None

    def _tilted(self, force: Vector, entropy: float, weight: float) -> Vector | None:
        """The same for z = center · exp(rate · force), which leaves one unknown."""
        force, rate = force - force.max(), 1 / (entropy + weight)
        squares, z = force * force, np.empty(force.size)
        for _ in range(_MOST_STEPS):
            np.exp(np.multiply(force, rate, out=z), out=z)
            z *= self.center
            mean = z @ force / (total := z.sum())
            reached, spread = rate * mean - np.log(total), z @ squares / total - mean * mean
            change = reached * np.log(self.radius / reached) / (rate * rate * spread)
            if abs(change) < 1e-8:
                # What the linear term leaves is rounding.
                z *= (force - mean) * (change * rate / total) + 1 / total
                return self._if_on_boundary(z) if rate * entropy < 1 else None
            rate *= np.exp(min(max(change, -1), 1))
        return None

    def _if_on_boundary(self, z: Vector) -> Vector | None:
        return z.copy() if abs(self._divergence(z) - self.radius) <= self._rounding else None
