"""Remove near-zero weights by one short projected gradient step.

Averaged and entropic iterates leave small weights on entries that belong on the boundary. The
strong measure S is about the square root of their size, so it stays large when the weak measure is
already small. The step

    z+ = prox(z - (S / |g|) g / L)

is only as long as S / L, so it disturbs the other entries little, but it takes those weights to
zero.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length

from ..engines.arguments import may_be_steep
from ..measures import euclidean_measures
from ..oracle.base import Side
from ..oracle.budget import Stop
from ..run.criteria import MARGIN
from ..run.judge import Judge
from ..run.verdict import Candidate, Pair, Verdict
from ..tolerance.default import NEWTON_PROBE

POLISH = "polish"


@dataclass(frozen=True)
class PolishRule:
    # A point is polished if the weak measure alone would give it a score below this,
    weak_score: float = 0.5
    # or a score that is this many times smaller than the one that it has.
    advantage: float = 20.0
    # After a polish that has not ended the run, the calls must grow by this factor,
    growth_between: float = 1.15
    # and by this number, before the next.
    calls_between: int = 10


class Polisher:
    """Polishes the points of one run."""

    def __init__(self, judge: Judge, rule: PolishRule = PolishRule()) -> None:
        self._judge = judge
        self._oracle = judge.oracle
        self._rule = rule
        self._next_at = 0.0
        self._own_constants: Pair | None = None

    def is_due(self, verdict: Verdict) -> bool:
        """Whether near-zero weights are most of what keeps `verdict` from the tolerance."""
        self._own_constants = verdict.answer.L or self._own_constants
        if self._is_enough(verdict.score) or self._oracle.budget.calls < self._next_at:
            return False
        if any(r.has_searched_prox for r in self._oracle.regions):
            # Such a prox is dear, and whatever avoids it knows best when to take one.
            return False
        weak_score = max(
            score * (weak / strong) if strong else 0.0
            for score, weak, strong in zip(
                verdict.scores, verdict.weak, verdict.strong, strict=True
            )
        )
        would_do = weak_score < self._rule.weak_score and verdict.score > MARGIN
        return would_do or weak_score < verdict.score / self._rule.advantage

    def _is_enough(self, score: float) -> bool:
        return score <= (0.0 if self._judge.criterion.is_open_ended else MARGIN)

    def improved(self, verdict: Verdict) -> Verdict | None:
        """The polished point, if its score is lower."""
        oracle, state = self._oracle, verdict.state
        self._next_at = self._rule.growth_between * oracle.budget.calls + self._rule.calls_between
        point = [state.x, state.y]
        with suppress(NonFiniteError), oracle.caller.tentatively():
            for player, side in enumerate(oracle.sides(state)):
                if not self._is_enough(verdict.scores[player]):
                    point[player] = polished_point(side, self._constants()[player])
            polished = self._judge.measure(Candidate(oracle.state(*point), POLISH))
            if polished.score < verdict.score:
                return polished
        return None

    def tidied(self, verdict: Verdict) -> Candidate | None:
        """A proven point with exact zeros in place of x's near-zero weights, if that is proven too.

        Only a steep geometry or a penalty leaves such weights, and users count the nonzeros.
        """
        oracle, state, judge = self._oracle, verdict.state, self._judge
        side, L = oracle.sides(state)[0], (verdict.answer.L or self._constants())[0]
        region = side.region
        # A face counts a kink that is met to rounding, as the probe's points meet theirs.
        is_beside_kinks = region.has_searched_prox and verdict.source == NEWTON_PROBE
        may_step = region.has_quick_prox or is_beside_kinks
        if not (may_step and (may_be_steep(oracle.X) or region.penalty)):
            return None
        with suppress(NonFiniteError, Stop), oracle.caller.tentatively():
            fraction = _fraction_of_a_step(side, L)
            face = region.face_at(state.x, state.grad_x)
            # The longer step removes more, and the shorter one disturbs less.
            for size in (math.sqrt(fraction) / L, fraction / L):
                x = _stepped(side, size)
                new_face = region.face_at(x, state.grad_x)
                if not (face and new_face) or (face.binds_like(new_face) and not is_beside_kinks):
                    return None
                # F may be defined on this face, though it was not on another.
                oracle.boundaries[0].forbidden = False
                tidy = judge.measure(Candidate(oracle.state(x, state.y), POLISH))
                if (tidy := judge.decide(tidy)).proven:
                    return tidy.candidate
        return None

    def _constants(self) -> Pair:
        """The L of each player's step: the problem's own if measured, else the certificate's."""
        return self._own_constants or self._judge.constants()


def polished_point(side: Side, L: float) -> Vector:
    """z+, for the constant `L`. A prox that is a search goes to the end, for the sake of kinks."""
    (region, z, gradient), size = side, _fraction_of_a_step(side, L) / L
    if not region.has_searched_prox:
        return _stepped(side, size)
    return region.prox(z - size * region.domain.reduced_gradient(z, gradient), size)


def _fraction_of_a_step(side: Side, L: float) -> float:
    """S / |g|: the fraction of a gradient step that is as long as the strong measure."""
    region, z, gradient = side
    strong = euclidean_measures(region, z, gradient, L)[0]
    if not strong:
        return EPS
    force = length(region.domain.reduced_gradient(z, gradient))
    if region.penalty is not None:
        force += length(region.slope(z, gradient))
    return min(1.0, strong / (force or math.inf) or 1.0)


def _stepped(side: Side, size: float) -> Vector:
    region, z, gradient = side
    return region.prox_gradient_point(z, region.domain.reduced_gradient(z, gradient), size)
