"""Guess the end of a run that nears zero or infinity.

The default tolerance is relative to the size of each entry, so a run that converges to the origin,
or along an asymptote, never meets it. The limit itself may.
"""

from dataclasses import dataclass

import numpy as np

from geometries.toolkit.numerics import length

from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.descent import is_lower
from ..run.verdict import Verdict

LIMIT = "limit"


@dataclass(frozen=True)
class LimitRule:
    # A guess is made once the residual is this fraction of the largest one seen.
    residual_left: float = 1e-8
    # An entry is vanishing if it is this fraction of the longest point seen.
    vanishing: float = 1e-2
    # x is heading out if <-g, x> is this fraction of the length of its terms,
    outwards: float = 0.1
    # and x has this fraction of the greatest length seen.
    near_longest: float = 0.9
    # Then it is multiplied by this.
    leap: float = 64.0
    # The origin is tested for a saddle at this multiple of x.
    beside_origin: float = 1e-12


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

    def beyond(self, verdict: Verdict) -> State | None:
        """The state with zeros for the vanishing entries, or else far out; if it is no higher."""
        oracle, rule, state, X = self._oracle, self._rule, verdict.state, self._oracle.X.domain
        if verdict.residual > rule.residual_left * self._steepest:
            return None
        x = np.where(np.abs(state.x) < rule.vanishing * self._longest_x, 0.0, state.x)
        y = state.y
        if oracle.Y is not None:
            y = np.where(np.abs(y) < rule.vanishing * self._longest_y, 0.0, y)
            if x.any() and not y.any():
                # Where all of y vanishes, x need not, and its small entries may matter.
                x = state.x
            y = oracle.Y.domain.project(y)
        elif self._is_heading_out(state):
            x = rule.leap * state.x
        x = X.project(x)
        if np.array_equal(x, state.x) and np.array_equal(y, state.y):
            return None
        if oracle.Y is not None:
            return oracle.state(x, y)
        # A saddle at the origin may hide a solution that is smaller still.
        if not x.any() and oracle.gradient(X.project(rule.beside_origin * state.x)) @ state.x < 0:
            return None
        found = oracle.state(x, y)
        return None if is_lower(oracle, state, found) else found

    def _is_heading_out(self, state: State) -> bool:
        rule, terms = self._rule, state.grad_x * state.x
        is_pushed_out = float(terms.sum()) < -rule.outwards * length(terms)
        return is_pushed_out and length(state.x) > rule.near_longest * self._longest_x
