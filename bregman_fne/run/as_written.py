"""Run a method exactly as it is written, from exactly the given start, and trace every point.

The method and the measurements each have an oracle of their own, so measuring changes neither the
method's points nor its count of calls, and its clock stands still meanwhile. Where both ask at
the same point the function is called once, and the method is charged the call and its seconds.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from contextvars import copy_context
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.warm_starts import WarmStarts

from ..certificate import Certificate, certificate_of
from ..methods.catalogue import Method
from ..methods.iterates import Iterate
from ..methods.task import Task
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.connect import connect
from ..oracle.state import State
from ..result import ADVICE, Result
from .criteria import stated_criterion
from .judge import Judge
from .observer import Observer, Recording
from .settings import Settings
from .verdict import START, Candidate, Verdict

# No budget of calls ends a method that makes none, so it may yield only so many points in a row.
_MOST_POINTS_WITHOUT_A_CALL = 1000


def run_as_written(
    problem: object, x0: Any, y0: Any, method: Method, settings: Settings, recording: Recording
) -> Result:
    """The result at the last feasible point. An exception passes with its `partial_result`."""
    with connect(problem, x0, y0) as (oracle, x, y), connect(problem, x0, y0) as (measuring, _, _):
        run = _Run(oracle, measuring, method, settings.for_constants(oracle.lipschitz), recording)
        method.admit(oracle, run.task)
        with np.errstate(all="ignore"):
            try:
                return run.result(*run.follow(x, y), is_whole=True)
            except BaseException as error:
                with suppress(Exception):
                    error.partial_result = run.result("interrupted")  # type: ignore[attr-defined]
                raise


class _Run:
    def __init__(
        self,
        oracle: Oracle,
        measuring: Oracle,
        method: Method,
        settings: Settings,
        recording: Recording,
    ) -> None:
        self._oracle = oracle
        self._measuring = measuring
        self._method = method
        self._settings = settings
        self._recording = recording
        criterion = stated_criterion(measuring, settings)
        self._judge = Judge(measuring, criterion, settings.judged_by)
        self.task = Task(
            settings.options,
            criterion.aims(),
            settings.max_calls,
            rng=np.random.default_rng(settings.seed),
            is_experiment=True,
            solution=recording.solution,
            criterion=settings.criterion,
        )
        self._observer = Observer(measuring, recording, settings.judged_by, settings.keep_points)
        self._seconds = 0.0
        self._last_feasible: tuple[Iterate, str] | None = None
        self._proven: Verdict | None = None
        # A disproved constant ends no experiment, though it voids the bound.
        oracle.constant_check.may_stop = False
        measuring.constant_check = oracle.constant_check
        if oracle.source.passes is None:
            # A source that counts its passes must see each of the method's calls.
            oracle.caller.partner, measuring.caller.partner = measuring.caller, oracle.caller

    def follow(self, x: Vector, y: Vector) -> tuple[str, str]:
        """Trace the start and each iterate. Return the status, and the evidence for it."""
        # The limits and the warm starts are the method's alone, so it runs in a context of its own.
        context, stack = copy_context(), ExitStack()
        context.run(stack.enter_context, self._oracle.budget.limited_to(self._settings.max_calls))
        context.run(stack.enter_context, WarmStarts().in_use())

        def iterates() -> Iterator[Iterate]:
            yield from self._method.own_iterates(self._oracle, x, y, self.task)

        try:
            self._see(Iterate(x, y), START)
            return self._follow(partial(context.run, self._next, iterates()))
        finally:
            context.run(stack.close)

    def _follow(self, next_iterate: Callable[[], Iterate | None]) -> tuple[str, str]:
        budget, count, idle = self._oracle.budget, 0, 0
        while self._proven is None:
            if count >= self._recording.iterations:
                return "max_iterations", ""
            calls = budget.calls
            try:
                iterate = next_iterate()
            except Stop as stop:
                return stop.status, stop.detail
            except NonFiniteError as error:
                return "non_finite", str(error)
            if iterate is None:
                return "method_ended", ""
            self._see(iterate, self._method.name)
            count, idle = count + 1, idle + 1 if budget.calls == calls else 0
            if idle > _MOST_POINTS_WITHOUT_A_CALL and self._recording.iterations == math.inf:
                return "stalled", "the method yields points without calling the functions"
        return "converged", ""

    def _next(self, points: Iterator[Iterate]) -> Iterate | None:
        """The method's clock runs only here."""
        settings, caller = self._settings, self._oracle.caller
        began, caller.borrowed_seconds = time.perf_counter(), 0.0
        try:
            if settings.max_time == math.inf:
                return next(points, None)
            deadline = began + settings.max_time - self._seconds
            with caller.budget.limited_to(settings.max_calls, deadline):
                caller.budget.charge_work(0)
                return next(points, None)
        finally:
            self._seconds += time.perf_counter() - began + caller.borrowed_seconds

    def _see(self, iterate: Iterate, source: str) -> None:
        calls, passes = self._oracle.budget.calls, self._oracle.source.passes
        if not self._observer.add(iterate, calls, self._seconds, passes):
            return
        self._last_feasible = iterate, source
        if self._settings.tol is not None:
            with suppress(NonFiniteError):
                state = self._measuring.state(iterate.x, iterate.y)
                verdict = self._judge.decide(self._judge.measure(Candidate(state, source)))
                self._proven = verdict if verdict.proven else None

    def result(self, status: str, detail: str = "", is_whole: bool = False) -> Result:
        if is_whole:
            self._observer.measure_the_last()
        measuring, violation = self._measuring, self._oracle.constant_check.violation
        trace = self._observer.trace(with_bounds=violation is None)
        state, value, certificate = self._at_the_end()
        criterion = self._judge.criterion
        if tol := self._settings.tol and criterion.recorded_tol(None):
            certificate = replace(certificate, tol_x=tol[0], tol_y=tol[1])
        sentences = [criterion.describe_success(certificate) if self._proven else ADVICE[status]]
        if detail:
            sentences.append(f"Evidence: {detail}.")
        if violation:
            sentences.append(
                f"A stated Lipschitz constant is too small, so no bound holds: {violation}."
            )
        if outside := int(np.count_nonzero(~trace["feasible"])):
            sentences.append(f"{outside:,} of the points are infeasible or not finite.")
        x, y = (None, None) if state is None else measuring.forms.restore(state.x, state.y)
        return Result(
            x,
            y,
            value,
            success=self._proven is not None,
            status=status,
            message=" ".join([*sentences, *self.task.notes.values()]),
            method=self._method.name,
            calls=self._oracle.budget.calls,
            time=self._seconds,
            trace=trace,
            certificate=certificate,
            routes=(self._method.name,),
            source=self._last_feasible[1] if self._last_feasible else "",
            constants=dict(self.task.constants),
            passes=self._oracle.source.passes,
            is_experiment=True,
        )

    def _at_the_end(self) -> tuple[State | None, float | None, Certificate]:
        """The returned point, with its objective and its certificate."""
        measuring, state = self._measuring, None
        with suppress(NonFiniteError):
            if self._last_feasible:
                x, y = self._last_feasible[0][:2]
                state = State(x, y, x, y)
                state = self._proven.state if self._proven else measuring.state(x, y)
                value = measuring.value_at(state) if measuring.has_value else None
                certificate = certificate_of(measuring, state, self._settings.judged_by)
                return state, measuring.objective(state, value), certificate
        return state, None, Certificate(*[math.nan] * len(fields(Certificate)))
