"""Find how far the gradients are from smooth near a point: rounding, float32, or a kink."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, ROUNDED, length
from geometries.toolkit.sampling import extent, nearby, size_of

from ..engines.arguments import may_be_steep
from ..oracle.base import Oracle
from ..oracle.state import State
from .scale import Neighbourhood, small_move

# A relative move that float32 can just see,
COARSE = 3e-7
# and one that only float64 can.
FINE = 1e-11
_FLOAT32_ERROR = 1e-7
# A function may hold this many times the error that the rounding of its arguments explains.
_CANCELLATION = 1e4
# A kink matters if it is at least this share of the residual.
_MATTERS = 0.01
# A kink is sought along this fraction of the set's extent,
_KINK_REACH = 1e-3
# by going these fractions of that way in turn.
_KINK_STAGES = (1e-8, 1e-6, 1e-4, 1e-2, 0.9)
# The gradients nearby are sampled at this fraction of the extent.
_NEARBY = 0.01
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
    for name in ("grad_x", "grad_y"):
        here, fine, twice, near, far = (getattr(s, name) for s in states)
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


def most_noise(near: Neighbourhood) -> list[Vector]:
    """1e-5 of what a long move shows. More would hide the answer, or let a kink pass for noise."""
    return [1e-5 * r.residual for r in near.respond(near.sizes, 1e-2)]


def measured_noise(near: Neighbourhood) -> list[Vector]:
    """The noise in each entry of each residual: ten times its response to the least felt move."""
    most = most_noise(near)
    noise = [0 * size for size in near.sizes]
    # An entry that is zero is moved like a small one.
    sizes = [np.where(size > 0, size, EPS * size_of(size)) for size in near.sizes]
    share = max(1e-12, 2 * near.oracle.precision)
    while share < 1e-5 and any(
        ((found == 0) & (r > 0) & (r <= top)).any()
        for found, r, top in zip(noise, near.residuals, most, strict=True)
    ):
        pairs = zip(near.respond(sizes, share), near.respond(sizes, share), strict=True)
        for found, (a, b) in zip(noise, pairs, strict=True):
            np.copyto(found, 10 * share * np.maximum(a.residual, b.residual), where=found == 0)
        share *= 100
    return list(map(np.minimum, noise, most))


def cancels(near: Neighbourhood, value: float, share: float) -> bool:
    """Whether x's entries cancel so nearly that an error of `share` in each hides much of `value`.

    F is then far less curved along x itself than along its entries. A value of zero is exempt.
    """
    oracle, s, X = near.oracle, near.state, near.oracle.X.domain
    if not 0 < value < 50 * share * near.energy:
        return False
    rng = np.random.default_rng(0)
    try:
        with oracle.caller.aside():
            along, across = (
                abs(float((oracle.grad_x(s.x + move, s.y) - s.grad_x) @ move)) / COARSE**2
                for move in (
                    X.project(s.x * (1 - COARSE)) - s.x,
                    small_move(X, s.x, COARSE * near.sizes[0], rng),
                )
            )
            if max(value, 1e-3 * along) >= 50 * share * across or not along:
                return False
            beside = s.x + small_move(X, s.x, share * near.sizes[0], rng)
            return abs(oracle.value(beside, s.y) - oracle.value(s.x, s.y)) < 1e-3 * value
    except NonFiniteError:
        return False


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
            far = nearby(domain, z, _NEARBY * reach, rng)
            rate = length(gradient(far) - here) / (length(far - z) or math.inf)
            return Jump(size, length(here) + rate * reach)
        middle = gradient(z + (half := 0.5 * (low + high)) * way)
        if felt(middle - before) >= felt(there - middle):
            high, there = half, middle
        else:
            low, before = half, middle
    return None
