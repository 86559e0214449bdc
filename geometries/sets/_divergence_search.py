"""What the balls of a divergence share: one search serves their projection and mirror map.

With φ the divergence from the centre, a projection, the entropy's mirror map and the support
function are all cases of one problem over the distributions z:

    maximise <theta, z> - square · |z|² / 2 - entropy · <z, log z>    subject to φ(z) <= radius.

Their coefficients (square, entropy) are (1, 0), (0, 1) and (0, 0). The constraint is moved into the
objective with a multiplier, called `weight`. That leaves a separable problem on the simplex, and a
search for the weight at which φ(z) = radius.

Throughout, `mobility` is the inverse of the diagonal Hessian of the negated objective: how far each
entry moves for a unit change in its theta.

References
----------
A. Ben-Tal, D. den Hertog, A. De Waegenaere, B. Melenberg and G. Rennen, "Robust solutions of
optimization problems affected by uncertain probabilities", Management Science 59(2), 2013.
"""

import math
from abc import abstractmethod
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from ..toolkit.inputs import Vector, as_positive, as_vector, quiet
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import EPS, FEW_ULPS, TINY, increasing_root, largest
from .base import ON_BOUNDARY, ConvexSet
from .compliance import along_face, stiffened_along
from .face import CurvedFace, Face
from .structure import Distributions

# A multiplier below this is as good as none.
_NEGLIGIBLE = 1e-40
# The most Newton steps on the multiplier of the sum.
_MOST_SUM_STEPS = 100
# A relative change below this is applied to first order, since its square is rounding.
LINEAR_BELOW = 1e-8
# The guarded search ends when log(radius / divergence) is this near zero.
_SEARCH_TOLERANCE = 1e-10
# The logarithm of the multiplier stays below this, so that its exponential is finite.
_MOST_LOG_WEIGHT = 690.0
# Derivatives are taken no nearer zero than this share of the centre, where they are finite.
_LEAST_SHARE = 1e-150
# A centre may miss a sum of 1 by this, as one in single precision does.
_CENTER_SUM_TOLERANCE = 1e-6
# A point whose divergence is within this many rounding errors of the radius is on the boundary.
_BOUNDARY_ROUNDINGS = 100


def on_simplex(theta: Vector, square: Vector | float, entropy: float, near: Vector) -> Vector:
    """The distribution that maximises <theta, z> - <square, z²> / 2 - entropy · <z, log z>.

    It is a softmax without the square, and a weighted projection without the entropy. With both
    it takes a search, which starts from the distribution `near`.
    """
    theta = theta - theta.max()
    if not np.any(square):
        z = np.exp(theta / entropy)
    elif not entropy:
        inverse = np.broadcast_to(1 / square, theta.shape)
        z = np.maximum(theta - _threshold(theta, inverse), 0.0) * inverse
    else:
        z = _with_both_terms(theta, square, entropy, near)
    shares: Vector = z / z.sum()
    return shares


def _threshold(theta: Vector, weights: Vector) -> float:
    """The t at which <`weights`, max(theta - t, 0)> is 1, by Michelot's iteration.

    Any support gives a t that is too low, so the entries below that t can be dropped.
    """
    while True:
        t = (float(theta @ weights) - 1) / float(weights.sum())
        kept = np.flatnonzero(theta >= t)
        if kept.size in (0, theta.size):
            return t
        theta, weights = theta[kept], weights[kept]


def _with_both_terms(theta: Vector, square: Vector | float, entropy: float, near: Vector) -> Vector:
    """`on_simplex` by Newton's method on t, the multiplier of the sum.

    Each entry solves square · z + entropy · log z = theta - t. With Wright's function ω, which
    solves ω + log ω = x,

        z = entropy / square · ω((theta - t) / entropy + log(square / entropy)).

    The sum is convex in t, so only the first step can overshoot.
    """
    # Below this multiplier some entry exceeds 1.
    least = float((theta - square).max())
    shift = np.log(square / entropy)
    # Each entry of `near` implies a multiplier. The search starts from their weighted mean.
    mobility = near / (square * near + entropy)
    implied = theta - square * near - entropy * np.log(near + TINY)
    multiplier = max(float(mobility @ implied / mobility.sum()), least)
    for _ in range(_MOST_SUM_STEPS):
        z: Vector = entropy / square * wrightomega((theta - multiplier) / entropy + shift)
        mobility = z / (square * z + entropy)
        move = (z.sum() - 1) / (mobility.sum() + TINY)
        if abs(move) <= LINEAR_BELOW * entropy or multiplier + move == multiplier:
            z = np.maximum(z - move * mobility, 0.0)
            break
        multiplier = max(multiplier + move, least)
    return z


