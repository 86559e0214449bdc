"""Decide whether a state is a solution. Nothing else grants `success`."""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length

from ..certificate import measure_constants
from ..engines.arguments import feasible
from ..engines.composite import Composite
from ..measures import euclidean_measures
from ..oracle.base import Oracle, State, Stop
from ..oracle.constant_check import NOISE
from .settings import Settings
from .tolerance import DEFAULT, Default, Pair, Stated, Target

# A measure must clear its tolerance by this factor, so that rounding cannot overturn the verdict.
_CLEAR = 0.999
# A strong measure this many times the weak one is mostly due to crumbs, which a polish removes.
_CRUMBS = 20.0
# After a polish that did not finish the run, the calls must grow by this factor before the next.
_POLISH_AGAIN = 1.15
# Targets are fitted again when they are met, or when the score has fallen by this factor.
_REVISE_AFTER = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """Each player's measures at a state.

    Attributes
    ----------
    strong
        The certificate's strong measures.
    aimed, weak
        The strong and weak measures with the targets' constants.
    score
        The larger `aimed` over its tolerance.
    tol
        Tolerances that `strong` is proven to meet; None if there is no proof.
    """

    state: State
    strong: Pair
    aimed: Pair
    weak: Pair
    score: float
    tol: Pair | None = None

    @property
    def proven(self) -> bool:
        return self.tol is not None


