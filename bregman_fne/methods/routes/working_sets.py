"""A sparse minimiser, sought among a few entries at a time while the rest stay zero."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length

from ...engines.lbfgs.steps import first_step_size
from ...oracle.base import NOBODY, Oracle, State

Method = Callable[[Oracle, State], Iterator[State]]

# A working set has twice the entries of the support, and at least this many.
_FEWEST = 100
# Beyond the first share of all entries it no longer pays, and below the second it pays again.
_LARGEST, _AGAIN = 0.3, 0.2
# Its problem is solved until the residual is this share of the whole one's.
_DEEPEST = 0.02


def _step(oracle: Oracle, state: State, L: float) -> Vector:
    return oracle.regions[0].step(state.x, state.grad_x, L)[0]


def _chosen(state: State, step: Vector, size: int) -> NDArray[np.intp]:
    """The support, then the entries that `step` moves most, then the largest gradients."""
    force = np.abs(state.grad_x)
    score = np.where(step != 0, np.abs(step), -1 / np.maximum(force, 1e-300))
    score[state.x != 0] = np.inf
    return np.sort(np.argpartition(-score, size)[:size])


def _size(x: Vector) -> int:
    return max(2 * int(np.count_nonzero(x)), _FEWEST)


def _rounds(oracle: Oracle, state: State, method: Method) -> Iterator[State]:
    """Yield a state after each run on a part. They end when they grow too large or fail."""
    while (size := _size(state.x)) <= _LARGEST * state.x.size:
        # So short a step moves exactly the entries that violate the conditions of optimality.
        L = 1e6 / first_step_size(oracle.X.domain, state.x, state.grad_x)
        chosen = _chosen(state, step := _step(oracle, state, L), size)
        if (part := oracle.restricted(chosen)) is None:
            return
        whole, step[chosen] = length(step), 0.0
        # If no other entry wants to move, this round may well be the last.
        deepest = whole * (_DEEPEST if step.any() else _DEEPEST**4)
        deepest = max(deepest, 10 * EPS * length(state.grad_x[chosen]) / L)
        first = last = State(state.x[chosen], NOBODY, state.grad_x[chosen], NOBODY)
        for last in method(part, first):
            if length(_step(part, last, L)) <= deepest:
                break
        if last is first:
            return
        x = np.zeros(state.x.size)
        x[chosen] = last.x
        yield (state := oracle.state(oracle.X.domain.project(x), NOBODY))


def working_sets(oracle: Oracle, state: State, method: Method) -> Iterator[State]:
    """States of `method`: on parts of the problem while x is sparse, and else on the whole."""
    while True:
        for reached in _rounds(oracle, state, method):
            yield (state := reached)
        if _size(state.x) <= _LARGEST * state.x.size:
            break
        for reached in method(oracle, state):
            yield (state := reached)
            if _size(state.x) <= _AGAIN * state.x.size:
                break
        else:
            return
    yield from method(oracle, state)
