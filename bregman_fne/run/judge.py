"""Measure points, and prove that one is a solution. Nothing else grants `success`."""

import math
from dataclasses import replace
from operator import is_

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length

from ..certificate import measure_constants
from ..engines.arguments import feasible
from ..measures import measures_of_step
from ..oracle.base import Oracle, Side
from ..oracle.budget import Stop
from ..oracle.constant_check import NOISE
from ..oracle.state import State
from ..problems.lipschitz import Lipschitz
from .criteria import MARGIN, Criterion
from .verdict import REFUSED, Candidate, Measures, Pair, Verdict


class Judge:
    """Holds candidates against a `criterion`. It trusts no method.

    The measures use the constants `judged_by` if those are given, and else the problem's own.
    """

    def __init__(self, oracle: Oracle, criterion: Criterion, judged_by: Lipschitz | None) -> None:
        self.oracle = oracle
        self.criterion = criterion
        self._judged_by = judged_by
        # The last point that was measured. A proof measures one point several times, and a
        # projection may cost more than a call.
        self._last: tuple[tuple[Vector, ...], Pair, list[Measures]] | None = None

    def constants(self) -> Pair:
        """The L of each player's measures."""
        return measure_constants(self.oracle, self._judged_by)

    def measure(self, candidate: Candidate) -> Verdict:
        """The measures at a candidate, from the gradients that it brings. This makes no call."""
        state = candidate.state
        measures = self._measures(state)
        x = measures[0]
        strong, weak = (x.strong, 0.0), (x.weak, 0.0)
        if len(measures) == 2:
            strong, weak = (x.strong, measures[1].strong), (x.weak, measures[1].weak)
        # A NaN compares false with everything, and must not pass for a small score.
        errors = self.criterion.errors(state, strong)
        score_x, score_y = (
            error / tol if error >= 0 else math.inf
            for error, tol in zip(errors, self.criterion.tol, strict=True)
        )
        scores, value = (score_x, score_y), self.oracle.known_value(state)
        return Verdict(
            state, candidate.source, strong, weak, scores, value, None, candidate.has_stalled
        )

    def decide(self, verdict: Verdict) -> Verdict:
        """`verdict` with the criterion's answer, and with a proof if that accepts its point."""
        answer = self.criterion.answer(verdict)
        proven = None if answer.tol is None else self._prove(verdict, answer.tol)
        if proven is None:
            return verdict if answer is REFUSED else replace(verdict, answer=answer)
        try:
            if self.oracle.has_value:
                return replace(proven, value=self.oracle.value_at(proven.state))
        except NonFiniteError:
            # Gradients can be finite where F is not, as 1/x is where log x is undefined.
            return replace(proven, value=math.nan, tol=None)
        except Stop:
            # The search has spent its budget, but a call is reserved for this test at the end.
            pass
        return proven

    def _prove(self, verdict: Verdict, tol: Pair) -> Verdict | None:
        """Make the point feasible, ask for its gradients again, and compare its errors with tol."""
        try:
            state = self._state_asked_afresh(*self._safe_point(verdict, tol))
        except NonFiniteError:
            return None
        checked = self.measure(Candidate(state, verdict.source, verdict.has_stalled))
        answer = self.criterion.answer(checked)
        if bounds := answer.tol:
            errors = self.criterion.errors(state, checked.strong)
            if errors[0] <= MARGIN * bounds[0] and errors[1] <= MARGIN * bounds[1]:
                return replace(checked, tol=bounds, answer=answer)
        if self._linearity_is_a_claim:
            change = length(state.grad_y - verdict.state.grad_y)
            if change > NOISE * length(state.grad_y):
                raise Stop("not_linear", f"grad_y changed by {change:.3g} when only y moved")
        return None

    def _safe_point(self, verdict: Verdict, bounds: Pair) -> tuple[Vector, Vector]:
        """The verdict's point, feasible, and where rounding cannot sway another's check of it."""
        point = [verdict.state.x, verdict.state.y]
        for player, (region, z, gradient) in enumerate(self.oracle.sides(verdict.state)):
            L, tol = self.constants()[player], bounds[player]
            strong = verdict.strong[player]
            z = feasible(region.domain, z)
            if strong < tol:
                room = (tol - strong) / L * ((tol + strong) / L)
                z = region.domain.clear_of_rounding(z, region.force(z, gradient, L) / -L, room)
            point[player] = z
        return point[0], point[1]

    def _state_asked_afresh(self, x: Vector, y: Vector) -> State:
        """The oracle's own gradients at the point. Its memory usually makes them free."""
        state = self.with_true_grad_y(self.oracle.state(x, y))
        called = self.oracle.as_called(state)
        if called is state:
            return state
        return self.with_true_grad_y(self.oracle.state(called.x, called.y))

    @property
    def _linearity_is_a_claim(self) -> bool:
        """Whether F is linear in y on the user's word, and not by its form."""
        return self.oracle.linear_in_y and not self.oracle.value_is_free

    def with_true_grad_y(self, state: State) -> State:
        """`state` with a grad_y that does not rest on the claim that F is linear in y."""
        if not self._linearity_is_a_claim:
            return state
        return State(state.x, state.y, state.grad_x, self.oracle.fresh_grad_y(state.x, state.y))

    def _measures(self, state: State) -> list[Measures]:
        arrays, constants = (state.x, state.y, state.grad_x, state.grad_y), self.constants()
        last = self._last
        if last is None or last[1] != constants or not all(map(is_, arrays, last[0])):
            measures = list(map(_measures_of, self.oracle.sides(state), constants))
            last = self._last = arrays, constants, measures
        return last[2]


def _measures_of(side: Side, L: float) -> Measures:
    step, push = side.region.timely_step(side.point, side.gradient, L)
    return Measures(*measures_of_step(step, push, L), step, L)
