"""L-BFGS on the primal function itself, where F is linear in y and y's set is round.

    Φ(x) = max over y of F(x, y),      whose maximiser is the set's `support_point` of grad_y.

On a round set that point is unique, so by Danskin's theorem Φ is smooth, and y needs no steps of
its own. That fails where the losses are all equal, or where a flat part of the set is the best. So
the steps end when they no longer lower x's residual.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.work import spend

from ...methods.task import Task
from ...numerics.lbfgs.descent import Descent
from ...oracle.base import Oracle
from ...oracle.state import State
from .envelope import Envelope


@dataclass(frozen=True)
class SupportRule:
    # The steps end after this many that have not halved the residual,
    patience: int = 12
    # or after this multiple of those before, if that is more.
    patience_per_step: float = 0.5
    # Judging takes a projection, so one step in this many is yielded, and any that could pass.
    steps_per_state: int = 8


_RULE = SupportRule()


class _Primal(Envelope):
    """The envelope at σ = ∞."""

    def _maximiser(self, c: Vector) -> tuple[Vector, float]:
        spend()
        return self.Y.domain.support_point(c), 0.0


def is_round(oracle: Oracle, losses: Vector) -> bool:
    """Whether F is linear in y, and the best reply to these `losses` is on a curved face."""
    domain = oracle.adversary.domain
    if not (domain.is_round and oracle.linear_in_y) or oracle.penalties[1]:
        return False
    face = domain.face_at(domain.support_point(losses), -losses)
    return face is not None and not face.is_flat


def support_steps(oracle: Oracle, descent: Descent, start: State, task: Task) -> Iterator[State]:
    """Yield some of the steps, and the last."""
    primal = _Primal(oracle, oracle.adversary, oracle.regions[1])
    primal.centre, primal.sigma = start.y, 0.0
    least, at_halving, unseen = math.inf, 0, None
    steps = descent.steps(primal, primal.respond(start.x, start.grad_y))
    for count, (point, _) in enumerate(steps):
        state = State(point.x, point.y, primal.gradient(point), point.grad_y)
        size = descent.step_size or 1.0
        residual = length(oracle.regions[0].step(state.x, state.grad_x, 1 / size)[0]) / size
        if residual < least / 2:
            least, at_halving = residual, count
        elif count - at_halving > max(_RULE.patience, _RULE.patience_per_step * at_halving):
            break
        unseen = state if count else None
        if count and (residual <= task.aims[0] or count % _RULE.steps_per_state == 0):
            unseen = None
            yield state
    if unseen:
        yield unseen
