"""Who hears of a run's progress: its history, the user's callback and a progress bar."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import NonFiniteError

from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..trace import record_of
from .columns import measures_at, points_of
from .settings import Settings
from .verdict import Verdict

# The measures that cost work are taken each time the calls have grown by this factor.
_MEASURE_AFTER_GROWTH = 1.05


class History:
    """Records each judged point, and shows it.

    Parameters
    ----------
    title
        The name on the progress bar.
    started
        When the run began, by `time.perf_counter`.
    asks_values
        Whether `measures=True` may spend calls on values that the method did not ask for.
    """

    def __init__(
        self, oracle: Oracle, settings: Settings, title: str, started: float, asks_values: bool
    ) -> None:
        self.rows: list[dict[str, Any]] = []
        self._oracle = oracle
        self._settings = settings
        self._started = started
        self._asks_values = asks_values
        self._measure_at = 0.0
        self._bar: Any = None
        if settings.progress:
            self._bar = require("tqdm.auto", "progress").tqdm(unit=" calls", desc=title)

    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def record(self, verdict: Verdict, best: Verdict) -> Verdict:
        """Add a row, and return `verdict` with any value that was asked for on its behalf."""
        oracle, state, calls = self._oracle, verdict.state, self._oracle.budget.calls
        row: dict[str, Any] = {"time": self.seconds(), "residual": verdict.residual}
        row |= {"weak": max(verdict.weak), "bregman": None, "gap": None}
        row |= {"value": oracle.objective(state, verdict.value), "calls": calls}
        row |= {"own_calls": oracle.budget.own_calls, "source": verdict.source}
        row["strong_x"], row["strong_y"] = verdict.strong
        if (passes := oracle.source.passes) is not None:
            row["passes"] = passes
        if self._settings.keep_points:
            row |= points_of(oracle, state.x, state.y)
        self.rows.append(row)
        if self._settings.measures and (verdict.proven or calls >= self._measure_at):
            self._measure_at = _MEASURE_AFTER_GROWTH * calls
            with suppress(NonFiniteError, Stop):
                row |= measures_at(oracle, state, self._settings.judged_by, ("gap", "bregman"))
                if row["value"] is None and oracle.has_value and self._asks_values:
                    with oracle.budget.judging(), oracle.caller.aside():
                        verdict = replace(verdict, value=oracle.value_at(state))
                    row["value"] = oracle.objective(state, verdict.value)
        if self._bar is not None:
            self._bar.set_postfix_str(f"residual {best.residual:.2e}", refresh=False)
            self._bar.update(oracle.budget.calls - self._bar.n)
        return verdict

    def callback_asks_to_stop(self, verdict: Verdict) -> bool:
        """Show the callback the last record, with the point and the gradients of its `verdict`."""
        callback = self._settings.callback
        if callback is None:
            return False
        state, last = verdict.state, record_of(self.rows[-1])
        x, y = self._oracle.forms.restore(state.x, state.y)
        grad_y = None if y is None else state.grad_y[: np.size(y)].copy()
        shown = last._replace(x=x, y=y, grad_x=state.grad_x.copy(), grad_y=grad_y)
        vars(shown).update(vars(last))
        try:
            answer = self._oracle.caller.as_user(callback, shown)
        except StopIteration:
            # This is how a callback stops SciPy's solvers.
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
