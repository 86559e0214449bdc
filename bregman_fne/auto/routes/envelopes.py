"""Bregman proximal-point steps in y, each found by L-BFGS in x: the general min-max route.

    x[k+1] ≈ argmin over x of  Φ(x),      Φ(x) = max over y of  F(x, y) - D(y, y[k]) / σ,
    y[k+1] = the maximiser at x[k+1].

The envelope Φ is smooth, and its gradient is grad_x F at the maximiser. For a Lagrangian this is
the method of multipliers; for the worst of several losses under the entropy, the exponential one.
It keeps the paper's nesting, but moves the centre of the regulariser, so σ need not grow as 1 / ε.
Where y's set is round, Φ is smooth even at σ = ∞, which is tried first.

References
----------
R. T. Rockafellar, "Augmented Lagrangians and Applications of the Proximal Point Algorithm in Convex
Programming", Mathematics of Operations Research 1, 1976.
J. Eckstein, "Nonlinear Proximal Point Algorithms Using Bregman Functions, with Applications to
Convex Programming", Mathematics of Operations Research 18, 1993.
"""

import math
from collections.abc import Iterator

from geometries import Geometry

from ...engines.arguments import may_be_steep
from ...oracle.base import Oracle
from ...oracle.state import State
from ...probes.first_step import first_sigma, step_away
from ..knowledge.geometries import Geometries
from ..parts.curved import CurvedEnvelope, MirrorEnvelope
from ..parts.dual_prox import DualProx
from ..parts.envelope import Envelope, Response
from ..parts.pace import Pace
from ..parts.support_function import is_round, support_steps
from ..situation import Situation

# Judging a state costs about as much as a step, so an inner loop yields one in so many.
_STEPS_PER_STATE = 6


def states(situation: Situation, start: State, by_mirror_maps: bool = False) -> Iterator[State]:
    """Yield states until no step makes progress."""
    geometries = situation.about(Geometries)
    if geometries.y_is_on_trial():
        pace, first = Pace(situation.oracle, start), start
        for start in _states(situation, first, by_mirror_maps):
            yield start
            if pace.slow_lap(start):
                break
        geometries.give_up_y()
    yield from _states(situation, start, by_mirror_maps)


def _states(situation: Situation, start: State, by_mirror_maps: bool) -> Iterator[State]:
    oracle, geometries = situation.oracle, situation.about(Geometries)
    Y, curvature = geometries.for_y(), geometries.curvature_in_y()
    envelope = _cheapest_envelope(oracle, Y, curvature)
    # With F's own curvature taken into the step, this σ is the exact maximisation.
    largest_sigma = 1 / curvature if curvature else math.inf
    descent, probe = geometries.descent(by_mirror_maps), step_away(oracle, start)
    if probe and is_round(oracle, probe.grad_y):
        for start in support_steps(oracle, descent, start, situation.task):  # noqa: B020
            yield start
    sigma = first_sigma(oracle, Y, start, probe)
    outer = DualProx(envelope, descent, start, sigma, situation.task, largest_sigma)

    first = envelope.again(Response(start.x, start.y, 0.0, start.grad_y))
    for count, (point, ends_inner_loop) in enumerate(outer.steps(first), start=1):
        if ends_inner_loop or count % _STEPS_PER_STATE == 0:
            # A linearised envelope knows the gradient in y at its centre only.
            grad_y = point.grad_y if oracle.linear_in_y else oracle.grad_y(point.x, point.y)
            yield State(point.x, point.y, envelope.gradient(point), grad_y)


def _cheapest_envelope(oracle: Oracle, Y: Geometry, curvature: float | None) -> Envelope:
    """One prox finds the maximiser if F is linear in y, or curved like ω. Else it takes a loop."""
    if curvature is not None:
        return Envelope(oracle, Y, oracle.regions[1], curvature)
    if may_be_steep(Y) and not Y.chart():
        return MirrorEnvelope(oracle, Y, oracle.regions[1])
    return CurvedEnvelope(oracle, Y, oracle.regions[1])
