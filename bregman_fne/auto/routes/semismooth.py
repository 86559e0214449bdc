"""Proximal-point steps in both players of a bilinear game, each found by semismooth Newton.

From a centre (x₀, y₀), with gradients g₀ and c₀ there, the step solves

    x = P(x₀ - τ (g₀ + Kᵀ (y - y₀))),      y = P(y₀ + s (c₀ + K (x - x₀))).

On polyhedra the projections P are piecewise linear, so Newton's method needs only the part of K on
the two faces where they end. The step sizes grow for as long as it succeeds. Newton's steps use K
alone, and the user's functions are called once for each proximal step.

References
----------
R. T. Rockafellar, "Monotone Operators and the Proximal Point Algorithm", SIAM Journal on Control
and Optimization 14, 1976.
L. Qi and J. Sun, "A nonsmooth version of Newton's method", Mathematical Programming 58, 1993.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries import ConvexSet, Face
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.work import spend

from ...numerics.algebra import can_factorise, solved
from ...numerics.line_search import Backtracking, Retry, search
from ...oracle.state import State
from ...problems.jacobian import Jacobian
from ..hand_over import GiveWay
from ..knowledge.bilinear import Bilinearity
from ..knowledge.geometries import Geometries
from ..parts.newton_systems import on_faces
from ..parts.proximal_parameter import ProximalParameter
from ..situation import Situation


@dataclass(frozen=True)
class SemismoothRule:
    # The equations are solved once their residual is this fraction of the step.
    accuracy: float = 0.05
    # τ and s are at first this multiple of a gradient step,
    first_step: float = 8.0
    # and at most this one, beyond which rounding carries x far along any flat direction.
    longest_step: float = 1e6
    # A Newton step is halved until the residual falls.
    damping: Backtracking = Backtracking(most_trials=12)


_RULE = SemismoothRule()


def applies(situation: Situation) -> bool:
    return situation.about(Bilinearity).can_factorise()


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield a state for each proximal step, while they succeed and F stays bilinear."""
    geometries, bilinearity = situation.about(Geometries), situation.about(Bilinearity)
    X, Y = geometries.set_aside(0).domain, geometries.set_aside(1).domain
    game = bilinearity.game()
    assert game and game.matrix
    centre, parameter = start, ProximalParameter(_RULE.first_step, _RULE.longest_step)
    while not parameter.has_given_up:
        tau, s = (parameter.size * step for step in game.steps)
        equations = _Equations(X, Y, game.matrix, centre, tau, s)
        first = equations.at(centre.x, centre.y)
        guess = parameter.solve(first, equations.is_accurate, equations.improved)
        if guess is None:
            # The parameter has shrunk, and gives up if this happens too often.
            continue
        state = situation.oracle.state(guess.image_x, guess.image_y)
        if not bilinearity.is_borne_out(centre, state):
            return
        yield state
        if not equations.norm(state.x - centre.x, state.y - centre.y):
            return
        centre = state


@dataclass(frozen=True)
class _Guess:
    """A point, the right-hand sides of the equations there, its gradients, and the residual."""

    x: Vector
    y: Vector
    image_x: Vector
    image_y: Vector
    grad_x: Vector
    grad_y: Vector
    residual: float


@dataclass
class _Equations:
    """Those of one proximal step."""

    X: ConvexSet
    Y: ConvexSet
    K: Jacobian
    centre: State
    tau: float
    s: float

    def norm(self, dx: Vector, dy: Vector) -> float:
        return math.hypot(length(dx) / math.sqrt(self.tau), length(dy) / math.sqrt(self.s))

    def at(self, x: Vector, y: Vector) -> _Guess:
        X, Y, x0, y0 = self.X, self.Y, self.centre.x, self.centre.y
        # Two projections follow.
        spend(2)
        grad_x = self.centre.grad_x + self.K.pull(y - y0)
        grad_y = self.centre.grad_y + self.K.push(x - x0)
        # A reduced gradient has the same projection, with less rounding.
        image_x = X.project(x0 - self.tau * X.reduced_gradient(x0, grad_x))
        image_y = Y.project(y0 + self.s * Y.reduced_gradient(y0, grad_y))
        return _Guess(x, y, image_x, image_y, grad_x, grad_y, self.norm(x - image_x, y - image_y))

    def is_accurate(self, guess: _Guess) -> bool:
        step = self.norm(guess.image_x - self.centre.x, guess.image_y - self.centre.y)
        if not guess.residual <= _RULE.accuracy * step:
            return False
        # On an unbounded set a wild step can dwarf its residual, so its end is checked too.
        return self.at(guess.image_x, guess.image_y).residual <= step

    def improved(self, guess: _Guess) -> _Guess | None:
        """The guess after a damped Newton step; None if that fails."""
        direction = self._newton_direction(guess)
        if direction is None:
            return None
        (dx, dy), damping = direction, _RULE.damping

        def attempt(t: float) -> _Guess | Retry:
            trial = self.at(guess.x + t * dx, guess.y + t * dy)
            if trial.residual < (1 - damping.sufficient_decrease * t) * guess.residual:
                return trial
            return damping.cut(t, damping.longest_cut)

        return search(attempt, rule=damping)

    def _newton_direction(self, guess: _Guess) -> tuple[Vector, Vector] | None:
        """(dx, dy), by eliminating dy, which the second equation gives for any dx."""
        K, x, y = self.K, guess.x, guess.y
        x_face = self.X.face_at(guess.image_x, guess.grad_x)
        y_face = self.Y.face_at(guess.image_y, -guess.grad_y)
        if not (x_face and y_face and x_face.is_flat and y_face.is_flat):
            # Shorter steps would only creep up to that face.
            raise GiveWay

        def dy_for(dx: Vector) -> Vector:
            return guess.image_y - y + self.s * y_face.extend(y_face.restrict(K.push(dx)), y.size)

        # Across its face, x simply moves to its image.
        miss = guess.image_x - x
        across = miss - x_face.extend(x_face.restrict(miss), x.size)
        right = x_face.restrict(miss - self.tau * K.pull(dy_for(across)))
        along = self._solve(y_face, x_face, right)
        if along is None:
            return None
        dx = across + x_face.extend(along, x.size)
        return dx, dy_for(dx)

    def _solve(self, rows: Face, columns: Face, right: Vector) -> Vector | None:
        """The solution of (I + τ s BᵀB) u = `right`, where B is K on the two faces."""
        weight, height = self.tau * self.s, rows.width(self.Y.dim)
        if not (right.size and height):
            return right
        if not can_factorise(height, right.size, self.K.entries):
            return None
        B = rows.flatten(on_faces(self.K.matrix, rows, columns).T).T
        if right.size <= height:
            return solved(weight * (B.T @ B) + np.eye(right.size), right)
        # Woodbury's identity trades the columns' count for the rows'.
        inner = solved(B @ B.T + np.eye(height) / weight, B @ right)
        return None if inner is None else right - inner @ B
