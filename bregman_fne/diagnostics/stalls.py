"""Notice that a run has stalled, and look for the cause."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import EPS

from ..oracle.budget import Stop
from ..probes.assumptions import broken_assumption
from ..probes.descent import is_lower
from ..probes.roughness import COARSE, FINE, Jump, jump, noise_floors
from ..run.criteria import MARGIN
from ..run.verdict import Verdict
from .progress import Progress

_KINK_IN_A_CONSTRAINT = (
    "A constraint is not smooth here, as a norm is not at zero. Square it, split it into smooth "
    "rows, or make it part of x's set."
)


@dataclass(frozen=True)
class StallRule:
    # A run is examined when its best score has not halved for this many calls,
    quiet_calls: int = 150
    # and for this fraction of all its calls.
    quiet_fraction: float = 1 / 3
    # Near the floor of float32, this fraction of the first of those counts is enough.
    haste: float = 0.2
    # It is hopeless once the calls are this multiple of those at the last halving,
    hopeless_growth: float = 3.0
    # and this many more.
    hopeless_calls: int = 1500
    # A residual within this factor of the gradients' noise cannot fall.
    at_floor: float = 30.0
    # In a hopeless run, this factor is near enough.
    near_floor: float = 1e4
    # No diagnosis ends a run whose value has fallen since the last examination by this fraction of
    # itself, or of its whole fall if that is less.
    still_falling: float = 5e-3
    # A resumed run may have fallen little, so the whole fall is at least this fraction of the
    # value.
    least_whole_fall: float = 0.1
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
    needs_potential
        Whether the method fails on a monotone field that is no gradient.
    """

    def __init__(
        self,
        progress: Progress,
        tol_is_stated: bool,
        needs_potential: bool,
        rule: StallRule = StallRule(),
    ) -> None:
        self._progress = progress
        self._oracle = progress.oracle
        self._tol_is_stated = tol_is_stated
        self._needs_potential = needs_potential
        self._rule = rule
        self._lowest_when_examined = math.inf
        self._rng = np.random.default_rng(0)
        # What was known at the end of the last examination.
        self.calls_when_examined = 0
        self._undefined_when_examined = 0
        self._score_when_examined = math.inf
        self._times_blocked = 0

    def is_stalled(self) -> bool:
        calls, rule = self._oracle.budget.calls, self._rule
        quiet = calls - max(self._progress.calls_at_halving, self.calls_when_examined)
        return quiet > max(rule.quiet_calls * self._haste(), rule.quiet_fraction * calls)

    def _haste(self) -> float:
        """Less than 1 where the residual has fallen about as far as float32 lets it."""
        progress, rule, precision = self._progress, self._rule, self._oracle.precision
        floor = rule.at_floor * precision * progress.first.residual
        return rule.haste if precision > EPS and progress.best.residual <= floor else 1.0

    def begin(self, dead_end: bool) -> bool:
        """Begin an examination. Return whether there is cause for it: the value no longer falls."""
        self._rng = np.random.default_rng(self._oracle.budget.calls)
        has_fallen = self._has_fallen()
        if has_fallen and not dead_end:
            self.calls_when_examined = self._oracle.budget.calls
        return dead_end or not has_fallen

    def check_assumptions(self) -> None:
        """The first part of an examination: is the problem what it claims to be?"""
        oracle, state = self._oracle, self._progress.latest.state
        with oracle.caller.aside():
            finding = broken_assumption(oracle, state, self._rng, self._needs_potential)
        if finding:
            raise Stop(finding.status, finding.detail)

    def _has_fallen(self) -> bool:
        """Whether the worst case is clearly lower than at the last examination or halving."""
        oracle, progress = self._oracle, self._progress
        if not oracle.has_value:
            return False
        first_value = progress.bound(progress.first)
        before = min(self._lowest_when_examined, first_value)
        if progress.calls_at_halving > self.calls_when_examined:
            before = min(before, self._worst_case(progress.at_halving))
        lowest = min(self._worst_case(progress.latest), progress.bound(progress.to_return()))
        self._lowest_when_examined = min(before, lowest)
        whole_fall = max(first_value - lowest, self._rule.least_whole_fall * abs(lowest))
        scale = min(abs(lowest), whole_fall)
        return lowest < before - self._rule.still_falling * abs(scale) and before < math.inf

    def _worst_case(self, verdict: Verdict) -> float:
        if verdict.value is None:
            verdict = replace(verdict, value=self._oracle.value_at(verdict.state))
        return self._progress.bound(verdict)

    def check_obstacles(self, dead_end: bool, is_doubted: bool) -> None:
        """The second part: do noise, a kink or undefined points stand in the way?

        The point `is_doubted` if the default tolerance has seen that it is not yet a solution.
        """
        self.calls_when_examined, calls_before = self._oracle.budget.calls, self.calls_when_examined
        oracle, rule = self._oracle, self._rule
        limit = rule.hopeless_growth * self._progress.calls_at_halving + rule.hopeless_calls
        is_hopeless = dead_end or oracle.budget.calls > limit
        noise_may_end_it = is_hopeless or self._tol_is_stated
        with suppress(NonFiniteError), oracle.caller.aside():
            if noise_may_end_it:
                factor = rule.near_floor if is_hopeless else rule.at_floor
                self._check_noise(factor, dead_end, is_doubted)
            self._check_kinks(noise_may_end_it)
        self._check_undefined_points(oracle.budget.calls - calls_before)
        self.calls_when_examined = oracle.budget.calls

    def _check_noise(self, factor: float, dead_end: bool, is_doubted: bool) -> None:
        """Raise Stop if each residual that is too large is within `factor` of its noise."""
        best = self._progress.to_return()
        floors = noise_floors(self._oracle, best.state, self._rng)
        # Near-zero weights part the strong measure from the weak one. Where no method can remove
        # them, they are rounding too.
        residuals = best.weak if dead_end else best.strong
        unfinished = [player for player in (0, 1) if best.scores[player] > MARGIN]
        if unfinished and all(residuals[i] <= factor * floors[i].size for i in unfinished):
            status = min(floors[i].status for i in unfinished)
            raise Stop("ill_conditioned" if is_doubted and status == "rounding" else status)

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
            least_kink = max(COARSE, self._rule.at_floor * oracle.precision)
            if found.size > least_kink * found.gradient_size:
                raise self._not_smooth(found, player)
            if (
                noise_may_end_it
                and max(progress.to_return().weak) <= self._rule.at_floor * found.size
            ):
                is_fine = found.size < FINE * found.gradient_size
                raise Stop("rounding" if is_fine else "low_precision")

    def _not_smooth(self, found: Jump, player: int) -> Stop:
        oracle, lowest, advice = self._oracle, self._lowest(), ""
        detail = f"grad_{'xy'[player]} jumps by {found.size:.3g} next to the point"
        y = self._progress.latest.state.y
        sizes = np.linalg.norm(oracle.pulls(found.after, y) - oracle.pulls(found.before, y), axis=1)
        if sizes.max(initial=0.0) > 0.5 * found.size:
            detail = f"the jac of constraints[{sizes.argmax()}] jumps next to the point"
            advice = _KINK_IN_A_CONSTRAINT
        return Stop("not_smooth", detail, lowest.state, advice, lowest.source)

    def _lowest(self) -> Verdict:
        """The residual says little beside a kink, so there the value decides what is returned."""
        latest, best = self._progress.latest, self._progress.to_return()
        with suppress(Stop, NonFiniteError):
            if is_lower(self._oracle, latest.state, best.state):
                return latest
        return best

    def _check_undefined_points(self, calls: int) -> None:
        """Raise Stop if the run has long gained nothing, and keeps meeting undefined points."""
        oracle, rule, score = self._oracle, self._rule, self._progress.best.score
        undefined = oracle.caller.undefined - self._undefined_when_examined
        has_gained = score < rule.score_kept * self._score_when_examined
        is_blocked = not has_gained and undefined > rule.undefined_fraction * calls
        self._times_blocked = self._times_blocked + 1 if is_blocked else 0
        self._undefined_when_examined = oracle.caller.undefined
        self._score_when_examined = score
        if self._times_blocked == rule.blocked_examinations:
            raise Stop("non_finite")
