"""Measure each point of an experiment, through an oracle that the method never sees."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector, as_number

from ..methods.iterates import Iterate
from ..oracle.base import Oracle
from ..oracle.state import NO_Y
from ..problems.lipschitz import Lipschitz
from ..trace import trace_of
from .columns import MEASURES, measures_at, points_of

# The columns that need the value at a point.
VALUES = ("value", "excess")
# The columns that are no metric.
RESERVED = ("iteration", "calls", "passes", "time", "feasible", "bound", "source", "x", "y")
# The columns of the running average end in this.
AVERAGE = "_average"


@dataclass(frozen=True)
class Recording:
    """What an experiment records, and for how many `iterations`.

    Attributes
    ----------
    built_in, metrics
        The names of the library's own columns, and the user's functions by name.
    optimum, solution
        The least value and a minimiser, if they are known.
    average
        Whether every column is also taken at the running average of the points.
    every
        The rows whose number is a multiple of it are measured, and the last.
    derived
        For each of the `built_in` columns that takes a solve, what makes its function for a run.
    """

    iterations: float
    built_in: tuple[str, ...]
    metrics: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    optimum: float | None = None
    solution: Vector | None = None
    average: bool = False
    every: int = 1
    derived: Mapping[str, Callable[[Oracle], Callable[[Vector, Vector], float]]] = field(
        default_factory=dict
    )


class Observer:
    """Makes the rows of one run. A number that cannot be had at a point is NaN."""

    def __init__(
        self, oracle: Oracle, recording: Recording, judged_by: Lipschitz | None, keep_points: bool
    ) -> None:
        self._oracle = oracle
        self._recording = recording
        self._judged_by = judged_by
        self._keep_points = keep_points
        self._measures = [name for name in recording.built_in if name in MEASURES]
        self._wants_value = oracle.has_value and bool(set(VALUES) & set(recording.built_in))
        self._derived = {name: make(oracle) for name, make in recording.derived.items()}
        self._rows: list[dict[str, Any]] = []
        self._mean = NO_Y, NO_Y
        self._unmeasured: Iterate | None = None

    def add(self, iterate: Iterate, calls: int, seconds: float, passes: float | None) -> bool:
        """Record a point, and return whether it is feasible."""
        x, y, count = iterate.x, iterate.y, len(self._rows)
        row: dict[str, Any] = {"iteration": count, "calls": calls, "time": seconds}
        if passes is not None:
            row["passes"] = passes
        row["feasible"] = is_feasible = self._is_feasible(x, y)
        if self._recording.average:
            self._mean = iterate.mean or self._running_mean(x, y)
        self._unmeasured = iterate if count % self._recording.every else None
        if self._unmeasured is None:
            row |= self._of_point_and_mean(iterate, is_feasible)
        row["bound"] = iterate.bound
        if self._recording.average:
            row["bound" + AVERAGE] = iterate.bound_of_mean
        if self._keep_points:
            row |= points_of(self._oracle, x, y)
        self._rows.append(row)
        return is_feasible

    def measure_the_last(self) -> None:
        """The last row is measured, wherever it falls."""
        if self._unmeasured is not None:
            self._rows[-1] |= self._of_point_and_mean(self._unmeasured, self._rows[-1]["feasible"])

    def trace(self, with_bounds: bool) -> dict[str, Any]:
        """A bound that is infinite throughout is left out."""
        return {
            name: column
            for name, column in trace_of(self._rows).items()
            if name not in ("bound", "bound" + AVERAGE) or (with_bounds and column.min() < math.inf)
        }

    def _of_point_and_mean(self, iterate: Iterate, is_feasible: bool) -> dict[str, float]:
        found = self._measured(iterate.x, iterate.y, is_feasible)
        if self._recording.average:
            # The method may yet borrow the answers at its own point.
            with self._oracle.caller.aside():
                of_mean = self._measured(*self._mean, self._is_feasible(*self._mean))
            found |= {name + AVERAGE: number for name, number in of_mean.items()}
        return found

    def _running_mean(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """That of the method's points, without the start."""
        if (count := len(self._rows)) <= 1:
            return x, y
        old_x, old_y = self._mean
        return old_x + (x - old_x) / count, old_y + (y - old_y) / count if y.size else y

    def _is_feasible(self, x: Vector, y: Vector) -> bool:
        X, Y = self._oracle.X, self._oracle.Y
        return X.domain.contains(x) and (Y is None or Y.domain.contains(y))

    def _measured(self, x: Vector, y: Vector, is_feasible: bool) -> dict[str, float]:
        oracle, recording, found = self._oracle, self._recording, dict[str, float]()
        found |= dict.fromkeys([*self._measures, *self._derived], math.nan)
        if self._wants_value:
            found["value"] = math.nan
        if is_feasible and found:
            with suppress(NonFiniteError), oracle.caller.tentatively():
                found |= self._built_in(x, y)
        if self._wants_value and recording.optimum is not None:
            found["excess"] = found["value"] - recording.optimum
        found = {name: found[name] for name in recording.built_in if name in found}
        for name, metric in recording.metrics.items():
            found[name] = self._of_metric(name, metric, x, y)
        return found

    def _built_in(self, x: Vector, y: Vector) -> dict[str, float]:
        oracle, found = self._oracle, {}
        if self._measures or (self._wants_value and oracle.has_constraints):
            state = oracle.state(x, y)
            found = measures_at(oracle, state, self._judged_by, self._measures)
            if self._wants_value:
                found["value"] = oracle.objective(state, oracle.value_at(state)) or 0.0
        elif self._wants_value:
            penalties = oracle.regions[0].value(x) - oracle.regions[1].value(y)
            found["value"] = oracle.value(x, y) + penalties
        for name, function in self._derived.items():
            with oracle.caller.aside():
                found[name] = function(x, y)
        return found

    def _of_metric(self, name: str, metric: Callable[..., Any], x: Vector, y: Vector) -> float:
        x_form, y_form = self._oracle.forms.restore(x, y)
        try:
            answer = metric(x_form) if y_form is None else metric(x_form, y_form)
            with suppress(NonFiniteError):
                return as_number(answer, f"the result of the metric {name!r}")
            return float(np.asarray(answer).item())
        except Exception as error:
            raise MetricError(
                f"the metric {name!r} raised {error!r} at row {len(self._rows)}"
            ) from error


class MetricError(RuntimeError):
    """A user's metric has failed, which is no fault of the method."""
