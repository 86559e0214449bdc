"""Decide whether a state is a solution. Nothing else grants `success`."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import is_

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest, length

from ..certificate import measure_constants
from ..engines.arguments import feasible
from ..engines.composite import Composite
from ..measures import euclidean_measures
from ..oracle.base import Oracle, State, Stop
from ..oracle.constant_check import NOISE
from ..probes.descent import Limits
from ..probes.scale import players
from .settings import Settings
from .tolerance import CLEAR, DEFAULT, Assessment, Pair, Target

# A strong measure this many times the weak one is mostly due to crumbs, which a polish removes.
_CRUMBS = 20.0
# After a polish that did not finish the run, the calls must grow by this factor before the next.
_POLISH_AGAIN = 1.15
# Targets are fitted again when they are met, or when the residual has fallen by this factor.
_REVISE_AFTER = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """Each player's measures at a state.

    Attributes
    ----------
    strong, weak
        The certificate's measures.
    scores
        How many times each player exceeds its target.
    value
        F, if it was known without a call.
    tol
        Tolerances that `strong` is proven to meet; None if there is no proof.
    """

    state: State
    strong: Pair
    weak: Pair
    scores: Pair
    value: float | None
    tol: Pair | None = None

    @property
    def score(self) -> float:
        return max(self.scores)

    @property
    def proven(self) -> bool:
        return self.tol is not None


class Judge:
    """Weighs states by the Euclidean strong measures.

    Attributes
    ----------
    revisions
        How often the targets have changed, which makes older scores meaningless.
    """

    def __init__(self, oracle: Oracle, settings: Settings, polish: bool) -> None:
        self.oracle, self._judged_by = oracle, settings.judged_by
        self.is_default, (x, y) = settings.tol is None, settings.tol or (DEFAULT, DEFAULT)
        self.targets = Target(x, x), Target(y, y)
        self._next_polish = 0.0 if polish else math.inf
        self.revisions, self._revise_below, self._patient = 0, math.inf, False
        self._assessed: Assessment | None = None
        self._limits = Limits(oracle)
        self._last: tuple[Pair, tuple[Vector, ...], list[_Step]] | None = None

    @property
    def tol(self) -> Pair:
        return self.targets[0].aim, self.targets[1].aim

    def _constants(self) -> Pair:
        return measure_constants(self.oracle, self._judged_by)

    def weigh(self, state: State) -> Verdict:
        both, L = players(self.oracle, state), self._constants()
        # A proof weighs one point several times, and a projection may cost more than a call.
        arrays = state.x, state.y, state.grad_x, state.grad_y
        if not (self._last and self._last[0] == L and all(map(is_, arrays, self._last[1]))):
            self._last = (
                L,
                arrays,
                [h.step(z, g, own) for (h, z, g), own in zip(both, L, strict=False)],
            )
        found = map(_measures, both, self._last[2], L, self.targets)
        x, y = [*found, (0.0, 0.0, 0.0)][:2]
        return Verdict(
            state, (x[0], y[0]), (x[1], y[1]), (x[2], y[2]), self.oracle.known_value(state)
        )

    def _revised(self, state: State) -> Verdict:
        """The verdict under targets that are fitted to this very point."""
        last = self._assessed
        same = last and last.state.x is state.x and last.state.y is state.y
        known = last and same and (last.passed or last.patient >= self._patient)
        if self.is_default and not known:
            self._assessed = Assessment(self.oracle, state, self._constants(), self._patient)
            self.targets, self.revisions = self._assessed.targets, self.revisions + 1
        verdict = self.weigh(state)
        self._revise_below = _REVISE_AFTER * max(verdict.strong)
        return verdict

    def settle(self, verdict: Verdict, patient: bool = False) -> Verdict:
        """`verdict`, or a better one nearby; `proven` if it meets the tolerance.

        If `patient`, the run has stalled, and the default gives way to measured noise.
        """
        self._patient = patient
        with suppress(NonFiniteError):
            if verdict.score > CLEAR and self._worth_polishing(verdict):
                self._next_polish = _POLISH_AGAIN * self.oracle.calls + 10
                with self.oracle.tentatively():
                    polished = self._moved(verdict, _polish)
                verdict = polished if polished.score < verdict.score else verdict
        if self.is_default:
            self._limits.see(verdict.state, max(verdict.strong))
            unsolved = self.oracle.chose_start or self.oracle.source.in_series
            if self._revise_below == math.inf and unsolved:
                # Only a start that the user gave may be a solution at the floor of its rounding.
                self._revise_below = _REVISE_AFTER * max(verdict.strong)
            if patient or verdict.score <= CLEAR or max(verdict.strong) < self._revise_below:
                verdict = self._revised(verdict.state)
                verdict = self._at_a_limit(verdict) or verdict
        if verdict.score > CLEAR or verdict.proven:
            return verdict
        return self._tidy(self._prove(verdict))

    def _at_a_limit(self, verdict: Verdict) -> Verdict | None:
        """A proven verdict at the origin or the infinity that the run is nearing, if either."""
        if verdict.score <= CLEAR or not (self._assessed and self._assessed.is_close):
            return None
        kept = self.targets, self._assessed
        with suppress(NonFiniteError), self.oracle.tentatively():
            if state := self._limits.reached(verdict.state, max(verdict.strong)):
                found = self.weigh(state)
                if found.score < verdict.score and (found := self._prove(found)).proven:
                    return found
        self.targets, self._assessed = kept
        return None

    def _tidy(self, verdict: Verdict) -> Verdict:
        """A proven verdict with exact zeros in place of x's crumbs, if that is proven too."""
        oracle, state, region = self.oracle, verdict.state, self.oracle.regions[0]
        plain = oracle.X.smoothness < math.inf and region.penalty is None
        if (
            not verdict.proven
            or self._next_polish == math.inf
            or plain
            or not region.has_euclidean_prox
        ):
            return verdict
        own = euclidean_measures(region, state.x, state.grad_x, self._own()[0])[0]
        share = _share(region, state.x, state.grad_x, own) if own else EPS
        here = region.face_at(state.x, state.grad_x)
        with suppress(NonFiniteError, Stop), oracle.tentatively():
            # The longer step sweeps up more, and the shorter one disturbs less.
            for size in (math.sqrt(share), share):
                x = _swept(region, state.x, state.grad_x, size / self._own()[0])
                there = region.face_at(x, state.grad_x)
                if not (here and there) or here.binds_like(there):
                    break
                oracle.retry_boundary()
                swept = self.weigh(oracle.state(x, state.y))
                if swept.score <= CLEAR and (swept := self._prove(swept)).proven:
                    return swept
        return verdict

    def _prove(self, verdict: Verdict) -> Verdict:
        try:
            verdict = self._revised(verdict.state)
            if self._assessed and not self._assessed.passed:
                return verdict
            safe = self._moved(verdict, _secure)
            if self._assessed and safe is not verdict:
                self._assessed.carry_over(safe.state, safe.strong)
                self.targets = self._assessed.targets
            return self._check(safe)
        except NonFiniteError:
            return verdict

    def _check(self, verdict: Verdict) -> Verdict:
        # No method is trusted: the gradients are asked for again, which the oracle's memory
        # usually makes free.
        state = self.second_look(self.oracle.state(verdict.state.x, verdict.state.y))
        if (inside := self.oracle.as_called(state)) is not state:
            state = self.second_look(self.oracle.state(inside.x, inside.y))
        checked = self._revised(state)
        if checked.score <= CLEAR and (self._assessed is None or self._assessed.passed):
            return replace(checked, tol=(self.targets[0].tol, self.targets[1].tol))
        change = length(state.grad_y - verdict.state.grad_y)
        if self._linearity_is_a_claim and change > NOISE * length(state.grad_y):
            raise Stop("not_linear", f"grad_y changed by {change:.3g} when only y moved")
        return checked

    @property
    def _linearity_is_a_claim(self) -> bool:
        """Whether F is linear in y on the user's word, and not by its form."""
        return self.oracle.linear_in_y and not self.oracle.value_is_free

    def second_look(self, state: State) -> State:
        """`state` with a grad_y that does not rest on the claim that F is linear in y."""
        if not self._linearity_is_a_claim:
            return state
        return State(state.x, state.y, state.grad_x, self.oracle.fresh_grad_y(state.x, state.y))

    def _worth_polishing(self, verdict: Verdict) -> bool:
        shares = (w / s if s else 0.0 for w, s in zip(verdict.weak, verdict.strong, strict=True))
        weak = max(score * share for score, share in zip(verdict.scores, shares, strict=True))
        crumbs = weak < max(0.5, verdict.score / _CRUMBS)
        due = crumbs and self.oracle.calls >= self._next_polish
        return due or (self._patient and self.is_default and self._next_polish < math.inf)

    def _own(self) -> Pair:
        """The problem's own constants if they have been measured, and else the certificate's."""
        own = self._assessed.L if self._assessed else self._constants()
        return own[0], own[-1]

    def _moved(self, verdict: Verdict, move: "_Move") -> Verdict:
        """The verdict after `move` has been applied to each player."""
        state = verdict.state
        known = self._own(), self._constants(), self.targets, verdict.strong, verdict.scores
        found = map(move, players(self.oracle, state), *known)
        x, y = [*found, state.y][:2]
        return verdict if x is state.x and y is state.y else self.weigh(self.oracle.state(x, y))


