"""What a row of the policy's tables holds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from ..methods.catalogue import Named
from ..oracle.state import State
from .situation import QUASI_NEWTON_FAMILY, Situation

# Work is counted in calls, projections, mirror maps and factorisations. By default a route may do
# this much without halving the best score.
PATIENCE = 4000
# The patience is at least this multiple of all the work so far, so that a hard problem is not
# handed to and fro.
_PATIENCE_PER_WORK = 2


@dataclass(frozen=True, eq=False)
class Route:
    """One algorithm of the default method.

    Attributes
    ----------
    name
        What `Result.routes` calls it.
    states
        From a start, it yields the states that it wants judged, and returns when it can do no more.
    applies
        Whether it suits the problem now. It is asked again after each state of a later row.
    is_general
        Whether it suits every problem of its kind. Any other route rests on a guess about the
        problem, so its failure says nothing, and is undone if it blows up.
    patience
        The work that it may do without halving the best score.
    family
        The named method that it belongs to, and what `Result.method` calls it.
    keeps_its_name
        Whether `Result.method` has its `name` instead, since it takes no quasi-Newton steps.
    """

    name: str
    states: Callable[[Situation, State], Iterator[State]]
    applies: Callable[[Situation], bool]
    _: KW_ONLY
    is_general: bool = False
    patience: float = PATIENCE
    family: str = QUASI_NEWTON_FAMILY
    keeps_its_name: bool = False

    def work_limit(self, began: float, last_halving: float) -> float:
        """The work at which its turn ends, given the work at its start and at the last halving."""
        since = max(began, last_halving)
        return since + max(self.patience, _PATIENCE_PER_WORK * since)


@dataclass(frozen=True)
class Policy(Named):
    """A table of routes for each kind of problem.

    Attributes
    ----------
    may_set_aside
        Whether the Euclidean geometry may stand in for a player's own, where it does better.
    """

    min_max: Sequence[Route]
    minimization: Sequence[Route]
    may_set_aside: bool
