"""Run a method exactly as it is written, from exactly the given start, and trace every point.

The method and the measurements each have an oracle of their own, so measuring changes neither the
method's points nor its count of calls, and its clock stands still meanwhile.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, replace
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
from ..result import ADVICE, Record, Result
from .criteria import stated_criterion
from .judge import Judge
from .settings import Settings
from .trace import Recording, Trace
from .verdict import START, Candidate, Verdict


def run_as_written(
    problem: object, x0: Any, y0: Any, method: Method, settings: Settings, recording: Recording
) -> Result:
    """The result at the last feasible point. An exception passes with its `partial_result`."""
    with connect(problem, x0, y0) as (oracle, x, y), connect(problem, x0, y0) as (observer, _, _):
        run = _Run(oracle, observer, method, settings.for_constants(oracle.lipschitz), recording)
        method.admit(oracle, run.task)
        with np.errstate(all="ignore"):
            try:
                return run.result(*run.follow(x, y))
            except BaseException as error:
                with suppress(Exception):
                    error.partial_result = run.result("interrupted")  # type: ignore[attr-defined]
                raise


class _Run:
    def __init__(
        self,
        oracle: Oracle,
        observer: Oracle,
        method: Method,
        settings: Settings,
        recording: Recording,
    ) -> None:
        self._oracle = oracle
        self._observer = observer
        self._method = method
        self._settings = settings
        self._recording = recording
        criterion = stated_criterion(observer, settings)
        self._judge = Judge(observer, criterion, settings.judged_by)
        self.task = Task(
            settings.options,
            criterion.aims(),
            settings.max_calls,
            rng=np.random.default_rng(settings.seed),
            is_experiment=True,
            solution=recording.solution,
            criterion=settings.criterion,
        )
        self._trace = Trace(observer, recording, settings.judged_by, settings.keep_points)
        self._seconds = 0.0
        self._last_feasible: tuple[Iterate, str] | None = None
        self._proven: Verdict | None = None
        # A disproved constant ends no experiment, though it voids the bound.
        oracle.constant_check.may_stop = False

    def follow(self, x: Vector, y: Vector) -> tuple[str, str]:
        """Trace the start and each iterate. Return the status, and the evidence for it."""
        budget, settings = self._oracle.budget, self._settings

        def iterates() -> Iterator[Iterate]:
            yield from self._method.own_iterates(self._oracle, x, y, self.task)

        points, count = iterates(), 0
        # They are the method's alone, so that what is measured cannot sway its iterates.
        warm_starts = WarmStarts()
        self._see(Iterate(x, y), START)
        while self._proven is None:
            if count >= self._recording.iterations:
                return "max_iterations", ""
            began = time.perf_counter()
            try:
                deadline = began + settings.max_time - self._seconds
                with budget.limited_to(settings.max_calls, deadline), warm_starts.in_use():
                    budget.charge_work(0)
                    iterate = next(points, None)
            except Stop as stop:
                return stop.status, stop.detail
            except NonFiniteError as error:
                return "non_finite", str(error)
            finally:
                self._seconds += time.perf_counter() - began
            if iterate is None:
                return "method_ended", ""
            self._see(iterate, self._method.name)
            count += 1
        return "converged", ""

    def _see(self, iterate: Iterate, source: str) -> None:
        calls, passes = self._oracle.budget.calls, self._oracle.source.passes
        row = self._trace.add(iterate, calls, self._seconds, passes)
        if not row["feasible"]:
            return
        self._last_feasible = iterate, source
        if self._settings.tol is not None:
            with suppress(NonFiniteError):
                state = self._observer.state(iterate.x, iterate.y)
                verdict = self._judge.decide(self._judge.measure(Candidate(state, source)))
                self._proven = verdict if verdict.proven else None

    def result(self, status: str, detail: str = "") -> Result:
        observer, violation = self._observer, self._oracle.constant_check.violation
        trace = self._trace.columns(with_bounds=violation is None)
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
        x, y = (None, None) if state is None else observer.forms.restore(state.x, state.y)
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
            history=_history_of(trace, self._method.name),
            certificate=certificate,
            routes=(self._method.name,),
            source=self._last_feasible[1] if self._last_feasible else "",
            constants=dict(self.task.constants),
            passes=self._oracle.source.passes,
            _trace=trace,
        )

    def _at_the_end(self) -> tuple[State | None, float | None, Certificate]:
        """The returned point, with its objective and its certificate."""
        observer, state = self._observer, None
        with suppress(NonFiniteError):
            if self._last_feasible:
                x, y = self._last_feasible[0][:2]
                state = State(x, y, x, y)
                state = self._proven.state if self._proven else observer.state(x, y)
                value = observer.value_at(state) if observer.has_value else None
                certificate = certificate_of(observer, state, self._settings.judged_by)
                return state, observer.objective(state, value), certificate
        return state, None, Certificate(*[math.nan] * len(fields(Certificate)))


def _history_of(trace: dict[str, Any], name: str) -> list[Record]:
    """The rows as records. The trace holds only the larger of the two strong measures."""
    count = len(trace["calls"])
    history: list[Record] = []
    wanted = "calls", "time", "residual", "value", "weak", "gap", "bregman"
    columns = [trace[key].tolist() if key in trace else [None] * count for key in wanted]
    for calls, seconds, residual, value, weak, gap, bregman in zip(*columns, strict=True):
        record = Record(
            calls, seconds, math.nan if residual is None else residual, math.nan, math.nan
        )
        record.value, record.weak, record.gap, record.bregman = value, weak, gap, bregman
        record.source = name if history else START
        history.append(record)
    return history
