"""Guess the end of a run that nears the origin.

The default tolerance is relative to the size of each entry, so a run that converges to the origin
never meets it. The origin itself may.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.numerics import largest, length

from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.descent import is_lower
from ..run.verdict import Verdict

LIMIT = "limit"


@dataclass(frozen=True)
class LimitRule:
    # A guess is made once the residual is this fraction of the largest one seen.
    residual_left: float = 1e-8
    # An entry is rounding if it is this fraction of the largest.
    rounding: float = 1e-13
    # An entry is vanishing if it is this fraction of the longest point seen.
    vanishing: float = 1e-2


class LimitGuess:
    def __init__(self, oracle: Oracle, rule: LimitRule = LimitRule()) -> None:
        self._oracle = oracle
        self._rule = rule
        self._steepest = 0.0
        self._longest_x = 0.0
        self._longest_y = 0.0

    def see(self, verdict: Verdict) -> None:
        self._steepest = max(self._steepest, verdict.residual)
        self._longest_x = max(self._longest_x, length(verdict.state.x))
        self._longest_y = max(self._longest_y, length(verdict.state.y))

    def guesses(self, verdict: Verdict) -> Iterator[State]:
        """States that may be the limit. Each costs its calls only when it is asked for."""
        if verdict.residual <= self._rule.residual_left * self._steepest:
            for guess in (self._without_rounding, self._without_vanishing):
                if state := guess(verdict.state):
                    yield state

    def _without_rounding(self, state: State) -> State | None:
        """The state without weights that are mere rounding, as a game of value zero needs."""
        if self._oracle.Y is None:
            return None
        point, is_changed = [], False
        for region, z, _ in self._oracle.sides(state):
            rounded = np.where(np.abs(z) < self._rule.rounding * largest(z), 0.0, z)
            is_new = not np.array_equal(rounded, z) and region.domain.contains(
                rounded, self._rule.rounding
            )
            point.append(rounded if is_new else z)
            is_changed |= is_new
        return self._oracle.state(*point) if is_changed else None

    def _without_vanishing(self, state: State) -> State | None:
        """The state with zeros for the vanishing entries, if it is no higher."""
        oracle, rule, X = self._oracle, self._rule, self._oracle.X.domain
        x = np.where(np.abs(state.x) < rule.vanishing * self._longest_x, 0.0, state.x)
        y = state.y
        if oracle.Y is not None:
            y = np.where(np.abs(y) < rule.vanishing * self._longest_y, 0.0, y)
            if x.any() and not y.any():
                # Where all of y vanishes, x need not, and its small entries may matter.
                x = state.x
            y = oracle.Y.domain.project(y)
        x = X.project(x)
        if np.array_equal(x, state.x) and np.array_equal(y, state.y):
            return None
        found = oracle.state(x, y)
        return None if is_lower(oracle, state, found) else found
