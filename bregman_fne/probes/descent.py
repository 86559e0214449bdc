"""Compare points by their values, where stationarity cannot tell them apart."""

import math
from contextlib import suppress

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent, nearby

from ..oracle.base import Oracle, State

# A way down is sought this share of the set's extent away, which a flat top does not hide.
_REACH = 0.1
# Values that differ by less than this many rounding errors are the same.
_SAME = 100


def _rise(oracle: Oracle, new: State, old: State) -> tuple[float, float]:
    """F at `new` less F at `old`, by Simpson's rule if there is no value, and its error."""
    if oracle.has_value:
        after, before = oracle.value_at(new), oracle.value_at(old)
        return after - before, _SAME * oracle.precision * abs(before)
    dx, dy = new.x - old.x, new.y - old.y
    middle = oracle.state(old.x + dx / 2, old.y + dy / 2 if dy.size else old.y)
    slopes = np.array([s.grad_x @ dx + s.grad_y @ dy for s in (old, middle, new)])
    return float(slopes @ [1, 4, 1]) / 6, 0.1 * float(np.abs(slopes).max())


def is_lower(oracle: Oracle, new: State, old: State) -> bool:
    """Whether the most that y can make of F is seen to be lower at `new` than at `old`."""
    rise, error = _rise(oracle, new, old)
    rise += oracle.penalty_at(new) - oracle.penalty_at(old)
    if oracle.Y is not None:
        gaps = [oracle.regions[1].gap(state.y, -state.grad_y) for state in (new, old)]
        rise += gaps[0] - gaps[1] if max(gaps) < math.inf else 0.0
    return rise < -error


def falls_on(oracle: Oracle, first: State, state: State) -> bool:
    """Whether F still falls beyond `state` on the way from `first`, or overflows as it does."""
    way = oracle.X.domain.project(state.x + 0.1 * (state.x - first.x)) - state.x
    slope = float(state.grad_x @ way)
    with suppress(NonFiniteError), oracle.aside():
        slope = float(oracle.grad_x(state.x + way, state.y) @ way)
    return slope < 0


def way_down(oracle: Oracle, state: State) -> State:
    """A state beside the stationary `state`, from which descent can leave a top or a saddle."""
    X, rng, found = oracle.X.domain, np.random.default_rng(0), []
    ahead = nearby(X, state.x, _REACH * extent(X, state.x), rng)
    for x in (ahead, 0.5 * (state.x + X.project(3 * state.x - 2 * ahead))):
        with suppress(NonFiniteError), oracle.tentatively():
            found.append(oracle.state(x, state.y))
    if not found:
        raise NonFiniteError("the functions are undefined beside the start")
    # At an inflection, only one of the two sides falls.
    return min(found, key=lambda s: float(s.grad_x @ (s.x - state.x)))


class Limits:
    """Guesses the end of a run that nears zero or infinity, and so never settles relatively."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self._steepest = oracle, 0.0
        self._farthest = [0.0, 0.0]

    def see(self, state: State, residual: float) -> None:
        self._steepest = max(self._steepest, residual)
        for i, z in enumerate((state.x, state.y)):
            self._farthest[i] = max(self._farthest[i], length(z))

    def reached(self, state: State, residual: float) -> State | None:
        """The state with zeros for the entries that have shrunk, or else far out; if no worse."""
        oracle, X = self.oracle, self.oracle.X.domain
        if residual > 1e-8 * self._steepest:
            return None
        x, y = (
            np.where(np.abs(z) < 1e-2 * far, 0.0, z)
            for z, far in zip((state.x, state.y), self._farthest, strict=True)
        )
        # Where all of y vanishes, x need not, and its small entries may matter.
        x = state.x if x.any() and y.size and not y.any() else x
        x, y = X.project(x), state.y if oracle.Y is None else oracle.Y.domain.project(y)
        outwards = float(state.grad_x @ state.x) < -0.1 * length(state.grad_x * state.x)
        if oracle.Y is None and outwards and length(state.x) > 0.9 * self._farthest[0]:
            x = X.project(64 * state.x)
        if np.array_equal(x, state.x) and np.array_equal(y, state.y):
            return None
        # A saddle at the origin may hide a solution that is smaller still.
        at_origin = oracle.Y is None and not x.any()
        if at_origin and oracle.grad_x(X.project(1e-12 * state.x), y) @ state.x < 0:
            return None
        found = oracle.state(x, y)
        return None if oracle.Y is None and is_lower(oracle, state, found) else found
