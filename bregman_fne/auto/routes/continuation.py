"""Continuation in the weight of a faint penalty: minimise f + k h for k = K, K/30, K/900, ..., 1.

Where f is flat along many directions, only h chooses among them. A faint h moves x along those at a
crawl, and a stronger one finds the sparse face at once. On that face the problem is well
conditioned, so each later stage is short.

References
----------
E. T. Hale, W. Yin and Y. Zhang, "Fixed-Point Continuation for l1-Minimization: Methodology and
Convergence", SIAM Journal on Optimization 19, 2008.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import largest, length

from ...oracle.base import Oracle
from ...oracle.relay import Relay
from ...oracle.state import NO_Y, State
from ..hand_over import nested_round
from ..route import Route
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class ContinuationRule:
    # The route waits for this many calls, which most problems never need.
    calls_before: int = 100
    # The penalty is faint if its slope is this fraction of f's at the origin.
    faint: float = 1e-5
    # The first stage raises it to this fraction.
    first: float = 1e-2
    # Each stage divides k by this.
    decay: float = 30.0
    # A stage ends when the residual is this fraction of the penalty's slope,
    accuracy: float = 1e-4
    # or after this many steps.
    most_steps: int = 1000


_RULE = ContinuationRule()


class Faintness(Knowledge):
    """Compares the slopes of h and f, for one call."""

    _ratio: float | None = None

    def ratio(self) -> float:
        """That of h over that of f; infinite if either is zero."""
        if self._ratio is None:
            self._ratio, oracle, state = np.inf, self.oracle, self.situation.latest
            region = oracle.regions[0]
            with oracle.caller.aside():
                of_f = largest(oracle.gradient(region.domain.project(np.zeros(state.x.size))))
            of_h = largest(region.slope(state.x, state.grad_x))
            if of_f and of_h:
                self._ratio = of_h / of_f
        return self._ratio


def applies(situation: Situation) -> bool:
    oracle, region = situation.oracle, situation.oracle.regions[0]
    if region.penalty is None or oracle.budget.calls < _RULE.calls_before:
        return False
    has_had_a_turn = "continuation" in situation.log.routes
    if has_had_a_turn or not oracle.X.is_euclidean or region.is_smooth(situation.latest.x):
        return False
    return situation.about(Faintness).ratio() < _RULE.faint


def states(table: Sequence[Route], situation: Situation, start: State) -> Iterator[State]:
    """Yield the end of each stage, which the routes in `table` solve."""
    oracle, region, state = situation.oracle, situation.oracle.regions[0], start
    k = _RULE.first / situation.about(Faintness).ratio()
    enough = _RULE.accuracy * largest(region.slope(start.x, start.grad_x))
    while True:
        stage = _Divided(oracle, k)
        last = State(state.x, NO_Y, state.grad_x / k, NO_Y)
        steps = nested_round(table, Situation(stage, last, situation.task, situation.log))
        for count, last in enumerate(steps):
            residual = length(last.grad_x + region.slope(last.x, last.grad_x))
            if residual <= enough or count == _RULE.most_steps:
                break
        state = oracle.state(last.x, NO_Y)
        yield state
        if k == 1:
            return
        k = max(k / _RULE.decay, 1.0)


class _Divided(Relay):
    """f / k + h, which has the minimisers of f + k h."""

    def __init__(self, inner: Oracle, k: float) -> None:
        super().__init__(inner, None)
        self._k = k

    def value(self, x: Vector, y: Vector) -> float:
        return self.inner.value(x, y) / self._k

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        return self.inner.grad_x(x, y) / self._k