_Player = tuple[Composite, Vector, Vector]
_Step = tuple[Vector, float]
# A point, from a player, its own L and the certificate's, its target, strong measure and score.
_Move = Callable[[_Player, float, float, Target, float, float], Vector]


def _measures(
    player: _Player, taken: _Step, L: float, target: Target
) -> tuple[float, float, float]:
    """The strong and weak measures, and the score, from the step `taken` with `L`."""
    (region, z, zeta), (step, push) = player, taken
    strong = math.hypot(weak := L * length(step), L * math.sqrt(2) * push)
    score = strong / target.tol
    if own := target.L:
        step = step * L if 1e-3 < own / L < 1e3 else own * region.step(z, zeta, own)[0]
        score = max(score, largest(step / target.allowed))
    # A NaN compares false with everything, and must not pass for small.
    return strong, weak, score if strong + score >= 0 else math.inf


def _share(region: Composite, z: Vector, zeta: Vector, strong: float) -> float:
    """The share of a gradient step that is as long as the `strong` measure."""
    force = length(region.domain.reduced_gradient(z, zeta))
    if region.penalty is not None:
        force += length(region.slope(z, zeta))
    return min(1.0, strong / (force or math.inf) or 1.0)


def _swept(region: Composite, z: Vector, zeta: Vector, size: float) -> Vector:
    return region.landing(z, region.domain.reduced_gradient(z, zeta), size)


def _polish(
    player: _Player, own: float, L: float, target: Target, strong: float, score: float
) -> Vector:
    """A short prox step.

    Averaged and entropic iterates leave crumbs of weight that belong on the boundary, and the
    strong measure is the square root of their size. This step sweeps them up.
    """
    if score <= CLEAR:
        return player[1]
    strong = strong if own == L else euclidean_measures(*player, own)[0]
    return _swept(*player, _share(*player, strong) / own)


def _secure(
    player: _Player, own: float, L: float, target: Target, strong: float, score: float
) -> Vector:
    """A point that is feasible, and safe from rounding."""
    region, z, zeta = player
    z = feasible(region.domain, z)
    margin = (target.tol - strong) / L * ((target.tol + strong) / L)
    return region.domain.clear_of_rounding(z, region.force(z, zeta, L) / -L, margin)
