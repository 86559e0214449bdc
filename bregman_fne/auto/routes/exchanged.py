"""The `envelopes` route with the players exchanged, for a bilinear game in which y is short.

    y[k+1] ≈ argmax over y of  Ψ(y),      Ψ(y) = min over x of  F(x, y) + |x - x[k]|² / 2τ,
    x[k+1] = the minimiser at y[k+1], which is one projection.

A bilinear game has a saddle point, so the order of the players does not matter. L-BFGS then runs
on the few entries of y, whose curvature it learns in as few steps. That pays where a projection is
expensive, as when x is a matrix with a constraint on its spectrum.

References
----------
R. T. Rockafellar, "Monotone Operators and the Proximal Point Algorithm", SIAM Journal on Control
and Optimization 14, 1976.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from geometries.toolkit.inputs import Vector

from ...numerics.lbfgs.descent import Descent
from ...oracle.base import Oracle
from ...oracle.state import State
from ...probes.first_step import natural_step
from ..knowledge.bilinear import Bilinearity
from ..knowledge.geometries import Geometries
from ..parts.dual_prox import DualProx
from ..parts.envelope import Envelope
from ..situation import Situation


@dataclass(frozen=True)
class ExchangeRule:
    # The players are exchanged if x has at least this many entries for each of y's.
    least_ratio: int = 20


_RULE = ExchangeRule()


class _Exchanged:
    """-F(x, y) as a function of (y, x): the `Source` of an envelope that is minimised in y."""

    linear_in_y = True

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self.has_value = oracle.has_value
        self.value_is_free = oracle.value_is_free

    @property
    def precision(self) -> float:
        return self._oracle.precision

    def grad_x(self, x: Vector, y: Vector) -> Vector:
        return -self._oracle.grad_y(y, x)

    def grad_y(self, x: Vector, y: Vector) -> Vector:
        return -self._oracle.grad_x(y, x)

    def value(self, x: Vector, y: Vector) -> float:
        return -self._oracle.value(y, x)


def applies(situation: Situation) -> bool:
    start = situation.start
    if start.x.size < _RULE.least_ratio * start.y.size:
        return False
    # Where x is indifferent, as it may be at y = 0, nothing gives its step a size.
    return situation.about(Bilinearity).is_likely() and bool(situation.latest.grad_x.any())


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield a state for each proximal step, while F stays bilinear."""
    oracle, bilinearity = situation.oracle, situation.about(Bilinearity)
    X, _ = map(situation.about(Geometries).set_aside, (0, 1))
    tau = natural_step(X, start.x, -start.grad_x)
    if tau == math.inf:
        return
    envelope = Envelope(_Exchanged(oracle), X, oracle.regions[0])
    task = replace(situation.task, aims=situation.task.aims[::-1])
    first = State(start.y, start.x, -start.grad_y, -start.grad_x)
    outer = DualProx(envelope, Descent(oracle.regions[1]), first, tau, task)
    for point, ends_inner_loop in outer.steps(envelope.respond(first.x, first.grad_y)):
        if ends_inner_loop:
            state = oracle.state(point.y, point.x)
            if not bilinearity.is_borne_out(start, state):
                return
            yield state
