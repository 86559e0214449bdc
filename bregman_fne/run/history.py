"""Who hears of a run's progress: its history, the user's callback and a progress bar."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import NonFiniteError

from ..certificate import certificate_of
from ..oracle.base import Oracle, State, Stop
from ..result import Record
from .judge import Verdict
from .settings import Settings

# The measures that cost work are taken each time the calls have grown by this factor.
_GROWTH = 1.05


class History:
    """Records each judged point, and shows it."""

    def __init__(self, oracle: Oracle, settings: Settings, title: str, started: float) -> None:
        self.oracle, self.settings = oracle, settings
        self.records: list[Record] = []
        self._bar: Any = None
        if settings.progress:
            self._bar = require("tqdm.auto", "progress").tqdm(unit=" calls", desc=title)
        self.started, self._due = started, 0.0
        # The first two get values as they go, and the theorem's count has no room for more.
        self._asks_values = title not in ("auto", "quasi-newton", "theory")

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def enter(self, verdict: Verdict, best: Verdict) -> None:
        oracle, strong = self.oracle, verdict.strong
        point = oracle.restore(verdict.state) if self.settings.keep_points else ()
        self.records.append(Record(oracle.calls, self.seconds(), max(strong), *strong, *point))
        record = self.records[-1]
        record.value = oracle.report(verdict.state, verdict.value)["fun"]
        record.judging_calls, record.weak = oracle.judging, max(verdict.weak)
        if self.settings.measures and (verdict.proven or oracle.calls >= self._due):
            self._due = _GROWTH * oracle.calls
            with suppress(NonFiniteError, Stop):
                self._measure(record, verdict.state)
        if self._bar is not None:
            self._bar.set_postfix_str(f"residual {max(best.strong):.2e}", refresh=False)
            self._bar.update(oracle.calls - self._bar.n)

    def _measure(self, record: Record, state: State) -> None:
        oracle = self.oracle
        found = certificate_of(oracle, state, self.settings.judged_by)
        record.gap, record.bregman = (
            found.gap_x + found.gap_y,
            max(found.bregman_x, found.bregman_y),
        )
        if record.value is None and oracle.has_value and self._asks_values:
            with oracle.judged(), oracle.aside():
                record.value = oracle.report(state, oracle.value_at(state))["fun"]

    def call_back(self, verdict: Verdict) -> None:
        """Show the last entry to the callback, and raise Stop if it asks to."""
        if (callback := self.settings.callback) is None:
            return
        state, (x, y) = verdict.state, self.oracle.restore(verdict.state)
        grad_y = None if y is None else state.grad_y[: np.size(y)].copy()
        record = self.records[-1]._replace(x=x, y=y, grad_x=state.grad_x.copy(), grad_y=grad_y)
        vars(record).update(vars(self.records[-1]))
        try:
            wish = self.oracle.as_user(callback, record)
        except StopIteration:
            wish = True
        if isinstance(wish, bool | np.bool_) and wish:
            raise Stop("callback", state=None if verdict.proven else state)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