class Judge:
    """Weighs states by the Euclidean strong measures. It is the `Aim` of the run's methods.

    Attributes
    ----------
    revisions
        How often the targets have changed, which makes older scores meaningless.
    """

    def __init__(self, oracle: Oracle, settings: Settings, polish: bool) -> None:
        self.oracle, self.options, self._judged_by = oracle, settings.options, settings.judged_by
        self._tolerance = Default(oracle) if settings.tol is None else Stated(settings.tol)
        self._next_polish = 0.0 if polish else math.inf
        self.revisions, self._revise_below = 0, math.inf

    @property
    def tol(self) -> Pair:
        x, y = self._tolerance.targets
        return x.tol, y.tol

    @property
    def least_noise(self) -> Pair:
        """Rounding at the size of each gradient's variation, if that has been measured."""
        x, y = self._tolerance.targets
        return EPS * x.variation, EPS * y.variation

    def _constants(self) -> Pair:
        return measure_constants(self.oracle, self._judged_by)

    def weigh(self, state: State) -> Verdict:
        oracle, (L_x, L_y), (to_x, to_y) = self.oracle, self._constants(), self._tolerance.targets
        x = _measures(oracle.regions[0], state.x, state.grad_x, L_x, to_x.L)
        y = (0.0, 0.0, 0.0)
        if oracle.Y is not None:
            y = _measures(oracle.regions[1], state.y, -state.grad_y, L_y, to_y.L)
        # A NaN compares false with everything, and must not pass for small.
        score = max(x[1] / to_x.tol, y[1] / to_y.tol) if sum(x) + sum(y) >= 0 else math.inf
        return Verdict(state, (x[0], y[0]), (x[1], y[1]), (x[2], y[2]), score)

    def revise(self, verdict: Verdict) -> Verdict:
        """`verdict` under targets that are fitted to its point."""
        if any(verdict.strong) and self._tolerance.revise(verdict.state, self._constants()):
            self.revisions, verdict = self.revisions + 1, self.weigh(verdict.state)
        self._revise_below = _REVISE_AFTER * verdict.score
        return verdict

    def settle(self, verdict: Verdict) -> Verdict:
        """`verdict`, or a better one nearby; `proven` if it meets the tolerance."""
        try:
            if verdict.score > _CLEAR and self._worth_polishing(verdict):
                self._next_polish = _POLISH_AGAIN * self.oracle.calls + 10
                with self.oracle.tentatively():
                    polished = self._moved(verdict, _polish, self.tol)
                verdict = polished if polished.score < verdict.score else verdict
        except NonFiniteError:
            pass
        if verdict.score <= max(_CLEAR, self._revise_below):
            verdict = self.revise(verdict)
        return self._tidy(self._prove(verdict)) if verdict.score <= _CLEAR else verdict

    def _tidy(self, verdict: Verdict) -> Verdict:
        """A proven verdict with exact zeros in place of x's crumbs, if that is proven too."""
        oracle, state, region = self.oracle, verdict.state, self.oracle.regions[0]
        plain = oracle.posed[0].smoothness < math.inf and region.penalty is None
        if not verdict.proven or self._next_polish == math.inf or plain or not region.is_euclidean:
            return verdict
        share = _share(region, state.x, state.grad_x, verdict.aimed[0]) if verdict.aimed[0] else EPS
        here = region.face_at(state.x, state.grad_x)
        with suppress(NonFiniteError, Stop), oracle.tentatively():
            # The longer step sweeps up more, and the shorter one disturbs less.
            for size in (math.sqrt(share), share):
                x = _swept(region, state.x, state.grad_x, size / self._aimed()[0])
                there = region.face_at(x, state.grad_x)
                if not (here and there) or here.binds_like(there):
                    break
                oracle.retry_boundary()
                swept = self.weigh(oracle.state(x, state.y))
                if swept.score <= _CLEAR and (swept := self._prove(swept)).proven:
                    return swept
        return verdict

    def is_accurate(self, verdict: Verdict) -> bool:
        """Whether the default tolerance would excuse this point at a noise floor."""
        targets = self._tolerance.targets
        close = (m <= max(t.tol, t.excused) for t, m in zip(targets, verdict.aimed, strict=True))
        return any(target.excused for target in targets) and all(close)

    def excuse(self, verdict: Verdict) -> Verdict:
        """`verdict` at a noise floor: proven with looser targets, if they may be loosened."""
        targets = self._tolerance.targets
        # Here even the move that makes a point safe from rounding can change its measures.
        safe = self._moved(verdict, _secure, (0.0, 0.0))
        x, y = (
            replace(target, tol=max(target.tol, min(2 * measure, target.excused)))
            for target, measure in zip(targets, safe.aimed, strict=True)
        )
        self._tolerance.targets = x, y
        try:
            loose = self.weigh(safe.state)
            return self._prove(loose) if loose.score <= _CLEAR else verdict
        finally:
            self._tolerance.targets = targets

    def tolerances(self, verdict: Verdict) -> Pair:
        """The targets as bounds on the certificate's measures at the point of `verdict`."""
        x, y = map(_bound, self._tolerance.targets, verdict.strong, verdict.aimed)
        return verdict.tol or (x, y)

    def _prove(self, verdict: Verdict) -> Verdict:
        aimed, bounds = self._aimed(), self.tolerances(verdict)
        # Rounding must overturn neither the aimed measure nor the certificate's.
        x, y = (
            min(tol, max(bound * math.sqrt(own / L), measure))
            for tol, bound, own, L, measure in zip(
                self.tol, bounds, aimed, self._constants(), verdict.aimed, strict=True
            )
        )
        try:
            return self._check(self._moved(verdict, _secure, (x, y)))
        except NonFiniteError:
            return verdict

    def _check(self, verdict: Verdict) -> Verdict:
        # No method is trusted: the gradients are asked for again, which the oracle's memory
        # usually makes free.
        state = self.second_look(self.oracle.state(verdict.state.x, verdict.state.y))
        if (inside := self.oracle.as_called(state)) is not state:
            state = self.second_look(self.oracle.state(inside.x, inside.y))
        checked = self.weigh(state)
        tol = self.tolerances(checked)
        if checked.score <= _CLEAR and all(map(operator.le, checked.strong, tol)):
            return replace(checked, tol=tol)
        change = length(state.grad_y - verdict.state.grad_y)
        if self.oracle.linear_in_y and change > NOISE * length(state.grad_y):
            raise Stop("not_linear", f"grad_y changed by {change:.3g} when only y moved")
        return checked

    def second_look(self, state: State) -> State:
        """`state` with a grad_y that does not rest on the claim that F is linear in y."""
        if not self.oracle.linear_in_y or self.oracle.value_is_free:
            return state
        return State(state.x, state.y, state.grad_x, self.oracle.fresh_grad_y(state.x, state.y))

    def _worth_polishing(self, verdict: Verdict) -> bool:
        (weak_x, weak_y), (tol_x, tol_y) = verdict.weak, self.tol
        weak = max(weak_x / tol_x, weak_y / tol_y)
        return weak < max(0.5, verdict.score / _CRUMBS) and self.oracle.calls >= self._next_polish

    def _aimed(self) -> Pair:
        (x, y), (L_x, L_y) = self._tolerance.targets, self._constants()
        return x.L or L_x, y.L or L_y

    def _moved(self, verdict: Verdict, move: "_Move", tol: Pair) -> Verdict:
        """The verdict after `move` has been applied to each player."""
        oracle, state, y = self.oracle, verdict.state, verdict.state.y
        (L_x, L_y), (strong_x, strong_y), (tol_x, tol_y) = self._aimed(), verdict.aimed, tol
        x = move(oracle.regions[0], state.x, state.grad_x, L_x, strong_x, tol_x)
        if oracle.Y is not None:
            y = move(oracle.regions[1], y, -state.grad_y, L_y, strong_y, tol_y)
        return verdict if x is state.x and y is state.y else self.weigh(oracle.state(x, y))


