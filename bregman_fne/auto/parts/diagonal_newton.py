"""Proximal Newton steps for an f that is a sum over the entries, whose Hessian D is diagonal.

    x[k+1] = argmin of <∇f(x[k]), u> + (u - x[k])ᵀ D (u - x[k]) / 2 + h(u),  with backtracking.

That is a Euclidean prox in the variables sqrt(D) u, so a quadratic f takes one prox. D is a
difference of two gradients.

References
----------
J. D. Lee, Y. Sun and M. A. Saunders, "Proximal Newton-type methods for minimizing composite
functions", SIAM Journal on Optimization 24, 2014.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, ROUNDED, length
from geometries.toolkit.sampling import size_of

from ...engines.arguments import feasible
from ...engines.composite import Composite
from ...numerics.line_search import ARMIJO, ROUNDING_ERRORS, Retry, search
from ...oracle.base import Oracle
from ...oracle.state import State
from ...probes.neighbourhood import small_move
from .function import Function


@dataclass(frozen=True)
class DiagonalRule:
    # D is measured by a move of each entry by about this fraction of its size.
    move: float = 1e-3
    # Two diagonals are the same if they agree to this fraction.
    agreement: float = 0.02
    # A point is not judged if its step is less than this fraction of it.
    nearly_there: float = 1e-5
    # The steps give up after this many that have not halved their length.
    patience: int = 12


_RULE = DiagonalRule()


def _diagonal(oracle: Oracle, state: State, seed: int) -> Vector | None:
    """The change of each entry of the gradient over that of x, if all are positive."""
    x = state.x
    sizes = _RULE.move * np.maximum(np.abs(x), size_of(x) / math.sqrt(x.size))
    move = small_move(oracle.X.domain, x, sizes, np.random.default_rng(seed))
    with suppress(NonFiniteError), oracle.caller.aside():
        found = np.asarray((oracle.gradient(x + move) - state.grad_x) / move)
        if (found > 0).all() and np.isfinite(found).all():
            return found
    return None


def _agree(first: Vector, second: Vector | float) -> bool:
    return bool((np.abs(first - second) <= _RULE.agreement * first).all())


class _Metric:
    """The prox of a `region` in the metric D, which is Euclidean in the variables x / `units`."""

    def __init__(self, region: Composite, D: Vector) -> None:
        self.D, self._size, self._units = D, 1 / float(D.mean()), np.ones(D.size)
        self.region: Composite | None = region
        if not _agree(D, 1 / self._size):
            self._size, self._units = 1.0, D**-0.5
            self.region = region.rescaled(self._units)

    def step_from(self, state: State) -> Vector:
        assert self.region is not None
        z, gradient = state.x / self._units, state.grad_x * self._units
        return self._units * self.region.prox_gradient_point(z, gradient, self._size)


def diagonal_newton(oracle: Oracle, state: State) -> Generator[State, None, State | None]:
    """Yield the steps. Return None at rest; or the last state, if f is no such sum or they fail."""
    region, f = oracle.regions[0], Function(oracle)
    D = _diagonal(oracle, state, 0)
    if D is None or (other := _diagonal(oracle, state, 1)) is None or not _agree(D, other):
        return state
    metric, start, shortest, waited = _Metric(region, D), state, math.inf, 0
    while metric.region and waited < _RULE.patience:
        end = feasible(region.domain, metric.step_from(state))
        size = length(end - state.x)
        is_progress = size < shortest / 2
        new = _searched(f, region, state, end)
        if size <= ROUNDED * length(end):
            yield new or state
            return None
        # Judging a point that lacks only the last digits can cost more than the step to them.
        if state is not start and not (is_progress and size < _RULE.nearly_there * length(end)):
            yield state
        shortest, waited = (size, 0) if is_progress else (shortest, waited + 1)
        state = new or state
        if new is None or (D := _diagonal(oracle, state, 0)) is None:
            break
        if not _agree(D, metric.D):
            metric = _Metric(region, D)
    return state


def _searched(f: Function, region: Composite, state: State, end: Vector) -> State | None:
    """A state on the way to `end` whose value is lower, or as low but for rounding."""
    here, height, move = f.point_of(state), region.value(state.x), end - state.x
    promised = min(float(state.grad_x @ move) + region.value(end) - height, 0.0)
    rounding = ROUNDING_ERRORS * EPS * (height + float(np.abs(state.grad_x) @ np.abs(end)))

    def attempt(t: float) -> State | Retry:
        there = f.at(end if t == 1 else state.x + t * move)
        rise, error = f.rise(here, there, t * move)
        rise += region.value(there.x) - height
        if rise <= ARMIJO.sufficient_decrease * t * promised + error + rounding:
            return f.state_of(there)
        return ARMIJO.cut(t, ARMIJO.longest_cut)

    return search(attempt)
