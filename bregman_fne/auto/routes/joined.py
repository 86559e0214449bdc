"""The min-max routes, on the game in which a penalty with no quick prox has joined the adversary.

A term w |K x - c|₁ is the largest <u, K x - c> over a box, and any norm is one over its dual ball.
On that game the `envelopes` route is the method of multipliers, and no step takes a prox of the
term. The multipliers give a plane under the penalty, and so the measures of each point. One prox at
the end puts the point on its kinks.

Where f is a sum over the entries, as in denoising, a few proxes in the metric of its Hessian solve
the problem. Those are tried first.

References
----------
N. K. Dhingra, S. Z. Khong and M. R. Jovanović, "The Proximal Augmented Lagrangian Method for
Nonsmooth Composite Optimization", IEEE Transactions on Automatic Control 64, 2019.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometries import Maximum
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent, size_of

from ...certificate import measure_constants
from ...measures import euclidean_measures
from ...oracle.base import Oracle
from ...oracle.joined import Joined
from ...oracle.state import State
from ...wrappers.polish import polished_point
from ..hand_over import nested_round
from ..knowledge.geometries import Geometries
from ..parts.diagonal_newton import diagonal_newton
from ..route import Route
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class JoinedRule:
    # A point is put on its kinks once its weak measure is this fraction of the aim,
    near: float = 0.3
    # or this fraction under the default tolerance, which asks for more.
    near_if_open_ended: float = 1e-4
    # That tolerance may also pass a point whose measure is this fraction of the first,
    first_fall: float = 1e-11
    # or this many rounding errors of it.
    first_fall_in_errors: float = 3e3
    # The prox is taken again each time the measure has fallen to this fraction.
    fall: float = 0.03


_RULE = JoinedRule()


class Maxima(Knowledge):
    """Each player's penalty as a maximum, where that is better than its prox."""

    @cached_property
    def both(self) -> tuple[Maximum | None, Maximum | None]:
        found: list[Maximum | None] = [None, None]
        for player, (region, z, gradient) in enumerate(self.oracle.sides(self.situation.start)):
            if region.has_searched_prox:
                # A multiplier of 1 then balances the gradient, or the penalty's own slope.
                force = length(region.domain.tangent_part(gradient))
                mean = region.value(z) / (extent(region.domain, z) or 1.0)
                found[player] = region.as_maximum(force or mean or 1.0)
        return found[0], found[1]


def applies(situation: Situation) -> bool:
    return any(situation.about(Maxima).both)


def states(table: Sequence[Route], situation: Situation, start: State) -> Iterator[State]:
    """The states of the routes in `table`, without the multipliers."""
    oracle, geometries = situation.oracle, situation.about(Geometries)
    if oracle.Y is None:
        if (left := (yield from diagonal_newton(oracle, start))) is None:
            return
        start = left
    players = geometries.X, None if oracle.Y is None else geometries.for_y()
    game = Joined(oracle, players, situation.about(Maxima).both, start)
    inner = Situation(game, game.start, situation.task, situation.log, situation.may_set_aside)
    yield from _on_kinks_when_near(situation, map(game.inner_state, nested_round(table, inner)))


def _on_kinks_when_near(situation: Situation, states: Iterator[State]) -> Iterator[State]:
    """No state that could pass is offered without the prox that makes its zeros exact."""
    oracle, task, unseen = situation.oracle, situation.task, None
    near = _RULE.near_if_open_ended if task.is_open_ended else _RULE.near
    next_weak = math.inf
    floor = max(_RULE.first_fall, _RULE.first_fall_in_errors * oracle.useful_precision)
    near = max(near, floor * _scores(situation, situation.start)[1] * task.is_open_ended)
    for state in states:
        (strong, weak), unseen = _scores(situation, state), state
        if weak > near and strong > 1 / _RULE.near:
            yield state
        elif weak < next_weak:
            next_weak, unseen = _RULE.fall * weak, None
            yield _on_kinks(oracle, state)
    if unseen:
        yield _on_kinks(oracle, unseen)


def _scores(situation: Situation, state: State) -> tuple[float, float]:
    """The strong and the weak measure, as multiples of the aim."""
    oracle, aims = situation.oracle, situation.task.aims
    sides = zip(oracle.sides(state), measure_constants(oracle, None), aims, strict=False)
    scores = [np.divide(euclidean_measures(*side, L), aim) for side, L, aim in sides]
    strong, weak = np.max(scores, axis=0)
    return float(strong), float(weak)


def _on_kinks(oracle: Oracle, state: State) -> State:
    point = [state.x, state.y]
    for player, side in enumerate(oracle.sides(state)):
        if side.region.has_searched_prox:
            force = length(side.region.domain.tangent_part(side.gradient))
            point[player] = polished_point(side, force / size_of(side.point) or 1.0)
    return oracle.state(*point)
