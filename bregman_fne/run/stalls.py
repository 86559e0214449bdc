"""Notice that a run has stalled or run off, and find out why. These are heuristics."""

import math
from contextlib import suppress

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import largest

from ..oracle.base import Oracle, Stop
from ..oracle.lagrangian import Lagrangian
from ..probes.assumptions import broken_assumption
from ..probes.descent import falls_on
from ..probes.roughness import COARSE, FINE, jump, noise_floors
from .judge import Judge, Verdict
from .progress import Progress

# A run is examined when its residual has not halved for this many calls, or for a third of all.
_SUSPICIOUS = 150
# A residual within this factor of the gradients' noise cannot fall; if long stuck, the next.
_AT_FLOOR, _NEAR_FLOOR = 30.0, 1e4
# Iterates this many times larger than the start diverge; at a stall, the second factor shows it.
_DIVERGED, _FAR = 1e18, 1e7
# Examinations in a row that find x farther out and no less steep, after which it is drifting away.
_DRIFTS = 6
# A run is blocked after so many without a gain, in which this share of the calls was undefined.
_BLOCKS, _BLOCKED = 4, 0.005

Y_RUNS_OFF = "y grows without end while its residual stays"


class StallDetector(Progress):
    """Examines a run whose progress has ceased."""

    def __init__(self, oracle: Oracle, judge: Judge, first: Verdict) -> None:
        super().__init__(oracle, judge, first)
        self._open = oracle.X.domain.circumradius() == math.inf
        # Multipliers have a watch of their own, which looks for a feasible point.
        self._y_is_open = (
            bool(oracle.Y)
            and oracle.adversary.domain.circumradius() == math.inf
            and not isinstance(oracle, Lagrangian)
        )
        self._y_mark = 0.0, math.inf
        self._scale = max(largest(first.state.x), 1.0)
        self.examined, self._drifts, self._last_seen = 0, 0, (math.inf, math.inf)
        self._blocks, self._undefined, self._then = 0, 0, math.inf

    def check(self, seldom: bool) -> None:
        """Raise Stop if the run has run off, or has stalled for a reason that can be found."""
        self._check_bounded(_DIVERGED)
        self._check_y(_DIVERGED)
        calls = self.oracle.calls
        if calls - max(self.halved, self.examined) > max(_SUSPICIOUS * 10**seldom, calls // 3):
            self.examine()

    def turned_back(self, entered: Verdict) -> bool:
        """Go back to the best point, if the residual has blown up since the one `entered`."""
        if max(self.latest.strong) <= _FAR * max(*entered.strong, *self.first.strong):
            return False
        self.latest, self._recent = self.best, [self.best, self.best]
        return True

    def examine(self, dead_end: bool = False) -> None:
        """Spend a few calls on finding why the run cannot go on, and raise Stop with that."""
        oracle, latest = self.oracle, self.latest
        rng = np.random.default_rng(oracle.calls)
        oracle.require_defined(latest.state)
        with oracle.aside():
            if finding := broken_assumption(oracle, latest.state, rng):
                raise Stop(finding.status, finding.detail)
        self._check_y(_FAR)
        size, steepness = largest(latest.state.x), latest.strong[0]
        drifting = size > 1.2 * self._last_seen[0] and steepness > 0.9 * self._last_seen[1]
        self._drifts, self._last_seen = self._drifts + 1 if drifting else 0, (size, steepness)
        if drifting:
            self._check_bounded(_FAR if self._drifts < _DRIFTS else 100.0)
        self.reconsider()
        if self.best.proven:
            raise Stop("converged")
        with suppress(NonFiniteError), oracle.aside():
            hopeless = dead_end or oracle.calls > 3 * self.halved + 10 * _SUSPICIOUS
            if floored := hopeless or not self.judge.is_default:
                self._check_floor(_NEAR_FLOOR if hopeless else _AT_FLOOR, dead_end, rng)
            self._check_kinks(self.latest, floored, rng)
        self._check_blocked()
        if dead_end:
            self._check_bounded(_FAR)
        self.examined = oracle.calls

    def _check_y(self, factor: float) -> None:
        """Raise Stop if y has grown by `factor` since its residual last halved."""
        if self._y_is_open and self.latest.weak[1] > self.judge.tol[1]:
            size, residual = largest(self.latest.state.y), self.latest.weak[1]
            if residual < 0.5 * self._y_mark[1] or not self._y_mark[0]:
                self._y_mark = size, residual
            if size > factor * self._y_mark[0]:
                raise Stop("unbounded", Y_RUNS_OFF)

    def _check_blocked(self) -> None:
        """Raise Stop if the run has long gained nothing, and keeps meeting undefined points."""
        calls = self.oracle.calls - self.examined
        undefined = self.oracle.undefined - self._undefined
        gained, self._then = self.best.score < 0.95 * self._then, self.best.score
        blocked = not gained and undefined > _BLOCKED * calls
        self._blocks, self._undefined = self._blocks + 1 if blocked else 0, self.oracle.undefined
        if self._blocks == _BLOCKS:
            raise Stop("non_finite")

    def _check_floor(self, factor: float, dead_end: bool, rng: np.random.Generator) -> None:
        """Raise Stop if each residual that is too large is within `factor` of its noise."""
        best, floors = self.best, noise_floors(self.oracle, self.best.state, rng)
        # Where no method can sweep up the crumbs that part the strong measure from the weak one,
        # they are rounding too.
        left = best.weak if dead_end else best.strong
        missed = [i for i in (0, 1) if best.scores[i] > 0.99]
        if missed and all(left[i] <= factor * floors[i][0] for i in missed):
            raise Stop(min(floors[i][1] for i in missed))

    def _check_kinks(self, verdict: Verdict, floored: bool, rng: np.random.Generator) -> None:
        """Raise Stop if a gradient jumps just ahead of the point of `verdict`."""
        oracle, s = self.oracle, verdict.state
        X, Y = oracle.X, oracle.Y
        players = [("x", X, lambda x: oracle.grad_x(x, s.y), s.x, s.grad_x)]
        if Y is not None and not oracle.linear_in_y:
            players.append(("y", Y, lambda y: -oracle.grad_y(s.x, y), s.y, -s.grad_y))
        for (name, geometry, gradient, z, here), region, weak, tol in zip(
            players, oracle.regions, verdict.weak, self.judge.tol, strict=False
        ):
            if weak > tol and (found := jump(gradient, geometry, region, z, here, weak, rng)):
                size, usual = found
                if size > COARSE * usual:
                    raise Stop("not_smooth", f"grad_{name} jumps by {size:.3g} next to the point")
                if floored and max(self.best.weak) <= _AT_FLOOR * size:
                    raise Stop("rounding" if size < FINE * usual else "low_precision")

    def _check_bounded(self, factor: float) -> None:
        """Raise Stop if x, or else the fall of F, is out of all proportion to the start's."""
        oracle, first, latest = self.oracle, self.first, self.latest
        growth, state = latest.strong[0] / (max(first.strong) or math.inf), latest.state
        far = growth > 1 / max(factor, _FAR) and largest(state.x) > factor * self._scale
        if not self._open or not (far or growth > _FAR * factor**2):
            return
        oracle.require_defined(state)
        if isinstance(oracle, Lagrangian):
            # Wild multipliers can make the gradient steep, so the objective must have fallen too.
            now, then = (oracle.report(v.state, None)["fun"] for v in (latest, first))
            fallen = now < (then if far else -_FAR * abs(then))
            if not fallen or oracle.misses(state.x, state.grad_y, 0.0):
                return
        if (far and factor == _DIVERGED) or falls_on(oracle, first.state, state):
            raise Stop("unbounded")
