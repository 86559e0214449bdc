"""The size of proximal steps that are each found by Newton's method.

A longer proximal step gains more, but its equations are harder to solve. So the size follows the
number of Newton steps that the last one took.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Guess = TypeVar("Guess")


@dataclass(frozen=True)
class ProximalRule:
    # The size changes by this factor:
    growth: float = 4.0
    # up after a proximal step that took at most this many Newton steps,
    easy: int = 5
    # and down after one that this many did not find.
    most_newton_steps: int = 25
    # After this many such failures in a row, the steps end.
    most_failures: int = 4


class ProximalParameter:
    """Its `size` is a multiple of a plain gradient step, which starts at `first`."""

    def __init__(self, first: float, largest: float, rule: ProximalRule = ProximalRule()) -> None:
        self.size = first
        self.largest = largest
        self._first = first
        self._rule = rule
        self._failures = 0

    @property
    def has_given_up(self) -> bool:
        return self._failures >= self._rule.most_failures

    def solve(
        self,
        guess: Guess,
        is_accurate: Callable[[Guess], bool],
        improved: Callable[[Guess], Guess | None],
    ) -> Guess | None:
        """Improve `guess` until it is accurate, and adapt the size. None if that fails."""
        rule = self._rule
        for count in range(rule.most_newton_steps):
            if is_accurate(guess):
                self._failures = 0
                if count <= rule.easy:
                    self.size = min(self.size * rule.growth, self.largest)
                return guess
            better = improved(guess)
            if better is None:
                break
            guess = better
        self._failures += 1
        self.size /= rule.growth
        return None

    def renew(self) -> None:
        """Turn to a related problem, whose faces are less sure."""
        self.size = max(self.size / self._rule.growth, self._first)
        self._failures = 0
