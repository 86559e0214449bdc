"""The one loop that runs every method: stopping, budgets, callbacks, history and progress."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from geometries._extras import require
from geometries._inputs import NonFiniteError, Vector
from geometries._numerics import largest

from .certificate import certificate_of
from .diagnosis import broken_assumptions, noise_floor
from .engines._arguments import feasible
from .judge import Judge, Verdict
from .oracle import Oracle, State, Stop, at_start
from .result import ADVICE, Record, Result
from .settings import Settings

Method = Callable[[Oracle, State, Settings], Iterator[State]]

# A run is examined when its residual has not halved for this many calls, or for half of all.
_SUSPICIOUS = 150
# A method gives way to the next after this many such calls, or twice all before them.
_STALLED = 1500
# Methods that end, one after another, without a gain before the run is given up.
_MOST_IDLE = 4
# States in a row that a method may yield without calling a function.
_MOST_FREE = 100
# A residual within this factor of the gradients' noise cannot fall; at a dead end, within the next.
_AT_FLOOR, _NEAR_FLOOR = 30.0, 1e4
# Iterates this many times larger than the start diverge; at a stall, the second factor shows it.
_DIVERGED, _FAR = 1e18, 1e7


@dataclass(frozen=True)
class Stage:
    """A method, which yields to the next stage when it stalls, or after `stint` calls if given.

    A stint grows to a quarter of the calls made before it.
    """

    name: str
    method: Method
    stint: int | None = None


class Driver:
    """One run on an oracle. The stages of its `plan` take turns."""

    def __init__(self, oracle: Oracle, plan: Sequence[Stage], settings: Settings) -> None:
        self.oracle, self.plan, self.settings = oracle, plan, settings
        self.judge = Judge(oracle, settings.tol, polish=plan[0].name != "theory")
        self.history: list[Record] = []
        self._used = {plan[0].name: True}
        self.bar: Any = None
        self._unbounded = oracle.X.domain.circumradius() == math.inf
        # The last time that the best score halved: the score, and the calls by then.
        self._milestone, self._examined = (math.inf, 0), 0

    def run(self, x: Vector, y: Vector) -> Result:
        """Run from (x, y). An exception passes through with `partial_result` attached."""
        oracle, settings = self.oracle, self.settings
        reserve = oracle.closing_calls()
        needed = reserve + (1 if oracle.Y is None else 2)
        if settings.max_calls < needed:
            raise ValueError(f"max_calls must be at least {needed}, to certify the start")
        self.started, oracle.max_calls = time.perf_counter(), settings.max_calls - reserve
        if settings.progress:
            self.bar = require("tqdm.auto", "progress").tqdm(unit=" calls", desc=self.plan[0].name)
        try:
            with at_start():
                y = y if oracle.Y is None else feasible(oracle.Y.domain, y)
                self.first = oracle.state(feasible(oracle.X.domain, x), y)
            oracle.deadline = self.started + settings.max_time
            with np.errstate(all="ignore"):
                try:
                    self._pursue()
                except Stop as stop:
                    return self._finish(stop)
        except BaseException as error:
            with suppress(AttributeError, TypeError), np.errstate(all="ignore"):
                partial = (
                    self._result(self.best.state, None, Stop("interrupted"))
                    if self.history
                    else None
                )
                error.partial_result = partial  # type: ignore[attr-defined]
            raise
        finally:
            if self.bar is not None:
                self.bar.close()

    def _pursue(self) -> NoReturn:
        """Run the plan's methods in turn until something raises Stop."""
        oracle, state, idle = self.oracle, self.first, 0
        self._observe(state)
        for stage in itertools.cycle(self.plan):
            self._used[stage.name] = True
            began, before, broke = oracle.calls, self.best.score, False
            try:
                for state in self._while_calling(stage.method(oracle, state, self.settings)):  # noqa: B020
                    self._observe(state)
                    if self._should_switch(stage, began):
                        break
                else:
                    idle = 0 if self.best.score < 0.9 * before else idle + 1
                    if idle:
                        self._examine(state, _AT_FLOOR if idle < _MOST_IDLE else _NEAR_FLOOR)
                    if self.best.score < 0.01 * self.latest.score:
                        state = self.best.state
            except NonFiniteError:
                idle, state, broke = idle + 1, self.best.state, True
            if idle >= _MOST_IDLE:
                raise Stop("non_finite" if broke else "stalled")
        raise AssertionError("a cycle has no end")

    def _while_calling(self, states: Iterator[State]) -> Iterator[State]:
        """End `states` once they come without calls, since then no budget would."""
        calls, free = -1, 0
        for state in states:
            calls, free = self.oracle.calls, free + 1 if self.oracle.calls == calls else 0
            if free > _MOST_FREE:
                return
            yield state

    def _should_switch(self, stage: Stage, began: int) -> bool:
        calls, (_, since) = self.oracle.calls, self._milestone
        if calls - max(since, self._examined) > max(_SUSPICIOUS, calls // 3):
            self._examine(self.latest.state, _AT_FLOOR)
        if len(self.plan) == 1:
            return False
        if stage.stint and calls - began > max(stage.stint, began // 4):
            return True
        return calls - max(since, began) > max(_STALLED, 2 * max(since, began))

    def _observe(self, state: State) -> None:
        """Judge a state, record it, and raise Stop if the run is over."""
        self.latest = verdict = self.judge.weigh(state)
        if not self.history:
            self.best, self._scale = verdict, max(largest(state.x), 1.0)
        try:
            verdict = self.judge.settle(verdict)
        finally:
            # The record must exist even if the budget ends inside `settle`.
            record = self._record(verdict)
        if verdict.proven:
            self.best = verdict
        self._tell(record, verdict.state)
        if verdict.proven:
            raise Stop("converged")
        if self._has_run_off(_DIVERGED):
            raise Stop("unbounded")
        if time.perf_counter() > self.oracle.deadline:
            raise Stop("max_time")

    def _record(self, verdict: Verdict) -> Record:
        calls, state, oracle = self.oracle.calls, verdict.state, self.oracle
        if verdict.score < self.best.score:
            self.best = verdict
        if verdict.score < 0.5 * self._milestone[0]:
            self._milestone = verdict.score, calls
        seconds, strong = time.perf_counter() - self.started, verdict.strong
        record = Record(calls, seconds, max(strong), *strong)
        self.history.append(
            self._with_point(record, state) if self.settings.keep_points else record
        )
        if self.bar is not None:
            self.bar.set_postfix_str(f"residual {max(self.best.strong):.2e}", refresh=False)
            self.bar.update(oracle.calls - self.bar.n)
        return record

    def _with_point(self, record: Record, state: State) -> Record:
        x, y = self.oracle.restore(state)
        return record._replace(x=x, y=y)

    def _tell(self, record: Record, state: State) -> None:
        if (callback := self.settings.callback) is None:
            return
        grad_y = None if self.oracle.Y is None else state.grad_y.copy()
        record = self._with_point(record, state)._replace(grad_x=state.grad_x.copy(), grad_y=grad_y)
        try:
            wish = self.oracle.as_user(callback, record)
        except StopIteration:
            wish = True
        if isinstance(wish, bool | np.bool_) and wish:
            raise Stop("callback")

    def _has_run_off(self, factor: float) -> bool:
        """Whether x, or else its residual, has grown beyond all proportion to the start's."""
        if not self._unbounded:
            return False
        growth = self.latest.strong[0] / (self.history[0].residual or math.inf)
        if growth > factor * factor:
            return True
        return growth > 1 / factor and largest(self.latest.state.x) > factor * self._scale

    def _examine(self, state: State, closeness: float) -> None:
        """Look for a reason why the run cannot go on, and raise Stop with it."""
        oracle, rng = self.oracle, np.random.default_rng(self.oracle.calls)
        for finding in broken_assumptions(oracle, state, rng):
            raise Stop(finding.status, finding.detail)
        if self._has_run_off(_FAR):
            raise Stop("unbounded")
        floor, status = noise_floor(oracle, self.best.state, rng)
        missed = [s for s, tol in zip(self.best.strong, self.settings.tol, strict=True) if s > tol]
        if max(missed, default=0.0) <= closeness * floor:
            raise Stop(status)
        self._examined = oracle.calls

    def _finish(self, stop: Stop) -> Result:
        """Spend the calls that were held back: a second look at grad_y, and the value."""
        oracle, state = self.oracle, self.best.state
        oracle.max_calls, oracle.deadline = self.settings.max_calls, math.inf
        oracle.watch.binding = False
        try:
            if not self.best.proven:
                state = self.judge.second_look(state)
            fun = oracle.known_value(state)
            if fun is None and oracle.has_value:
                fun = oracle.value(state.x, state.y)
        except NonFiniteError:
            if state is self.first or state.x is self.first.x:
                with at_start():
                    raise
            return self._result(state, math.nan, Stop("non_finite"))
        return self._result(state, fun, Stop("converged") if self.best.proven else stop)

    def _result(self, state: State, fun: float | None, stop: Stop) -> Result:
        oracle, message = self.oracle, ADVICE[stop.status]
        if stop.detail:
            message += f" Evidence: {stop.detail}."
        elif oracle.watch.violation:
            message += f" A stated Lipschitz constant is too small: {oracle.watch.violation}."
        if fun is None:
            fun = oracle.known_value(state)
        return Result(
            *oracle.restore(state),
            fun=fun,
            success=stop.status == "converged",
            status=stop.status,
            message=message,
            method="+".join(self._used),
            calls=oracle.calls,
            time=time.perf_counter() - self.started,
            history=self.history,
            certificate=certificate_of(oracle, state),
        )
