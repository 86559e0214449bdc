"""Follow the verdicts of a run: which is best, when it last gained, and where its work has led."""

import math
from dataclasses import dataclass

from geometries.toolkit.numerics import length

from ..run.incumbent import Incumbent
from ..run.judge import Judge
from ..run.verdict import Verdict


@dataclass(frozen=True)
class ProgressRule:
    # A point is recent during two epochs, each of which lets the calls grow by this factor.
    epoch_growth: float = 1.1
    # Values differ if they are this many rounding errors apart.
    rounding_errors: float = 1e3
    # Without values, two points are in one basin if they are this fraction of their length apart.
    nearness: float = 0.01
    # The best point is far better than the latest if its score is this fraction of the latest's.
    far_better: float = 0.01


class Progress(Incumbent):
    """An incumbent that also weighs values, since a small residual alone may be a saddle's.

    Attributes
    ----------
    calls_at_halving, work_at_halving
        What had been spent when the best score last halved.
    """

    def __init__(self, judge: Judge, first: Verdict, rule: ProgressRule = ProgressRule()) -> None:
        super().__init__(first)
        self.judge = judge
        self.oracle = judge.oracle
        self._rule = rule
        self._revisions = judge.criterion.revisions
        self._epoch_began = self.oracle.budget.calls
        self._begin_at(first)

    def _begin_at(self, verdict: Verdict) -> None:
        self.best = verdict
        # The best points of the last epoch and of this one.
        self._recent = [verdict, verdict]
        self._note_halving(verdict)

    def _note_halving(self, verdict: Verdict) -> None:
        self._score_at_halving = verdict.score
        self.calls_at_halving = self.oracle.budget.calls
        self.work_at_halving = self.oracle.budget.work

    def see(self, verdict: Verdict) -> None:
        self.latest = verdict
        if self._revisions != self.judge.criterion.revisions:
            self._revisions = self.judge.criterion.revisions
            self.best = self.judge.remeasure(self.best)
            self._score_at_halving = self.best.score
            self._recent = [verdict, verdict]
        self.rank(verdict)
        calls = self.oracle.budget.calls
        if calls > self._rule.epoch_growth * self._epoch_began:
            self._recent, self._epoch_began = [self._recent[1], verdict], calls
        elif verdict.score < self._recent[1].score:
            self._recent[1] = verdict

    def rank(self, verdict: Verdict) -> None:
        """Let a point compete for `best`, without counting it as a recent one."""
        if verdict.proven or verdict.score < self.best.score:
            self.best = verdict
        if verdict.score < 0.5 * self._score_at_halving:
            self._note_halving(verdict)

    def forget(self) -> None:
        """Discard every point but the first."""
        self._begin_at(self.judge.remeasure(self.first))

    def go_back_to_best(self) -> None:
        """Discard the points since the best one."""
        self.latest = self.best
        self._recent = [self.best, self.best]

    @property
    def best_is_far_better(self) -> bool:
        return self.best.score < self._rule.far_better * self.latest.score

    def to_return(self) -> Verdict:
        """The point that the work has led to.

        Values decide where they are known and differ by more than rounding. Otherwise it is the
        least residual among the points that are recent, or beside the latest.
        """
        best, latest, has_y = self.best, self.latest, self.oracle.Y is not None
        recent = min(self._recent, key=lambda verdict: verdict.score)
        if best.proven or best is latest or (has_y and best is recent):
            return best
        rival = recent if has_y else latest
        own_value, rival_value = self.worst_case(best), self.worst_case(rival)
        if max(own_value, rival_value) == math.inf:
            distance = length(best.state.x - latest.state.x)
            return best if distance < self._rule.nearness * length(latest.state.x) else recent
        rounding = self._rule.rounding_errors * self.oracle.precision * abs(own_value)
        return rival if rival_value < own_value - rounding else best

    def worst_case(self, verdict: Verdict) -> float:
        """A bound on what y can make of F at this x; infinite if none is at hand."""
        oracle, state = self.oracle, verdict.state
        if verdict.value is None or math.isnan(verdict.value):
            return math.inf
        gap = 0.0 if oracle.Y is None else oracle.regions[1].gap(state.y, -state.grad_y)
        return verdict.value + oracle.penalty_at(state) + gap
