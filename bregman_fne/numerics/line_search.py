"""The one loop in which every route searches for a step length.

A route writes `attempt(t)`, which tries the length t by its own test of acceptance.

References
----------
J. Nocedal and S. J. Wright, Numerical Optimization, second edition, 2006, sections 3.1 and 3.5.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from geometries.toolkit.inputs import NonFiniteError

Accepted = TypeVar("Accepted")

# A computed value is taken to hold this many rounding errors of its float type.
ROUNDING_ERRORS = 20


@dataclass(frozen=True)
class Backtracking:
    # Armijo's constant: a step must gain this fraction of what its slope predicts.
    sufficient_decrease: float = 1e-4
    # A refused length is cut to at least this fraction of itself, and so is an undefined one.
    shortest_cut: float = 0.1
    # It is cut to at most this fraction.
    longest_cut: float = 0.5
    # This many trials can change the length by thirty orders of magnitude.
    most_trials: int = 30

    def cut(self, t: float, fraction: float) -> "Retry":
        """The length `t` times `fraction`, which is first kept between the two limits."""
        if not math.isfinite(fraction):
            fraction = self.shortest_cut
        return Retry(t * min(max(fraction, self.shortest_cut), self.longest_cut))


ARMIJO = Backtracking()


@dataclass(frozen=True, slots=True)
class Retry:
    """The answer of an attempt that wants another `length` tried."""

    length: float


def search(
    attempt: Callable[[float], Accepted | Retry | None],
    first: float = 1.0,
    rule: Backtracking = ARMIJO,
) -> Accepted | None:
    """The first answer of `attempt` that is no `Retry`; None if it gives up, or the trials run out.

    An attempt at a point where the function is undefined counts as a refusal.
    """
    t = first
    for _ in range(rule.most_trials):
        try:
            outcome = attempt(t)
        except NonFiniteError:
            outcome = rule.cut(t, rule.shortest_cut)
        if not isinstance(outcome, Retry):
            return outcome
        t = outcome.length
    return None


def parabola_minimiser(rise: float, slope: float) -> float:
    """Where on [0, 1] the parabola is least that starts with `slope` and ends `rise` higher."""
    return -slope / (2 * (rise - slope) or math.inf)


def cubic_minimiser(rise: float, slope: float, end_slope: float) -> float:
    """The same for the cubic that also ends with `end_slope`, but not far beyond the parabola's."""
    parabola = parabola_minimiser(rise, slope)
    mixed = slope + end_slope - 3 * rise
    discriminant = mixed * mixed - slope * end_slope
    if not discriminant > 0:
        return parabola
    root = math.sqrt(discriminant)
    cubic = 1 - (end_slope + root - mixed) / (end_slope - slope + 2 * root or math.inf)
    return min(cubic, 0.5 * (cubic + parabola))
