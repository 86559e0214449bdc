"""The paper's method with x and y in any strongly convex geometry, and with penalties.

Write L for L_xx, and y0 for the centre of y's geometry. With the penalties counted in F, let

    F̄(x, y) = F(x, y) - λ D(y, y0),      Φ(x) = max over y of F̄(x, y).

An outer step from x' seeks the saddle point of G(x, y) = F̄(x, y) + 2 L D(x, x'), by FGM on the dual
in y and a contraction in x. At any (x, y), one mirror map each bounds what x and y could still gain
on G, by A and B. The step ends once

    A + B <= δ / 2 + L D(x, x').

Moving the centre to x then lowers Φ by at least P + L D(x, x') - δ / 2, where P is the gain of one
mirror step of each player on F̄ at the *old* x: at (x', y).

- If L D(x, x') > δ or P > δ, the centre moves, and Φ falls by more than δ / 2.
- If not, (x', y) is stationary for F̄. Should it not be for F, λ is halved.

Measuring at the old point is what spares ω from being smooth. docs/theorem.md has the proof.

References
----------
D. M. Ostrovskii, A. Lowy and M. Razaviyayn, "Efficient Search of First-Order Nash Equilibria in
Nonconvex-Concave Smooth Min-Max Problems", arXiv:2002.07919, for the nested loops.
I. Fatkhullin and N. He, "Taming Nonconvex Stochastic Mirror Descent with General Bregman
Divergence", arXiv:2402.17722, for measuring at the old point.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from geometries.toolkit.inputs import Vector

from ...engines.arguments import center_of
from ...engines.backtracking import ProximalTerm, Step, backtracking_fgm_steps
from ...engines.composite import prox_pair
from ...engines.fast_gradient import strongly_convex_fgm_steps
from ...measures import BREGMAN_MULTIPLES, bregman_measures
from ...oracle.base import Oracle
from ...oracle.state import State
from ..bregman_theory import BregmanSchedule


@dataclass(frozen=True)
class FirstAttemptRule:
    """How exactly x is found while the loop in y adapts. The proof rests on neither number."""

    # A may be this share of what ends the outer step,
    share_of_exit: float = 0.5
    # and this share of what the last step in y could gain.
    share_of_step: float = 0.3


_RULE = FirstAttemptRule()


class _AttemptSpent(Exception):
    """The adaptive loop in y has stopped, or has had as many gradients as the proven one needs."""


class OuterStep:
    """One outer step, whose centre x' is the x of `start`, with the weight `lam`."""

    def __init__(self, oracle: Oracle, plan: BregmanSchedule, lam: float, start: State) -> None:
        self.oracle = oracle
        self.plan = plan
        self.X, self.Y = oracle.X, oracle.adversary
        self.L = plan.constants[0]
        self.centre = self.X.off_boundary(start.x)
        self._centre_dual = self.X.dual_point(self.centre)
        self.term = ProximalTerm.about(self.Y, center_of(self.Y), lam)
        self._accuracy_in_x = plan.accuracy_in_x(lam)
        # The move off the boundary is too short for a gradient to change.
        self._first = self._last = State(self.centre, start.y, start.grad_x, start.grad_y)

    # What the proof rests on.

    def _gain(self, player: int, z: Vector, zeta: Vector, mu: float) -> float:
        """S² / 2μ: the most that <zeta, z - u> + h(z) - h(u) - μ D(u, z) can be."""
        geometry, h = (self.X, self.Y)[player], self.oracle.penalties[player]
        return bregman_measures(geometry, z, zeta, mu, h)[0] ** 2 / (2 * mu)

    def _gain_in_x(self, x: Vector, grad_x: Vector) -> float:
        pull = 2 * self.L * (self.X.dual_point(x) - self._centre_dual)
        return self._gain(0, x, grad_x + pull, self.L)

    def _gain_in_y(self, s: State, mu: float) -> float:
        pull = self.plan.is_regularized * self._pull_on(s.y)
        return self._gain(1, s.y, pull - s.grad_y, mu)

    def _pull_on(self, y: Vector) -> Vector:
        """The gradient of λ D(., y0)."""
        return self.term.weight * (self.Y.dual_point(y) - self.term.dual)

    def bounds(self, s: State) -> tuple[float, float]:
        """A and B: what x and y could each still gain on G."""
        return self._gain_in_x(s.x, s.grad_x), self._gain_in_y(s, self.term.weight)

    def move(self, x: Vector) -> float:
        """L D(x, x')."""
        return self.L * self.X.divergence(x, self.centre)

    def allowance(self, x: Vector) -> float:
        """The most that A + B may be for the step to end at `x`."""
        return self.plan.delta / 2 + self.move(x)

    def progress(self, old: State) -> float:
        """P, at a state whose x is the centre."""
        mu_y = self.plan.constants[2] + self.plan.is_regularized * self.term.weight
        return self._gain(0, old.x, old.grad_x, 3 * self.L) + self._gain_in_y(old, mu_y)

    def check_contraction(self, last_move: float, move: float, x: Vector) -> None:
        """It sees the lengths of two steps in x, which end at `x`. Stated constants are trusted."""

    # The loops.

    def run(self, L_y: float) -> Generator[State, None, tuple[State, float]]:
        """Yield the state of each step in y. Return the last, and the dual's curvature there.

        The first attempt goes on from the last y, and estimates that curvature from `L_y`.
        """
        with suppress(_AttemptSpent):
            return (yield from self._adaptive_loop(L_y))
        state = self.proven_loop()
        yield state
        return state, L_y

    def _adaptive_loop(self, L_y: float) -> Generator[State, None, tuple[State, float]]:
        gradients_left, most_gain_in_x = self.plan.steps_in_y(self.term.weight) + 1, math.inf

        def is_enough(x: Vector, grad_x: Vector) -> bool:
            allowed = min(most_gain_in_x, _RULE.share_of_exit * self.allowance(x))
            return self._gain_in_x(x, grad_x) <= allowed

        def gradient(y: Vector) -> Vector:
            nonlocal gradients_left
            if not gradients_left:
                raise _AttemptSpent
            gradients_left -= 1
            return self._negative_dual_gradient(y, is_enough)

        def steps_from(y: Vector) -> Iterator[Step]:
            """FGM ends if the error of a rough x looks like curvature, so it starts again."""
            h, count = self.oracle.penalties[1], 2
            while count > 1:
                steps = backtracking_fgm_steps(
                    gradient, self.Y, y, L_y, proximal_term=self.term, penalty=h
                )
                count = 0
                for step in steps:
                    y, count = step.z, count + 1
                    yield step

        # Beside a vertex of a steep geometry, rounding can hide every step.
        for step in chain(steps_from(self._last.y), steps_from(self.term.centre)):
            state = self._last
            yield state
            if sum(self.bounds(state)) <= self.allowance(state.x):
                return state, step.L
            gain = self._gain_in_y(state, step.L + self.term.weight)
            most_gain_in_x = _RULE.share_of_step * gain
        raise _AttemptSpent

    def proven_loop(self) -> State:
        """N steps of FGM from y0 with the constant L⁺, after which A + B <= δ / 2."""
        plan, y0, lam = self.plan, self.term.centre, self.term.weight
        self._last = self._first
        steps = strongly_convex_fgm_steps(
            self._negative_dual_gradient,
            self.Y,
            y0,
            plan.dual_constant,
            lam,
            penalty=self.oracle.penalties[1],
        )
        self._negative_dual_gradient(next(islice(steps, plan.steps_in_y(lam) - 1, None)).z)
        return self._last

    def _negative_dual_gradient(
        self, y: Vector, is_enough: Callable[[Vector, Vector], bool] | None = None
    ) -> Vector:
        """That of the dual function less its term λ D(., y0), which FGM takes by its prox."""
        x, grad_x = self._minimiser(y, is_enough)
        self._last = State(x, y, grad_x, self.oracle.grad_y(x, y))
        # A strongly concave F holds that term already.
        return -self._last.grad_y - (not self.plan.is_regularized) * self._pull_on(y)

    def _minimiser(
        self, y: Vector, is_enough: Callable[[Vector, Vector], bool] | None
    ) -> tuple[Vector, Vector]:
        """Minimise G(., y) from the last answer, by x <- mirror(∇ω(x') - grad_x F(x, y) / 2L).

        That map is a contraction by 1/2, so the length of a step bounds the error after it.
        """
        oracle, size, last = self.oracle, 0.5 / self.L, self._last
        x, move = last.x, math.inf
        gradient = last.grad_x if y is last.y else oracle.grad_x(x, y)
        while not (is_enough and is_enough(x, gradient)):
            theta = self._centre_dual - size * self.X.domain.reduced_gradient(x, gradient)
            ahead = prox_pair(self.X, oracle.penalties[0], theta, size)[0]
            last_move, move = move, self.X.norm(ahead - x)
            self.check_contraction(last_move, move, ahead)
            x, gradient = ahead, oracle.grad_x(ahead, y)
            # Only rounding can keep a step from being shorter than the last.
            if not self._accuracy_in_x < move < last_move:
                break
        return x, gradient


