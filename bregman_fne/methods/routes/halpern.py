"""Restarted Halpern iteration of the primal-dual hybrid gradient step (Lu and Yang).

It needs no memory beyond a few vectors. On polyhedra its rate is linear if the step is within the
matrix's norm, which is estimated from the moves that are seen.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import ROUNDED, length

from ...oracle.base import Oracle, State
from ...probes.linearity import is_bilinear
from ..task import STRIDE, Task

# An epoch ends when its residual has fallen to the first share; to the second, if it then rises;
# or when it has taken the third share of all steps.
_ENOUGH, _SOME, _LONGEST = 0.2, 0.8, 0.36
# A step that proves too long is cut to this share of what would just do.
_MARGIN = 0.95


def halpern(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield states for as long as F is linear."""
    X, Y = task.traits.set_aside(0).domain, task.traits.set_aside(1).domain
    assert task.traits.bilinear
    # The steps are shortened as they must be, so they start bold.
    tau, s = (3 * step for step in task.traits.bilinear[1])
    ends = np.cumsum([start.x.size, start.y.size, start.x.size])

    # The gradients are linear, so those of a mix of points are the same mix, and cost no call.
    def joined(state: State) -> Vector:
        return np.concatenate([state.x, state.y, state.grad_x, state.grad_y])

    def distance(dx: Vector, dy: Vector) -> float:
        return math.hypot(length(dx) / math.sqrt(tau), length(dy) / math.sqrt(s))

    anchor, k, first, last = joined(start), 0, math.inf, math.inf
    z = anchor
    for total in count(1):
        x, y, g, c = np.split(z, ends)
        u = X.project(x - tau * X.reduced_gradient(x, g))
        losses = oracle.grad_y(u, start.y)
        v = Y.project(y + s * Y.reduced_gradient(y, 2 * losses - c))
        new = joined(state := State(u, v, oracle.grad_x(u, v), losses))
        dx, dy, dg, dc = np.split(move := new - z, ends)
        size = distance(dx, dy)
        if total % (3 * STRIDE) == 0 or not size:
            yield state
            if not (size and is_bilinear(start, state)):
                return
        felt = distance(tau * X.tangent_part(dg), s * Y.tangent_part(dc))
        if unstable := felt > size > ROUNDED * distance(u, v):
            tau, s = (step * _MARGIN * size / felt for step in (tau, s))
        residual = math.sqrt(max(size * size - 2 * float(dy @ dc), 0.0))
        first, k = first if k else residual, k + 1
        gained = residual < _ENOUGH * first or last < residual < _SOME * first
        if unstable or gained or k > _LONGEST * total:
            anchor, z, k = new, new, 0
        else:
            z = (k * (new + move) + anchor) / (k + 1)
        last = residual
