"""The criterion of a run that is given no `tol`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from geometries.toolkit.numerics import largest

from ..certificate import measure_constants
from ..oracle.base import Oracle, Side
from ..oracle.state import State
from ..problems.lipschitz import Lipschitz
from ..run.criteria import DEFAULT_TOL, MARGIN, Criterion
from ..run.verdict import Measures, Pair, Verdict
from .assessment import Assessment, Target

# The targets are fitted again when they are met, or when the residual has fallen by this factor.
_REFIT_AFTER = 1e-9
# The certificate's prox step serves for the problem's own L if the two are within this factor.
_SIMILAR_CONSTANTS = 1e3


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
        self._has_stalled = False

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
        if self.assessment and self.assessment.passed:
            # The judge may have moved the point that passed, to keep it clear of rounding.
            self.assessment.carry_over(verdict.state, verdict.strong)
            if self.assessment.state is verdict.state:
                self.adopt(self.assessment)
                return True
        is_due = verdict.score <= MARGIN or verdict.residual < self._refit_below
        if not (is_due or self._has_stalled):
            return False
        self._refit_below = _REFIT_AFTER * verdict.residual
        return self._assess(verdict.state).passed

    @contextmanager
    def at_a_stall(self) -> Iterator[None]:
        """Within the block, assess every point, and allow for the noise that is measured there."""
        self._has_stalled = True
        try:
            yield
        finally:
            self._has_stalled = False

    def adopt(self, assessment: Assessment) -> None:
        """Take the targets of `assessment`."""
        self.assessment, self._targets = assessment, assessment.targets
        self.tol = self._targets[0].tol, self._targets[1].tol
        self.revisions += 1

    def _assess(self, state: State) -> Assessment:
        last = self.assessment
        is_same = last and last.state.x is state.x and last.state.y is state.y
        if last and is_same and (last.passed or last.patient >= self._has_stalled):
            return last
        constants = measure_constants(self._oracle, self._judged_by)
        assessment = Assessment(self._oracle, state, constants, self._has_stalled)
        self.adopt(assessment)
        return assessment


def _score(side: Side, measures: Measures, target: Target) -> float:
    score = measures.strong / target.tol
    if not target.L:
        return score
    if 1 / _SIMILAR_CONSTANTS < target.L / measures.L < _SIMILAR_CONSTANTS:
        gradient_map = measures.L * measures.step
    else:
        gradient_map = target.L * side.region.step(side.point, side.gradient, target.L)[0]
    return max(score, largest(gradient_map / target.allowed))
