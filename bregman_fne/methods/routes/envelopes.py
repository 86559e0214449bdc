"""Proximal-point steps in y, each found by L-BFGS in x on the cheapest envelope that fits F."""

import math
from collections.abc import Iterator

from ...oracle.base import Oracle, State
from ...probes.first_step import first_sigma
from ..task import STRIDE, Task
from .curved import CurvedEnvelope, MirrorEnvelope
from .dual_prox import DualProx
from .envelope import Envelope, Response


def envelopes(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield states until no step makes progress."""
    Y, curvature = task.traits.Y, task.traits.curvature
    curved = CurvedEnvelope if Y.smoothness < math.inf or Y.chart() else MirrorEnvelope
    kind = curved if curvature is None else Envelope
    envelope = kind(oracle, Y, oracle.regions[1], curvature or 0.0)
    descent, sigma = task.traits.descent(oracle.regions[0]), first_sigma(oracle, Y, start)
    outer = DualProx(
        envelope, descent, start, sigma, task, 1 / curvature if curvature else math.inf
    )
    steps = outer.steps(envelope.again(Response(start.x, start.y, 0.0, start.grad_y)))
    for count, (point, last) in enumerate(steps, start=1):
        if last or count % STRIDE == 0:
            # A linearised envelope knows the gradient in y at its centre only.
            grad_y = point.grad_y if oracle.linear_in_y else oracle.grad_y(point.x, point.y)
            yield State(point.x, point.y, envelope.gradient(point), grad_y)
