"""Alternating ascent-descent with Anderson acceleration, for F curved in y.

The plain step T acts on u = (p, q), the points before their projection or mirror map:

    x = P(p),  y = mirror(q),
    q+ = ∇ω(y) + s ∇_y F(x, y),      p+ = x - τ ∇_x F(x, mirror(q+)).

`numerics.anderson` extrapolates it. In the residual T(u) - u, q is weighted by sqrt(τ / s).

One Krylov space serves both players, so nothing is nested. No convergence is proven, and the route
gives up on problems that do not suit it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import length

from ...methods.curvature import CurvatureProbe
from ...numerics.anderson import Extrapolation
from ...oracle.state import State
from ..knowledge.geometries import Geometries
from ..situation import Situation


@dataclass(frozen=True)
class AndersonRule:
    # An extrapolation that multiplies the residual by more than this is undone.
    setback: float = 2.0
    # The route gives up after this many steps
    patience: int = 120
    # that fail to divide the residual by this,
    gain: float = 4.0
    # or when the residual has grown by this factor, which means that the steps are too long.
    blow_up: float = 30.0
    # A state costs one more call, so one is yielded each time the residual falls by this factor.
    fall_between_states: float = 10.0
    # Where F is flat in x, τ is set by this fraction of the curvature L_xy² / L_yy that y adds.
    coupling_fraction: float = 0.1


_RULE = AndersonRule()


def applies(situation: Situation) -> bool:
    geometries = situation.about(Geometries)
    one_prox_maximises = geometries.curvature_in_y() is not None
    if one_prox_maximises or any(situation.oracle.penalties):
        return False
    x_may_project = geometries.x_may_be_euclidean
    return x_may_project and geometries.for_y().is_euclidean


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield states until the steps stop paying. The tolerance only sets how often."""
    oracle, geometries = situation.oracle, situation.about(Geometries)
    X, Y, n = oracle.X.domain, geometries.for_y(), start.x.size
    # The result should say that x took Euclidean steps.
    geometries.set_aside(0)
    step_sizes = _step_sizes(geometries.probe())
    if step_sizes is None:
        return
    tau, s = step_sizes
    # Weighting q makes the residual's two parts comparable, whatever their units.
    weight = math.sqrt(tau / s)
    u = plain_step = np.concatenate([start.x, weight * Y.dual_point(start.y)])
    extrapolation, waited = Extrapolation(u.size), 0
    last_size = size_at_gain = size_at_yield = math.inf
    while waited < _RULE.patience:
        try:
            x = X.project(u[:n])
            y, dual = Y.mirror_pair(u[n:] / weight)
            grad_y = oracle.grad_y(x, y)
            # The residual is about τ times the proximal gradient.
            may_be_solved = last_size < min(situation.task.aims) * tau
            if may_be_solved or last_size * _RULE.fall_between_states < size_at_yield:
                size_at_yield = last_size
                yield State(x, y, oracle.grad_x(x, y), grad_y)
            q = dual + s * Y.domain.tangent_part(grad_y)
            p = x - tau * X.tangent_part(oracle.grad_x(x, Y.mirror(q)))
            image = np.concatenate([p, weight * q])
            residual = image - u
            size = length(residual)
        except NonFiniteError:
            size = math.inf
        waited += 1
        if extrapolation.differences and size > _RULE.setback * last_size:
            u, last_size = plain_step, math.inf
            extrapolation.clear()
            continue
        if size == 0:
            yield State(x, y, oracle.grad_x(x, y), grad_y)
        if not 0 < size < _RULE.blow_up * size_at_gain:
            return
        if size * _RULE.gain < size_at_gain:
            size_at_gain, waited = size, 0
        u, plain_step, last_size = extrapolation.next(image, residual), image, size


def _step_sizes(probe: CurvatureProbe) -> tuple[float, float] | None:
    """τ and s; None if F shows no curvature to set them by."""
    xx, xy, yy = probe.estimate_xx(), probe.estimate_xy(), probe.estimate_yy()
    L_x = max(xx, _RULE.coupling_fraction * xy * xy / yy) if yy else 0.0
    return (1 / L_x, 1 / (yy + xy * xy / L_x)) if L_x else None
