"""Measure each point of an experiment, through an oracle that the method never sees."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector, as_number

from ..certificate import certificate_of
from ..methods.iterates import Iterate
from ..oracle.base import Oracle
from ..oracle.state import NO_Y
from ..problems.lipschitz import Lipschitz

# The columns that need the gradients at a point.
MEASURES = ("residual", "weak", "bregman", "gap")
# Those that need its value.
VALUES = ("value", "excess")
# The columns that are no metric.
RESERVED = ("iteration", "calls", "passes", "time", "feasible", "bound", "x", "y")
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
    """

    iterations: float
    built_in: tuple[str, ...]
    metrics: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    optimum: float | None = None
    solution: Vector | None = None
    average: bool = False


class Trace:
    """The columns of one run. A number that cannot be had at a point is NaN."""

    def __init__(
        self, oracle: Oracle, recording: Recording, judged_by: Lipschitz | None, keep_points: bool
    ) -> None:
        self._oracle = oracle
        self._recording = recording
        self._judged_by = judged_by
        self._keep_points = keep_points
        self._wants_measures = bool(set(MEASURES) & set(recording.built_in))
        self._wants_value = oracle.has_value and bool(set(VALUES) & set(recording.built_in))
        self._columns: dict[str, list[Any]] = {}
        self._rows = 0
        self._mean = NO_Y, NO_Y

    def add(
        self, iterate: Iterate, calls: int, seconds: float, passes: float | None
    ) -> dict[str, Any]:
        """Record a point, and return its row."""
        x, y = iterate.x, iterate.y
        row: dict[str, Any] = {"iteration": self._rows, "calls": calls, "time": seconds}
        if passes is not None:
            row["passes"] = passes
        row["feasible"] = is_feasible = self._is_feasible(x, y)
        row |= self._measured(x, y, is_feasible)
        row["bound"] = iterate.bound
        if self._recording.average:
            self._mean = iterate.mean or self._running_mean(x, y)
            of_mean = self._measured(*self._mean, self._is_feasible(*self._mean))
            row |= {name + AVERAGE: number for name, number in of_mean.items()}
            row["bound" + AVERAGE] = iterate.bound_of_mean
        if self._keep_points:
            points = zip("xy", self._oracle.forms.restore(x, y), strict=True)
            row |= {name: point for name, point in points if point is not None}
        for name, entry in row.items():
            self._columns.setdefault(name, []).append(entry)
        self._rows += 1
        return row

    def columns(self, with_bounds: bool) -> dict[str, Any]:
        """The trace as arrays. A bound that is infinite throughout is left out."""
        found = {}
        for name, entries in self._columns.items():
            if name in ("x", "y") and not isinstance(entries[0], np.ndarray):
                # Trees and modules stay as they are.
                found[name] = np.fromiter(entries, object, len(entries))
            elif name not in ("bound", "bound" + AVERAGE) or (
                with_bounds and min(entries) < math.inf
            ):
                found[name] = np.array(entries)
        return found

    def _running_mean(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """That of the method's points, without the start."""
        if self._rows <= 1:
            return x, y
        old_x, old_y = self._mean
        return old_x + (x - old_x) / self._rows, old_y + (y - old_y) / self._rows if y.size else y

    def _is_feasible(self, x: Vector, y: Vector) -> bool:
        X, Y = self._oracle.X, self._oracle.Y
        return X.domain.contains(x) and (Y is None or Y.domain.contains(y))

    def _measured(self, x: Vector, y: Vector, is_feasible: bool) -> dict[str, float]:
        oracle, recording, found = self._oracle, self._recording, dict[str, float]()
        if self._wants_measures:
            found |= dict.fromkeys(MEASURES, math.nan)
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
        if self._wants_measures or oracle.has_constraints:
            state = oracle.state(x, y)
            c = certificate_of(oracle, state, self._judged_by)
            found = {
                "residual": c.residual,
                "weak": max(c.weak_x, c.weak_y),
                "bregman": max(c.bregman_x, c.bregman_y),
                "gap": c.gap_x + c.gap_y,
            }
            if self._wants_value:
                found["value"] = oracle.objective(state, oracle.value_at(state)) or 0.0
        else:
            penalties = oracle.regions[0].value(x) - oracle.regions[1].value(y)
            found["value"] = oracle.value(x, y) + penalties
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
                f"the metric {name!r} raised {error!r} at row {self._rows}"
            ) from error


class MetricError(RuntimeError):
    """A user's metric has failed, which is no fault of the method."""
