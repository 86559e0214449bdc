"""The criterion of a run that is given no `tol`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from geometries.toolkit.numerics import largest, length

from ..certificate import measure_constants
from ..oracle.base import Oracle, Side
from ..oracle.state import State
from ..problems.lipschitz import Lipschitz
from ..run.criteria import DEFAULT_TOL, MARGIN, Criterion
from ..run.verdict import Measures, Pair, Verdict
from .assessment import Assessment, Probing, Target, assess
from .noise import RELATIVE_NOISE

# The targets are fitted again when they are met, or when the residual has fallen by this factor.
_REFIT_AFTER = 1e-9
# The certificate's prox step serves for the problem's own L if the two are within this factor.
_SIMILAR_CONSTANTS = 1e3
# They are stale at a point that has moved by this fraction of its length,
_DISTANT = 0.5
# once the calls have grown by this factor.
_STALE_AFTER_GROWTH = 2
# Points are in the same place if they are this fraction of their length apart,
_SAME_PLACE = 1e-7
# and differ only by the set's rounding at this fraction.
_ROUNDING_APART = 10 * RELATIVE_NOISE
# Such a move may raise a strong measure to this multiple of its noise.
_NOISE_OF_THAT_MOVE = 100.0


class DefaultTolerance(Criterion):
    """Accepts a point that passes an `Assessment`, which also sets `tol`.

    An assessment costs calls, so it is made only at a point that meets the targets of the last one.

    Attributes
    ----------
    assessment
        The last one, if any.
    """

    def __init__(self, oracle: Oracle, judged_by: Lipschitz | None) -> None:
        super().__init__((DEFAULT_TOL, DEFAULT_TOL))
        self.assessment: Assessment | None = None
        self._oracle = oracle
        self._judged_by = judged_by
        self._targets = Target(DEFAULT_TOL, DEFAULT_TOL), Target(DEFAULT_TOL, DEFAULT_TOL)
        self._refit_below = math.inf
        self._calls_when_assessed = 0
        self._has_stalled = False
        self._probes_every_point = False

    def aims(self) -> Pair:
        return self._targets[0].aim, self._targets[1].aim

    def recorded_tol(self, proven: Pair | None) -> Pair:
        return proven or (DEFAULT_TOL, DEFAULT_TOL)

    def scores(self, state: State, strong: Pair, measures: Sequence[Measures]) -> Pair:
        scores = [*map(_score, self._oracle.sides(state), measures, self._targets), 0.0]
        return scores[0], scores[1]

    def accepts(self, verdict: Verdict) -> bool:
        oracle = self._oracle
        if self._refit_below == math.inf and (oracle.start_was_chosen or oracle.source.in_series):
            # Only a start that the user gave may be a solution at the floor of its rounding.
            self._refit_below = _REFIT_AFTER * verdict.residual
        if self._carries_over(verdict):
            return True
        is_due = verdict.score <= MARGIN or verdict.residual < self._refit_below
        is_due = is_due or self._targets_are_stale(verdict)
        if not (is_due or self._has_stalled or self._probes_every_point):
            return False
        self._refit_below = _REFIT_AFTER * verdict.residual
        return self.passes(verdict.state)

    def passes(self, state: State) -> bool:
        """Assess `state` now, whether or not it meets the targets."""
        return self._assess(state).passed

    @contextmanager
    def at_a_stall(self) -> Iterator[None]:
        """Within the block, assess every point, and allow for the noise that is measured there."""
        self._has_stalled = True
        try:
            yield
        finally:
            self._has_stalled = False

    @contextmanager
    def probing_every_point(self) -> Iterator[None]:
        """Within the block, seek a better point beside each, even if it is not stationary."""
        self._probes_every_point = True
        try:
            yield
        finally:
            self._probes_every_point = False

    def adopt(self, assessment: Assessment) -> None:
        """Take the targets of `assessment`."""
        self.assessment, self._targets = assessment, assessment.targets
        self.tol = self._targets[0].tol, self._targets[1].tol
        self.revisions += 1

    def _targets_are_stale(self, verdict: Verdict) -> bool:
        """Whether only bounds that were fitted to a distant point keep `verdict` from a test."""
        last, calls = self.assessment, self._oracle.budget.calls
        if last is None or calls < _STALE_AFTER_GROWTH * self._calls_when_assessed:
            return False
        is_within = verdict.strong[0] <= self.tol[0] and verdict.strong[1] <= self.tol[1]
        return is_within and not _is_near(verdict.state, last.state, _DISTANT)

    def _assess(self, state: State) -> Assessment:
        last = self.assessment
        is_same = last and last.state.x is state.x and last.state.y is state.y
        if last and is_same and (last.passed or last.has_stalled >= self._has_stalled):
            return last
        # A point that has survived the probes vouches for those right beside it.
        is_vouched_for = last and last.passed and _is_near(state, last.state, _SAME_PLACE)
        probing = Probing.NEVER if is_vouched_for else Probing.IF_STATIONARY
        if self._has_stalled or self._probes_every_point:
            probing = Probing.ALWAYS
        constants = measure_constants(self._oracle, self._judged_by)
        assessment = assess(self._oracle, state, constants, self._has_stalled, probing)
        self._calls_when_assessed = self._oracle.budget.calls
        self.adopt(assessment)
        return assessment

    def _carries_over(self, verdict: Verdict) -> bool:
        """Whether this is the point that passed, after the judge has moved it clear of rounding."""
        last = self.assessment
        if not (last and last.passed and _is_near(verdict.state, last.state, _ROUNDING_APART)):
            return False
        targets = list(last.targets)
        for player, (strong, noise) in enumerate(zip(verdict.strong, last.noise, strict=False)):
            if strong > MARGIN * targets[player].tol:
                if strong > max(_NOISE_OF_THAT_MOVE * noise, 0.5 * DEFAULT_TOL):
                    return False
                targets[player] = replace(targets[player], tol=2 * strong)
        if targets != list(last.targets):
            self.adopt(replace(last, targets=(targets[0], targets[1])))
        return True


def _is_near(state: State, other: State, fraction: float) -> bool:
    moves = (state.x, other.x), (state.y, other.y)
    return all(new is old or length(new - old) <= fraction * length(old) for new, old in moves)


def _score(side: Side, measures: Measures, target: Target) -> float:
    score = measures.strong / target.tol
    if not target.L:
        return score
    if 1 / _SIMILAR_CONSTANTS < target.L / measures.L < _SIMILAR_CONSTANTS:
        gradient_map = measures.L * measures.step
    else:
        gradient_map = target.L * side.region.step(side.point, side.gradient, target.L)[0]
    return max(score, largest(gradient_map / target.allowed))
