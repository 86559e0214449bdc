"""What `solve` puts around each kind of method. This is where the core meets the heuristics.

=============================  ===========================================================
A method with a proven bound   Nothing: it runs on the core alone.
The user's own method          Polishing and diagnoses.
Any other named method         Those, fresh starts, and the restoration of constraints.
"auto" and "quasi-newton"      The same, around each route that the hand-over gives a turn.
=============================  ===========================================================
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .auto.adaptive import adaptive
from .auto.fields import FOR_FIELDS
from .auto.hand_over import auto
from .auto.policy import AUTO, QUASI_NEWTON
from .auto.route import Policy
from .auto.situation import Log
from .diagnostics.notes import notes_on
from .diagnostics.progress import Progress
from .methods.adapter import OwnMethod
from .methods.catalogue import Method, Named, has_y, methods_for, own_method
from .numerics.interior import start_inside
from .oracle.base import Oracle
from .oracle.state import State
from .problems.variational import VariationalInequality
from .run.criteria import DEFAULT_TOL, Criterion, stated_criterion
from .run.loop import Ending, candidates_of, follow, follow_to_the_best
from .run.search import BareSearch, Search
from .run.settings import Settings
from .run.verdict import Candidate, Verdict
from .tolerance.default import DefaultTolerance
from .wrappers.fresh_starts import FRESH_START, with_fresh_starts
from .wrappers.restoration import with_restoration
from .wrappers.second_start import with_second_start
from .wrappers.supervisor import Supervisor

START_INSIDE = "start-inside"


def find_method(problem: object, method: str | OwnMethod | Named) -> Named:
    """The method that the user means, or an error that lists the choices."""
    if isinstance(method, Named):
        return method
    if callable(method):
        return own_method(method, problem)
    known: dict[str, Named] = {AUTO.name: AUTO, QUASI_NEWTON.name: QUASI_NEWTON}
    if isinstance(problem, VariationalInequality):
        known = {AUTO.name: FOR_FIELDS, FOR_FIELDS.name: FOR_FIELDS}
    if has_y(problem):
        known["adaptive"] = Method("adaptive", adaptive)
    known |= methods_for(problem)
    if not isinstance(method, str) or method not in known:
        names = ", ".join(map(repr, known))
        raise ValueError(f"method {method!r} is unknown; use a generator, or one of {names}")
    return known[method]


def search_for(oracle: Oracle, method: Named, settings: Settings, started: float) -> Search:
    """The run of `method`, or an error that says what the problem lacks for it."""
    search: Search
    if isinstance(method, Policy):
        search = AutoSearch(oracle, method, settings, started)
    else:
        assert isinstance(method, Method)
        if method.is_for_fields and not oracle.has_value:
            oracle.has_potential = False
        if method.has_complexity_bound:
            # The bound is about a stated tolerance.
            settings = replace(settings, tol=settings.tol or (DEFAULT_TOL, DEFAULT_TOL))
            search = BareSearch(oracle, method, settings, _criterion(oracle, settings), started)
        else:
            search = WrappedSearch(oracle, method, settings, started)
    try:
        method.admit(oracle, search.task)
    except BaseException:
        search.history.close()
        raise
    return search


def _criterion(oracle: Oracle, settings: Settings) -> Criterion:
    if settings.tol is None:
        return DefaultTolerance(oracle, settings.judged_by)
    return stated_criterion(oracle, settings)


class SupervisedSearch(Search):
    """A run whose points are polished, and whose stalls are diagnosed."""

    # Whether the method fails if grad_x is a monotone field that is no gradient.
    needs_potential = True

    def __init__(self, oracle: Oracle, method: Named, settings: Settings, started: float) -> None:
        super().__init__(oracle, method.name, settings, _criterion(oracle, settings), started)
        self._is_own = method.is_own

    @abstractmethod
    def candidates(self, start: State, supervisor: Supervisor) -> Iterator[Candidate]:
        """What follows the start."""

    def search(self, first: Verdict) -> Ending:
        self._first = first.state
        if self._is_own:
            return self._search_from(first)
        return with_second_start(self._search_from, first, self.judge, self.history)

    def _search_from(self, first: Verdict) -> Ending:
        self.incumbent = progress = Progress(self.judge, first)
        return follow_to_the_best(partial(self._follow_from, progress), first)

    def _follow_from(self, progress: Progress, start: Verdict) -> Ending:
        progress.begin_at(start)
        supervisor = Supervisor(progress, self._is_own, self.needs_potential)

        def candidates() -> Iterator[Candidate]:
            yield from supervisor.watch([start.candidate])
            yield from self.candidates(start.state, supervisor)

        ending = follow(candidates(), self.judge, progress, self.history)
        if ending.status == "converged" and (tidy := supervisor.tidied(ending.verdict)):
            confirmed = follow([tidy], self.judge, progress, self.history)
            if confirmed.verdict.proven:
                return replace(confirmed, status="converged")
        return ending

    def notes(self, ending: Ending) -> list[str]:
        return [*notes_on(ending, self.judge, self._first), *super().notes(ending)]


class WrappedSearch(SupervisedSearch):
    """A named method without a proven bound, or the user's own."""

    asks_values = True

    def __init__(self, oracle: Oracle, method: Method, settings: Settings, started: float) -> None:
        super().__init__(oracle, method, settings, started)
        self._method = method
        self.shares_first_gradients = not method.on_public_protocol
        self.needs_potential = oracle.has_potential and not method.on_public_protocol

    def candidates(self, start: State, supervisor: Supervisor) -> Iterator[Candidate]:
        if self._is_own:
            return supervisor.watch(self._attempt(start))

        def attempt(start: State) -> Iterator[Candidate]:
            if self.name in self.routes:
                self.routes.append(FRESH_START)
            return with_restoration(self._attempt, start, self.oracle, self.task)

        return with_fresh_starts(attempt, start, supervisor, self._method.is_slow_to_reach_faces)

    def _attempt(self, start: State) -> Iterator[Candidate]:
        oracle, point = self.oracle, [start.x, start.y]
        self.routes.append(self.name)
        if not self._is_own:
            for player, side in enumerate(oracle.sides(start)):
                geometry = oracle.adversary if player else oracle.X
                point[player] = start_inside(geometry, *side)
                if not np.array_equal(point[player], side.point):
                    self.routes.append(START_INSIDE)
        states = self._method.states(oracle, point[0], point[1], self.task)
        yield from candidates_of(states, self.name, oracle.budget)

    def notes(self, ending: Ending) -> list[str]:
        notes = super().notes(ending)
        is_named = any(self.name in text for text in (*notes, ending.detail))
        if self._is_own and not ending.verdict.proven and not is_named:
            notes.append(f"The method was {self.name!r}.")
        return notes


class AutoSearch(SupervisedSearch):
    """The routes of a policy, in turn."""

    def __init__(self, oracle: Oracle, policy: Policy, settings: Settings, started: float) -> None:
        super().__init__(oracle, policy, settings, started)
        self._policy = policy
        self._log = Log(self.routes)

    def candidates(self, start: State, supervisor: Supervisor) -> Iterator[Candidate]:
        return auto(self._policy, start, supervisor, self.task, self._log)

    def label(self) -> str:
        return self._log.label()
