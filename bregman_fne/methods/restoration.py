"""Constraints that a method fails to meet: find the point of least violation, and decide there."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest, length
from geometries.toolkit.sampling import extent, nearby

from ..engines.composite import Composite
from ..engines.lbfgs.descent import Descent
from ..engines.lbfgs.line_search import ROUNDINGS, Objective
from ..oracle.base import Oracle, State, Stop
from ..oracle.lagrangian import Lagrangian
from .auto import Route
from .task import Task

# The constraints are in doubt when the multipliers have grown by this factor, or tenfold in
# this many states, since the violation last halved. Half way, a feasible point is looked for.
_GROWN, _WAITED = 1e3, 60
# The violation is least when a step promises less than this share of its square.
_LEAST = 1e-13
# Starts beside such a point, at these shares of its extent, guard against a saddle or a flat.
_RESTARTS = (0.01, 1.0)


@dataclass(slots=True, eq=False)
class _Sample:
    x: Vector
    excesses: Vector
    gradient: Vector | None = None


class _Violation(Objective[_Sample]):
    """Half the sum of the squared excesses."""

    def __init__(self, oracle: Lagrangian, y: Vector) -> None:
        self.oracle, self.y = oracle, y

    def at(self, x: Vector) -> _Sample:
        return _Sample(x, self.oracle.excesses(self.oracle.grad_y(x, self.y)))

    def gradient(self, sample: _Sample) -> Vector:
        if sample.gradient is None:
            sample.gradient = self.oracle.pull(sample.x, sample.excesses)
        return sample.gradient

    def rise(self, old: _Sample, new: _Sample, step: Vector) -> tuple[float, float]:
        before, after = (0.5 * float(s.excesses @ s.excesses) for s in (old, new))
        self.magnitude = max(self.magnitude, before)
        return after - before, ROUNDINGS * EPS * before


def _least(violation: _Violation, x: Vector, enough: float) -> _Sample:
    """Where descent from `x` gets the violation below `enough`, or ends."""
    sample, settled = violation.at(x), 0
    steps = Descent(Composite(violation.oracle.X.domain)).steps(violation, sample)
    for sample, promise in steps:
        settled = settled + 1 if promise <= _LEAST * (sample.excesses @ sample.excesses) else 0
        if largest(sample.excesses) <= enough or settled == 3:
            break
    return sample


def _restored(oracle: Lagrangian, state: State, enough: float) -> State:
    """A state that misses the constraints by at most `enough`; else Stop, as infeasible."""
    violation, X = _Violation(oracle, y := oracle.with_multipliers(state.y)), oracle.X.domain
    rng = np.random.default_rng(0)
    best = _least(violation, state.x, enough)
    for share in _RESTARTS:
        if largest(best.excesses) > enough:
            with suppress(NonFiniteError), oracle.tentatively():
                other = _least(violation, nearby(X, best.x, share * extent(X, best.x), rng), enough)
                best = other if length(other.excesses) < 0.999 * length(best.excesses) else best
    found = oracle.state(best.x, y)
    if oracle.misses(found.x, found.grad_y, enough):
        raise Stop("infeasible", state=found)
    return found


def restoring(route: Route, oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """The states of `route`, which starts again from a restored point whenever it is in doubt."""
    assert isinstance(oracle, Lagrangian)
    tol, attained = task.tol()[1], math.inf

    def missed(state: State) -> float:
        return largest(np.append(oracle.excesses(state.grad_y), 0.0))

    def restored(state: State) -> State:
        """Each search goes far deeper than any point so far."""
        nonlocal attained
        found = _restored(oracle, state, max(tol, 1e-3 * min(attained, missed(state))))
        attained = min(attained, missed(found))
        return found

    for attempt in count():
        # A doubt that proved groundless must grow before it interrupts again.
        patience, mark, least, waited, state = 4.0**attempt, math.inf, 0.0, 0, start
        for state in route.method(oracle, start, task):
            yield state
            now, size = missed(state), oracle.multiplier_size(state.y)
            if now <= max(0.5 * mark, tol) or not least:
                mark, least, waited = max(now, tol), size, 0
            waited, attained = waited + 1, min(attained, now)
            if size > patience * (10 if waited > patience * _WAITED else _GROWN) * least > 0:
                break
            if waited % (_WAITED // 2) == 0 and attained > tol:
                restored(state)
        else:
            if missed(state) > tol and not route.narrow:
                yield restored(state)
            return
        yield (start := restored(state))
