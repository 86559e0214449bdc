"""Follow the verdicts of a run: which is best, when it last gained, and where its work has led."""

from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import size_of

from ..run.incumbent import Incumbent
from ..run.judge import Judge
from ..run.verdict import Verdict

# The best point is far better than the latest if its score is this fraction of the latest's.
_FAR_BETTER = 0.01
# A point is recent during two epochs, each of which lets the calls grow by this factor.
_EPOCH_GROWTH = 1.1
# Two points are in one basin if they are this fraction of their length apart.
_NEARNESS = 0.01
# The point with the least score is examined unless its value is higher by this fraction.
_SAME_VALUE = 1e-9


class Progress(Incumbent):
    """An incumbent that also knows how long ago the run last gained.

    Attributes
    ----------
    at_halving, calls_at_halving, work_at_halving
        The verdict at which the best score last halved, and what had been spent by then.
    """

    def __init__(self, judge: Judge, first: Verdict) -> None:
        super().__init__(judge.oracle, first)
        self.judge = judge
        self.begin_at(first)

    def begin_at(self, verdict: Verdict) -> None:
        """Discard the scores of the earlier points, however small they were."""
        self.best = verdict
        self._flattest = verdict
        # The best points of the last epoch and of this one, and the calls at which this began.
        self._recent, self._epoch_began = [verdict, verdict], self.oracle.budget.calls
        self._note_halving(verdict)

    def _note_halving(self, verdict: Verdict) -> None:
        self.at_halving = verdict
        self.calls_at_halving = self.oracle.budget.calls
        self.work_at_halving = self.oracle.budget.work

    def see(self, verdict: Verdict) -> None:
        super().see(verdict)
        if verdict.score < 0.5 * self.at_halving.score:
            self._note_halving(verdict)
        if verdict.score < self._flattest.score:
            self._flattest = verdict
        if self.oracle.budget.calls > _EPOCH_GROWTH * self._epoch_began:
            self._recent, self._epoch_began = [self._recent[1], verdict], self.oracle.budget.calls
        elif verdict.score < self._recent[1].score:
            self._recent[1] = verdict

    def to_return(self) -> Verdict:
        """Without values, a small residual long ago and far away is taken for a plateau's."""
        if self.oracle.has_value or _is_beside(self.best, self.latest):
            return super().to_return()
        return min(self._recent, key=lambda verdict: verdict.score)

    def forget(self) -> None:
        """Discard the scores of every point but the first."""
        self.begin_at(self.first)

    def go_back_to_best(self) -> None:
        """Discard the points since the best one."""
        self.latest = self.best
        self._recent = [self.best, self.best]

    @property
    def best_is_far_better(self) -> bool:
        return self.best.score < _FAR_BETTER * self.latest.score

    def resting_point(self) -> Verdict:
        """The least score since this was last asked, unless its very value is above the lowest."""
        flattest, self._flattest = self._flattest, self.latest
        if _is_beside(self.best, flattest):
            flattest = min(flattest, self.best, key=lambda verdict: verdict.score)
        is_higher = self.value(flattest) > self.lowest_bound + _SAME_VALUE * abs(self.lowest_bound)
        return self.better_of(flattest) if is_higher else flattest


def _is_beside(verdict: Verdict, other: Verdict) -> bool:
    x = other.state.x
    return length(verdict.state.x - x) <= _NEARNESS * max(length(x), size_of(x))
