"""The outcome of `compare`, as a table and as a plot."""

import html
from dataclasses import dataclass
from typing import Any

from ..plotting import plot_histories
from ..result import Result

_CHOICES = ("x", "y", "method", "start")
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
    """Runs of one problem. Printing it gives a table.

    Attributes
    ----------
    results
        A `Result` for each run. One that raised has status "error", and its best point if any.
    records
        A dict of scalars for each run, ready for `pandas.DataFrame`.
    """

    results: list[Result]
    records: list[dict[str, Any]]

    def plot(self, against: str = "calls", ax: Any = None) -> Any:
        """Plot each run's best residual so far against "calls" or "time", and return the axes."""
        varied = [key for key in _CHOICES if self._varies(key)] or ["method"]
        runs = [
            (", ".join(f"{key}: {record[key]}" for key in varied), result.history)
            for record, result in zip(self.records, self.results, strict=True)
            if result.history
        ]
        return plot_histories(runs, against, ax)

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
                "-" if record[k] is None else format(record[k], f) for k, (_, f) in columns.items()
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
        (heading, *body), notes = self._table()

        def row(tag: str, cells: list[str]) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            )

        table = f"<table>{row('th', heading)}{''.join(row('td', cells) for cells in body)}</table>"
        return table + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
