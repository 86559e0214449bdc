"""Losses that are linear: proximal-point steps in both players, each by semismooth Newton."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from geometries import ConvexSet, Face
from geometries.sets.face import CurvedFace
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent

from ...oracle.base import Oracle, State
from ...problems.jacobian import Jacobian
from ..first_step import Away
from .newton import MOST_ROWS, on_faces, solved

# The equations are solved once their residual is this share of the step.
_ACCURACY = 0.05
# σ changes by this factor: up after a loop of at most the second number of steps, and down after
# one that has not ended in the third.
_GROWTH, _SHORT, _LONGEST = 3.0, 6, 30
# Beyond this growth rounding spoils the solves, and carries x far along any flat direction.
_MOST_GROWTH = 1e6
# Failed loops, and steps that do not halve the residual, after which the method gives up.
_MOST_FAILURES, _MOST_IDLE = 4, 40
# Losses are linear if they agree with their model to this share of its terms.
_LINEAR = 1e-11


@dataclass(frozen=True)
class _Guess:
    """A point, where each player's step from the centre against its gradient lands, and the gap."""

    x: Vector
    y: Vector
    to_x: Vector
    to_y: Vector
    error: float


@dataclass
class _Equations:
    """x = P(x₀ - τ Jᵀy) and y = P(y₀ + s (c₀ + J (x - x₀))), about the point `centre`."""

    X: ConvexSet
    Y: ConvexSet
    jacobian: Jacobian
    centre: State
    tau: float
    s: float

    def losses(self, x: Vector) -> Vector:
        return self.centre.grad_y + self.jacobian.push(x - self.centre.x)

    def distance(self, dx: Vector, dy: Vector) -> float:
        return math.hypot(length(dx) / math.sqrt(self.tau), length(dy) / math.sqrt(self.s))

    def at(self, x: Vector, y: Vector) -> _Guess:
        X, Y, x0, y0 = self.X, self.Y, self.centre.x, self.centre.y
        to_x = X.project(x0 - self.tau * X.reduced_gradient(x0, self.jacobian.pull(y)))
        to_y = Y.project(y0 + self.s * Y.reduced_gradient(y0, self.losses(x)))
        return _Guess(x, y, to_x, to_y, self.distance(x - to_x, y - to_y))

    def improved(self, guess: _Guess) -> _Guess | None:
        """A damped Newton step; None if it fails, or a face is not flat."""
        J, (x, y) = self.jacobian, (guess.x, guess.y)
        own = self.X.face_at(guess.to_x, J.pull(y))
        other = self.Y.face_at(guess.to_y, -self.losses(x))
        if not (own and other and _is_flat(own) and _is_flat(other)):
            return None

        def response(dx: Vector) -> Vector:
            return guess.to_y - y + self.s * other.extend(other.restrict(J.push(dx)), y.size)

        miss = guess.to_x - x
        across = miss - own.extend(own.restrict(miss), x.size)
        right = own.restrict(miss - self.tau * J.pull(response(across)))
        if (along := self._solve(other, own, right)) is None:
            return None
        dx = across + own.extend(along, x.size)
        dy = response(dx)
        for t in 0.5 ** np.arange(12):
            if (trial := self.at(x + t * dx, y + t * dy)).error < (1 - 1e-4 * t) * guess.error:
                return trial
        return None

    def _solve(self, rows: Face, columns: Face, right: Vector) -> Vector | None:
        """The solution of (I + τ s BᵀB) u = `right`, where B is the matrix on the two faces."""
        matrix, size, weight = self.jacobian.matrix, right.size, self.tau * self.s
        if not size:
            return right
        if size <= MOST_ROWS and not (sparse.issparse(matrix) and matrix.shape[0] > 20 * MOST_ROWS):
            B = rows.flatten(on_faces(matrix, rows, columns).T)
            return solved(weight * (B @ B.T) + np.eye(size), right)
        part = matrix if rows.free is None else matrix[rows.free]
        part = part if columns.free is None else part[:, columns.free]
        transpose = part.T

        def times(u: Vector) -> Vector:
            pushed = rows.flatten(part @ columns.flatten(u.copy()))
            return u + weight * columns.flatten(transpose @ pushed)

        operator = LinearOperator((size, size), times, dtype=float)
        found: Vector = cg(operator, right, rtol=0.1 * _ACCURACY, maxiter=size)[0]
        return found


def _is_flat(face: Face) -> bool:
    return not isinstance(face, CurvedFace) and (face.bend is None or not np.any(face.bend))


def _agree(equations: _Equations, x: Vector, losses: Vector) -> bool:
    model, before = equations.losses(x), equations.centre.grad_y
    reach = largest(equations.jacobian.push(np.abs(x) + np.abs(equations.centre.x)))
    return largest(model - losses) <= _LINEAR * (largest(before) + largest(losses) + reach)


def _equations(oracle: Oracle, start: State, away: Away) -> _Equations | None:
    """The first equations, if the players are Euclidean and the losses look linear up to `away`."""
    X, Y, jacobian = oracle.X.domain, oracle.adversary.domain, oracle.jacobian(start.x)
    euclidean = oracle.X.smoothness == oracle.adversary.smoothness == 1
    if not (euclidean and away) or any(oracle.penalties) or jacobian.is_operator:
        return None
    change, sizes = (
        length(Y.tangent_part(away[1] - start.grad_y)),
        (extent(X, start.x), extent(Y, start.y)),
    )
    if not (change and all(sizes)):
        return None
    sigma, ratio = length(away[0] - start.x) / change, sizes[0] / sizes[1]
    found = _Equations(X, Y, jacobian, start, sigma * ratio, sigma / ratio)
    return found if sigma and _agree(found, *away) else None


def bilinear(oracle: Oracle, start: State, away: Away) -> Iterator[State]:
    """Yield a state for each proximal-point step, while the losses are linear and steps succeed."""
    if (equations := _equations(oracle, start, away)) is None:
        return
    most = _MOST_GROWTH * equations.tau
    failures, idle, least = 0, 0, math.inf
    while failures < _MOST_FAILURES and idle < _MOST_IDLE:
        centre, factor = equations.centre, 1 / _GROWTH
        guess: _Guess | None = equations.at(centre.x, centre.y)
        for count in range(_LONGEST):
            oracle.check_time()
            if guess is None:
                break
            step = equations.distance(guess.to_x - centre.x, guess.to_y - centre.y)
            if guess.error <= _ACCURACY * step:
                yield (state := oracle.state(guess.to_x, guess.to_y))
                if not (step and _agree(equations, state.x, state.grad_y)):
                    return
                residual = step / (equations.tau * equations.s) ** 0.25
                idle, least = (0, residual) if residual < 0.5 * least else (idle + 1, least)
                equations.centre, factor = (
                    state,
                    _GROWTH if count <= _SHORT and equations.tau < most else 1.0,
                )
                break
            guess = equations.improved(guess)
        failures = failures + 1 if factor < 1 else 0
        equations.tau, equations.s = factor * equations.tau, factor * equations.s
