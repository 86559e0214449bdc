"""Compare points by their values, where stationarity cannot tell them apart."""

import math
from contextlib import suppress

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.sampling import extent, nearby

from ..oracle.base import Oracle
from ..oracle.state import State

# A way down is sought this fraction of the set's extent away, which a flat top does not hide.
_REACH = 0.1
# Values that differ by less than this many rounding errors are the same.
_SAME = 100
# Simpson's rule is trusted to this fraction of the largest slope.
_QUADRATURE_ERROR = 0.1


def rise_between(oracle: Oracle, old: State, new: State) -> tuple[float, float]:
    """The objective at `new` less that at `old`, and its error. Simpson's rule may stand in."""
    of_penalties = oracle.penalty_at(new) - oracle.penalty_at(old)
    if oracle.has_value:
        after, before = oracle.value_at(new), oracle.value_at(old)
        return after - before + of_penalties, _SAME * oracle.precision * abs(before)
    dx, dy = new.x - old.x, new.y - old.y
    middle = oracle.state(old.x + dx / 2, old.y + dy / 2 if dy.size else old.y)
    slopes = np.array([s.grad_x @ dx + s.grad_y @ dy for s in (old, middle, new)])
    rise = float(slopes @ [1, 4, 1]) / 6
    return rise + of_penalties, _QUADRATURE_ERROR * float(np.abs(slopes).max())


def is_lower(oracle: Oracle, new: State, old: State, by: float = 0.0) -> bool:
    """Whether the most that y can make of F is lower, `by` so much, at `new` than at `old`."""
    rise, error = rise_between(oracle, old, new)
    if oracle.Y is not None:
        gaps = [oracle.regions[1].gap(state.y, -state.grad_y) for state in (new, old)]
        rise += gaps[0] - gaps[1] if max(gaps) < math.inf else 0.0
    return rise < -max(error, by)


def way_down(oracle: Oracle, state: State) -> State:
    """A state beside the stationary `state`, from which descent can leave a top or a saddle."""
    X, rng, found = oracle.X.domain, np.random.default_rng(0), []
    ahead = nearby(X, state.x, _REACH * extent(X, state.x), rng)
    for x in (ahead, 0.5 * (state.x + X.project(3 * state.x - 2 * ahead))):
        with suppress(NonFiniteError), oracle.caller.tentatively():
            found.append(oracle.state(x, state.y))
    if not found:
        raise NonFiniteError("the functions are undefined beside the start")
    # At an inflection, only one of the two sides falls.
    return min(found, key=lambda s: float(s.grad_x @ (s.x - state.x)))
