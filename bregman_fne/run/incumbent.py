"""Which of its points a run returns if it ends without a proof."""

from .verdict import Verdict


class Incumbent:
    """Keeps the point with the least score, which is the paper's corrected output rule.

    Attributes
    ----------
    first, latest, best
        The verdicts on the start, on the last point, and on the one with the least score.
    """

    def __init__(self, first: Verdict) -> None:
        self.first = first
        self.latest = first
        self.best = first

    def see(self, verdict: Verdict) -> None:
        self.latest = verdict
        if verdict.proven or verdict.score < self.best.score:
            self.best = verdict

    def to_return(self) -> Verdict:
        return self.best
