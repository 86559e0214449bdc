"""A first step size for y, whatever the units of F."""

import math
from contextlib import suppress

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent, extreme_point, size_of

from ..engines.arguments import center_of
from ..engines.backtracking import INWARD
from ..engines.lbfgs.steps import first_step_size
from ..oracle.base import Oracle, State

# The first σ may be this many times what the gradient a step away suggests.
_LEEWAY = 10.0


def _natural_step(Y: Geometry, y: Vector, c: Vector) -> float:
    """The σ at which `c` moves y halfway to its best response; infinite if `c` is flat."""
    origin, domain = 0.5 * (y + center_of(Y)), Y.domain
    whole, c = c, domain.reduced_gradient(origin, c)
    if extent(domain, origin) < domain.circumradius():
        best = domain.project(origin + c / (length(c) or 1.0) * size_of(origin))
    else:
        best = extreme_point(domain, c)
    half = 0.5 * (best - origin)
    if not (gain := float(c @ half)) > 1e3 * EPS * length(whole) * length(origin):
        return math.inf
    spread = float((Y.dual_point(origin + half) - Y.dual_point(origin, INWARD)) @ half)
    return spread / gain or math.inf


def first_sigma(oracle: Oracle, state: State) -> float:
    """A first step for y, from its gradient here and a step in x away.

    Near a solution y may be all but indifferent here, which alone would make σ far too large.
    """
    X, Y, x, g = oracle.X.domain, oracle.adversary, state.x, state.grad_x
    here, away = _natural_step(Y, state.y, state.grad_y), math.inf
    with suppress(NonFiniteError):
        c = oracle.grad_y(X.project(x - first_step_size(X, x, g) * g), state.y)
        away = _natural_step(Y, state.y, c)
    sigma = min(here, _LEEWAY * away) if here < math.inf else away
    return sigma if sigma < math.inf else 1 / (length(g) or 1.0)
