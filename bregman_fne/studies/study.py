"""The outcome of `compare`, as a table and as a plot."""

import html
import math
from dataclasses import dataclass
from typing import Any

from ..display import html_table
from ..plotting import plot_profile, plot_runs, require_known
from ..result import Result

_CHOICES = ("problem", "x", "y", "method", "start")
# The table's columns after the choices, with their headings and formats.
_FIGURES = {
    "status": ("status", ""),
    "calls": ("calls", ","),
    "time": ("seconds", ".3g"),
    "value": ("value", ".8g"),
    "residual": ("residual", ".1e"),
    "omega_x": ("Ω x", ".3g"),
    "omega_y": ("Ω y", ".3g"),
}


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
        """What was chosen for each run. A method's fallbacks were not."""
        return [
            {key: r[key] for key in _CHOICES if key in r} | {"method": r.get("asked", r["method"])}
            for r in self.records
        ]

    def plot(self, against: str = "calls", ax: Any = None, *, show: str = "residual") -> Any:
        """Plot each run as `Result.plot` does, and return the first axes.

        Colour, dash and panel each stand for one choice that varies. Given `ax`, all runs go there.
        "excess" is measured from the least value at which a run on the same problem converged.
        """
        runs = [(c, r) for c, r in zip(self._choices(), self.results, strict=True) if r.history]
        return plot_runs([c for c, _ in runs], [r for _, r in runs], against, ax, show)

    def profile(self, against: str = "calls", ax: Any = None) -> Any:
        """Plot the performance profile of Dolan and Moré, and return the axes.

        Each pair of a problem and a start is a task. A run that failed never counts as solved.
        """
        require_known(against)
        costs: dict[str, dict[Any, float]] = {}
        for choice, result in zip(self._choices(), self.results, strict=True):
            task = choice.pop("problem", 0), choice.pop("start")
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
