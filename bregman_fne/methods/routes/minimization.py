"""The routes for when there is no adversary."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.algebra import can_factorise
from ...engines.lbfgs.descent import Descent
from ...engines.lbfgs.line_search import ROUNDINGS, Objective, line_search
from ...engines.lbfgs.penalized import Penalized
from ...oracle.base import NOBODY, Oracle, State
from ...probes.traits import Traits
from ..task import Task
from .newton import Boldness
from .quadratic import quadratic_steps
from .working_sets import working_sets

# Quasi-Newton steps lead for about as long as a turn of Newton's would take, and after each such
# turn for this many times longer.
_BACKOFF = 4
# Its model is solved to this share of the residual, in at most so many proximal steps.
_ACCURACY, _MOST_STEPS = 0.2, 30
# It gives way after so many steps that do not halve the residual, since its Hessian is a guess.
_PATIENCE = 5


@dataclass(slots=True, eq=False)
class _Sample:
    x: Vector
    value: float | None
    gradient: Vector | None = None


class _Function(Objective[_Sample]):
    """The user's function. Without values, the trapezoid rule stands in for their differences."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.gradient_is_free = oracle, oracle.value_is_free
        self.is_smooth = oracle.has_value

    def at(self, x: Vector) -> _Sample:
        sample = _Sample(x, self.oracle.value(x, NOBODY) if self.oracle.has_value else None)
        if self.oracle.value_is_free:
            self.gradient(sample)
        return sample

    def gradient(self, sample: _Sample) -> Vector:
        if sample.gradient is None:
            sample.gradient = self.oracle.grad_x(sample.x, NOBODY)
        return sample.gradient

    def rise(self, old: _Sample, new: _Sample, step: Vector) -> tuple[float, float]:
        if old.value is None or new.value is None:
            return 0.5 * float((self.gradient(old) + self.gradient(new)) @ step), 0.0
        self.magnitude = max(self.magnitude, abs(old.value))
        return new.value - old.value, ROUNDINGS * self.oracle.precision * abs(old.value)


def _first(function: _Function, start: State) -> _Sample:
    first = function.at(start.x)
    first.gradient = start.grad_x
    return first


def _lbfgs(oracle: Oracle, start: State, descent: Descent) -> Iterator[State]:
    first = _first(function := _Function(oracle), start)
    for sample, _ in descent.steps(function, first):
        if sample is not first:
            yield State(sample.x, NOBODY, function.gradient(sample), NOBODY)


def _newton(oracle: Oracle, start: State, boldness: Boldness) -> Iterator[State]:
    """Steps to the minimiser of a quadratic model, while the source's Hessian serves."""
    region, function = oracle.regions[0], _Function(oracle)
    objective = function if region.penalty is None else Penalized(function, region)
    sample, least, waited = _first(function, start), np.inf, 0
    while waited < _PATIENCE and (H := oracle.source.hessian(sample.x)) is not None:
        x, g, L = sample.x, function.gradient(sample), float(H.trace()) or 1.0
        residual, target = L * length(region.step(x, g, L)[0]), x
        least, waited = (residual, 0) if residual < 0.5 * least else (least, waited + 1)
        for target, slope in islice(quadratic_steps(region, H, x, g, boldness), _MOST_STEPS):
            if L * length(region.step(target, slope, L)[0]) <= _ACCURACY * residual:
                break
        # Along one face, the search need not mistake a normal gradient's rounding for a slope.
        face, other = (region.domain.face_at(z, g) for z in (x, target))
        face = face if face and other and face.key() == other.key() else WHOLE_SPACE
        tangent = face.extend(face.restrict(target - x), x.size)
        found = line_search(objective, region.domain, sample, target - x, face, tangent)
        if found is None:
            return
        sample = found.sample
        yield State(sample.x, NOBODY, function.gradient(sample), NOBODY)


def _lead(oracle: Oracle, traits: Traits) -> int | None:
    """What a turn of Newton's method costs, in quasi-Newton steps; None if it can have none."""
    region, matrix = oracle.regions[0], oracle.source.matrix
    on_faces = traits.X.is_euclidean or (traits.may_swap and region.has_euclidean_prox)
    if matrix is None or not (on_faces and can_factorise(n := matrix.shape[1], n, matrix.size)):
        return None
    # A penalty that can be restricted to any entries has no curvature that links them.
    if region.penalty is not None and region.penalty.restricted(np.arange(n)) is None:
        return None
    # A Hessian and some solves, against two products and their overhead, by rough timings.
    return int((matrix.size * n + 5 * min(matrix.shape) ** 3) / (160 * (matrix.size + 1e6)))


def _descend(boldness: Boldness, traits: Traits, oracle: Oracle, start: State) -> Iterator[State]:
    """Quasi-Newton steps, with turns of Newton's if a matrix is at hand."""
    steps, lead = traits.descent(oracle.regions[0]), _lead(oracle, traits)
    while True:
        taken = 0
        for state in islice(_lbfgs(oracle, start, steps), lead):
            taken += 1
            yield (start := state)
        if lead is None or taken < lead:
            return
        for state in _newton(oracle, start, boldness):
            traits.set_aside(0)
            yield (start := state)
        lead = max(lead * _BACKOFF, 1)


def linear_model(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """A loss of a known matrix times x: on working sets while x is sparse."""
    # Beyond a billion plain steps rounding spoils the solves.
    steps = partial(_descend, Boldness(5.0, 1e9), task.traits)
    sparse = task.traits.X.is_euclidean and oracle.regions[0].holds_back
    return working_sets(oracle, start, steps) if sparse else steps(oracle, start)


def descent(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Quasi-Newton steps on any function, until none makes progress."""
    return _lbfgs(oracle, start, task.traits.descent(oracle.regions[0]))
