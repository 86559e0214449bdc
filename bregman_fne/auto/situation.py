"""What the routes know of a problem during one round."""

import weakref
from typing import Any, TypeVar

from ..methods.task import Task
from ..oracle.base import Oracle
from ..oracle.state import State

QUASI_NEWTON_FAMILY = "quasi-newton"


class Log:
    """What has run, for the result.

    Attributes
    ----------
    routes, families
        The name and the family of each route that has had a turn.
    detours
        The name of each geometry's replacement by the Euclidean one.
    """

    def __init__(self, routes: list[str]) -> None:
        self.routes = routes
        self.families: list[str] = []
        self.detours: list[str] = []

    def label(self) -> str:
        """The result's `method`."""
        return "+".join(dict.fromkeys([*(self.families or [QUASI_NEWTON_FAMILY]), *self.detours]))


class Knowledge:
    """Something that routes find out about the problem, and keep for the round.

    A subclass is made the first time that a route asks for it, and makes no call until one of its
    methods needs to.
    """

    def __init__(self, situation: "Situation") -> None:
        # A cycle of references would keep large arrays alive after the round.
        self.situation: Situation = weakref.proxy(situation)
        self.oracle = situation.oracle

    def see(self, state: State) -> None:
        """Learn from a state of the run."""


Kind = TypeVar("Kind", bound=Knowledge)


class Situation:
    """The problem as it looks from `start`. Each round begins with a new one.

    Attributes
    ----------
    latest
        The state from which the next route would start.
    may_set_aside
        Whether the Euclidean geometry may stand in for a player's own where it does better.
    avoids_steep_geometries
        Whether it does so wherever the functions allow.
    is_stuck
        Whether a general route has had its turn in this round, and failed.
    """

    def __init__(
        self,
        oracle: Oracle,
        start: State,
        task: Task,
        log: Log,
        may_set_aside: bool = False,
        avoids_steep_geometries: bool = False,
    ) -> None:
        self.oracle = oracle
        self.start = start
        self.latest = start
        self.task = task
        self.log = log
        self.may_set_aside = may_set_aside
        self.avoids_steep_geometries = avoids_steep_geometries
        self.is_stuck = False
        self._knowledge: dict[type, Any] = {}

    def about(self, kind: type[Kind]) -> Kind:
        """This round's one instance of `kind`."""
        if kind not in self._knowledge:
            self._knowledge[kind] = kind(self)
        found: Kind = self._knowledge[kind]
        return found

    def see(self, state: State) -> None:
        self.latest = state
        for knowledge in list(self._knowledge.values()):
            knowledge.see(state)
