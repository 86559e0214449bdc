"""`method="adaptive"`: the paper's nesting from gradients alone, with no constant to supply.

Each round approximately solves min over x, max over y of

    F(x, y) + ρ D(x, x[t]) - λ D(y, y[t]),

by FGM on the dual function, whose gradient FGM in x supplies. Both loops are warm-started and stop
on relative criteria, both centres move, and both weights adapt. No rate is proven. The default
method does not use it.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import TINY, length
from geometries.toolkit.sampling import extent

from ..engines.arguments import is_in_range
from ..engines.backtracking import (
    ConstantSearch,
    ProximalTerm,
    backtracking_fgm_steps,
    guess_constant,
)
from ..methods.task import Task
from ..numerics.interior import moved_inside
from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.first_step import first_sigma


@dataclass(frozen=True)
class LoopRule:
    """When the two loops of a round end."""

    # The dual loop ends when its suboptimality is this fraction of the two proximal terms.
    accuracy: float = 0.5
    # A loop's first L is at least this fraction of its proximal weight.
    least_constant: float = 0.01
    # The loop in x gives up at a negative curvature beyond this fraction of ρ,
    tolerated_curvature: float = 0.75
    # or when x has gone this many times its size, and so has missed some.
    runaway: float = 1e3
    # That is checked, and a state is yielded, once in this many steps.
    interval: int = 6
    # This many refusals in a row in the dual loop are put down to an inexact dual gradient.
    dual_search: ConstantSearch = ConstantSearch(most_refusals=4)
    # The loop in x is then made this many times more exact, and the dual's L as much larger,
    tightening: float = 10.0
    # down to this fraction of its usual error.
    tightest: float = 1e-8
    # Each round that ends well undoes this factor of that.
    loosening: float = 1.5
    # Caps on the two loops, which matter only when rounding keeps them from their targets.
    most_steps_in_x: int = 300
    most_steps_in_y: int = 2000


@dataclass(frozen=True)
class WeightRule:
    """How ρ and λ adapt. When either falls, it halves."""

    # Negative curvature sets a floor under ρ, at this multiple of it.
    margin: float = 2.0
    # The floor fades by this factor a round, since that curvature may be left behind.
    fading: float = 0.9
    # An undefined point multiplies ρ by this, and λ by its square root.
    retreat: float = 4.0
    # A round is slow unless the proximal terms fall by this factor.
    fast: float = 10.0
    # λ falls after a slow round whose dual loop took at most this many steps,
    short_loop: int = 8
    # if y's proximal term is at least this fraction of x's.
    y_leads: float = 0.3
    # Too large a λ makes the rounds cycle, so it also falls after this many
    patience: int = 8
    # that fail to divide y's squared measure by this,
    gain: float = 4.0
    # if y's term is at least this fraction of x's.
    y_matters: float = 0.1
    # A Bregman step can be tiny far from a solution, so the Euclidean one counts with this weight.
    euclidean_weight: float = 1e-3
    # The method ends when either weight is below this.
    least: float = 1e-150


_LOOPS = LoopRule()
_WEIGHTS = WeightRule()


class _Nonconvex(Exception):
    """The loop in x has met more negative `curvature` than ρ covers."""

    def __init__(self, curvature: float) -> None:
        self.curvature = curvature


@dataclass(frozen=True)
class _Round:
    """Where a round ended, its two proximal terms there, and its number of dual steps."""

    state: State
    term_x: float
    term_y: float
    steps: int


def adaptive(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    """Yield states until a weight leaves the range of floats."""
    state = oracle.state(x, y)
    Y = oracle.balanced_geometry(state)
    lam = 1 / first_sigma(oracle, Y, state)
    subproblem = _Subproblem(oracle, Y, _first_constant(oracle, state, lam), lam)
    weights = _Weights(subproblem.L_x, lam)
    while weights.are_in_range:
        try:
            done = yield from subproblem.solve(state, weights.rho, weights.lam)
        except _Nonconvex as met:
            weights.rho = weights.least_rho = _WEIGHTS.margin * met.curvature
            continue
        except NonFiniteError:
            weights.rho = weights.least_rho = _WEIGHTS.retreat * weights.rho
            weights.lam *= math.sqrt(_WEIGHTS.retreat)
            continue
        state = done.state
        yield state
        euclidean_step = oracle.regions[1].step(state.y, -state.grad_y, weights.lam)[0]
        weights.adapt(done, weights.lam * length(euclidean_step) ** 2)


def _first_constant(oracle: Oracle, start: State, lam: float) -> float:
    """A guess at L_xx. The gradient in x may all but vanish until y has moved."""
    ahead = oracle.adversary.domain.project(start.y + start.grad_y / lam)
    gradient = max(start.grad_x, oracle.grad_x(start.x, ahead), key=length)
    return guess_constant(oracle.X, start.x, gradient)


class _Weights:
    """ρ, the floor under it, and λ."""

    def __init__(self, rho: float, lam: float) -> None:
        self.rho = rho
        self.least_rho = 0.0
        self.lam = lam
        self._last_terms = math.inf
        # λ times y's proximal term is about its squared measure.
        self._measure_at_gain = math.inf
        self._waited = 0

    @property
    def are_in_range(self) -> bool:
        return min(self.rho, self.lam) > _WEIGHTS.least and is_in_range(max(self.rho, self.lam))

    def adapt(self, done: _Round, euclidean_term_y: float) -> None:
        """After a slow round, lower the weight of the player that is held back more."""
        rule, terms = _WEIGHTS, done.term_x + done.term_y
        is_slow, self._last_terms = rule.fast * terms >= self._last_terms, terms
        self.least_rho *= rule.fading
        if is_slow and done.term_x > done.term_y:
            self.rho = max(self.rho / 2, self.least_rho)

        self._waited += 1
        if self.lam * done.term_y < self._measure_at_gain / rule.gain:
            self._measure_at_gain, self._waited = self.lam * done.term_y, 0
        y_over_x = max(done.term_y, rule.euclidean_weight * euclidean_term_y) / (
            done.term_x or TINY
        )
        is_cheap = is_slow and done.steps <= rule.short_loop and y_over_x > rule.y_leads
        may_be_cycling = self._waited >= rule.patience and y_over_x > rule.y_matters
        if is_cheap or may_be_cycling:
            self._measure_at_gain, self._waited = self.lam * done.term_y, 0
            self.lam /= 2


class _Subproblem:
    """The regularised saddle problems, with what one round learns for the next."""

    # The latest minimiser in x, the state there, and the round's proximal term in x.
    _x: Vector
    _state: State
    _term_x: ProximalTerm

    def __init__(self, oracle: Oracle, Y: Geometry, L_x: float, L_y: float) -> None:
        self._oracle = oracle
        self._X = oracle.X
        self._Y = Y
        self.L_x = L_x
        self.L_y = L_y
        # The loop in x may err by `_allowed_error`, times a `_strictness` that falls after trouble.
        self._allowed_error = math.inf
        self._strictness = 1.0
        self._last_term_y = 0.0

    def solve(self, centre: State, rho: float, lam: float) -> Generator[State, None, _Round]:
        """The dual loop. It yields some of its states, and returns where it ended."""
        X, Y, (x_region, y_region) = self._X, self._Y, self._oracle.regions
        L = max(self.L_y, _LOOPS.least_constant * lam)
        L_x, L_y = self.L_x + rho, L + lam
        self._x = moved_inside(X, centre.x, x_region.force(centre.x, centre.grad_x, L_x) / -L_x)
        y = moved_inside(Y, centre.y, y_region.force(centre.y, -centre.grad_y, L_y) / -L_y)
        self._term_x, term_y = ProximalTerm.about(X, self._x, rho), ProximalTerm.about(Y, y, lam)
        steps = backtracking_fgm_steps(
            self._dual_gradient,
            Y,
            y,
            L,
            proximal_term=term_y,
            penalty=y_region.penalty,
            search=_LOOPS.dual_search,
        )
        for count, step in enumerate(steps):
            reached, self.L_y = self._state, step.L
            term_x, self._last_term_y = self._term_x.value(X, reached.x), term_y.value(Y, step.z)
            suboptimality = term_y.suboptimality(Y, step, y_region.penalty)
            enough = _LOOPS.accuracy * (term_x + self._last_term_y)
            # An error in x must stay below what one dual step gains.
            self._allowed_error = max(suboptimality, enough) * lam / (lam + step.L)
            if count and (count == _LOOPS.most_steps_in_y or suboptimality <= enough):
                self._strictness = min(_LOOPS.loosening * self._strictness, 1.0)
                break
            if (count + 1) % _LOOPS.interval == 0:
                yield reached
        else:
            if self._state is not reached:
                # The loop ended on refusals.
                self._strictness = max(self._strictness / _LOOPS.tightening, _LOOPS.tightest)
                self.L_y *= _LOOPS.tightening
        return _Round(reached, term_x, self._last_term_y, count)

    def _dual_gradient(self, y: Vector) -> Vector:
        """The gradient of minus the dual function, by the loop in x, which sets `_state`."""
        oracle, X, term, h = self._oracle, self._X, self._term_x, self._oracle.penalties[0]
        L = max(self.L_x, _LOOPS.least_constant * term.weight)
        farthest = _LOOPS.runaway * (length(term.centre) + extent(X.domain, term.centre))
        steps = backtracking_fgm_steps(
            lambda x: oracle.grad_x(x, y), X, self._x, L, proximal_term=term, penalty=h
        )
        for count, step in enumerate(steps):
            if -step.curvature > _LOOPS.tolerated_curvature * term.weight:
                raise _Nonconvex(-step.curvature)
            if (count + 1) % _LOOPS.interval == 0 and length(step.z) > farthest:
                raise _Nonconvex(term.weight)
            if count == _LOOPS.most_steps_in_x:
                break
            if count:
                allowed = min(self._allowed_error, term.value(X, step.z) + self._last_term_y)
                if term.suboptimality(X, step, h) <= self._strictness * allowed:
                    break
        self._x, self.L_x = step.z, step.L
        self._state = State(step.z, y, step.gradient, oracle.grad_y(step.z, y))
        return -self._state.grad_y