def _measures(
    region: Composite, z: Vector, zeta: Vector, L: float, aimed: float | None
) -> tuple[float, float, float]:
    """The strong measure with `L`, and the strong and weak ones with the `aimed` constant."""
    measures = euclidean_measures(region, z, zeta, L)
    return measures[0], *(measures if aimed is None else euclidean_measures(region, z, zeta, aimed))


def _bound(target: Target, strong: float, aimed: float) -> float:
    """`target` as a bound on the certificate's measure, where the two measures are as given."""
    if not target.excused:
        return target.tol
    tol = target.tol * (strong / aimed) if aimed and strong else max(target.tol, 2 * strong)
    return min(tol, DEFAULT) if strong <= DEFAULT else tol


# From a set with its penalty, a point, its gradient, L, its strong measure and tolerance: a point.
_Move = Callable[[Composite, Vector, Vector, float, float, float], Vector]


def _share(region: Composite, z: Vector, zeta: Vector, strong: float) -> float:
    """The share of a gradient step that is as long as the `strong` measure."""
    force = length(region.domain.reduced_gradient(z, zeta))
    if region.penalty is not None:
        force += length(region.slope(z, zeta))
    return min(1.0, strong / (force or math.inf) or 1.0)


def _swept(region: Composite, z: Vector, zeta: Vector, size: float) -> Vector:
    return region.landing(z, region.domain.reduced_gradient(z, zeta), size)


def _polish(
    region: Composite, z: Vector, zeta: Vector, L: float, strong: float, tol: float
) -> Vector:
    """A short prox step.

    Averaged and entropic iterates leave crumbs of weight that belong on the boundary, and the
    strong measure is the square root of their size. This step sweeps them up.
    """
    if strong <= _CLEAR * tol:
        return z
    return _swept(region, z, zeta, _share(region, z, zeta, strong) / L)


def _secure(
    region: Composite, z: Vector, zeta: Vector, L: float, strong: float, tol: float
) -> Vector:
    """A point that is feasible, and safe from rounding."""
    z, margin = feasible(region.domain, z), (tol - strong) / L * ((tol + strong) / L)
    return region.domain.clear_of_rounding(z, region.force(z, zeta, L) / -L, margin)
