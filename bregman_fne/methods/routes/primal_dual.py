"""Primal-dual hybrid gradient steps (Condat; Vũ), for F = f(x) + <y, K x>, with no memory.

Where f is curved they are over-relaxed, and else anchored as in Halpern's iteration (Lu and Yang),
whose rate on polyhedra is linear. The norm of K and f's curvature are estimated from the moves that
are seen, so all of this is heuristic.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import ROUNDED, length

from ...oracle.base import Oracle, State
from ...probes.linearity import is_bilinear
from ..task import STRIDE, Task

# An epoch ends when its residual has fallen to the first share; to the second, if it then rises;
# or when it has taken the third share of all steps.
_ENOUGH, _SOME, _LONGEST = 0.2, 0.8, 0.36
# A step that proves too long is cut to the first share of what would just do. Without an anchor,
# each is lengthened by the second factor.
_MARGIN, _RELAXED = 0.95, 1.8


@dataclass
class _Steps:
    """Step sizes from the `ratio` of x's moves to y's, K's `norm` and f's `curvature`."""

    ratio: float
    norm: float
    curvature: float = 0.0

    @property
    def are_held_back(self) -> bool:
        """Whether f's curvature limits x's step more than K does."""
        return 2 * self.curvature * self.ratio > self.norm

    @property
    def sizes(self) -> tuple[float, float]:
        tau = 0.5 / self.curvature if self.are_held_back else self.ratio / self.norm
        return tau, (1 / tau - self.curvature) / self.norm / self.norm

    def fit(self, oracle: Oracle, old: State, new: State) -> bool:
        """Raise the estimates to what a move shows. Return whether they were too low."""
        if not (size := length(dx := new.x - old.x)) > ROUNDED * length(new.x):
            return False
        dc, before = new.grad_y - old.grad_y, (self.norm, self.curvature)
        if (norm := length(oracle.adversary.domain.tangent_part(dc)) / size) > self.norm:
            self.norm = norm / _MARGIN
        if self.curvature:
            bend = float(dx @ (new.grad_x - old.grad_x)) - float(dc @ (new.y - old.y))
            if (curvature := abs(bend) / size / size) > self.curvature:
                self.curvature = curvature / _MARGIN
        return before != (self.norm, self.curvature)


def _advance(point: Vector, move: Vector, anchor: Vector | None, k: int) -> None:
    """In place, since the passes over these vectors are most of the work."""
    move *= _RELAXED if anchor is None else 2.0
    point += move
    if anchor is not None:
        point *= k
        point += anchor
        point /= k + 1


def primal_dual(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield states, unless f's curvature keeps holding the steps back: a memory then pays."""
    traits, (X, Y) = task.traits, oracle.regions
    tangent_x, tangent_y = (traits.set_aside(player).domain.tangent_part for player in (0, 1))
    known = (traits.bilinear[1], 0.0) if traits.bilinear else traits.coupling
    assert known
    (tau, s), curvature = known
    # The steps are shortened as they must be, so they start bold.
    steps, total = _Steps(math.sqrt(tau / s), 1 / (3 * math.sqrt(tau * s)), curvature), 0
    state = start
    while not (steps.are_held_back and total > 8 * STRIDE):
        # The iteration runs on the points before their proxes, which is all that it must keep.
        origin, (tau, s), first, last = state, steps.sizes, 0.0, math.inf
        p, q = state.x - tau * tangent_x(state.grad_x), state.y - s * tangent_y(state.grad_y)
        anchors = (None, None) if curvature else (p.copy(), q.copy())
        for k in count(1):
            old, x, total = state, X.prox(p, tau), total + 1
            lift = s * tangent_y(losses := oracle.grad_y(x, start.y))
            y = Y.prox(q + 2 * lift, s)
            state = State(x, y, oracle.grad_x(x, y), losses)
            dp, dq = x - p, y - q
            dp -= tau * tangent_x(state.grad_x)
            dq -= lift
            residual = math.sqrt(dp @ dp / tau + dq @ dq / s)
            if total % (3 * STRIDE) == 0 or not residual:
                yield state
                if not (residual and (curvature or is_bilinear(start, state))):
                    return
            unstable = (k < 3 or k % STRIDE == 0) and steps.fit(oracle, old, state)
            first = first or residual
            gained = residual < _ENOUGH * first or last < residual < _SOME * first
            if unstable or gained or k > _LONGEST * total:
                break
            _advance(p, dp, anchors[0], k)
            _advance(q, dq, anchors[1], k)
            last = residual
        moves = length(state.x - origin.x), length(state.y - origin.y)
        if curvature and min(moves) > 0 and not unstable:
            steps.ratio = moves[0] / moves[1]