def in_any_geometry(
    oracle: Oracle, start: State, plan_for: Callable[[float], BregmanSchedule]
) -> Iterator[State]:
    """Outer steps without end. `plan_for` gives the schedule for a multiple of the tolerances."""
    multiple, plan = 1.0, plan_for(1.0)
    state, lam, L_y = start, plan.first_lambda, plan.dual_constant
    while True:
        step = OuterStep(oracle, plan, lam, state)
        state, L_y = yield from step.run(L_y)
        if step.move(state.x) > plan.delta:
            continue
        old = state if state.x is step.centre else oracle.state(step.centre, state.y)
        yield old
        if step.progress(old) > plan.delta:
            continue
        state = old
        if plan.is_regularized and measure_of_y(oracle, plan, old) > plan.eps_y:
            lam /= 2
        else:
            # The theorem's goal is met. A run that goes on asks for more, in a stronger measure.
            multiple /= 2
            plan = plan_for(multiple)
            lam = min(lam, plan.first_lambda)


def measure_of_y(oracle: Oracle, plan: BregmanSchedule, s: State) -> float:
    L = BREGMAN_MULTIPLES[1] * plan.constants[2]
    return bregman_measures(oracle.adversary, s.y, -s.grad_y, L, oracle.penalties[1])[0]
