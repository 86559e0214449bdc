"""What a result's message adds to the advice for its status."""

from collections.abc import Iterator

import numpy as np

from ..oracle.state import State
from ..result import ADVICE
from ..run.criteria import DEFAULT_TOL
from ..run.judge import Judge
from ..run.loop import Ending

# Multipliers are large beyond this norm, in the units that would balance the objective at the
# start.
_LARGE_MULTIPLIERS = 1e3


def notes_on(ending: Ending, judge: Judge, start: State) -> Iterator[str]:
    oracle, verdict = judge.oracle, ending.verdict
    tol = max(verdict.tol or (0.0,))
    if judge.criterion.is_open_ended and tol > DEFAULT_TOL:
        yield (
            f"Rounding does not allow {DEFAULT_TOL:g}, so the default tol was loosened to "
            f"{tol:.3g}."
        )
    if verdict.proven and verdict.answer.note:
        yield verdict.answer.note
    if verdict.proven and oracle.start_was_chosen and np.array_equal(verdict.state.x, start.x):
        yield (
            "The run never left the default start, which is stationary. If F is not convex, give "
            "another x0."
        )
    if oracle.caller.undefined and ending.status in ("stalled", "not_smooth", "max_calls"):
        yield f"Also: {ADVICE['non_finite']}"
    has_large_multipliers = (
        oracle.has_constraints and oracle.adversary.norm(verdict.state.y) > _LARGE_MULTIPLIERS
    )
    if has_large_multipliers and ending.status in ("stalled", "rounding", "max_calls"):
        yield (
            "The multipliers have grown large, and no multiplier seems to exist: at this point a "
            "constraint's gradient vanishes, or depends on the others'. Rewrite or relax it."
        )
