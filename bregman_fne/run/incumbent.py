"""A run never returns a point that is worse than one it has seen. That rule is kept here.

Points are compared by a bound on the primal value, max over y of F(x, y), with the penalties. It
is the value itself in a minimisation, and the value plus gap_y in a game. Where it is unknown or
infinite, as at a point that misses a constraint, the criterion's score decides.
"""

import math
from contextlib import suppress

import numpy as np

from geometries.sets.base import LONGEST_CLEARING
from geometries.toolkit.inputs import NonFiniteError

from ..oracle.base import Oracle
from ..oracle.noise import value_noise
from .verdict import Verdict

# Two values differ if they are this many rounding errors apart.
_ROUNDING_ERRORS = 100.0
# Their noise is measured over this fraction of each entry, which changes half of its digits.
_NOISE_MOVE = 1e-8
# A proven point may be this fraction of its size outside its set.
_CLEARED = 4 * LONGEST_CLEARING


class Incumbent:
    """The points of a run that matter for its result.

    Attributes
    ----------
    first, latest
        The verdicts on the start, and on the last point.
    best
        The one with the least score, which is the paper's corrected output rule.
    lowest, lowest_bound
        The one with the least bound on its primal value, and that bound.
    """

    def __init__(self, oracle: Oracle, first: Verdict) -> None:
        self.oracle = oracle
        self.first = first
        self.latest = first
        self.best = first
        self.lowest = first
        self.lowest_bound = self.bound(first)

    def see(self, verdict: Verdict) -> None:
        self.latest = verdict
        if verdict.score < self.best.score:
            self.best = verdict
        # A gap may take a linear program, and cannot lower the bound.
        if self.value(verdict) < self.lowest_bound:
            bound = self.bound(verdict)
            if bound < self.lowest_bound:
                self.lowest, self.lowest_bound = verdict, bound

    def value(self, verdict: Verdict) -> float:
        """F with its penalties, which is at most the primal value; infinite if it is unknown."""
        if verdict.value is None or math.isnan(verdict.value):
            return math.inf
        return verdict.value + self.oracle.penalty_at(verdict.state)

    def bound(self, verdict: Verdict) -> float:
        """The most that y can make of F at this x; infinite if nothing bounds it."""
        value, state = self.value(verdict), verdict.state
        if self.oracle.Y is not None and value < math.inf:
            with suppress(NonFiniteError):
                gap = self.oracle.regions[1].gap(state.y, -state.grad_y)
                # A multiplier on a side at 1e20 makes the two cancel.
                return value + gap + _ROUNDING_ERRORS * self.oracle.precision * gap
            return math.inf
        return value

    def better_of(self, verdict: Verdict) -> Verdict:
        """The lowest point if it is clearly lower than `verdict`, and else `verdict`."""
        bound = self.bound(verdict)
        known = bound if bound < math.inf else self.value(verdict)
        return self.lowest if self._excess(known) > 0 else verdict

    def to_return(self) -> Verdict:
        """The point that a run returns if it ends without a proof."""
        return self.better_of(self.best)

    def outdoes(self, proven: Verdict, leeway: float) -> bool:
        """Whether the lowest point is lower than a `proven` one by more than `leeway`.

        That would cost the run a success, so a few calls first make sure of the difference.
        """
        oracle, low = self.oracle, self.lowest.state
        # The judge may have moved a point just outside its set, to clear it of rounding.
        terms = sum(float(np.abs(z) @ np.abs(g)) for _, z, g in oracle.sides(proven.state))
        excess = self._excess(self.value(proven)) - leeway - _CLEARED * terms
        if not excess > 0:
            return False
        with suppress(NonFiniteError), oracle.caller.aside():
            if oracle.Y is not None and not oracle.linear_in_y:
                # Where F is not concave in y, the gap bounds nothing.
                reply = oracle.value(low.x, proven.state.y) + oracle.regions[0].value(low.x)
                if reply - oracle.regions[1].value(proven.state.y) > self.lowest_bound + excess / 2:
                    return False
            return excess > value_noise(
                oracle.X.domain,
                low.x,
                lambda x: oracle.value(x, low.y),
                lambda x: oracle.grad_x(x, low.y),
                _NOISE_MOVE,
            )
        return True

    def _excess(self, value: float) -> float:
        """How far a known `value` is above the lowest bound, less its own rounding."""
        if value == math.inf:
            return -math.inf
        return value - self.lowest_bound - _ROUNDING_ERRORS * self.oracle.precision * abs(value)
