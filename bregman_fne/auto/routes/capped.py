"""The general route again, with the huge gradients of unused entries cut down.

A forbidden edge with a cost of 1e20 sets the scale of every step size and error estimate, though it
only holds its entry at zero. With g[i] replaced by clip(g[i], -cap, cap) in those entries, the
stationary points at which they are zero stay the same.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geometries import Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import largest
from geometries.toolkit.outliers import caps_for

from ...oracle.base import Oracle
from ...oracle.relay import Relay
from ...oracle.state import State
from ..hand_over import nested_round
from ..route import Route
from ..situation import Knowledge, Situation

# A gradient is an outlier if it is this many times all the others.
_LEAST_JUMP = 1e8


class _Cut(NamedTuple):
    """The `entries` of one gradient that are cut to the size `cap`."""

    entries: NDArray[np.bool_]
    cap: float

    def of(self, gradient: Vector) -> Vector:
        return np.where(self.entries, np.clip(gradient, -self.cap, self.cap), gradient)


class Outliers(Knowledge):
    """Looks for such entries after 1, 2, 4, ... states, which costs no call."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.cuts: list[_Cut | None] = [None, None]
        self._states = 0
        self._next_look = 1

    def see(self, state: State) -> None:
        self._states += 1
        if self._states == self._next_look:
            self._next_look *= 2
            first = self.oracle.sides(self.situation.start)
            for player, (region, z, gradient) in enumerate(self.oracle.sides(state)):
                if region.can_hold_zeros and (player == 0 or not self.oracle.has_constraints):
                    cut = _cut_for(z, gradient, first[player].gradient)
                    self.cuts[player] = self.cuts[player] or cut


def _cut_for(z: Vector, gradient: Vector, first_gradient: Vector) -> _Cut | None:
    # On the sets where this matters, a positive gradient holds an entry at zero.
    excess = np.maximum(gradient, 0.0) * (z == 0)
    # The other gradients may vanish at a solution, so their size at the start counts too.
    usual = max(largest(gradient - excess), largest(first_gradient * (excess == 0)))
    caps = caps_for(excess, usual, _LEAST_JUMP)
    return _Cut(excess > caps[-1], caps[-1]) if caps else None


def applies(situation: Situation) -> bool:
    return any(situation.about(Outliers).cuts)


def states(table: Sequence[Route], situation: Situation, start: State) -> Iterator[State]:
    """The states of the routes in `table`. Their measures are those of the true gradients."""
    oracle = situation.oracle
    capped = _Capped(oracle, oracle.Y, *situation.about(Outliers).cuts)
    first = capped.state(start.x, start.y)
    inner = Situation(capped, first, situation.task, situation.log, situation.may_set_aside)
    for state in nested_round(table, inner):
        yield oracle.state(state.x, state.y)


class _Capped(Relay):
    def __init__(
        self, inner: Oracle, Y: Geometry | None, in_x: _Cut | None, in_y: _Cut | None
    ) -> None:
        super().__init__(inner, Y)
        self._in_x = in_x
        self._in_y = in_y
        # The least weight on a loss of -1e30 would swamp a value that is not made of the cut ones.
        self.has_value = inner.has_value and (in_y is None or inner.value_is_free)

    def value(self, x: Vector, y: Vector) -> float:
        return float(y @ self._grad_y(x, y)) if self._in_y else self.inner.value(x, y)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        gradient = self.inner.grad_x(x, y)
        return self._in_x.of(gradient) if self._in_x else gradient

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        gradient = self.inner.grad_y(x, y)
        return self._in_y.of(gradient) if self._in_y else gradient
