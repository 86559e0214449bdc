"""A sparse minimiser, sought among a few entries at a time while the rest stay zero.

Each step chooses a working set W: the support of x, and as many entries again that violate the
conditions of optimality most. It then solves, roughly,

    minimise f(x) + h(x)  subject to  x[i] = 0 for every i outside W,

which needs only those columns of the data. One call of the whole gradient checks the result. In a
worst case f is the maximum over y, which each step finds too.

References
----------
M. Massias, A. Gramfort and J. Salmon, "Celer: a Fast Solver for the Lasso with Dual Extrapolation",
ICML, 2018.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, TINY, length

from ...numerics.first_step import first_step_size
from ...oracle.base import Oracle
from ...oracle.state import State
from ..hand_over import nested_round
from ..knowledge.geometries import Geometries
from ..route import Route
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class WorkingSetRule:
    # A working set has this many times the entries of the support,
    growth: int = 2
    # and at least this many.
    fewest: int = 100
    # It no longer pays beyond this fraction of all entries.
    largest: float = 0.3
    # In a game each new set must find its step in y again, so the fraction is this.
    largest_in_a_game: float = 0.01
    # After that it must shrink by this factor, so that the route does not come and go.
    on_return: float = 2 / 3
    # Its problem is solved until the residual is this fraction of the whole problem's,
    accuracy: float = 0.02
    # or this fraction if no other entry wants to move, since that step may well be the last,
    final_accuracy: float = 0.02**4
    # but not below this many rounding errors of the gradient.
    rounding_errors: float = 10.0
    # In a game it is always this fraction.
    accuracy_in_a_game: float = 0.01
    # A step this many times shorter than a first one moves exactly the entries in violation.
    shortening: float = 1e6


_RULE = WorkingSetRule()


class SizeLimit(Knowledge):
    """The `fraction` of all entries that a working set may now hold, and the `largest` ever."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.fraction = self.largest = _RULE.largest_in_a_game if self.oracle.Y else _RULE.largest


def applies(situation: Situation) -> bool:
    oracle, x = situation.oracle, situation.latest.x
    # Only a problem that holds its data matrix can be restricted to some of its columns.
    if not oracle.source.can_be_restricted or oracle.has_constraints:
        return False
    if not oracle.regions[0].can_hold_zeros:
        return False
    is_sparse = _size(x) <= situation.about(SizeLimit).fraction * x.size
    return is_sparse and situation.about(Geometries).X.is_euclidean


def states(table: Sequence[Route], situation: Situation, start: State) -> Iterator[State]:
    """Yield a state for each working set, whose problem the routes in `table` solve."""
    oracle, state, limit = situation.oracle, start, situation.about(SizeLimit)
    chosen = None
    steps: Iterator[State] = iter(())
    while (size := _size(state.x)) <= limit.largest * state.x.size:
        L = _RULE.shortening / first_step_size(oracle.X.domain, state.x, state.grad_x)
        step = _prox_step(oracle, state, L)
        # While no other entry wants to move, the routes go on with what they have learnt.
        if chosen is None or np.delete(step, chosen).any():
            chosen = _working_set(state, step, size)
            if (part := oracle.restricted(chosen)) is None:
                return
            first = State(state.x[chosen], state.y, state.grad_x[chosen], state.grad_y)
            steps = nested_round(table, Situation(part, first, situation.task, situation.log))
        assert part is not None
        accuracy = _RULE.accuracy if np.delete(step, chosen).any() else _RULE.final_accuracy
        if oracle.Y:
            accuracy = _RULE.accuracy_in_a_game
        rounding = _RULE.rounding_errors * EPS * length(state.grad_x[chosen]) / L
        short_enough, last = max(accuracy * length(step), rounding), None
        for last in steps:
            if length(_prox_step(part, last, L)) <= short_enough:
                break
        if last is None:
            # No route could take a step.
            return
        x = np.zeros(state.x.size)
        x[chosen] = last.x
        state = oracle.state(oracle.X.domain.project(x), last.y)
        yield state
    limit.fraction = _RULE.on_return * limit.largest


def _size(x: Vector) -> int:
    return max(_RULE.growth * int(np.count_nonzero(x)), _RULE.fewest)


def _prox_step(oracle: Oracle, state: State, L: float) -> Vector:
    """prox(x - grad_x / L) - x, which the set computes without cancellation."""
    return oracle.regions[0].step(state.x, state.grad_x, L)[0]


def _working_set(state: State, step: Vector, size: int) -> NDArray[np.intp]:
    """The support, then the entries that `step` moves most, then the largest gradients."""
    score = np.where(step != 0, np.abs(step), -1 / np.maximum(np.abs(state.grad_x), TINY))
    score[state.x != 0] = np.inf
    return np.sort(np.argpartition(-score, size)[:size])
