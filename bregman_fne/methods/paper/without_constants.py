"""The method of `any_geometry` with guessed constants, which double when a check fails.

The guesses are m · c / (r_x², r_x r_y, r_y²), where r is the size of a player's set, c comes from
the first gradients, and m starts at 1. The L of the proximal term has a guess of its own, which is
never below the first of those. An outer step makes three checks, which true constants would pass.

1. The loop in x contracts by a half. If not, L doubles.
2. The proven loop in y ends the step. If not, m doubles.
3. Before the centre moves from x' to x, values prove that Φ falls by δ / 2. Concavity alone gives

       Φ(x') - Φ(x) >= F̄(x', y⁺) - F̄(x, y) - B      for any y⁺.

   If that is too little, L doubles; or m, if the step relied on y's gain alone.

After a few moves in a row, L is halved. docs/theorem.md proves the count.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cache

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.sampling import extent

from ...engines.arguments import is_in_range
from ...engines.composite import prox_pair
from ...oracle.base import Oracle
from ...oracle.state import State
from ...problems.lipschitz import Lipschitz
from ..bregman_theory import BregmanSchedule
from .any_geometry import OuterStep, measure_of_y


@dataclass(frozen=True)
class GuessRule:
    """The proof holds for any of these numbers."""

    # c is this share of what the first gradients could change F by, across the sets.
    first_share: float = 0.03
    # L is halved after so many moves in a row that passed their checks.
    calm_moves: int = 4
    # A value is trusted to so many of its rounding errors.
    roundings: float = 16.0


_RULE = GuessRule()

# The schedule for these constants, and this multiple of the tolerances.
PlanFor = Callable[[Lipschitz, float], BregmanSchedule]


class TooSmall(Exception):
    """A check has failed. It `blames_L` if only that can be the cause."""

    def __init__(self, blames_L: bool) -> None:
        self.blames_L = blames_L


class CheckedStep(OuterStep):
    """An outer step that raises `TooSmall` where the proof would need a larger constant."""

    def check_contraction(self, last_move: float, move: float, x: Vector) -> None:
        is_clear = move > math.sqrt(self.oracle.precision) * self.X.norm(x)
        if is_clear and move > max(last_move / 2, self._accuracy_in_x):
            raise TooSmall(blames_L=True)

    def taken(self, L_y: float) -> Generator[State, None, tuple[State, float, bool]]:
        """Return the state to go on from, the dual's curvature, and whether the centre moves."""
        old_value = self._value_beside_centre()
        state, L_y = yield from self.run(L_y)
        delta = self.plan.delta
        if sum(self.bounds(state)) > self.allowance(state.x):
            raise TooSmall(blames_L=False)
        new_value = self.regularised(state.x, state.y)
        if self.move(state.x) > delta:
            self._check_fall(state, new_value, old_value(state.y), blames_L=True)
            return state, L_y, True
        old = state if state.x is self.centre else self.oracle.state(self.centre, state.y)
        yield old
        if self.progress(old) <= delta:
            return old, L_y, False
        best = max(old_value(old.y), old_value(self._reply_to(old)))
        blames_L = self._gain(0, old.x, old.grad_x, 3 * self.L) > delta
        self._check_fall(state, new_value, best, blames_L)
        return state, L_y, True

    def regularised(self, x: Vector, y: Vector) -> float:
        """F̄, or NaN if the problem has no value."""
        return self.oracle.value(x, y) + self._terms(x, y) if self.oracle.has_value else math.nan

    def _terms(self, x: Vector, y: Vector) -> float:
        of_x, of_y = self.oracle.regions
        pull = self.plan.is_regularized * self.term.weight * self.Y.divergence(y, self.term.centre)
        return of_x.value(x) - of_y.value(y) - pull

    def _value_beside_centre(self) -> Callable[[Vector], float]:
        """F̄(x', .). Where F is <y, losses>, the losses at the centre are known already."""
        if self.oracle.value_is_free:
            return lambda y: float(y @ self._first.grad_y) + self._terms(self.centre, y)
        return lambda y: self.regularised(self.centre, y)

    def _reply_to(self, old: State) -> Vector:
        """y⁺, the end of the mirror step whose gain is y's part of P."""
        is_regularized, Y = self.plan.is_regularized, self.Y
        size = 1 / (self.plan.constants[2] + is_regularized * self.term.weight)
        ascent = old.grad_y - is_regularized * self._pull_on(old.y)
        theta = Y.dual_point(old.y) + size * Y.domain.reduced_gradient(old.y, ascent)
        return prox_pair(Y, self.oracle.penalties[1], theta, size)[0]

    def _check_fall(self, state: State, new: float, old: float, blames_L: bool) -> None:
        rounding = _RULE.roundings * self.oracle.precision * (abs(new) + abs(old))
        if old - new - self.bounds(state)[1] + rounding <= self.plan.delta / 2:
            raise TooSmall(blames_L)


def first_guess(oracle: Oracle, start: State) -> Lipschitz:
    """Constants in the proportions that the sets' sizes give, which no change of units alters."""
    X, Y = oracle.X, oracle.adversary
    r_x, r_y = extent(X.domain, start.x) or 1.0, extent(Y.domain, start.y) or 1.0
    slope_x = X.dual_norm(X.domain.tangent_part(start.grad_x))
    slope_y = Y.dual_norm(Y.domain.tangent_part(start.grad_y))
    c = _RULE.first_share * (r_x * slope_x + r_y * slope_y) or 1.0
    return Lipschitz(c / r_x / r_x, c / r_x / r_y, c / r_y / r_y)


def without_constants(
    oracle: Oracle, start: State, plan_for: PlanFor, used: dict[str, float]
) -> Iterator[State]:
    """Outer steps without end. `used` is kept up to date with the guesses."""
    first, plan_for = first_guess(oracle, start), cache(plan_for)
    plan = plan_for(first, 1.0)
    xx, xy, yy = plan.constants
    multiple = 1.0
    state, L, m, lam, L_y, calm = start, xx, 1.0, math.inf, plan.dual_constant, 0
    while is_in_range(L):
        plan = plan_for(Lipschitz(L, m * xy, m * yy), multiple)
        lam = min(lam, plan.first_lambda)
        used.update(L_xx=L, L_xy=m * xy, L_yy=m * yy)
        try:
            state, L_y, has_moved = yield from CheckedStep(oracle, plan, lam, state).taken(L_y)
        except (TooSmall, NonFiniteError) as failure:
            if isinstance(failure, TooSmall) and not failure.blames_L:
                m, L, lam = 2 * m, max(L, 2 * m * xx), math.inf
            else:
                L *= 2
            calm = 0
            continue
        if has_moved:
            calm += 1
            if calm >= _RULE.calm_moves:
                L, calm = max(L / 2, m * xx), 0
        elif plan.is_regularized and measure_of_y(oracle, plan, state) > plan.eps_y:
            lam /= 2
        else:
            multiple /= 2
