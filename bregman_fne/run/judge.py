"""Decide whether a state is a solution. Nothing else grants `success`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length

from ..certificate import measure_constants
from ..measures import euclidean_measures
from ..oracle.base import Oracle, State, Stop
from ..oracle.constant_check import NOISE
from ..problems.lipschitz import Lipschitz

# A measure must clear its tolerance by this factor, so that rounding cannot overturn the verdict.
_CLEAR = 0.999
# A solution may miss its set by this share of its size: sums of long vectors round that much.
_FEASIBLE = 1e-12
# A strong measure this many times the weak one is mostly due to crumbs, which a polish removes.
_CRUMBS = 20.0
# After a polish that did not finish the run, the calls must grow by this factor before the next.
_POLISH_AGAIN = 1.15


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """Each player's measures at a state, and `score`: the larger strong one over its tolerance."""

    state: State
    strong: tuple[float, float]
    weak: tuple[float, float]
    score: float
    proven: bool = False


class Judge:
    """Weighs states by the Euclidean strong measures."""

    def __init__(
        self, oracle: Oracle, tol: tuple[float, float], judged_by: Lipschitz | None, polish: bool
    ) -> None:
        self.oracle, self.tol, self.judged_by = oracle, tol, judged_by
        self._next_polish = 0.0 if polish else math.inf

    def weigh(self, state: State) -> Verdict:
        oracle, (L_x, L_y), y = (
            self.oracle,
            measure_constants(self.oracle, self.judged_by),
            (0.0, 0.0),
        )
        x = euclidean_measures(oracle.X.domain, state.x, state.grad_x, L_x)
        if oracle.Y is not None:
            y = euclidean_measures(oracle.Y.domain, state.y, -state.grad_y, L_y)
        # A NaN compares false with everything, and must not pass for small.
        score = max(x[0] / self.tol[0], y[0] / self.tol[1]) if x[0] + y[0] >= 0 else math.inf
        return Verdict(state, (x[0], y[0]), (x[1], y[1]), score)

    def settle(self, verdict: Verdict) -> Verdict:
        """`verdict`, or a better one nearby; `proven` if it meets the tolerance."""
        try:
            if verdict.score > _CLEAR and self._worth_polishing(verdict):
                self._next_polish = _POLISH_AGAIN * self.oracle.calls + 10
                polished = self._moved(verdict, _polish)
                verdict = polished if polished.score < verdict.score else verdict
            if verdict.score > _CLEAR:
                return verdict
            verdict = self._moved(verdict, _secure)
            # No method is trusted: the gradients are asked for again, which the oracle's memory
            # usually makes free.
            state = self.second_look(self.oracle.state(verdict.state.x, verdict.state.y))
        except NonFiniteError:
            return verdict
        checked = self.weigh(state)
        if checked.score <= _CLEAR:
            return Verdict(state, checked.strong, checked.weak, checked.score, proven=True)
        change = length(state.grad_y - verdict.state.grad_y)
        if self.oracle.linear_in_y and change > NOISE * length(state.grad_y):
            raise Stop("not_linear", f"grad_y changed by {change:.3g} when only y moved")
        return checked

    def second_look(self, state: State) -> State:
        """`state` with a grad_y that does not rest on the claim that F is linear in y."""
        if not self.oracle.linear_in_y or self.oracle.value_is_free:
            return state
        return State(state.x, state.y, state.grad_x, self.oracle.fresh_grad_y(state.x, state.y))

    def _worth_polishing(self, verdict: Verdict) -> bool:
        (weak_x, weak_y), (tol_x, tol_y) = verdict.weak, self.tol
        weak = max(weak_x / tol_x, weak_y / tol_y)
        return weak < max(0.5, verdict.score / _CRUMBS) and self.oracle.calls >= self._next_polish

    def _moved(self, verdict: Verdict, move: "_Move") -> Verdict:
        """The verdict after `move` has been applied to each player."""
        oracle, state, (L_x, L_y) = (
            self.oracle,
            verdict.state,
            measure_constants(self.oracle, self.judged_by),
        )
        (strong_x, strong_y), (tol_x, tol_y), y = verdict.strong, self.tol, state.y
        x = move(oracle.X.domain, state.x, state.grad_x / -L_x, strong_x / L_x, tol_x / L_x)
        if oracle.Y is not None:
            y = move(oracle.Y.domain, y, state.grad_y / L_y, strong_y / L_y, tol_y / L_y)
        return verdict if x is state.x and y is state.y else self.weigh(oracle.state(x, y))


# From a set, a point, its gradient step, and its strong measure and tolerance over L: a point.
_Move = Callable[[ConvexSet, Vector, Vector, float, float], Vector]


def _polish(domain: ConvexSet, z: Vector, step: Vector, strong: float, tol: float) -> Vector:
    """A short projected step.

    Averaged and entropic iterates leave crumbs of weight that belong on the boundary, and the
    strong measure is the square root of their size. This step sweeps them up.
    """
    if strong <= _CLEAR * tol:
        return z
    step = domain.reduced_gradient(z, step)
    return domain.project(z + min(1.0, strong / (length(step) or strong)) * step)


def _secure(domain: ConvexSet, z: Vector, step: Vector, strong: float, tol: float) -> Vector:
    """A point that is feasible, whatever the geometry returned, and safe from rounding."""
    if not domain.contains(z, _FEASIBLE):
        z = domain.project(z)
    return domain.clear_of_rounding(z, step, (tol - strong) * (tol + strong))
