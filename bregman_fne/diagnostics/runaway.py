"""Notice that a player is running off to infinity."""

import math
from dataclasses import dataclass

from geometries.toolkit.numerics import largest

from ..oracle.budget import Stop
from ..oracle.lagrangian import Lagrangian
from ..probes.descent import falls_on
from .progress import Progress

_NO_MAXIMUM = (
    "The maximum over y seems to be infinite at every x. Bound y's set or add penalty_y; if y "
    "holds multipliers, their constraints cannot be met."
)


@dataclass(frozen=True)
class RunawayRule:
    # A point this many times larger than the start has diverged.
    diverged: float = 1e18
    # Where a run has stalled, this many times is enough.
    far: float = 1e7
    # x drifts if an examination finds it this many times farther out than the last did,
    drift: float = 1.2
    # with at least this fraction of the residual.
    steepness_kept: float = 0.9
    # After this many such examinations in a row,
    drifts: int = 6
    # it is enough that x is this many times larger than the start.
    far_after_drifting: float = 100.0


class RunawayWatch:
    """Its checks raise Stop("unbounded")."""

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
        # The size of x, and its residual, at the last examination.
        self._x_when_examined = math.inf, math.inf
        self._drifts = 0

    def check_latest(self) -> None:
        """The cheap test that every point gets."""
        self._check_x(self._rule.diverged)
        self._check_y(self._rule.diverged)

    def check_at_stall(self) -> None:
        rule, latest = self._rule, self._progress.latest
        self._check_y(rule.far)
        size, steepness = largest(latest.state.x), latest.strong[0]
        last_size, last_steepness = self._x_when_examined
        self._x_when_examined = size, steepness
        if size > rule.drift * last_size and steepness > rule.steepness_kept * last_steepness:
            self._drifts += 1
            self._check_x(rule.far if self._drifts < rule.drifts else rule.far_after_drifting)
        else:
            self._drifts = 0

    def check_at_dead_end(self) -> None:
        self._check_x(self._rule.far)

    def _check_y(self, factor: float) -> None:
        """Raise Stop if y has grown by `factor` since its residual last halved."""
        latest = self._progress.latest
        if not self._y_is_open or latest.weak[1] <= self._progress.judge.criterion.aims()[1]:
            return
        size, residual = largest(latest.state.y), latest.weak[1]
        if residual < 0.5 * self._y_at_halving[1] or not self._y_at_halving[0]:
            self._y_at_halving = size, residual
        if size > factor * self._y_at_halving[0]:
            detail = "y grows without end while its residual stays"
            raise Stop("unbounded", detail, advice=_NO_MAXIMUM)

    def _check_x(self, factor: float) -> None:
        """Raise Stop if x, or else the slope of F, is out of all proportion to the start's."""
        if not self._x_is_open:
            return
        oracle, rule = self._oracle, self._rule
        first, latest = self._progress.first, self._progress.latest
        steepening = latest.strong[0] / (first.residual or math.inf)
        has_flattened = steepening <= 1 / max(factor, rule.far)
        is_far = not has_flattened and largest(latest.state.x) > factor * self._first_size
        if not (is_far or steepening > rule.far * factor**2):
            return
        oracle.require_defined(latest.state)
        if isinstance(oracle, Lagrangian):
            # Wild multipliers can make the gradient steep, so the objective must have fallen too.
            now, then = oracle.objective(latest.state), oracle.objective(first.state)
            has_fallen = now < (then if is_far else -rule.far * abs(then))
            if not has_fallen or oracle.is_violated(latest.state, 0.0):
                return
        if (is_far and factor == rule.diverged) or falls_on(oracle, first.state, latest.state):
            raise Stop("unbounded")
