"""The default method's one generator, which owns every hand-over between routes.

A run is a series of rounds. In a round:

1. The first row of the table that applies has a turn, from the latest point.
2. If an earlier row comes to apply, it cuts in, and the interrupted row keeps its place.
3. Otherwise the turn ends when the route returns, or exceeds its work limit. The row is then struck
   off for this round, unless it no longer applies, in which case it may come back when it does.
4. The round ends when no row applies. It ends early if a general route, which is one that suits
   every problem, returns by itself and the round has gained: a fresh start may then gain more.
   It also ends if a route has stopped falling while a better point is known, from which the next
   round begins.

A round has gained if it has cut the best score by a tenth. After one that has not, `Attempts` looks
for the cause, and it ends the run if there are too many in a row. A route's work is counted in
calls, projections and the like, each of which reports to `metered`. All of this is heuristic: only
the judge grants success.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.work import metered

from ..diagnostics.progress import Progress
from ..methods.task import Task
from ..oracle.state import State
from ..run.loop import candidates_of
from ..run.verdict import Candidate, Verdict
from ..wrappers.fresh_starts import Attempts
from ..wrappers.restoration import with_restoration
from ..wrappers.supervisor import Supervisor
from .route import Policy, Route
from .situation import Log, Situation

# A route has blown up if the residual is this many times that at its start, and at the run's.
_BLOW_UP = 1e7

# It yields the candidates of one route's turn.
Turn = Callable[[Route, Situation], Iterator[Candidate]]


class GiveWay(Exception):
    """Ends a route's turn from any depth, and lets the next row go on."""


class _FreshRound(Exception):
    """Ends the round, because a general route may gain more from a fresh start."""


def auto(
    policy: Policy, start: State, supervisor: Supervisor, task: Task, log: Log
) -> Iterator[Candidate]:
    """Yield the candidates of one round after another. It ends only by Stop."""
    oracle, attempts = supervisor.oracle, Attempts(supervisor)
    table = policy.minimization if oracle.Y is None else policy.min_max
    avoids_steep_geometries = False
    while True:
        attempts.begin()
        situation = Situation(
            oracle, start, task, log, policy.may_set_aside, avoids_steep_geometries
        )
        with suppress(_FreshRound):
            yield from take_turns(table, situation, partial(_supervised_turn, attempts))
            # Every route has had its chance. If a player's ω is steep at the boundary, as the
            # entropy is, the next round swaps between that geometry and the Euclidean one.
            avoids_steep_geometries = policy.may_set_aside and not avoids_steep_geometries
        start = yield from attempts.conclude(situation.latest)


def take_turns(table: Sequence[Route], situation: Situation, turn: Turn) -> Iterator[Candidate]:
    """One round: rules 1 to 3 above."""
    waiting = list(table)
    while route := _first_that_applies(waiting, situation, len(waiting)):
        situation.log.routes.append(route.name)
        situation.log.families.append(route.name if route.keeps_its_name else route.family)
        for candidate in turn(route, situation):
            yield candidate
            situation.see(candidate.state)
            if _first_that_applies(waiting, situation, waiting.index(route)):
                break
        else:
            if _applies(route, situation) is not False:
                waiting.remove(route)


def nested_round(table: Sequence[Route], situation: Situation) -> Iterator[State]:
    """A round for a route that poses a problem of its own, whose points the run does not judge."""

    def turn(route: Route, situation: Situation) -> Iterator[Candidate]:
        return (Candidate(state, route.name) for state in route.states(situation, situation.latest))

    return (candidate.state for candidate in take_turns(table, situation, turn))


def _first_that_applies(waiting: list[Route], situation: Situation, count: int) -> Route | None:
    """Among the first `count` rows. One whose test meets an undefined point is struck off."""
    for route in waiting[:count]:
        answer = _applies(route, situation)
        if answer:
            return route
        if answer is None:
            waiting.remove(route)
    return None


def _applies(route: Route, situation: Situation) -> bool | None:
    """None if its test meets an undefined point."""
    try:
        return bool(route.applies(situation))
    except NonFiniteError:
        return None


def _supervised_turn(attempts: Attempts, route: Route, situation: Situation) -> Iterator[Candidate]:
    """A route's candidates with the wrappers' own. It leaves the next start in `situation`."""
    supervisor, oracle = attempts.supervisor, situation.oracle
    progress, at_entry = supervisor.progress, supervisor.progress.latest

    def attempt(start: State) -> Iterator[Candidate]:
        return candidates_of(route.states(situation, start), route.name, oracle.budget)

    try:
        candidates = with_restoration(
            attempt, situation.latest, oracle, situation.task, restores_at_end=route.is_general
        )
        for candidate in supervisor.watch(_within_limit(route, candidates, progress)):
            yield candidate
            if not route.is_general and _has_blown_up(progress, at_entry):
                progress.go_back_to_best()
                break
        situation.latest = attempts.where_to_go_on()
    except NonFiniteError:
        situation.latest = attempts.retreat()
    except GiveWay:
        situation.latest = progress.latest.state
        situation.is_stuck |= route.is_general
        return
    if supervisor.has_lead or (route.is_general and attempts.has_gained()):
        raise _FreshRound
    situation.is_stuck |= route.is_general


def _within_limit(
    route: Route, candidates: Iterator[Candidate], progress: Progress
) -> Iterator[Candidate]:
    """The `candidates`, until the route's work limit raises GiveWay, even within a step."""
    budget = progress.oracle.budget
    began = budget.work

    def charge(units: float) -> None:
        budget.charge_work(units)
        if budget.work > route.work_limit(began, progress.work_at_halving):
            raise GiveWay

    while True:
        with metered(charge):
            charge(0)
            candidate = next(candidates, None)
        if candidate is None:
            return
        yield candidate


def _has_blown_up(progress: Progress, at_entry: Verdict) -> bool:
    return progress.latest.residual > _BLOW_UP * max(at_entry.residual, progress.first.residual)
