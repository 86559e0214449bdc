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
from ...oracle.base import Oracle, State
from ...probes.linearity import is_bilinear
from ...problems.jacobian import Jacobian
from ..task import Task
from .newton import on_faces

# The equations are solved once their residual is this share of the step.
_ACCURACY = 0.05
# σ changes by this factor: up after a loop of at most the second number of steps, and down after
# one that has not ended in the third.
_GROWTH, _SHORT, _LONGEST = 3.0, 6, 30
# Beyond this growth rounding spoils the solves, and carries x far along any flat direction.
_MOST_GROWTH = 1e6
# Failed loops, and steps that do not halve the residual, after which the method gives up.
_MOST_FAILURES, _MOST_IDLE = 4, 40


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

    def are_met(self, guess: _Guess, step: float) -> bool:
        """Whether `guess` is accurate enough for a `step` of this length."""
        # On an unbounded set a wild step can dwarf its own error, so the landing is checked too.
        return guess.error <= _ACCURACY * step and self.at(guess.to_x, guess.to_y).error <= step

    def improved(self, guess: _Guess) -> _Guess | None:
        """A damped Newton step; None if it fails, or a face is not flat."""
        J, (x, y) = self.jacobian, (guess.x, guess.y)
        own = self.X.face_at(guess.to_x, guess.grad_x)
        other = self.Y.face_at(guess.to_y, -guess.grad_y)
        if not (own and other and own.is_flat and other.is_flat):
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
    equations = _Equations(X, Y, task.traits.bilinear[0], start, *task.traits.bilinear[1])
    most = _MOST_GROWTH * equations.tau
    failures, idle, least = 0, 0, math.inf
    while failures < _MOST_FAILURES and idle < _MOST_IDLE:
        centre, factor = equations.centre, 1 / _GROWTH
        guess: _Guess | None = equations.at(centre.x, centre.y)
        for count in range(_LONGEST):
            if guess is None:
                break
            step = equations.distance(guess.to_x - centre.x, guess.to_y - centre.y)
            if equations.are_met(guess, step):
                yield (state := oracle.state(guess.to_x, guess.to_y))
                if not (step and is_bilinear(centre, state)):
                    return
                residual = step / (equations.tau * equations.s) ** 0.25
                idle, least = (0, residual) if residual < 0.5 * least else (idle + 1, least)
                equations.centre = state
                factor = _GROWTH if count <= _SHORT and equations.tau < most else 1.0
                break
            guess = equations.improved(guess)
        failures = failures + 1 if factor < 1 else 0
        equations.tau, equations.s = factor * equations.tau, factor * equations.s
