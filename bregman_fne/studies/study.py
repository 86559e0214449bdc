"""The outcome of `compare` or `experiment`, as a table and as a plot."""

import html
import math
import operator
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries.toolkit.inputs import as_positive

from ..display import html_table
from ..plotting.curves import (
    COSTS,
    Curve,
    Reference,
    View,
    curve_of,
    name_of,
    pooled,
    power_of,
    reference_of,
    require_known,
)
from ..plotting.runs import label_of, plot_profile, plot_runs
from ..plotting.theory import plot_growth, plot_paths
from ..result import Result

_CHOICES = ("problem", "run", "x", "y", "method", "options", "seed", "start")
# The table's columns after the choices, with their headings and formats.
_FIGURES = {
    "status": ("status", ""),
    "iterations": ("iterations", ","),
    "calls": ("calls", ","),
    "own_calls": ("own", ","),
    "time": ("seconds", ".3g"),
    "value": ("value", ".8g"),
    "residual": ("residual", ".1e"),
    "bregman": ("bregman", ".1e"),
    "gap": ("gap", ".1e"),
    "metrics": ("metrics", ""),
    "constants": ("constants", ""),
    "omega_x": ("Ω x", ".3g"),
    "omega_y": ("Ω y", ".3g"),
}
# Calls are drawn against this many tolerances by default.
_LEVELS = 15
# Three entries are weights if their sum varies by less than this fraction.
_SAME_SUM = 1e-6
_UNLIKE_MEASURES = (
    "The residuals are measured with each problem's own constants, which differ. For one measure, "
    "give one problem and several geometries."
)


def _grouped(choices: Sequence[dict[str, Any]], *ignored: str) -> list[list[int]]:
    """The rows that agree in all but the `ignored` choices."""
    groups: dict[str, list[int]] = {}
    for k, choice in enumerate(choices):
        groups.setdefault(repr([c for c in choice.items() if c[0] not in ignored]), []).append(k)
    return list(groups.values())


def _identity(record: dict[str, Any]) -> list[Any]:
    return [record.get("asked" if key == "method" else key) for key in _CHOICES]


def _labels(choices: Sequence[dict[str, Any]]) -> list[str]:
    """A name for each, from the choices that vary."""
    varied = [key for key in _CHOICES if len({repr(c.get(key)) for c in choices}) > 1]
    varied = varied or ["run" if "run" in choices[0] else "method"]
    return [label_of(choice, varied) for choice in choices]


def _name_the_runs(choices: list[dict[str, Any]]) -> None:
    """A run's name stands for its method and geometries, unless those vary under that name."""
    for choice in choices:
        choice.setdefault("run", choice["method"])
    for rows in _grouped([{"run": choice["run"]} for choice in choices]):
        for key in ("x", "y", "method"):
            own = [choices[k].pop(key, None) for k in rows]
            for k, choice in zip(rows, own, strict=True):
                choices[k]["run"] += f", {key}: {choice}" * (len(set(own)) > 1)


def _cost(result: Result, against: str) -> float:
    return float(
        len(result.trace["calls"]) - 1 if against == "iteration" else getattr(result, against)
    )


def _final(result: Result, show: str | None) -> float:
    """The last of the metric `show`, or else the residual; infinite for a run that broke down."""
    has_broken_down = result.is_experiment and not result.trace["feasible"][-1]
    if result.status == "error" or has_broken_down or (show and show not in result.trace):
        return math.inf
    number = float(result.trace[show][-1]) if show else result.certificate.residual
    return math.inf if math.isnan(number) else abs(number) if show == "excess" else number


def _calls_to(curves: Sequence[Curve], level: float) -> float:
    """The median of the costs at which the `curves` first fall to `level`."""
    return statistics.median(
        float(np.where(c.heights <= level, c.costs, math.inf).min()) for c in curves
    )


