"""The proximal Newton method, for a loss of a known matrix times x.

    z = argmin over the set of  <∇f(x), z - x> + (z - x)ᵀ H(x) (z - x) / 2 + h(z),
    x+ = x + t (z - x),

with t from a line search. The model is solved inexactly, by `parts.quadratic`. Forming H costs as
much as many gradients, so L-BFGS first gets as much time as a turn of this route would take.

References
----------
J. D. Lee, Y. Sun and M. A. Saunders, "Proximal Newton-type methods for minimizing composite
functions", SIAM Journal on Optimization 24, 2014.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from geometries import ConvexSet, Face
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...numerics.algebra import can_factorise
from ...numerics.lbfgs.penalized import Penalized
from ...numerics.lbfgs.wolfe import wolfe_search
from ...oracle.state import State
from ..knowledge.geometries import Geometries
from ..knowledge.shared_descent import SharedDescent
from ..parts.function import Function
from ..parts.proximal_parameter import ProximalParameter
from ..parts.quadratic import quadratic_steps
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class NewtonRule:
    # A model is solved until its residual is this fraction of f's,
    accuracy: float = 0.2
    # in at most this many steps.
    most_model_steps: int = 30
    # The turn ends after this many steps that do not halve the residual, since H may be a guess.
    patience: int = 5
    # After each turn, L-BFGS gets this many times longer before the next.
    backoff: int = 4
    # The model's proximal steps are at first this multiple of a gradient step,
    first_proximal_step: float = 5.0
    # and at most this one, beyond which rounding spoils their solves.
    longest_proximal_step: float = 1e9
    # By rough timings, a turn's factorisations cost this multiple of the cubed order,
    factorisations: float = 5.0
    # an L-BFGS step costs as much as this many of their operations for each entry of the matrix,
    cost_per_entry: float = 160.0
    # and its overhead is that of this many more entries.
    overhead_entries: float = 1e6


_RULE = NewtonRule()


class NewtonSchedule(Knowledge):
    """When the next turn is due, in steps of L-BFGS; never, if there is no usable Hessian."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._wait = self._cost_of_a_turn() if self._has_usable_hessian() else math.inf
        self.due_at = self._wait

    def end_turn(self) -> None:
        self._wait = max(_RULE.backoff * self._wait, 1)
        self.due_at = self.situation.about(SharedDescent).steps_taken + self._wait

    def _has_usable_hessian(self) -> bool:
        region, matrix = self.oracle.regions[0], self.oracle.source.matrix
        if matrix is None or not region.has_euclidean_prox:
            return False
        dim = matrix.shape[1]
        # A penalty that can be restricted to any entries has no curvature that links them.
        if region.penalty is not None and region.penalty.restricted(np.arange(dim)) is None:
            return False
        may_project = self.situation.about(Geometries).x_may_be_euclidean
        return may_project and can_factorise(dim, dim, matrix.size)

    def _cost_of_a_turn(self) -> float:
        matrix = self.oracle.source.matrix
        turn = matrix.size * matrix.shape[1] + _RULE.factorisations * min(matrix.shape) ** 3
        return int(turn / (_RULE.cost_per_entry * (matrix.size + _RULE.overhead_entries)))


def applies(situation: Situation) -> bool:
    due_at = situation.about(NewtonSchedule).due_at
    return due_at < math.inf and situation.about(SharedDescent).steps_taken >= due_at


def states(situation: Situation, start: State) -> Iterator[State]:
    for state in _newton_steps(situation, start):
        situation.about(Geometries).set_aside(0)
        yield state
    situation.about(NewtonSchedule).end_turn()


def _newton_steps(situation: Situation, start: State) -> Iterator[State]:
    oracle = situation.oracle
    region, function = oracle.regions[0], Function(oracle)
    objective = function if region.penalty is None else Penalized(function, region)
    parameter = ProximalParameter(_RULE.first_proximal_step, _RULE.longest_proximal_step)
    point = function.point_of(start)
    residual_at_halving, waited = math.inf, 0
    while waited < _RULE.patience and (H := oracle.source.hessian(point.x)) is not None:
        x, g, L = point.x, function.gradient(point), float(H.trace()) or 1.0
        residual = length(region.step(x, g, L)[0]) * L
        waited += 1
        if residual < 0.5 * residual_at_halving:
            residual_at_halving, waited = residual, 0

        z = x
        for z, slope in islice(quadratic_steps(region, H, x, g, parameter), _RULE.most_model_steps):
            if length(region.step(z, slope, L)[0]) * L <= _RULE.accuracy * residual:
                break

        face = _common_face(region.domain, x, z, g)
        tangent = face.extend(face.restrict(z - x), x.size)
        found = wolfe_search(objective, region.domain, point, z - x, face, tangent)
        if found is None:
            return
        point = found.sample
        yield function.state_of(point)


def _common_face(domain: ConvexSet, x: Vector, z: Vector, gradient: Vector) -> Face:
    """Along one face, a search need not mistake a normal gradient's rounding for a slope."""
    face, other = domain.face_at(x, gradient), domain.face_at(z, gradient)
    return face if face and other and face.key() == other.key() else WHOLE_SPACE
