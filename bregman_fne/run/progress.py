"""Follow the verdicts of a run: which is best, when it last gained, and where its work has led."""

import math
from dataclasses import replace

from geometries.toolkit.numerics import length

from ..oracle.base import Oracle
from .judge import Judge, Verdict


class Progress:
    """What a run has reached.

    Attributes
    ----------
    first, latest, best
        Verdicts. The best has the least score.
    halved, halved_work
        The calls, and the work, that had been done when the best score last halved.
    """

    def __init__(self, oracle: Oracle, judge: Judge, first: Verdict) -> None:
        self.oracle, self.judge, self.first, self.latest = oracle, judge, first, first
        self._revisions, self._epoch = judge.revisions, oracle.calls
        self._restart(first)

    def _restart(self, verdict: Verdict) -> None:
        self.best, self._recent = verdict, [verdict, verdict]
        self._mark, self.halved, self.halved_work = (
            verdict.score,
            self.oracle.calls,
            self.oracle.work,
        )

    def _reweighed(self, verdict: Verdict) -> Verdict:
        return replace(self.judge.weigh(verdict.state), value=verdict.value)

    def forget(self) -> None:
        """Discard every point but the first."""
        self._restart(self._reweighed(self.first))

    def follow(self, verdict: Verdict) -> None:
        self.latest, calls = verdict, self.oracle.calls
        if self._revisions != self.judge.revisions:
            self._revisions, self.best = self.judge.revisions, self._reweighed(self.best)
            self._mark, self._recent = self.best.score, [verdict, verdict]
        self._rank(verdict)
        # The best of the last two epochs are kept, each a tenth of the calls so far.
        if calls > 1.1 * self._epoch:
            self._recent, self._epoch = [self._recent[1], verdict], calls
        elif verdict.score < self._recent[1].score:
            self._recent[1] = verdict

    def _rank(self, verdict: Verdict) -> None:
        oracle = self.oracle
        if verdict.proven or verdict.score < self.best.score:
            self.best = verdict
        if verdict.score < 0.5 * self._mark:
            self._mark, self.halved, self.halved_work = verdict.score, oracle.calls, oracle.work

    def reconsider(self) -> None:
        """Judge the best point again, patiently. That does not make it a recent one.

        Targets that were fitted to a point favour it, so the latest stands in if it measures less.
        """
        ahead = self.judge.is_default and max(self.latest.strong) < max(self.best.strong)
        settled = self.judge.settle(self.latest if ahead else self.best, patient=True)
        self.follow(self._reweighed(self.latest))
        self._rank(settled)

    def _height(self, verdict: Verdict) -> float:
        """A bound on what y can make of F at this x; infinite if none is at hand."""
        oracle, s = self.oracle, verdict.state
        if verdict.value is None:
            return math.inf
        gap = oracle.regions[1].gap(s.y, -s.grad_y) if oracle.Y else 0.0
        return verdict.value + oracle.penalty_at(s) + gap

    def reached(self) -> Verdict:
        """The point that the work has led to. A small residual alone may be a saddle's.

        Values decide where they are known and differ by more than rounding, and else the least
        residual among the points that are recent, or beside the latest.
        """
        best, recent = self.best, min(self._recent, key=lambda verdict: verdict.score)
        if best.proven or best is self.latest or (self.oracle.Y and best is recent):
            return best
        own, other = self._height(best), recent if self.oracle.Y else self.latest
        height = self._height(other)
        if max(own, height) == math.inf:
            x = self.latest.state.x
            return best if length(best.state.x - x) < 0.01 * length(x) else recent
        return other if height < own - 1e3 * self.oracle.precision * abs(own) else best

    def lags(self, always: bool) -> bool:
        """Whether the method is far behind a polished point, and should start afresh from it.

        Averaged iterates approach a face slowly. Unless `always`, they are left to it until only
        the default tolerance's last digits are missing.
        """
        wanted = always or (
            self.judge.is_default and self.best.score < max(1e4, 1e-4 * self.first.score)
        )
        return wanted and self.best.score < 0.5 * self.latest.score and self.reached() is self.best
