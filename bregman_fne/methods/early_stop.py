"""Algorithms 3 and 4 with warm starts, and loops that end once their gradients prove enough.

docs/paper.md has the proof. It rests on the exits alone, so the loops between them may adapt.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ..engines.backtracking import Pull, backtracking_fgm_steps
from ..engines.composite import Composite
from ..oracle.base import Oracle, State, Stop
from .theory import Schedule, theory


def shortfall(region: Composite, z: Vector, zeta: Vector, modulus: float) -> float:
    """A bound on how far a strongly convex function with gradient `zeta` is above its minimum."""
    step, push = region.step(z, zeta, modulus)
    return 0.5 * modulus * (length(step) ** 2 + 2 * push**2)


@dataclass
class OuterStep:
    """The saddle problem of F less y's regulariser about `anchor`, plus L_xx |x - centre|²."""

    oracle: Oracle
    plan: Schedule
    anchor: Vector
    centre: Vector
    _last: State = field(init=False)

    def __post_init__(self) -> None:
        self.L, self._allowed = 0.5 / self.plan.gamma_x, math.inf

    def bounds(self, s: State) -> tuple[float, float]:
        """What x and y could each still gain on it."""
        of_x, of_y = self.oracle.regions
        in_x = shortfall(of_x, s.x, s.grad_x + 2 * self.L * (s.x - self.centre), self.L)
        return in_x, shortfall(of_y, s.y, self._dual_gradient(s), self.plan.lambda_y)

    def is_done(self, s: State) -> bool:
        """Whether moving to `s` is proven to lower the regularised maximum by eps_x² / (8 L_xx)."""
        move = length(s.x - self.centre)
        return 2 * self.L * move >= self.plan.eps_x and sum(self.bounds(s)) <= self.L * move**2 / 2

    def _dual_gradient(self, s: State) -> Vector:
        return self.plan.regularizer * (s.y - self.anchor) - s.grad_y

    def _respond(self, y: Vector) -> Vector:
        """Algorithm 3, from the last answer. Each step at least halves the distance to the end."""
        oracle, x, L = self.oracle, self._last.x, self.L
        for count in range(self.plan.T_o * self.plan.S_o, 0, -1):
            gradient = oracle.grad_x(x, y)
            ahead = oracle.regions[0].landing(self.centre, gradient, self.plan.gamma_x)
            left = 2 * L * length(ahead - x) ** 2
            if count == 1 or left <= min(self._allowed, L * length(x - self.centre) ** 2 / 8):
                break
            x = ahead
        self._last = State(x, y, gradient, oracle.grad_y(x, y))
        return -self._last.grad_y

    def run(self, start: State, L_y: float) -> Generator[State, None, tuple[State, float] | None]:
        """Yield each dual step's state, and return the last with its curvature, if it is done."""
        oracle, plan, self._last = self.oracle, self.plan, start
        pull = Pull(plan.regularizer, self.anchor, self.anchor) if plan.regularizer else None
        coupling, answers = (plan.lipschitz.xy or 0) ** 2 / self.L, plan.S_y * plan.T_y

        def gradient(y: Vector) -> Vector:
            nonlocal answers
            if (answers := answers - 1) < 0:
                raise _Spent
            return self._respond(y)

        with suppress(_Spent):
            while True:
                y = self._last.y
                for step in backtracking_fgm_steps(gradient, oracle.adversary, y, L_y, pull=pull):
                    yield (s := self._last)
                    if self.is_done(s):
                        return s, step.L
                    # The error in x may disturb y's gradient by a small share of its size.
                    move = oracle.regions[1].step(s.y, self._dual_gradient(s), step.L)[0]
                    self._allowed = 0.01 * (step.L * length(move)) ** 2 / coupling
        return None


class _Spent(Exception):
    """A loop in y has had all the steps that the schedule allows."""


def early_stop(
    oracle: Oracle, start: State, plan: Schedule, replan: Callable[[float], Schedule] | None
) -> Iterator[State]:
    """Outer steps that end early. Should one not end in time, Algorithm 4 runs as it is.

    `replan` is given if the gap is only a guess, which then doubles until it is right.
    """
    reached: tuple[State, float] | None = start, 1 / plan.gamma_y
    while reached:
        reached = yield from OuterStep(oracle, plan, start.y, reached[0].x).run(*reached)
    while True:
        try:
            yield from theory(oracle, oracle.adversary, start, plan)
        except Stop as stop:
            if replan is None or stop.status != "schedule_exhausted":
                raise
            plan = replan(2 * plan.gap)
