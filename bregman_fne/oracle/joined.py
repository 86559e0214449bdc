"""A problem whose penalties are maxima, with their multipliers given to the other player.

If x's penalty is the largest <u, K x - c>, and y's the largest <v, M y - d>, the new problem is

    min over (x, v),  max over (y, u)  of  F(x, y) + <u, K x - c> - <v, M y - d>.
"""

import numpy as np
from scipy import sparse

from geometries import L1, Euclidean, Geometry, Maximum, Penalty, ProductGeometry
from geometries.penalties.blocks import BlockPenalties
from geometries.toolkit.inputs import Vector

from .base import Oracle
from .state import NO_Y, State


def _end_to_end(first: Vector, second: Vector) -> Vector:
    if first.size and second.size:
        return np.concatenate([first, second])
    return second if second.size else first


class _Player:
    """A player's `own` entries, which the multipliers of the other's penalty follow."""

    def __init__(self, own: Vector, maximum: Maximum | None) -> None:
        self.maximum, self._size = maximum, own.size
        # The inner oracle remembers points by identity, so the last one keeps its part.
        self._point = own, own
        self._residual = own[:0], NO_Y
        if maximum:
            K = maximum.matrix
            self._transpose = sparse.csr_array(K.T) if sparse.issparse(K) else K.T

    def own(self, z: Vector) -> Vector:
        if z.size == self._size:
            return z
        if z is not self._point[0]:
            self._point = z, z[: self._size] if self._size else NO_Y
        return self._point[1]

    def multipliers(self, z: Vector) -> Vector:
        return z[self._size :]

    def followed_by(self, own: Vector, multipliers: Vector) -> Vector:
        self._point = _end_to_end(own, multipliers), own
        return self._point[0]

    def first_multipliers(self, own: Vector, gradient: Vector) -> Vector:
        """Those of this player's own penalty."""
        if self.maximum is None:
            return NO_Y
        domain, guess = self.maximum.domain, self.maximum.guess
        return domain.project(guess(own, gradient) if guess else np.zeros(domain.dim))

    def suggest(self, z: Vector, multipliers: Vector) -> None:
        if self.maximum and self.maximum.suggest:
            self.maximum.suggest(self.own(z), multipliers)

    def residual(self, z: Vector) -> Vector:
        """K z - c, for this player's own penalty."""
        if self.maximum and z is not self._residual[0]:
            self._residual = z, self.maximum.matrix @ self.own(z) - self.maximum.center
        return self._residual[1]

    def pull(self, u: Vector) -> Vector:
        return np.asarray(self._transpose @ u)


def _extended(
    geometry: Geometry | None, penalty: Penalty | None, own: Maximum | None, other: Maximum | None
) -> tuple[Geometry, Penalty | None]:
    """A player's geometry and penalty, without its `own` maximum and with the `other`'s set."""
    penalty = own.rest if own else penalty
    if geometry is None:
        assert other is not None
        return Euclidean(other.domain), None
    if other is None:
        return geometry, penalty
    blocks = [geometry, Euclidean(other.domain)]
    return ProductGeometry(*blocks), penalty and BlockPenalties([penalty, L1(0)], blocks)


class Joined(Oracle):
    """`inner`, with its players in these `geometries` and their penalties as these `maxima`.

    Attributes
    ----------
    start
        The given `state`, with the multipliers that the penalties guess.
    """

    def __init__(
        self,
        inner: Oracle,
        geometries: tuple[Geometry, Geometry | None],
        maxima: tuple[Maximum | None, Maximum | None],
        state: State,
    ) -> None:
        X, h_x = _extended(geometries[0], inner.penalties[0], *maxima)
        Y, h_y = _extended(geometries[1], inner.penalties[1], maxima[1], maxima[0])
        super().__init__(X, Y, (h_x, h_y), inner.caller, inner.forms)
        self.inner = inner
        self.has_value = inner.has_value
        self.has_constraints = inner.has_constraints
        self.linear_in_y = inner.Y is None or inner.linear_in_y
        self.value_is_free = inner.value_is_free
        self._x, self._y = _Player(state.x, maxima[0]), _Player(state.y, maxima[1])
        u = self._x.first_multipliers(state.x, state.grad_x)
        v = self._y.first_multipliers(state.y, -state.grad_y)
        self.start = self.state(self._x.followed_by(state.x, v), self._y.followed_by(state.y, u))

    def value(self, x: Vector, y: Vector) -> float:
        of_x = self._y.multipliers(y) @ self._x.residual(x)
        of_y = self._x.multipliers(x) @ self._y.residual(y)
        return self.inner.value(self._x.own(x), self._y.own(y)) + float(of_x - of_y)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        gradient = self.inner.grad_x(self._x.own(x), self._y.own(y))
        if self._x.maximum:
            gradient = gradient + self._x.pull(self._y.multipliers(y))
        return _end_to_end(gradient, -self._y.residual(y))

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        gradient = self.inner.grad_y(self._x.own(x), self._y.own(y))
        if self._y.maximum:
            gradient = gradient - self._y.pull(self._x.multipliers(x))
        return _end_to_end(gradient, self._x.residual(x))

    def inner_state(self, s: State) -> State:
        """`s` without its multipliers, which the penalties are told of."""
        self._x.suggest(s.x, self._y.multipliers(s.y))
        self._y.suggest(s.y, self._x.multipliers(s.x))
        return self.inner.state(self._x.own(s.x), self._y.own(s.y))