class DivergenceBall(ConvexSet):
    """Distributions whose divergence from `center`, a sum over the entries, is at most `radius`."""

    total = 1.0
    is_round = True

    def __init__(self, n: int, radius: float, center: ArrayLike | None = None) -> None:
        super().__init__(n)
        self.radius = as_positive(radius, "radius", or_zero=True)
        weights = np.full(n, 1 / n) if center is None else as_vector(center, n, "center")
        if weights.min() <= 0 or abs(weights.sum() - 1) > _CENTER_SUM_TOLERANCE:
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
        """`on_simplex`, with `weight` times the divergence taken from the objective."""

    def _shortcut(
        self, gradient: Vector, square: float, entropy: float, weight: float
    ) -> Vector | None:
        """`_best` by an unguarded method, if that finds it on the boundary.

        `gradient` is the objective's at the centre, and `weight` is a guess at the multiplier.
        """
        return None

    @quiet
    def _best(self, theta: Vector, square: float, entropy: float) -> Vector:
        """`on_simplex` within the ball: a projection, a mirror map or an extreme point."""
        if not self.radius:
            return np.array(self.center)
        # The objective is scaled so that its largest coefficient is about 1. Halving first keeps
        # the differences from overflowing.
        half = 0.5 * theta - 0.5 * theta.max()
        unit = max(-half.min(), square, entropy)
        if not unit:
            return np.array(self.center)
        theta, square, entropy = half / unit, 0.5 * square / unit, 0.5 * entropy / unit

        # The first guess is the multiplier for a linear objective and φ's quadratic model, both
        # taken at the centre.
        center: Vector = self.center
        gradient = theta - square * center
        if entropy:
            gradient -= entropy * np.log(center)
        curvature = self._derivatives(center, center)[1]
        variance = (gradient - center @ gradient) ** 2 @ (1 / curvature)
        if not np.ptp(gradient):
            return np.array(center)
        guess = math.sqrt(0.5 * variance / self.radius + TINY)
        found = self._shortcut(gradient, square, entropy, guess)
        if found is not None:
            return found

        # The constraint may not bind. A linear objective needs a trace of it to break ties.
        least_weight = 0.0 if max(square, entropy) > _NEGLIGIBLE else _NEGLIGIBLE
        best = self._penalized(theta, square, entropy, least_weight, center)
        if self._divergence(best) <= self.radius + self._rounding:
            return best
        move = self._linear_step(best, square, entropy, least_weight)[2]
        if largest(move / best) < LINEAR_BELOW:
            return best + move
        return self._guarded_search(theta, square, entropy, guess)

    def _guarded_search(self, theta: Vector, square: float, entropy: float, guess: float) -> Vector:
        """`_best` on the boundary, by safeguarded Newton's method on the multiplier's logarithm."""
        center: Vector = self.center
        z = corrected = center

        def shortfall(log_weight: float) -> tuple[float, float]:
            """log(radius / divergence) and its slope: all but a line, unless the ball is large."""
            nonlocal z, corrected
            weight = math.exp(log_weight)
            z = self._penalized(theta, square, entropy, weight, z)
            reached, rate, move = self._linear_step(z, square, entropy, weight)
            is_close = largest(move) < LINEAR_BELOW * z.max()
            corrected = np.maximum(z + move, 0.0) if is_close else z
            return float(np.log(self.radius / reached)), float(weight * rate / reached)

        # The multiplier times the radius is at most what the scaled objective can gain.
        most_gain = 2 - math.log(center.min())
        low = math.log(_NEGLIGIBLE)
        high = min(math.log(most_gain / self.radius), _MOST_LOG_WEIGHT)
        start = min(max(math.log(guess), low), high)
        increasing_root(shortfall, low, high, start, _SEARCH_TOLERANCE)
        reached = self._divergence(corrected)
        if reached > self.radius + self._rounding:
            # φ is convex and zero at the centre, so this point is feasible.
            return center + self.radius / reached * (corrected - center)
        return corrected

    def _linear_step(
        self, z: Vector, square: float, entropy: float, weight: float
    ) -> tuple[float, float, Vector]:
        """The divergence at `z`, how fast `weight` lowers it, and the move to the boundary."""
        reached = np.float64(self._divergence(z))
        inside = np.maximum(z, _LEAST_SHARE * self.center)
        slope, curvature = self._derivatives(inside, self.center)
        # Entries at zero stay there, and the others keep their sum.
        mobility = (z > 0) / (square + entropy / inside + weight * curvature)
        slope -= mobility @ slope / mobility.sum()
        direction = mobility * slope
        rate = direction @ slope
        return reached, rate, (self.radius - reached) / rate * direction

    def project(self, v: ArrayLike) -> Vector:
        z = as_vector(v, self.dim, "v")
        is_distribution = z.min() >= 0 and z.max() <= 1 and abs(z.sum() - 1) <= FEW_ULPS
        if is_distribution and self._divergence(z) <= self.radius + self._rounding:
            return z.copy()
        return self._best(z, 1.0, 0.0)

    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        return float(direction @ self.support_point(direction))

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._best(as_vector(zeta, self.dim, "zeta"), 0.0, 0.0)

    def circumradius(self) -> float:
        # Pinsker's inequality bounds the l1 distance, and a move that sums to zero is shorter.
        return min(math.sqrt(self.radius), 1.0) if self.dim > 1 else 0.0

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta - float(zeta.sum()) / self.dim

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        reduced: Vector = zeta - zeta[z.argmax()]
        return reduced

    def projection_derivative(
        self, z: Vector, normal: Vector, mobility: Vector | None = None
    ) -> LinearMap | None:
        """Every positive weight moves, however small, and in proportion to its own mobility."""
        free = np.flatnonzero(z > TINY)
        face, metric = Face.of_fixed_sum(free), np.ones(self.dim) if mobility is None else mobility
        if self._divergence(z) < self.radius - _BOUNDARY_ROUNDINGS * self._rounding:
            return along_face(face, self.dim, mobility)
        slope, bend = (
            face.extend(d, self.dim) for d in self._derivatives(z[free], self.center[free])
        )
        # The multiplier of φ is fitted where the weights have their digits.
        centred = slope - z @ slope
        weight = max(float((z * centred) @ normal), 0.0) / max(float(z @ centred**2), TINY)
        bent = along_face(face, self.dim, metric / (1 + weight * metric * bend))
        return stiffened_along(bent, centred, math.inf)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        """The simplex's face. On the boundary, its part that is tangent to φ = radius."""
        free = np.flatnonzero(z > EPS * self.center)
        flat = Face.of_fixed_sum(free)
        if self._divergence(z) < self.radius - _BOUNDARY_ROUNDINGS * self._rounding:
            return flat
        if free.size == self.dim:
            flat = Face(None, flat.normal)
        used = slice(None) if flat.free is None else free
        slope, bend = self._derivatives(z[used], self.center[used])
        slope = flat.extend(slope - slope.mean(), self.dim)
        bend = flat.extend(bend, self.dim)
        normal = slope / max(float(slope @ slope), TINY)
        # The least-squares multiplier weighs φ's Hessian in that of the Lagrangian.
        weight = max(-float(gradient @ normal), 0.0)

        def along(v: Vector) -> Vector:
            v = flat.extend(flat.restrict(v), self.dim)
            return v - np.multiply.outer(v @ normal, slope)

        return CurvedFace(label=free.tobytes(), along=along, curve=lambda d: weight * bend * d)

    def structure(self) -> Distributions:
        return Distributions(partial(self._best, square=0.0, entropy=1.0))

    def rounding_scale(self) -> float:
        return 1.0

    def __repr__(self) -> str:
        center = "" if np.ptp(self.center) == 0 else ", center=..."
        return f"{type(self).__name__}({self.dim}, {self.radius:g}{center})"
