"""The paper's nesting made practical: from gradients alone, with no constant to supply.

Each round approximately solves min over x, max over y of

    F(x, y) + rho * D(x, x_t) - lam * D(y, y_t),

by FGM on the dual function, whose gradient FGM in x supplies. Both loops are warm-started and stop
on relative criteria, both centres move, and both weights adapt. No rate is proven.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from ..engines.backtracking import Pull, backtracking_fgm_steps, guess_constant, revived
from ..oracle.base import Oracle, State
from ..probes.first_step import first_sigma
from .task import STRIDE, Task

# A round ends when the dual's shortfall is this share of the two proximal terms.
_ACCURACY = 0.5
# Negative curvature beyond the first share of rho sets rho to the second multiple of it.
_TOLERATED, _MARGIN = 0.75, 2.0
# That floor under rho fades at this rate a round, since the curvature may be left behind.
_FADING = 0.9
# A round is slow unless the proximal terms fall by this factor; only then do the weights fall.
_FAST = 10.0
# lam falls after a dual loop of at most this many steps, or this many rounds without progress in y.
_SHORT = _PATIENCE = 8
# Refusals in a row in the dual loop that are put down to an inexact dual gradient.
_MOST_REFUSALS = 4
# A loop in x that goes this many times the point's size has missed some negative curvature.
_RUNAWAY = 1e3
# Caps on the two loops, which matter only when rounding keeps them from their targets.
_MOST_INNER, _MOST_OUTER = 300, 2000


class _Nonconvex(Exception):
    """The loop in x met more negative curvature than rho covers."""

    def __init__(self, curvature: float) -> None:
        self.curvature = curvature


@dataclass(frozen=True)
class _Round:
    """Where a round ended, its two proximal terms there, and its number of dual steps."""

    state: State
    moved_x: float
    moved_y: float
    steps: int


class _Subproblem:
    """The regularised saddle problems, with what one round learns for the next."""

    _x: Vector
    _pull_x: Pull

    def __init__(self, oracle: Oracle, X: Geometry, Y: Geometry, start: State, lam: float) -> None:
        self.oracle, self.X, self.Y = oracle, X, Y
        # The gradient in x may all but vanish until y has moved.
        ahead = self.Y.domain.project(start.y + start.grad_y / lam)
        gradients = start.grad_x, oracle.grad_x(start.x, ahead)
        self.L_x, self.L_y = guess_constant(self.X, start.x, max(gradients, key=length)), lam
        # The loop in x may fall short by `_allowed`, times a share that falls after trouble.
        self._allowed, self._strictness, self._moved_y = math.inf, 1.0, 0.0

    def _dual_gradient(self, y: Vector) -> Vector:
        """The gradient of minus the dual function. It leaves the minimiser in `_state`."""
        oracle, X, pull, h = self.oracle, self.X, self._pull_x, self.oracle.penalties[0]
        L = max(self.L_x, 0.01 * pull.weight)
        farthest = _RUNAWAY * (length(pull.centre) + extent(X.domain, pull.centre))
        steps = backtracking_fgm_steps(
            lambda x: oracle.grad_x(x, y), X, self._x, L, pull=pull, penalty=h
        )
        for count, step in enumerate(steps):
            if -step.curvature > _TOLERATED * pull.weight:
                raise _Nonconvex(-step.curvature)
            if count % STRIDE == STRIDE - 1 and length(step.z) > farthest:
                raise _Nonconvex(pull.weight)
            if count:
                allowed = min(self._allowed, pull.size(X, step.z) + self._moved_y)
                if count == _MOST_INNER or pull.shortfall(X, step, h) <= self._strictness * allowed:
                    break
        self._x, self.L_x = step.z, step.L
        self._state = State(step.z, y, step.gradient, oracle.grad_y(step.z, y))
        return -self._state.grad_y

    def solve(self, centre: State, rho: float, lam: float) -> Generator[State, None, _Round]:
        X, Y, L = self.X, self.Y, max(self.L_y, 0.01 * lam)
        (of_x, of_y), L_x, L_y = self.oracle.regions, self.L_x + rho, L + lam
        self._x = revived(X, centre.x, of_x.force(centre.x, centre.grad_x, L_x) / -L_x)
        y = revived(Y, centre.y, of_y.force(centre.y, -centre.grad_y, L_y) / -L_y)
        self._pull_x, pull = Pull.towards(X, self._x, rho), Pull.towards(Y, y, lam)
        steps = backtracking_fgm_steps(
            self._dual_gradient,
            Y,
            y,
            L,
            pull=pull,
            penalty=of_y.penalty,
            most_refusals=_MOST_REFUSALS,
        )
        for count, step in enumerate(steps):
            reached, self.L_y = self._state, step.L
            moved_x, self._moved_y = self._pull_x.size(X, reached.x), pull.size(Y, step.z)
            shortfall = pull.shortfall(Y, step, of_y.penalty)
            enough = _ACCURACY * (moved_x + self._moved_y)
            # An error in x must stay below what one dual step gains.
            self._allowed = max(shortfall, enough) * lam / (lam + step.L)
            if count and (count == _MOST_OUTER or shortfall <= enough):
                self._strictness = min(1.5 * self._strictness, 1.0)
                break
            if count % STRIDE == STRIDE - 1:
                yield reached
        else:
            if self._state is not reached:
                self._strictness, self.L_y = max(0.1 * self._strictness, 1e-8), 10 * self.L_y
        return _Round(reached, moved_x, self._moved_y, count)


def adaptive(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield states until a weight leaves the range of floats."""
    state, lam = start, 1 / first_sigma(oracle, task.traits.Y, start)
    subproblem = _Subproblem(oracle, task.traits.X, task.traits.Y, start, lam)
    rho, floor, last, mark, waited = subproblem.L_x, 0.0, math.inf, math.inf, 0
    while min(rho, lam) > 1e-150 and max(rho, lam) < 1e290:
        try:
            done = yield from subproblem.solve(state, rho, lam)
        except _Nonconvex as met:
            rho = floor = _MARGIN * met.curvature
            continue
        except NonFiniteError:
            rho, floor, lam = 4 * rho, 4 * rho, 2 * lam
            continue
        yield (state := done.state)
        floor, moved = _FADING * floor, done.moved_x + done.moved_y
        slow, last = _FAST * moved >= last, moved
        # A Bregman step can be tiny far from a solution, so the Euclidean one has a say.
        euclidean = lam * length(oracle.regions[1].step(state.y, -state.grad_y, lam)[0]) ** 2
        y_matters = max(done.moved_y, 1e-3 * euclidean) / (done.moved_x or 1e-300)
        if slow and done.moved_x > done.moved_y:
            rho = max(rho / 2, floor)
        waited += 1
        if lam * done.moved_y < mark / 4:
            mark, waited = lam * done.moved_y, 0
        # Too large a lam makes the rounds cycle, so it falls in the end however long they take.
        if (slow and done.steps <= _SHORT and y_matters > 0.3) or (
            waited >= _PATIENCE and y_matters > 0.1
        ):
            lam, waited = lam / 2, 0
            mark = 2 * lam * done.moved_y