def _levels(groups: Sequence[Sequence[Curve]]) -> Any:
    heights = np.concatenate([curve.heights[1:] for curves in groups for curve in curves])
    heights = heights[np.isfinite(heights) & (heights > 0)]
    return np.geomspace(heights.min(), heights.max(), _LEVELS)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Runs of one problem or several. Printing it gives a table.

    Attributes
    ----------
    results
        A `Result` for each run. One that raised has status "error", and its best point if any.
    records
        A dict of scalars for each run, ready for `pandas.DataFrame`.

    Examples
    --------
    >>> from bregman_fne import compare
    >>> from bregman_fne.studies import matrix_game
    >>> study = compare(matrix_game(np.eye(2)), method=["auto", "mirror-prox"])
    >>> [record["success"] for record in study.records]
    [True, True]
    """

    results: list[Result]
    records: list[dict[str, Any]]

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, key: str | int) -> Result:
        """The result in this row, or the one with this name: in `runs`, or else its method's."""
        if not isinstance(key, str):
            return self.results[operator.index(key)]
        names = [r.get("run", r.get("asked", r["method"])) for r in self.records]
        if key not in names:
            raise KeyError(f"no run is called {key!r}; the names are {list(dict.fromkeys(names))}")
        if (count := names.count(key)) > 1:
            raise KeyError(f"{count} runs are called {key!r}; use best(), or a row's number")
        return self.results[names.index(key)]

    def __add__(self, other: "Study") -> "Study":
        """The rows of both. A run that would repeat another's name and choices gets a prime."""
        if not isinstance(other, Study):
            return NotImplemented
        records = list(self.records)
        for record in other.records:
            while _identity(record) in map(_identity, records):
                name = record.get("run", record.get("asked", record["method"]))
                record = record | {"run": f"{name}′"}
            records.append(record)
        return Study(self.results + other.results, records)

    def _choices(self) -> list[dict[str, Any]]:
        """What was chosen for each run. A method's fallbacks were not, and its options count as
        part of its name where it has several."""
        choices = [
            {key: r[key] for key in _CHOICES if key in r} | {"method": r.get("asked", r["method"])}
            for r in self.records
        ]
        for rows in _grouped(choices, "options", "seed", "start"):
            options = [choices[k].pop("options", "") for k in rows]
            for k, own in zip(rows, options, strict=True):
                choices[k]["method"] += f", {own}" * (len(set(options)) > 1)
        if any("run" in choice for choice in choices):
            _name_the_runs(choices)
        return choices

    def best(
        self, against: str = "own_calls", *, show: str | None = None, over: str | None = None
    ) -> "Study":
        """The study of each method's best options, on each problem and in each geometry.

        They are those that converge at the least cost, or else that end with the least residual;
        or, given `show`, with the least of that metric. Over several starts or seeds the medians
        decide, and every such row is kept. `over="start"` picks the best start instead, which is
        the default if no options were tried.
        """
        require_known(against, show or "residual", self.results)
        over = over or ("options" if any("options" in r for r in self.records) else "start")
        if over not in ("options", "start"):
            raise ValueError(f'over must be "options" or "start", got {over!r}')

        def merit(rows: Sequence[int]) -> tuple[float, float]:
            runs = [self.results[k] for k in rows]
            costs = (_cost(r, against) if r.success and not show else math.inf for r in runs)
            return statistics.median(costs), statistics.median(_final(r, show) for r in runs)

        choices = [
            {key: r.get(key) for key in _CHOICES} | {"method": r.get("asked", r["method"])}
            for r in self.records
        ]
        pooling = ("seed", "start") if over == "options" else ("seed",)
        settings, kept = _grouped(choices, *pooling), []
        for rows in _grouped(choices, over, *pooling):
            kept += min((own for own in settings if own[0] in rows), key=merit)
        return Study(
            [self.results[k] for k in sorted(kept)], [self.records[k] for k in sorted(kept)]
        )

    def plot(
        self,
        against: str = "calls",
        ax: Any = None,
        *,
        show: str = "residual",
        over: str | Iterable[str] = ("start", "seed"),
        least: bool | None = None,
        average: bool = False,
        optimum: float | None = None,
        slopes: bool = False,
    ) -> Any:
        """Plot each run as `Result.plot` does, and return the first axes.

        Colour, dash and panel each stand for one choice that varies. Given one `ax`, all runs go
        there, and an array of axes holds the panels.
        An experiment's bound is drawn dashed beside the "excess", or in a game beside the "gap".

        Parameters
        ----------
        against
            "calls", "own_calls" or "time"; or "iteration", in an experiment.
        show
            A measure, "value", "excess", or the name of an experiment's metric.
        over
            Runs that differ only in these choices are drawn as a median in a band of quartiles. If
            the problems are seeds of one, add "problem".
        least
            Whether to draw the least so far. By default `compare` does, and `experiment` does not.
        average
            Show the running average's metric, which `experiment(..., average=True)` records.
        optimum
            What "excess" is measured from. Without one it is the least value at which a run
            converged. If none did, the curves stop where the best run's own progress hides the
            rest.
        slopes
            Put in the legend each curve's slope on logarithmic axes, over their second half.
        """
        view = View(against, show, least, average, optimum)
        choices, groups, curves = self._curves(view, over)
        results = [self.results[rows[0]] for rows in groups]
        marks = [self.records[rows[0]].get("mark", "") for rows in groups]
        return plot_runs(choices, curves, results, marks, view, ax, slopes)

    def slopes(
        self, against: str = "calls", *, show: str = "residual", average: bool = False
    ) -> dict[str, float]:
        """The slopes that `plot` would show, by the choices that tell the curves apart.

        One is NaN if its curve falls by a constant factor a step, and so follows no power.
        """
        choices, _, groups = self._curves(View(against, show, average=average), ("start", "seed"))
        curves = map(pooled, groups)
        slopes = (power_of(curve.costs, curve.heights) for curve in curves)
        return dict(zip(_labels(choices), slopes, strict=True))

    def plot_cost(
        self, against: str = "dimension", ax: Any = None, *, show: str = "residual", tol: Any = None
    ) -> Any:
        """Plot the calls until `show` first falls to `tol`, with fitted slopes; return the axes.

        `against="dimension"` takes one `tol`, and joins the study's problems by the dimension of x.
        `against="tol"` takes several, or by default the range that the runs cover.
        """
        if against not in ("dimension", "tol"):
            raise ValueError(f'against must be "dimension" or "tol", got {against!r}')
        choices, groups, curves = self._curves(View("own_calls", show), ("start", "seed"))
        lines: dict[str, tuple[Any, Any]] = {}
        if against == "tol":
            levels = _levels(curves) if tol is None else np.sort(np.ravel(tol))
            for label, own in zip(_labels(choices), curves, strict=True):
                lines[label] = levels, np.array([_calls_to(own, level) for level in levels])
            return plot_growth(
                lines, f"ε, for the {name_of(show)}", COSTS["own_calls"], ax, inverts_x=True
            )
        level = as_positive(tol, 'tol, with against="dimension",')
        sizes = [self.records[rows[0]]["dimension"] for rows in groups]
        rest = [{key: c for key, c in choice.items() if key != "problem"} for choice in choices]
        for rows in _grouped(rest):
            rows.sort(key=sizes.__getitem__)
            costs = np.array([_calls_to(curves[k], level) for k in rows])
            lines[_labels(rest)[rows[0]]] = [sizes[k] for k in rows], costs
        return plot_growth(
            lines, "dimension", f"calls until the {name_of(show)} is {level:g}", ax, False
        )

    def plot_trajectories(self, player: str | None = None, ax: Any = None) -> Any:
        """Plot an experiment's points, which `keep_points=True` keeps, and return the axes.

        A `player`, "x" or "y", is drawn in the plane if it has two entries, and on the triangle if
        it has three weights. By default it is x; or x against y, if each has one entry.
        """
        if player not in (None, "x", "y"):
            raise ValueError(f'player must be "x" or "y", got {player!r}')
        paths, name, labels = {}, player or "x", ["x", "y"]
        for label, result in zip(_labels(self._choices()), self.results, strict=True):
            if result.status == "error" and not result.is_experiment:
                continue
            if name not in (trace := result.trace):
                raise ValueError(f"no {name} was kept; use experiment(..., keep_points=True)")
            points = trace[name].reshape(len(trace[name]), -1)
            if player is None and points.shape[1] == 1 and "y" in trace:
                points = np.column_stack([points, trace["y"].reshape(len(points), -1)])
            else:
                labels = [f"{name}[{k}]" for k in range(points.shape[1])]
            is_weights = (
                points.shape[1] == 3
                and np.ptp(points[trace["feasible"]].sum(axis=1)) < _SAME_SUM * points[0].sum()
            )
            if not (points.shape[1] == len(labels) == 2 or (is_weights and len(labels) == 3)):
                raise ValueError(f"{name} must have two entries, or three with a fixed sum")
            paths[label] = points[np.isfinite(points).all(axis=1)]
        if not paths:
            raise ValueError(f"no run has any points: {self.results[0].message}")
        return plot_paths(paths, labels, len(labels) == 3, ax)

    def _curves(
        self, view: View, over: str | Iterable[str]
    ) -> tuple[list[dict[str, Any]], list[list[int]], list[list[Curve]]]:
        """Group the runs that differ only `over` some choices: the others, the rows, the curves."""
        require_known(view.against, view.show, self.results)
        names = [over] if isinstance(over, str) else list(over)
        if not set(names) <= {"problem", "start", "seed"}:
            raise ValueError(f'over must hold only "problem", "start" and "seed", got {over!r}')
        choices, results = self._choices(), self.results
        references: dict[int, Reference] = {}
        for rows in _grouped([{"problem": choice.get("problem")} for choice in choices]):
            references |= dict.fromkeys(
                rows, reference_of([results[k] for k in rows], view.optimum)
            )
        groups = [[k for k in rows if results[k].trace] for rows in _grouped(choices, *names)]
        groups = list(filter(None, groups))
        return (
            [
                {key: c for key, c in choices[rows[0]].items() if key not in names}
                for rows in groups
            ],
            groups,
            [[curve_of(results[k], view, references[k]) for k in rows] for rows in groups],
        )

    def profile(self, against: str = "calls", ax: Any = None) -> Any:
        """Plot the performance profile of Dolan and Moré, and return the axes.

        Each pair of a problem and a start is a task. A run that failed never counts as solved.
        """
        require_known(against, results=self.results)
        costs: dict[str, dict[Any, float]] = {}
        for choice, result in zip(self._choices(), self.results, strict=True):
            task = choice.pop("problem", 0), choice.pop("start"), choice.pop("seed", None)
            name = label_of(
                choice, [k for k in choice if self._varies(k) or k in ("run", "method")]
            )
            costs.setdefault(name, {})[task] = (
                _cost(result, against) if result.success else math.inf
            )
        tasks = dict.fromkeys(task for own in costs.values() for task in own)
        table = {name: [own.get(task, math.inf) for task in tasks] for name, own in costs.items()}
        return plot_profile(table, against, ax)

    def _varies(self, key: str) -> bool:
        return len({record.get(key) for record in self.records}) > 1

    def _table(self) -> tuple[list[list[str]], list[str]]:
        """The cells, heading first, and the footnotes."""
        columns = {key: (key, "") for key in _CHOICES if key != "start" or self._varies(key)}
        columns = {
            key: how
            for key, how in (columns | _FIGURES).items()
            if any(r.get(key, "") != "" for r in self.records)
        }
        notes = list(dict.fromkeys(record["note"] for record in self.records if record["note"]))
        cells = [[heading for heading, _ in columns.values()] + [""]]
        has_several = len({record.get("asked") for record in self.records}) > 1
        for record in self.records:
            # The method that "auto" chose may also have a row of its own.
            if has_several and record.get("asked") == "auto" and record["method"] != "auto":
                record = record | {"method": f"auto: {record['method']}"}
            row = [
                "-" if record.get(k) is None else format(record[k], f)
                for k, (_, f) in columns.items()
            ]
            cells.append([*row, f"[{notes.index(record['note']) + 1}]" if record["note"] else ""])
        footnotes = [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
        if len({record["measured by"] for record in self.records if "measured by" in record}) > 1:
            footnotes.append(_UNLIKE_MEASURES)
        return cells, footnotes

    def __repr__(self) -> str:
        if not self.records:
            return "Study(no runs)"
        cells, notes = self._table()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(lines + notes)

    def _repr_html_(self) -> str:
        cells, notes = self._table()
        return html_table(*cells) + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
