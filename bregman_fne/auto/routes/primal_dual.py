"""The primal-dual hybrid gradient method (PDHG), for F = f(x) + <y, K x>, with no memory.

Its step T acts on z = (p, q), the points before their proxes:

    x = prox(p),      y = prox(q + 2 s ∇_y F(x)),
    T(z) = (x - τ ∇_x F(x, y),  y - s ∇_y F(x)).

If f is linear, the route "halpern-pdhg" takes reflected steps that are anchored at z[0],

    z[k] = k/(k + 1) · (2 T(z[k-1]) - z[k-1]) + z[0]/(k + 1),

and moves the anchor at each restart, which makes the rate linear on polyhedra. If f is curved, the
route "relaxed-pdhg" takes z[k] = z[k-1] + ρ (T(z[k-1]) - z[k-1]), and balances τ and s at each
restart. The norm of K and f's curvature are estimated from the moves, so both are heuristic.

References
----------
H. Lu and J. Yang, "Restarted Halpern PDHG for Linear Programming", arXiv:2407.16144.
L. Condat, "A Primal-Dual Splitting Method for Convex Optimization Involving Lipschitzian,
Proximable and Linear Composite Terms", Journal of Optimization Theory and Applications 158, 2013.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import ROUNDED, length

from ...numerics.lbfgs.memory import MEMORY
from ...oracle.base import Oracle
from ...oracle.state import State
from ...probes.first_step import first_steps
from ...probes.linearity import affine_curvature, is_bilinear
from ..knowledge.bilinear import Bilinearity
from ..knowledge.geometries import Geometries
from ..knowledge.second_point import SecondPoint
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class PdhgRule:
    # Restart once the fixed-point residual is this fraction of its value at the last restart,
    sufficient_decay: float = 0.2
    # or this fraction, if it then rises,
    necessary_decay: float = 0.8
    # or when the steps since the last restart are this fraction of all.
    longest_epoch: float = 0.36
    # ρ, the over-relaxation. Condat's theorem allows less than 1.5 at these step sizes, so this too
    # is a heuristic.
    relaxation: float = 1.8
    # Steps are shortened as they must be, so the first are this multiple of the probe's.
    first_lengthening: float = 3.0
    # A step that proves too long is cut to this fraction of what would just do.
    margin: float = 0.95
    # The estimates are checked on this many first steps of an epoch,
    first_checks: int = 2
    # and then on one in this many.
    check_interval: int = 6
    # One step in this many is yielded.
    steps_per_state: int = 18
    # After this many steps, the route gives up if f's curvature limits τ: a memory then pays.
    trial_steps: int = 48


_RULE = PdhgRule()


@dataclass
class _StepSizes:
    """τ and s, from the `ratio` of x's moves to y's, K's `norm` and f's `curvature`.

    They meet the condition for convergence, 1/τ - s |K|² >= curvature, with equality.
    """

    ratio: float
    norm: float
    curvature: float

    @classmethod
    def first(cls, tau: float, s: float, curvature: float) -> "_StepSizes":
        return cls(
            math.sqrt(tau / s), 1 / (_RULE.first_lengthening * math.sqrt(tau * s)), curvature
        )

    @property
    def are_limited_by_curvature(self) -> bool:
        return 2 * self.curvature * self.ratio > self.norm

    def get(self) -> tuple[float, float]:
        tau = 0.5 / self.curvature if self.are_limited_by_curvature else self.ratio / self.norm
        return tau, (1 / tau - self.curvature) / self.norm / self.norm

    def were_too_long(self, oracle: Oracle, old: State, new: State) -> bool:
        """Whether a move shows more than the estimates allow, which are then raised."""
        dx, dc = new.x - old.x, new.grad_y - old.grad_y
        size = length(dx)
        if not size > ROUNDED * length(new.x):
            return False
        before = self.norm, self.curvature
        if (norm := length(oracle.adversary.domain.tangent_part(dc)) / size) > self.norm:
            self.norm = norm / _RULE.margin
        if self.curvature:
            # The change of grad_x, less the part that is due to y's move.
            of_f = float(dx @ (new.grad_x - old.grad_x)) - float(dc @ (new.y - old.y))
            if (curvature := abs(of_f) / size / size) > self.curvature:
                self.curvature = curvature / _RULE.margin
        return before != (self.norm, self.curvature)


def halpern_applies(situation: Situation) -> bool:
    bilinearity = situation.about(Bilinearity)
    return bilinearity.has_flat_faces() and not bilinearity.can_factorise()


def halpern_states(situation: Situation, start: State) -> Iterator[State]:
    game = situation.about(Bilinearity).game()
    assert game is not None
    return _states(situation, start, _StepSizes.first(*game.steps, curvature=0.0))


class Coupling(Knowledge):
    """Whether F is a curved f(x) plus <y, K x>, with more rows than L-BFGS could remember."""

    _is_tested = False
    _sizes: _StepSizes | None = None

    def step_sizes(self) -> _StepSizes | None:
        if not self._is_tested:
            self._is_tested = True
            self._sizes = self._test()
        return self._sizes

    def _test(self) -> _StepSizes | None:
        oracle, start = self.oracle, self.situation.start
        if MEMORY.is_worthwhile(start.y.size, start.x.size) or not oracle.linear_in_y:
            return None
        if not (oracle.X.is_euclidean and oracle.adversary.is_euclidean):
            return None
        second = self.situation.about(SecondPoint).get()
        if not (second and (curvature := affine_curvature(oracle, start, *second))):
            return None
        steps = first_steps(oracle, start, *second)
        return _StepSizes.first(*steps, curvature) if steps else None


def relaxed_applies(situation: Situation) -> bool:
    return situation.about(Coupling).step_sizes() is not None


def relaxed_states(situation: Situation, start: State) -> Iterator[State]:
    sizes = situation.about(Coupling).step_sizes()
    assert sizes is not None
    return _states(situation, start, sizes)


def _states(situation: Situation, start: State, sizes: _StepSizes) -> Iterator[State]:
    oracle, geometries = situation.oracle, situation.about(Geometries)
    (X, Y), is_anchored = oracle.regions, not sizes.curvature
    geometries.set_aside(0)
    geometries.set_aside(1)
    tangent_x, tangent_y = X.domain.tangent_part, Y.domain.tangent_part
    state, total = start, 0
    while not (sizes.are_limited_by_curvature and total > _RULE.trial_steps):
        # One epoch, from the last state.
        origin, (tau, s) = state, sizes.get()
        p, q = state.x - tau * tangent_x(state.grad_x), state.y - s * tangent_y(state.grad_y)
        anchor_p, anchor_q = (p.copy(), q.copy()) if is_anchored else (None, None)
        first_residual, last_residual = 0.0, math.inf
        for k in count(1):
            total += 1
            x = X.prox(p, tau)
            # F is linear in y, so any y gives the same gradient.
            grad_y = oracle.grad_y(x, start.y)
            ascent = s * tangent_y(grad_y)
            y = Y.prox(q + 2 * ascent, s)
            old, state = state, State(x, y, oracle.grad_x(x, y), grad_y)
            # (dp, dq) is T(z) - z.
            dp, dq = x - p, y - q
            dp -= tau * tangent_x(state.grad_x)
            dq -= ascent
            residual = math.sqrt(dp @ dp / tau + dq @ dq / s)

            if total % _RULE.steps_per_state == 0 or not residual:
                yield state
                if not residual or (is_anchored and not is_bilinear(start, state)):
                    return
            check_is_due = k <= _RULE.first_checks or k % _RULE.check_interval == 0
            is_unstable = check_is_due and sizes.were_too_long(oracle, old, state)
            first_residual = first_residual or residual
            if is_unstable or _should_restart(first_residual, last_residual, residual, k / total):
                break
            _advance(p, dp, anchor_p, k)
            _advance(q, dq, anchor_q, k)
            last_residual = residual

        moved_x, moved_y = length(state.x - origin.x), length(state.y - origin.y)
        if not (is_anchored or is_unstable) and min(moved_x, moved_y) > 0:
            sizes.ratio = moved_x / moved_y
    yield state


def _should_restart(first: float, last: float, residual: float, share_of_steps: float) -> bool:
    return (
        residual < _RULE.sufficient_decay * first
        or last < residual < _RULE.necessary_decay * first
        or share_of_steps > _RULE.longest_epoch
    )


def _advance(z: Vector, move: Vector, anchor: Vector | None, k: int) -> None:
    """Turn z[k-1] into z[k]. It works in place, since these passes are most of the work."""
    move *= _RULE.relaxation if anchor is None else 2.0
    z += move
    if anchor is not None:
        z *= k
        z += anchor
        z /= k + 1
