"""Notice that a run has stalled, and look for the cause."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import NonFiniteError

from ..oracle.budget import Stop
from ..probes.assumptions import broken_assumption
from ..probes.descent import is_lower
from ..probes.roughness import COARSE, FINE, jump, noise_floors
from ..run.criteria import MARGIN
from ..run.verdict import Verdict
from .progress import Progress


@dataclass(frozen=True)
class StallRule:
    # A run is examined when its best score has not halved for this many calls,
    quiet_calls: int = 150
    # and for this fraction of all its calls.
    quiet_fraction: float = 1 / 3
    # It is hopeless once the calls are this multiple of those at the last halving,
    hopeless_growth: float = 3.0
    # and this many more.
    hopeless_calls: int = 1500
    # A residual within this factor of the gradients' noise cannot fall.
    at_floor: float = 30.0
    # In a hopeless run, this factor is near enough.
    near_floor: float = 1e4
    # A run is blocked by undefined points after this many examinations in a row,
    blocked_examinations: int = 4
    # between which more than this fraction of the calls was undefined,
    undefined_fraction: float = 0.005
    # and the best score kept this fraction of its size.
    score_kept: float = 0.95


class StallWatch:
    """Its checks raise Stop with the cause that they find.

    Parameters
    ----------
    tol_is_stated
        Whether the user chose the tolerance. The default one gives way to noise by itself.
    """

    def __init__(
        self, progress: Progress, tol_is_stated: bool, rule: StallRule = StallRule()
    ) -> None:
        self._progress = progress
        self._oracle = progress.oracle
        self._tol_is_stated = tol_is_stated
        self._rule = rule
        self._rng = np.random.default_rng(0)
        # What was known at the end of the last examination.
        self.calls_when_examined = 0
        self._undefined_when_examined = 0
        self._score_when_examined = math.inf
        self._times_blocked = 0

    def is_stalled(self) -> bool:
        calls, rule = self._oracle.budget.calls, self._rule
        quiet = calls - max(self._progress.calls_at_halving, self.calls_when_examined)
        return quiet > max(rule.quiet_calls, rule.quiet_fraction * calls)

    def check_assumptions(self) -> None:
        """The first part of an examination: is the problem what it claims to be?"""
        oracle, state = self._oracle, self._progress.latest.state
        self._rng = np.random.default_rng(oracle.budget.calls)
        oracle.require_defined(state)
        with oracle.caller.aside():
            if finding := broken_assumption(oracle, state, self._rng):
                raise Stop(finding.status, finding.detail)

    def check_obstacles(self, dead_end: bool) -> None:
        """The second part: do noise, a kink or undefined points stand in the way?"""
        oracle, rule = self._oracle, self._rule
        limit = rule.hopeless_growth * self._progress.calls_at_halving + rule.hopeless_calls
        is_hopeless = dead_end or oracle.budget.calls > limit
        noise_may_end_it = is_hopeless or self._tol_is_stated
        with suppress(NonFiniteError), oracle.caller.aside():
            if noise_may_end_it:
                self._check_noise(rule.near_floor if is_hopeless else rule.at_floor, dead_end)
            self._check_kinks(noise_may_end_it)
        self._check_undefined_points()
        self.calls_when_examined = oracle.budget.calls

    def _check_noise(self, factor: float, dead_end: bool) -> None:
        """Raise Stop if each residual that is too large is within `factor` of its noise."""
        best = self._progress.best
        floors = noise_floors(self._oracle, best.state, self._rng)
        # Near-zero weights part the strong measure from the weak one. Where no method can remove
        # them, they are rounding too.
        residuals = best.weak if dead_end else best.strong
        unfinished = [player for player in (0, 1) if best.scores[player] > MARGIN]
        if unfinished and all(residuals[i] <= factor * floors[i].size for i in unfinished):
            raise Stop(min(floors[i].status for i in unfinished))

    def _check_kinks(self, noise_may_end_it: bool) -> None:
        """Raise Stop if a gradient jumps just ahead of the latest point."""
        oracle, progress = self._oracle, self._progress
        latest, aims = progress.latest, progress.judge.criterion.aims()
        for player in (0,) if oracle.Y is None or oracle.linear_in_y else (0, 1):
            residual = latest.weak[player]
            if residual <= aims[player]:
                continue
            found = jump(oracle, latest.state, player, residual, self._rng)
            if found is None:
                continue
            if found.size > COARSE * found.gradient_size:
                detail = f"grad_{'xy'[player]} jumps by {found.size:.3g} next to the point"
                lowest = self._lowest()
                raise Stop("not_smooth", detail, lowest.state, source=lowest.source)
            if noise_may_end_it and max(progress.best.weak) <= self._rule.at_floor * found.size:
                is_fine = found.size < FINE * found.gradient_size
                raise Stop("rounding" if is_fine else "low_precision")

    def _lowest(self) -> Verdict:
        """The residual says little beside a kink, so there the value decides what is returned."""
        latest, best = self._progress.latest, self._progress.best
        with suppress(Stop, NonFiniteError):
            if is_lower(self._oracle, latest.state, best.state):
                return latest
        return best

    def _check_undefined_points(self) -> None:
        """Raise Stop if the run has long gained nothing, and keeps meeting undefined points."""
        oracle, rule, score = self._oracle, self._rule, self._progress.best.score
        calls = oracle.budget.calls - self.calls_when_examined
        undefined = oracle.caller.undefined - self._undefined_when_examined
        has_gained = score < rule.score_kept * self._score_when_examined
        is_blocked = not has_gained and undefined > rule.undefined_fraction * calls
        self._times_blocked = self._times_blocked + 1 if is_blocked else 0
        self._undefined_when_examined = oracle.caller.undefined
        self._score_when_examined = score
        if self._times_blocked == rule.blocked_examinations:
            raise Stop("non_finite")
