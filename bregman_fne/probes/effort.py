"""How many calls a probe may spend."""

from ..oracle.budget import Budget


class Effort:
    """From now on, a `share` of calls, or at `most` so many while there is cause to go on.

    A probe that `stands_in` for a method which cannot go on does not stop at its first gain.
    """

    def __init__(self, budget: Budget, share: float, most: float, stands_in: bool = False) -> None:
        self.stands_in = stands_in
        self._budget = budget
        self._end_of_share = budget.calls + share
        self._end = budget.calls + max(share, most)

    @property
    def share_is_spent(self) -> bool:
        return self._budget.calls >= self._end_of_share

    @property
    def is_spent(self) -> bool:
        return self._budget.calls >= self._end
