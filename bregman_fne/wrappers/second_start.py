"""Search again if the start that the library chose is stationary already.

The centre of a set is often a saddle or a top by symmetry, as zero is in a factorisation.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from geometries.toolkit.inputs import NonFiniteError

from ..oracle.budget import Stop
from ..probes.descent import is_lower, way_down
from ..run.history import History
from ..run.judge import Judge
from ..run.loop import Ending
from ..run.verdict import Candidate, Verdict

SECOND_START = "second-start"


def with_second_start(
    search_from: Callable[[Verdict], Ending], first: Verdict, judge: Judge, history: History
) -> Ending:
    """The end of a search from `first`, or of one from beside it if that gets lower."""
    oracle, ending = judge.oracle, search_from(first)
    found = ending.verdict
    has_moved = not np.array_equal(found.state.x, first.state.x)
    if has_moved or not (found.proven and oracle.start_was_chosen):
        return ending
    with suppress(Stop, NonFiniteError):
        beside = Candidate(way_down(oracle, found.state), SECOND_START)
        second = search_from(judge.measure(beside))
        if second.status == "unbounded" or is_lower(oracle, second.verdict.state, found.state):
            return second
    history.record(found, found)
    return ending
