"""The outcome of `compare`, as a table and as a plot."""

import html
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..display import html_table
from ..plotting.curves import best_value, curve_of, require_known
from ..plotting.runs import plot_profile, plot_runs
from ..result import Result

_CHOICES = ("problem", "x", "y", "method", "options", "seed", "start")
# The table's columns after the choices, with their headings and formats.
_FIGURES = {
    "status": ("status", ""),
    "calls": ("calls", ","),
    "own_calls": ("own", ","),
    "time": ("seconds", ".3g"),
    "value": ("value", ".8g"),
    "residual": ("residual", ".1e"),
    "omega_x": ("Ω x", ".3g"),
    "omega_y": ("Ω y", ".3g"),
}


def _grouped(choices: Sequence[dict[str, Any]], *ignored: str) -> list[list[int]]:
    """The rows that agree in all but the `ignored` choices."""
    groups: dict[str, list[int]] = {}
    for k, choice in enumerate(choices):
        groups.setdefault(repr([c for c in choice.items() if c[0] not in ignored]), []).append(k)
    return list(groups.values())


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Runs of one problem or several. Printing it gives a table.

    Attributes
    ----------
    results
        A `Result` for each run. One that raised has status "error", and its best point if any.
    records
        A dict of scalars for each run, ready for `pandas.DataFrame`.
    """

    results: list[Result]
    records: list[dict[str, Any]]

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
        return choices

    def best(self, against: str = "own_calls") -> "Study":
        """The study of each method's best options, on each problem and in each geometry.

        They are those that converge at the least cost, or else that end with the least residual.
        Over several starts or seeds the medians decide, and every such row is kept.
        """
        require_known(against)

        def merit(rows: Sequence[int]) -> tuple[float, float]:
            runs = [self.results[k] for k in rows]
            costs = (getattr(r, against) if r.success else math.inf for r in runs)
            left = (r.certificate.residual if r.status != "error" else math.inf for r in runs)
            return statistics.median(costs), statistics.median(
                s if s >= 0 else math.inf for s in left
            )

        choices = [
            {key: r.get(key) for key in _CHOICES} | {"method": r.get("asked", r["method"])}
            for r in self.records
        ]
        settings, kept = _grouped(choices, "seed", "start"), []
        for rows in _grouped(choices, "options", "seed", "start"):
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
    ) -> Any:
        """Plot each run as `Result.plot` does, and return the first axes.

        Colour, dash and panel each stand for one choice that varies. Given `ax`, all runs go there.
        "excess" is measured from the least value at which a run on the same problem converged.
        Runs that differ only in the choices named by `over` are drawn as a median in a band of
        quartiles; if the problems are seeds of one, add "problem".
        """
        require_known(against, show)
        names = [over] if isinstance(over, str) else list(over)
        if not set(names) <= {"problem", "start", "seed"}:
            raise ValueError(f'over must hold only "problem", "start" and "seed", got {over!r}')
        choices, results = self._choices(), self.results
        values = {
            k: best_value(
                [
                    r
                    for c, r in zip(choices, results, strict=True)
                    if c.get("problem") == own.get("problem")
                ]
            )
            for k, own in enumerate(choices)
        }
        groups = [[k for k in rows if results[k].history] for rows in _grouped(choices, *names)]
        groups = list(filter(None, groups))
        return plot_runs(
            [
                {key: c for key, c in choices[rows[0]].items() if key not in names}
                for rows in groups
            ],
            [[curve_of(results[k], against, show, values[k]) for k in rows] for rows in groups],
            [results[rows[0]] for rows in groups],
            [self.records[rows[0]].get("mark", "") for rows in groups],
            against,
            ax,
            show,
        )

    def profile(self, against: str = "calls", ax: Any = None) -> Any:
        """Plot the performance profile of Dolan and Moré, and return the axes.

        Each pair of a problem and a start is a task. A run that failed never counts as solved.
        """
        require_known(against)
        costs: dict[str, dict[Any, float]] = {}
        for choice, result in zip(self._choices(), self.results, strict=True):
            task = choice.pop("problem", 0), choice.pop("start"), choice.pop("seed", None)
            name = ", ".join(
                f"{k}: {v}" for k, v in choice.items() if self._varies(k) or k == "method"
            )
            costs.setdefault(name, {})[task] = (
                getattr(result, against) if result.success else math.inf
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
            if any(key in r for r in self.records)
        }
        notes = list(dict.fromkeys(record["note"] for record in self.records if record["note"]))
        cells = [[heading for heading, _ in columns.values()] + [""]]
        for record in self.records:
            row = [
                "-" if record.get(k) is None else format(record[k], f)
                for k, (_, f) in columns.items()
            ]
            cells.append([*row, f"[{notes.index(record['note']) + 1}]" if record["note"] else ""])
        return cells, [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]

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
