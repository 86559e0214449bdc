"""Notice that a player is running off to infinity."""

import math
from dataclasses import dataclass

from geometries.toolkit.numerics import largest

from ..oracle.budget import Stop
from ..probes.ray import falls_without_end, rises_without_end
from .progress import Progress

_NO_MAXIMUM = (
    "The maximum over y seems to be infinite at every x. Bound y's set or add penalty_y; if y "
    "holds multipliers, their constraints cannot be met."
)


@dataclass(frozen=True)
class RunawayRule:
    # A point is tested at once if it is this many times larger than the start, or its gradient is.
    diverged: float = 1e18
    # After a test that finds no evidence, it must grow by this factor before the next.
    backoff: float = 1e3
    # Where a run has stalled, x is tested if it is this many times larger than the start,
    far: float = 10.0
    # and y if it has grown this many times since its residual last halved.
    far_in_y: float = 1e7
    # Iterates that diverge while the residual grows this much have been thrown by their steps.
    blown_up: float = 1e7


class RunawayWatch:
    """Its checks raise Stop: "unbounded" on the evidence of a ray, and else "diverged"."""

    def __init__(self, progress: Progress, rule: RunawayRule = RunawayRule()) -> None:
        self._progress = progress
        self._oracle = oracle = progress.oracle
        self._rule = rule
        self._x_is_open = oracle.X.domain.circumradius() == math.inf
        # Multipliers are left to the restoration, which looks for a feasible point.
        self._y_is_open = (
            oracle.Y is not None
            and oracle.Y.domain.circumradius() == math.inf
            and not oracle.has_constraints
        )
        self._first_size = max(largest(progress.first.state.x), 1.0)
        # The size of y, and its residual, when that last halved.
        self._y_at_halving = 0.0, math.inf
        self._next_test = rule.diverged

    def check_latest(self) -> None:
        """The test that every point gets, which makes no call until a player is very far out."""
        self._check_y(self._rule.diverged)
        if not self._x_is_open:
            return
        first, latest = self._progress.first, self._progress.latest
        growth = largest(latest.state.x) / self._first_size
        steepening = latest.strong[0] / (first.residual or math.inf)
        if max(growth, steepening) > self._next_test:
            self._next_test = self._rule.backoff * max(growth, steepening)
            self._check_x()
            has_blown_up = growth > self._rule.diverged and steepening > self._rule.blown_up
            # A method that has come down all this way was not thrown by its steps.
            has_fallen = self._progress.bound(latest) < self._progress.bound(first)
            if has_blown_up and not (has_fallen or self._oracle.has_constraints):
                raise Stop("diverged")

    def check_at_stall(self, dead_end: bool) -> None:
        self._check_y(self._rule.far_in_y)
        is_far = largest(self._progress.latest.state.x) > self._rule.far * self._first_size
        if self._x_is_open and (is_far or dead_end):
            self._check_x()

    def _check_y(self, factor: float) -> None:
        """Raise Stop if y has grown by `factor` since its residual last halved."""
        latest = self._progress.latest
        if not self._y_is_open or latest.weak[1] <= self._progress.judge.criterion.aims()[1]:
            return
        size, residual = largest(latest.state.y), latest.weak[1]
        if residual < 0.5 * self._y_at_halving[1] or not self._y_at_halving[0]:
            self._y_at_halving = size, residual
        if size <= factor * self._y_at_halving[0]:
            return
        self._y_at_halving = size, residual
        if rises_without_end(self._oracle, self._progress.first.state, latest.state):
            detail = "y grows without end while its residual stays"
            raise Stop("unbounded", detail, advice=_NO_MAXIMUM)

    def _check_x(self) -> None:
        oracle, first, latest = self._oracle, self._progress.first, self._progress.latest
        oracle.require_defined(latest.state)
        if falls_without_end(oracle, first.state, latest.state):
            raise Stop("unbounded")
