"""Find how far the gradients are from smooth near a point: rounding, float32, or a kink."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, ROUNDED, largest, length
from geometries.toolkit.sampling import extent, nearby

from ..engines.arguments import may_be_steep
from ..oracle.base import Oracle
from ..oracle.state import State
from .neighbourhood import small_move

# A relative move that float32 can just see,
COARSE = 3e-7
# and one that only float64 can.
FINE = 1e-11
_FLOAT32_ERROR = 1e-7
# A function may hold this many times the error that the rounding of its arguments explains.
_CANCELLATION = 1e4
# A gradient at a zero entry is left out if it is this many times all the others.
_UNUSED = 1e6
# A kink matters if it is at least this share of the residual.
_MATTERS = 0.01
# A kink is sought along this fraction of the set's extent,
_KINK_REACH = 1e-3
# by going these fractions of that way in turn.
_KINK_STAGES = (1e-8, 1e-6, 1e-4, 1e-2, 0.9)
# A jump is one if the steps beside it change the gradient by at most this fraction of it.
_ISOLATED = 0.1
# The gradients nearby are sampled at this fraction of the extent.
_NEARBY = 0.01
# The way there has this multiple of its random part along the jump.
_AIM = 3.0
# In a steep geometry the search starts this fraction of the way to the centre.
_OFF_THE_POLE = 1e6 * ROUNDED


class NoiseFloor(NamedTuple):
    """How much a gradient varies for no reason, and the status that names the cause."""

    size: float
    status: str


class Jump(NamedTuple):
    """The `size` of a gradient's jump, and that of the gradients nearby."""

    size: float
    gradient_size: float
    # The points on its two sides.
    before: Vector
    after: Vector


def _wobble(oracle: Oracle, state: State, rng: np.random.Generator) -> Callable[[float], State]:
    """The states on a line through `state`, whose unit is a relative move of COARSE."""

    dx = small_move(oracle.X.domain, state.x, COARSE * np.abs(state.x), rng)
    dy = small_move(oracle.Y.domain, state.y, COARSE * np.abs(state.y), rng) if oracle.Y else None
    return lambda h: oracle.state(state.x + h * dx, state.y if dy is None else state.y + h * dy)


def _rounding(here: Vector, near: Vector) -> float:
    return EPS * (length(near - here) / COARSE + length(here))


def rounding(oracle: Oracle, state: State, rng: np.random.Generator) -> tuple[float, float]:
    """The error in each player's gradient that the rounding of the point and the answer make."""
    near = _wobble(oracle, state, rng)(1.0)
    return _rounding(state.grad_x, near.grad_x), _rounding(state.grad_y, near.grad_y)


def noise_floors(oracle: Oracle, state: State, rng: np.random.Generator) -> list[NoiseFloor]:
    """Each player's noise, from second differences of its gradient over two very short moves."""
    moved, floors = _wobble(oracle, state, rng), []
    states = state, *(moved(h * k) for h in (FINE / COARSE, 1.0) for k in (0.5, 1))
    for name, z in (("grad_x", state.x), ("grad_y", state.y)):
        # A huge gradient that holds its entry at zero is no noise in the others.
        gradient = getattr(state, name)
        counts = (z != 0) | (
            np.abs(gradient) <= _UNUSED * largest(np.append(gradient[z != 0], 0.0))
        )
        counts |= not z.any()
        here, fine, twice, near, far = (getattr(s, name) * counts for s in states)
        error, rough = _rounding(here, far), length(far - 2 * near + here)
        # A gradient that ignores a fine move but not a coarse one is a float32 staircase.
        stairs = np.count_nonzero(fine == here) > np.count_nonzero(far == here)
        if oracle.precision > EPS or (stairs and _CANCELLATION * error < rough):
            coarse = error * max(oracle.precision, _FLOAT32_ERROR) / EPS
            size = max(min(rough, _CANCELLATION * coarse), coarse)
            floors.append(NoiseFloor(size, "low_precision"))
        else:
            # Over so short a way, no smooth function bends enough to pass for noise.
            rough = length(twice - 2 * fine + here)
            floors.append(NoiseFloor(max(error, min(rough, _CANCELLATION * error)), "rounding"))
    return floors


def jump(
    oracle: Oracle, state: State, player: int, residual: float, rng: np.random.Generator
) -> Jump | None:
    """A jump of the `player`'s gradient that stands in the way of descent from `state`.

    The way is followed until the gradient has changed by the `residual`, and then halved towards
    the larger change. Of a smooth function, that change soon fades.
    """
    region, z, here = oracle.sides(state)[player]
    geometry, domain = oracle.adversary if player else oracle.X, region.domain

    def gradient(z: Vector) -> Vector:
        return -oracle.grad_y(state.x, z) if player else oracle.grad_x(z, state.y)

    if may_be_steep(geometry):
        # A logarithm's pole on the boundary of such a geometry is no fault.
        z = geometry.toward_center(z, _OFF_THE_POLE)
        here = gradient(z)
    force, reach = domain.reduced_gradient(z, here + region.slope(z, here)), extent(domain, z)
    way = domain.projected_step(z, force / -(length(force) or 1.0) * (_KINK_REACH * reach))[0]
    if not domain.contains(z + way, ROUNDED):
        # A set's step need only bound its measure, and may be rough.
        way = domain.project(z + way) - z
    if not (length(way) and residual):
        return None

    def felt(change: Vector) -> float:
        return length(domain.tangent_part(change))

    for share in _KINK_STAGES:
        if felt((there := gradient(z + share * way)) - here) > 0.5 * residual:
            break
    low, high, before = 0.0, share, here
    while (size := felt(there - before)) > _MATTERS * residual:
        # Each entry is judged by its own size, or one in a small unit would seem to jump.
        sizes = np.abs(z) + high * np.abs(way) + FINE * reach
        if ((high - low) * np.abs(way) <= ROUNDED * sizes).all():
            # A jump lies within one half of the step, and leaves the next step smooth.
            middle = gradient(z + 0.5 * (low + high) * way)
            beside = gradient(z + (2 * high - low) * way)
            rest = min(felt(middle - before), felt(there - middle)) + felt(beside - there)
            if rest > _ISOLATED * size:
                return None
            # A jump that is rounding points the way of the most curvature, which chance may miss.
            along = _AIM / size * domain.tangent_part(there - before)
            far = nearby(domain, z, _NEARBY * reach, rng, along)
            rate = length(gradient(far) - here) / (length(far - z) or math.inf)
            return Jump(size, length(here) + rate * reach, z + low * way, z + high * way)
        middle = gradient(z + (half := 0.5 * (low + high)) * way)
        if felt(middle - before) >= felt(there - middle):
            high, there = half, middle
        else:
            low, before = half, middle
    return None
