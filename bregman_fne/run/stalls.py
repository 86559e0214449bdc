"""Notice that a run has stalled or run off, and find out why. These are heuristics."""

import math

import numpy as np

from geometries.toolkit.numerics import largest

from ..oracle.assumptions import broken_assumptions, noise_floor
from ..oracle.base import Oracle, Stop
from .judge import Verdict

# A run is examined when its residual has not halved for this many calls, or for a third of all.
_SUSPICIOUS = 150
# A residual within this factor of the gradients' noise cannot fall; at a dead end, within the next.
_AT_FLOOR, _NEAR_FLOOR = 30.0, 1e4
# Iterates this many times larger than the start diverge; at a stall, the second factor shows it.
_DIVERGED, _FAR = 1e18, 1e7
# Examinations in a row that find x farther out and no less steep, after which it is drifting away.
_DRIFTS = 6


class StallDetector:
    """Follows the verdicts of a run.

    Attributes
    ----------
    first, latest, best
        Verdicts.
    halved
        The calls that had been made when the best score last halved.
    """

    def __init__(self, oracle: Oracle, tol: tuple[float, float], first: Verdict) -> None:
        self.oracle, self.tol, self.first, self.latest = oracle, tol, first, first
        self._open = oracle.X.domain.circumradius() == math.inf
        self._scale = max(largest(first.state.x), 1.0)
        self._examined, self._drifts, self._last_seen = 0, 0, (math.inf, math.inf)
        self.forget()

    def forget(self) -> None:
        """Discard every point but the first."""
        self.best, self._mark, self.halved = self.first, self.first.score, self.oracle.calls

    def follow(self, verdict: Verdict) -> None:
        self.latest = verdict
        if verdict.proven or verdict.score < self.best.score:
            self.best = verdict
        if verdict.score < 0.5 * self._mark:
            self._mark, self.halved = verdict.score, self.oracle.calls

    def check(self) -> None:
        """Raise Stop if the run has run off, or has stalled for a reason that can be found."""
        self._check_bounded(_DIVERGED)
        calls = self.oracle.calls
        if calls - max(self.halved, self._examined) > max(_SUSPICIOUS, calls // 3):
            self.examine()

    def examine(self, dead_end: bool = False) -> None:
        """Spend a few calls on finding why the run cannot go on, and raise Stop with that."""
        oracle, latest = self.oracle, self.latest
        rng = np.random.default_rng(oracle.calls)
        for finding in broken_assumptions(oracle, latest.state, rng):
            raise Stop(finding.status, finding.detail)
        size, steepness = largest(latest.state.x), latest.strong[0]
        drifting = size > 1.2 * self._last_seen[0] and steepness > 0.9 * self._last_seen[1]
        self._drifts, self._last_seen = self._drifts + 1 if drifting else 0, (size, steepness)
        self._check_bounded(_FAR if self._drifts < _DRIFTS else 100.0)
        floor, status = noise_floor(oracle, self.best.state, rng)
        missed = [s for s, tol in zip(self.best.strong, self.tol, strict=True) if s > tol]
        if max(missed, default=0.0) <= (_NEAR_FLOOR if dead_end else _AT_FLOOR) * floor:
            raise Stop(status)
        self._examined = oracle.calls

    def _check_bounded(self, factor: float) -> None:
        """Raise Stop if x, or else its residual, is out of all proportion to the start's."""
        if not self._open:
            return
        state, growth = (
            self.latest.state,
            self.latest.strong[0] / (max(self.first.strong) or math.inf),
        )
        if growth > _FAR * factor**2 or (
            growth > 1 / max(factor, _FAR) and largest(state.x) > factor * self._scale
        ):
            self.oracle.require_defined(state)
            raise Stop("unbounded")
