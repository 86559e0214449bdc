"""The one loop that runs every method, within its budgets, and builds the result."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector

from ..certificate import certificate_of
from ..methods.adapter import Adapter, OwnMethod, name_of
from ..methods.auto import Route
from ..methods.task import Task
from ..oracle.base import GiveWay, Oracle, State, Stop
from ..oracle.start import at_start, first_state
from ..probes.descent import is_lower, way_down
from ..probes.traits import Traits
from ..result import ADVICE, Result
from .gap_judge import GapJudge
from .history import History
from .judge import Judge, Verdict
from .plans import choose
from .settings import Settings
from .stalls import Y_RUNS_OFF, StallDetector
from .tolerance import DEFAULT

# Routes that end without a gain, and states in a row without a call, before either is given up.
_MOST_IDLE, _MOST_FREE = 4, 100

_NO_MULTIPLIER = (
    " The multipliers have grown large, and no multiplier seems to exist: at this point a "
    "constraint's gradient vanishes, or depends on the others'. Rewrite or relax it."
)
_NO_MAXIMUM = (
    "The maximum over y seems to be infinite at every x. Bound y's set or add penalty_y; if y "
    "holds multipliers, their constraints cannot be met."
)


class Driver:
    """One run of a `method` on an oracle, whose time counts from `started`."""

    def __init__(
        self, oracle: Oracle, method: str | OwnMethod, settings: Settings, started: float
    ) -> None:
        self.oracle, self.method, self.settings = oracle, name_of(method), settings
        self.plan = choose(oracle, method, settings)
        self.history = History(oracle, settings, self.method, started)
        # The theorem's iterates are reported as they are.
        self._may_move = method != "theory"
        self._once = self.plan[0].once
        kind = GapJudge if settings.criterion == "gap" else Judge
        self.judge = kind(oracle, settings, polish=self._may_move)
        self._searching_calls = settings.max_calls - oracle.closing_calls()
        self.stalls: StallDetector
        self._used: dict[str, bool] = {}
        self._detours: dict[str, bool] = {}
        self._notes: dict[str, str] = {}

    def run(self, x: Vector, y: Vector) -> Result:
        """Run from (x, y). An exception passes through with `partial_result` attached."""
        oracle, settings = self.oracle, self.settings
        needed = oracle.closing_calls() + (1 if oracle.Y is None else 2)
        if settings.max_calls < needed:
            raise ValueError(f"max_calls must be at least {needed}, to certify the start")
        try:
            with at_start(), oracle.budget(settings.max_calls, math.inf):
                first = first_state(oracle, x, y)
                # A method on the public protocol is not given the gradients at its start.
                oracle.judging = oracle.calls * isinstance(self.plan[0].method, Adapter)
                began = time.perf_counter()
                self.stalls = StallDetector(oracle, self.judge, verdict := self.judge.weigh(first))
            # A certificate takes about three times as long as a verdict.
            closing = 3 * (time.perf_counter() - began)
            deadline = self.history.started + settings.max_time - closing
            with np.errstate(all="ignore"):
                try:
                    with oracle.budget(self._searching_calls, deadline):
                        self._search(verdict)
                except Stop as stop:
                    with oracle.judged():
                        fun, verdict, end = self._finish(stop)
                    return self._result(verdict, fun, end)
        except BaseException as error:
            # Python turns a StopIteration that leaves a generator into a RuntimeError.
            if type(error) is RuntimeError and isinstance(error.__cause__, StopIteration):
                raise self._with_partial_result(error.__cause__) from None
            if isinstance(error, Stop):
                raise ValueError("max_calls ran out before a start was found; raise it") from None
            self._with_partial_result(error)
            raise
        finally:
            self.history.close()

    def _with_partial_result(self, error: BaseException) -> BaseException:
        partial = None
        if hasattr(self, "stalls"):
            with np.errstate(all="ignore"):
                partial = self._result(self._reached(), None, Stop("interrupted"))
        with suppress(AttributeError):
            error.partial_result = partial  # type: ignore[attr-defined]
        return error

    def _reached(self) -> Verdict:
        """What a run that is stopped returns. The theorem speaks of its least residual."""
        return self.stalls.reached() if self._may_move else self.stalls.best

    def _search(self, first: Verdict) -> NoReturn:
        """Pursue a solution, and then a better one if it is the start that the library chose."""
        oracle = self.oracle
        try:
            self._pursue(first)
        except Stop:
            found = self.stalls.best
            unmoved = found.proven and np.array_equal(found.state.x, first.state.x)
            if not (unmoved and oracle.chose_start and self._may_move) or self._once:
                raise
        stop, better = Stop("converged"), False
        with suppress(Stop, NonFiniteError):
            beside = self.judge.weigh(way_down(oracle, found.state))
            self.stalls = StallDetector(oracle, self.judge, beside)
            try:
                self._pursue(beside)
            except Stop as end:
                stop = end
            better = stop.status == "unbounded" or is_lower(
                oracle, self.stalls.best.state, found.state
            )
        if not better:
            self.stalls.best, stop = found, Stop("converged")
            self.history.enter(found, found)
        raise stop

    def _pursue(self, first: Verdict) -> NoReturn:
        """Run rounds of the plan until something raises Stop.

        After one that gets stuck, "auto" sets aside for a round each geometry with a boundary.
        """
        oracle, stalls, idle, plain = self.oracle, self.stalls, 0, False
        swaps = self.method == "auto"
        walled = any(g and g.smoothness == math.inf for g in (oracle.X, oracle.Y))
        self._observe(first)
        state = first.state
        while True:
            traits = Traits(oracle, state, swaps, plain, self._detours)
            task = Task(traits, self.settings.options, lambda: self.judge.tol, self._notes)
            waiting = [*self.plan]
            before = stalls.best.score
            while (turn := self._take_turn(waiting, task, state)) is not None:
                (route, ending), state = turn, stalls.latest.state
                if route.once:
                    raise Stop(ending or "stalled")
                astray = ending and stalls.best.score < 0.01 * stalls.latest.score
                if ending is None or (route.narrow and ending == "stalled"):
                    brief = route.stint < math.inf and not oracle.Y
                    if astray or brief or stalls.lags(route.jumps):
                        state = stalls.reached().state
                    before = before if route.narrow else stalls.best.score
                    continue
                if ending == "non_finite":
                    self._retreat()
                    state = stalls.best.state
                elif astray:
                    state = stalls.reached().state
                # A route that gained before it ended may gain more from a fresh start.
                if stalls.best.score < 0.9 * before:
                    idle = 0
                    break
                with suppress(NonFiniteError):
                    if any(r.name == route.name and r.applies(traits) for r in waiting):
                        continue
                idle += 1
                with suppress(NonFiniteError), oracle.judged():
                    stalls.examine(dead_end=idle == _MOST_IDLE)
                if idle == _MOST_IDLE:
                    raise Stop(ending)
                before = stalls.best.score
            else:
                plain = swaps and walled and not plain

    def _take_turn(
        self, waiting: list[Route], task: Task, start: State
    ) -> tuple[Route, str | None] | None:
        """Run the first route that applies, if any, and strike it off unless another cuts in.

        Return it with the status that fits its end, or with None if it gave way.
        """
        oracle, stalls, traits, free = self.oracle, self.stalls, task.traits, 0
        traits.latest, passed, ending = start, list[Route](), None
        try:
            for route in waiting:
                if route.applies(traits):
                    break
                passed.append(route)
            else:
                return None
            self._used[route.name], began, first = True, oracle.work, oracle.calls
            states, entered = route.method(oracle, start, task), stalls.latest
            while oracle.work <= (limit := route.limit(began, stalls.halved_work)):
                calls = oracle.calls
                with oracle.limited(limit):
                    state = next(states, None)
                free = free + 1 if oracle.calls == calls else 0
                if state is None or free > _MOST_FREE:
                    ending = "stalled"
                    break
                self._observe(self.judge.weigh(state))
                if route.narrow and stalls.turned_back(entered):
                    break
                traits.see(state)
                if any(other.applies(traits) for other in passed):
                    return route, None
                if stalls.examined > first and not route.once and stalls.lags(route.jumps):
                    break
        except GiveWay:
            pass
        except NonFiniteError:
            ending = "non_finite"
        waiting.remove(route)
        return route, ending

    def _retreat(self) -> None:
        """Gradients can lead where the value is undefined: from now on, check it with each."""
        self.oracle.guard_gradients()
        try:
            self.oracle.require_defined(self.stalls.best.state)
        except NonFiniteError:
            self.stalls.forget()

    def _observe(self, verdict: Verdict) -> None:
        """Settle a verdict, record it, and raise Stop if the run is over."""
        oracle = self.oracle
        try:
            with oracle.judged():
                verdict = self.judge.settle(verdict)
        finally:
            # The point counts even if the budget ends inside `settle`.
            self.stalls.follow(verdict)
            self.history.enter(verdict, self.stalls.best)
        self.history.call_back(verdict)
        with oracle.judged():
            if verdict.proven:
                oracle.require_defined(verdict.state)
                raise Stop("converged")
            self.stalls.check(seldom=self._once)

    def _finish(self, stop: Stop) -> tuple[float | None, Verdict, Stop]:
        """Spend the calls that were held back: a second look at grad_y, and the value."""
        oracle, best = self.oracle, self.stalls.best
        if stop.state is not None:
            best = self.judge.weigh(stop.state)
        elif stop.status in ("max_calls", "max_time"):
            best = self._reached()
        elif stop.status == "not_smooth":
            # The residual says little beside a kink, so the value decides.
            latest = self.stalls.latest
            with suppress(Stop, NonFiniteError), oracle.budget(self._searching_calls, math.inf):
                best = latest if is_lower(oracle, latest.state, best.state) else best
        state = best.state
        try:
            if not best.proven:
                best = replace(best, state=(state := self.judge.second_look(state)))
            with oracle.budget(self.settings.max_calls, math.inf):
                fun = oracle.value_at(state) if oracle.has_value else None
        except (NonFiniteError, Stop):
            return math.nan, replace(best, tol=None), Stop("non_finite")
        return fun, best, Stop("converged") if best.proven else stop

    def _result(self, verdict: Verdict, fun: float | None, stop: Stop) -> Result:
        oracle, message = self.oracle, ADVICE[stop.status]
        if stop.detail == Y_RUNS_OFF:
            message = _NO_MAXIMUM
        by_gap = self.settings.criterion == "gap"
        if by_gap and verdict.proven:
            message = f"gap_x + gap_y is within tol, {min(self.settings.tol or ()):g}."
        state = verdict.state if verdict.proven else oracle.as_called(verdict.state)
        tol = verdict.tol or self.settings.tol or (DEFAULT, DEFAULT)
        if self.judge.is_default and max(tol) > DEFAULT:
            message += (
                f" Rounding does not allow {DEFAULT:g}, so the default tol was loosened to "
                f"{max(tol):.3g}."
            )
        if stop.detail:
            message += f" Evidence: {stop.detail}."
        elif oracle.constant_check.violation:
            message += (
                f" A stated Lipschitz constant is too small: {oracle.constant_check.violation}."
            )
        if oracle.undefined and stop.status in ("stalled", "not_smooth", "max_calls"):
            message += f" Also: {ADVICE['non_finite']}"
        # Multipliers are measured in the units that would balance the objective at the start.
        grown = oracle.has_constraints and oracle.adversary.norm(state.y) > 1e3
        if grown and stop.status in ("stalled", "rounding", "max_calls"):
            message += _NO_MULTIPLIER
        message = " ".join([message, *self._notes.values()])
        if self._once and not verdict.proven and self.method not in message:
            message += f" The method was {self.method!r}."
        certificate = certificate_of(oracle, state, self.settings.judged_by)
        return Result(
            *oracle.restore(state),
            **oracle.report(state, fun),
            success=stop.status == "converged",
            status=stop.status,
            message=message,
            method="+".join(
                [*(self._used or [self.method.replace("auto", "quasi-newton")]), *self._detours]
            ),
            calls=oracle.calls,
            time=self.history.seconds(),
            history=self.history.records,
            certificate=certificate if by_gap else replace(certificate, tol_x=tol[0], tol_y=tol[1]),
            judging_calls=oracle.judging,
        )
