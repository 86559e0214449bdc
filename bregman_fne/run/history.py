"""Who hears of a run's progress: its history, the user's callback and a progress bar."""

import time
from typing import Any

import numpy as np

from geometries.toolkit.extras import require

from ..oracle.base import Oracle, Stop
from ..result import Record
from .judge import Verdict
from .settings import Settings


class History:
    """Records each judged point, and shows it."""

    def __init__(self, oracle: Oracle, settings: Settings, title: str, started: float) -> None:
        self.oracle, self.settings = oracle, settings
        self.records: list[Record] = []
        self._bar: Any = None
        if settings.progress:
            self._bar = require("tqdm.auto", "progress").tqdm(unit=" calls", desc=title)
        self.started = started

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def enter(self, verdict: Verdict, best: Verdict) -> None:
        oracle, strong = self.oracle, verdict.strong
        point = oracle.restore(verdict.state) if self.settings.keep_points else ()
        self.records.append(Record(oracle.calls, self.seconds(), max(strong), *strong, *point))
        self.records[-1].value = oracle.report(verdict.state, None)["fun"]
        if self._bar is not None:
            self._bar.set_postfix_str(f"residual {max(best.strong):.2e}", refresh=False)
            self._bar.update(oracle.calls - self._bar.n)

    def call_back(self, verdict: Verdict) -> None:
        """Show the last entry to the callback, and raise Stop if it asks to."""
        if (callback := self.settings.callback) is None:
            return
        state, (x, y) = verdict.state, self.oracle.restore(verdict.state)
        grad_y = None if y is None else state.grad_y[: np.size(y)].copy()
        record = self.records[-1]._replace(x=x, y=y, grad_x=state.grad_x.copy(), grad_y=grad_y)
        record.value = self.records[-1].value
        try:
            wish = self.oracle.as_user(callback, record)
        except StopIteration:
            wish = True
        if isinstance(wish, bool | np.bool_) and wish:
            raise Stop("callback")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
