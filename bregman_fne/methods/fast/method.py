"""The fast method: pick the cheapest envelope that fits F, and minimise it by L-BFGS."""

import math
from collections.abc import Iterator
from functools import partial

from geometries import Euclidean

from ...oracle.base import Oracle, State
from ...probes.curvature import Probe, has_pole
from ..adaptive import adaptive
from ..aim import Aim
from ..first_step import first_sigma, step_away
from .anderson import anderson
from .bilinear.method import with_a_jacobian, without_a_jacobian
from .dual_prox import DualProx
from .envelope import CurvedEnvelope, Envelope, Response
from .in_x import descent_for
from .prox_linear import prox_linear

# Judging a state costs about as much as a step, so long x-loops yield every so many steps.
_STRIDE = 6


def _suit_y(oracle: Oracle, start: State, probe: Probe | None) -> None:
    """Let y step in the Euclidean geometry, unless F's curvature in y is like that of its own."""
    Y = oracle.adversary
    if oracle.linear_in_y or Y.smoothness == 1 or not oracle.regions[1].is_euclidean:
        return
    probe, plain = probe or Probe(oracle, Euclidean(oracle.X.domain), start), Euclidean(Y.domain)
    if probe.uniform_curvature(Y) is None and (
        probe.uniform_curvature(plain) is not None or not has_pole(oracle, start)
    ):
        oracle.step_in(oracle.X, plain)
        oracle.note_detour("euclidean-y")


def suited_adaptive(oracle: Oracle, start: State, aim: Aim) -> Iterator[State]:
    """The adaptive method, in a geometry for y that suits F."""
    _suit_y(oracle, start, None)
    return adaptive(oracle, start, aim)


def quasi_newton(
    oracle: Oracle, start: State, aim: Aim, free_hand: bool = False
) -> Iterator[State]:
    """Yield states until no step makes progress. With a `free_hand`, geometries may be swapped."""
    curvature = 0.0 if oracle.linear_in_y else None
    if curvature is None:
        probe = Probe(oracle, Euclidean(oracle.X.domain), start)
        if free_hand:
            _suit_y(oracle, start, probe)
        curvature = probe.uniform_curvature(Y := oracle.adversary)
        euclidean = Y.smoothness == 1 and (free_hand or not oracle.X.chart())
        if curvature is None and euclidean and not any(oracle.penalties):
            if oracle.X.chart():
                oracle.note_detour("faces")
            for state in anderson(oracle, Y, start, probe, aim):
                yield (start := state)
    elif oracle.has_jacobian:
        away = step_away(oracle, start)
        for state in with_a_jacobian(oracle, start, away, free_hand):
            yield (start := state)
        descent = descent_for(oracle, free_hand)
        for state in prox_linear(oracle, start, first_sigma(oracle, start, away), aim, descent):
            yield (start := state)
    else:
        method = partial(_on_envelopes, oracle, aim=aim, free_hand=free_hand, curvature=0.0)
        yield from without_a_jacobian(oracle, start, method, free_hand)
        return
    yield from _on_envelopes(oracle, start, aim, free_hand, curvature)


def _on_envelopes(
    oracle: Oracle, start: State, aim: Aim, free_hand: bool, curvature: float | None
) -> Iterator[State]:
    """L-BFGS in x within proximal-point steps in y, given F's uniform `curvature` in y, if any."""
    descent = descent_for(oracle, free_hand)
    Y, sigma = oracle.adversary, first_sigma(oracle, start)
    if curvature is None:
        envelope: Envelope = CurvedEnvelope(oracle, Y, oracle.regions[1])
        outer = DualProx(envelope, descent, start, sigma, aim)
    else:
        envelope = Envelope(oracle, Y, oracle.regions[1], curvature)
        most = 1 / curvature if curvature else math.inf
        outer = DualProx(envelope, descent, start, sigma, aim, most)
    steps = outer.steps(envelope.again(Response(start.x, start.y, 0.0, start.grad_y)))
    for count, (point, last) in enumerate(steps, start=1):
        if last or count % _STRIDE == 0:
            # A linearised envelope knows the gradient in y at its centre only.
            exact = oracle.linear_in_y or curvature is None
            grad_y = point.grad_y if exact else oracle.grad_y(point.x, point.y)
            yield State(point.x, point.y, envelope.gradient(point), grad_y)
