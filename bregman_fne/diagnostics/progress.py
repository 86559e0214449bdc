"""Follow the verdicts of a run: which is best, when it last gained, and where its work has led."""

import math
from dataclasses import dataclass

from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import size_of

from ..run.incumbent import Incumbent
from ..run.judge import Judge
from ..run.verdict import Verdict


@dataclass(frozen=True)
class ProgressRule:
    # A point is recent during two epochs, each of which lets the calls grow by this factor.
    epoch_growth: float = 1.1
    # Values differ if they are this many rounding errors apart.
    rounding_errors: float = 1e3
    # In a game, where the worst case is only a bound, they must also be this fraction apart.
    margin_in_a_game: float = 1e-6
    # Without values, two points are in one basin if they are this fraction of their length apart.
    nearness: float = 0.01
    # The best point is far better than the latest if its score is this fraction of the latest's.
    far_better: float = 0.01


class Progress(Incumbent):
    """An incumbent that also weighs values, since a small residual alone may be a saddle's.

    Attributes
    ----------
    at_halving, calls_at_halving, work_at_halving
        The verdict at which the best score last halved, and what had been spent by then.
    """

    def __init__(self, judge: Judge, first: Verdict, rule: ProgressRule = ProgressRule()) -> None:
        super().__init__(first)
        self.judge = judge
        self.oracle = judge.oracle
        self._rule = rule
        self._revisions = judge.criterion.revisions
        self._epoch_began = self.oracle.budget.calls
        self.begin_at(first)

    def begin_at(self, verdict: Verdict) -> None:
        """Discard the earlier points, however small their residuals were."""
        self._lowest = verdict
        self._flattest = verdict
        self.best = verdict
        # The best points of the last epoch and of this one.
        self._recent = [verdict, verdict]
        self._note_halving(verdict)

    def _note_halving(self, verdict: Verdict) -> None:
        self.at_halving = verdict
        self._score_at_halving = verdict.score
        self.calls_at_halving = self.oracle.budget.calls
        self.work_at_halving = self.oracle.budget.work

    def see(self, verdict: Verdict) -> None:
        self.latest = verdict
        if self._revisions != self.judge.criterion.revisions:
            self._revisions = self.judge.criterion.revisions
            # New scores may rank the best point low, so its value is kept in mind.
            self._lowest = min(self._lowest, self.best, verdict, key=self.worst_case)
            contenders = map(self.judge.remeasure, (self.best, self._flattest))
            self.best = min(contenders, key=lambda contender: contender.score)
            self._score_at_halving = self.best.score
            self._recent = [verdict, verdict]
        self.rank(verdict)
        if verdict.residual < self._flattest.residual:
            self._flattest = verdict
        if self.oracle.Y is None and self.worst_case(verdict) < self.worst_case(self._lowest):
            self._lowest = verdict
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
        self.begin_at(self.judge.remeasure(self.first))

    def go_back_to_best(self) -> None:
        """Discard the points since the best one."""
        self.latest = self.best
        self._recent = [self.best, self.best]

    @property
    def best_is_far_better(self) -> bool:
        return self.best.score < self._rule.far_better * self.latest.score

    def to_return(self) -> Verdict:
        """The point that the work has led to.

        Values decide where they are known and clearly differ. Otherwise it is the least score among
        the points that are recent, or beside the latest.
        """
        best, latest = self.best, self.latest
        if best.proven:
            return best
        recent = min(self._recent, key=lambda verdict: verdict.score)
        rival = min(recent, self._lowest, key=self.worst_case)
        if rival.state is best.state:
            return best
        if max(self.worst_case(best), self.worst_case(rival)) < math.inf:
            return rival if self._is_clearly_lower(rival, best) else best
        distance = length(best.state.x - latest.state.x)
        scale = max(length(latest.state.x), size_of(latest.state.x))
        is_near = best is latest or distance < self._rule.nearness * scale
        return best if is_near else recent

    def most_promising(self) -> Verdict:
        """The least residual since this was last asked, unless `to_return` is clearly lower.

        Scores will not do here, since targets that were fitted to a point favour it.
        """
        reached = self.to_return()
        flattest, self._flattest = self._flattest, self.latest
        if flattest.residual < reached.residual and not self._is_clearly_lower(reached, flattest):
            return flattest
        return reached

    def _is_clearly_lower(self, verdict: Verdict, other: Verdict) -> bool:
        value, other_value = self.worst_case(verdict), self.worst_case(other)
        margin = self._rule.rounding_errors * self.oracle.precision
        if self.oracle.Y is not None:
            margin = max(margin, self._rule.margin_in_a_game)
        return value < other_value - margin * abs(other_value) and other_value < math.inf

    def worst_case(self, verdict: Verdict) -> float:
        """A bound on what y can make of F at this x; infinite if none is at hand."""
        if self.oracle.has_constraints:
            return math.inf
        oracle, state = self.oracle, verdict.state
        if verdict.value is None or math.isnan(verdict.value):
            return math.inf
        gap = 0.0 if oracle.Y is None else oracle.regions[1].gap(state.y, -state.grad_y)
        return verdict.value + oracle.penalty_at(state) + gap
