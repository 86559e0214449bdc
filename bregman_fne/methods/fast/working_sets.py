"""A sparse minimiser, sought among a few entries at a time while the rest stay zero."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.lbfgs.steps import first_step_size
from ...oracle.base import NOBODY, Oracle, State

# A working set has twice the entries of the support, and at least this many.
_FEWEST = 100
# Beyond this share of all entries it no longer pays.
_LARGEST = 0.3
# Its problem is solved to this share of the whole one's residual.
_ACCURACY = 0.2
# While more than this share of it is nonzero it is solved further, or loose answers would keep
# doubling its size.
_FULL = 0.7


def _step(oracle: Oracle, state: State, L: float) -> Vector:
    return oracle.regions[0].step(state.x, state.grad_x, L)[0]


def _chosen(state: State, step: Vector, size: int) -> NDArray[np.intp]:
    """The support, then the entries that `step` moves most, then the largest gradients."""
    force = np.abs(state.grad_x)
    score = np.where(step != 0, np.abs(step), -1 / np.maximum(force, 1e-300))
    score[state.x != 0] = np.inf
    return np.sort(np.argpartition(-score, size)[:size])


def working_sets(
    oracle: Oracle, state: State, method: Callable[[Oracle, State], Iterator[State]]
) -> Iterator[State]:
    """Yield a state of the whole problem after each run of `method` on a part, if it has parts."""
    while (size := max(2 * int(np.count_nonzero(state.x)), _FEWEST)) <= _LARGEST * state.x.size:
        # So short a step moves exactly the entries that violate the conditions of optimality.
        L = 1e6 / first_step_size(oracle.X.domain, state.x, state.grad_x)
        chosen = _chosen(state, step := _step(oracle, state, L), size)
        if (part := oracle.restricted(chosen)) is None:
            return
        first = last = State(state.x[chosen], NOBODY, state.grad_x[chosen], NOBODY)
        for last in method(part, first):
            share = _ACCURACY ** (3 if np.count_nonzero(last.x) > _FULL * size else 1)
            if length(_step(part, last, L)) <= share * length(step):
                break
        if last is first:
            return
        x = np.zeros(state.x.size)
        x[chosen] = last.x
        yield (state := oracle.state(oracle.X.domain.project(x), NOBODY))
