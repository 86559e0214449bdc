"""A run's trace: a dict of arrays with a row for each point. Its history is the same as records."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

Row = Mapping[str, Any]

_POINTS = ("x", "y")
# What a record may lack.
_OPTIONAL = ("value", "weak", "gap", "bregman", "passes")


class _Fields(NamedTuple):
    calls: int
    time: float
    residual: float
    strong_x: float
    strong_y: float
    x: Any = None
    y: Any = None
    grad_x: Any = None
    grad_y: Any = None


class Record(_Fields):
    """One judged point of a run: a named tuple of nine fields.

    They are `calls`, `time`, `residual`, `strong_x`, `strong_y`, `x`, `y`, `grad_x` and `grad_y`. A
    callback always receives the point and its gradients (as flat vectors). The history holds the
    point only with `keep_points=True`, and never the gradients.

    Attributes
    ----------
    value
        The objective with its penalties, if it is known. It is not a field, nor are the following.
    weak, gap, bregman
        The larger weak measure, the sum of the two gaps, and the larger Bregman measure. The last
        two need `measures=True`, and are taken each time the calls have grown by 5%.
    judging_calls
        How many of the `calls` were made only to judge points.
    passes
        Those over the data so far, if the problem has `data`.
    source
        What made the point: "start", the method or one of its routes, or a wrapper that `solve`
        puts around it, such as "polish".

    Examples
    --------
    >>> from bregman_fne import minimize
    >>> from geometries import Reals
    >>> result = minimize(None, lambda x: x - 3, Reals(1))
    >>> result.history[0].residual
    3.0
    """

    value: float | None = None
    weak: float | None = None
    gap: float | None = None
    bregman: float | None = None
    judging_calls: int = 0
    passes: float | None = None
    source: str = ""

    @property
    def own_calls(self) -> int:
        """The calls that the method itself had made."""
        return self.calls - self.judging_calls


def trace_of(rows: Iterable[Row]) -> dict[str, Any]:
    """The `rows` as columns. A number that a row lacks is NaN."""
    rows, trace = list(rows), {}
    for name in dict.fromkeys(name for row in rows for name in row):
        entries = [math.nan if (entry := row.get(name)) is None else entry for row in rows]
        if name in _POINTS and not isinstance(entries[0], np.ndarray):
            # Trees and modules stay as they are.
            trace[name] = np.fromiter(entries, object, len(entries))
        else:
            trace[name] = np.array(entries)
    return trace


def record_of(row: Row) -> Record:
    numbers = (row.get(name, math.nan) for name in ("residual", "strong_x", "strong_y"))
    record = Record(row["calls"], row["time"], *numbers, *map(row.get, _POINTS))
    vars(record).update({name: row.get(name) for name in _OPTIONAL})
    record.judging_calls = row["calls"] - row.get("own_calls", row["calls"])
    record.source = row["source"]
    return record


def records_of(trace: Mapping[str, Any], method: str) -> list[Record]:
    """An experiment's trace names no sources, since all rows but the first are its `method`'s."""
    columns = {name: c if name in _POINTS else c.tolist() for name, c in trace.items()}
    if "source" in columns:
        for name in columns.keys() & _OPTIONAL:
            columns[name] = [None if math.isnan(entry) else entry for entry in columns[name]]
    elif columns:
        columns["source"] = ["start", *[method] * (len(columns["calls"]) - 1)]
    rows = zip(*columns.values(), strict=True)
    return [record_of(dict(zip(columns, row, strict=True))) for row in rows]


def row_of(record: Record) -> Row:
    """The inverse of `record_of`."""
    always = ("time", "residual", "weak", "bregman", "gap", "value", "calls", "own_calls", "source")
    row = {name: getattr(record, name) for name in (*always, "strong_x", "strong_y")}
    further = {name: getattr(record, name) for name in ("passes", *_POINTS)}
    return row | {name: entry for name, entry in further.items() if entry is not None}
