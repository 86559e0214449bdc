"""Proximal-point steps in both players, each by semismooth Newton on the two active faces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries import ConvexSet, Face
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.algebra import can_factorise, solved
from ...engines.work import spend
from ...oracle.base import GiveWay, Oracle, State
from ...problems.jacobian import Jacobian
from ..task import Task
from .newton import Boldness, on_faces

# The equations are solved once their residual is this share of the step.
_ACCURACY = 0.05


@dataclass(frozen=True)
class _Guess:
    """A point, where each player's step from the centre against its gradient lands, and the gap."""

    x: Vector
    y: Vector
    to_x: Vector
    to_y: Vector
    grad_x: Vector
    grad_y: Vector
    error: float


@dataclass
class _Equations:
    """x = P(x₀ - τ (g₀ + Jᵀ(y - y₀))) and y = P(y₀ + s (c₀ + J (x - x₀))), about `centre`."""

    X: ConvexSet
    Y: ConvexSet
    jacobian: Jacobian
    centre: State
    tau: float
    s: float

    def gradient(self, y: Vector) -> Vector:
        return self.centre.grad_x + self.jacobian.pull(y - self.centre.y)

    def losses(self, x: Vector) -> Vector:
        return self.centre.grad_y + self.jacobian.push(x - self.centre.x)

    def distance(self, dx: Vector, dy: Vector) -> float:
        return math.hypot(length(dx) / math.sqrt(self.tau), length(dy) / math.sqrt(self.s))

    def at(self, x: Vector, y: Vector) -> _Guess:
        X, Y, x0, y0 = self.X, self.Y, self.centre.x, self.centre.y
        spend(2)
        g, c = self.gradient(y), self.losses(x)
        to_x = X.project(x0 - self.tau * X.reduced_gradient(x0, g))
        to_y = Y.project(y0 + self.s * Y.reduced_gradient(y0, c))
        return _Guess(x, y, to_x, to_y, g, c, self.distance(x - to_x, y - to_y))

    def solve(self, boldness: Boldness) -> _Guess | None:
        """A guess that is accurate beside its step, if one is found. `boldness` hears of it."""
        guess: _Guess | None = self.at(self.centre.x, self.centre.y)
        for count in boldness.solves:
            if guess is None:
                break
            step = self.distance(guess.to_x - self.centre.x, guess.to_y - self.centre.y)
            # On an unbounded set a wild step can dwarf its error, so the landing is checked too.
            if guess.error <= _ACCURACY * step and self.at(guess.to_x, guess.to_y).error <= step:
                boldness.succeed(count)
                return guess
            guess = self.improved(guess)
        boldness.fail()
        return None

    def improved(self, guess: _Guess) -> _Guess | None:
        """A damped Newton step; None if it fails."""
        J, (x, y) = self.jacobian, (guess.x, guess.y)
        own = self.X.face_at(guess.to_x, guess.grad_x)
        other = self.Y.face_at(guess.to_y, -guess.grad_y)
        if not (own and other and own.is_flat and other.is_flat):
            # Shorter steps would only creep up to that face.
            raise GiveWay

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
        J, weight = self.jacobian, self.tau * self.s
        if not (right.size and (count := rows.width(self.Y.dim))):
            return right
        if not can_factorise(count, right.size, J.entries):
            return None
        B = rows.flatten(on_faces(J.matrix, rows, columns).T).T
        if right.size <= count:
            return solved(weight * (B.T @ B) + np.eye(right.size), right)
        # Woodbury's identity trades the columns' count for the rows'.
        inner = solved(B @ B.T + np.eye(count) / weight, B @ right)
        return None if inner is None else right - inner @ B


def semismooth(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield a state for each step, while they succeed and F is linear."""
    X, Y = task.traits.set_aside(0).domain, task.traits.set_aside(1).domain
    assert task.traits.bilinear and task.traits.bilinear[0]
    jacobian, (tau, s) = task.traits.bilinear[0], task.traits.bilinear[1]
    # Beyond a million plain steps rounding carries x far along any flat direction.
    centre, boldness = start, Boldness(8.0, 1e6)
    while boldness:
        equations = _Equations(X, Y, jacobian, centre, boldness.size * tau, boldness.size * s)
        if (guess := equations.solve(boldness)) is not None:
            if not task.traits.stays_bilinear(
                centre, state := oracle.state(guess.to_x, guess.to_y)
            ):
                return
            yield state
            if not equations.distance(state.x - centre.x, state.y - centre.y):
                return
            centre = state
