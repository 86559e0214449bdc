"""Find how far the gradients are from smooth near a point: rounding, float32, or a kink."""

import math
from collections.abc import Callable

import numpy as np

from geometries import ConvexSet, Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent, nearby

from ..engines.composite import Composite
from ..oracle.base import Oracle, State

# A relative move that float32 can just see, and one that only float64 can.
_COARSE, _FINE = 3e-7, 1e-11
# A function may hold this many times the error that the rounding of its arguments explains.
_CANCELLATION = 1e4
# A kink matters if it is at least this share of the residual.
_MATTERS = 0.01
# A change of gradient within this share of the set's extent is a jump.
_SUDDEN = 1e-12


def _small_move(domain: ConvexSet, z: Vector, rng: np.random.Generator) -> Vector:
    """A move of each entry by about _COARSE of itself, which stays in the set if made twice."""
    wanted, sizes = _COARSE * z * rng.standard_normal(z.size), np.abs(z)
    way = 0.5 * (domain.project(z + 2 * wanted) - z)
    if (np.abs(way) <= 10 * _COARSE * sizes).all() or not (face := domain.face_at(z, -wanted)):
        return way
    # The projection's shift is no small change to a tiny weight, so each gives way by its size.
    free = slice(None) if face.free is None else face.free
    along = face.extend(face.flatten(wanted[free], sizes[free]), z.size)
    return along if domain.contains(z + 2 * along) else way


def _wobble(oracle: Oracle, state: State, rng: np.random.Generator) -> Callable[[float], State]:
    """The states on a line through `state`, whose unit is a relative move of _COARSE."""

    dx = _small_move(oracle.X.domain, state.x, rng)
    dy = None if oracle.Y is None else _small_move(oracle.Y.domain, state.y, rng)
    return lambda h: oracle.state(state.x + h * dx, state.y if dy is None else state.y + h * dy)


def _rounding(here: Vector, near: Vector) -> float:
    return EPS * (length(near - here) / _COARSE + length(here))


def rounding(oracle: Oracle, state: State, rng: np.random.Generator) -> tuple[float, float]:
    """The error in each player's gradient that the rounding of the point and the answer make."""
    near = _wobble(oracle, state, rng)(1.0)
    return _rounding(state.grad_x, near.grad_x), _rounding(state.grad_y, near.grad_y)


def noise_floors(oracle: Oracle, state: State, rng: np.random.Generator) -> list[tuple[float, str]]:
    """For each player, how much its gradient varies for no reason, and the status for that."""
    moved, floors = _wobble(oracle, state, rng), []
    states = state, *(moved(h * k) for h in (_FINE / _COARSE, 1.0) for k in (1, 2))
    for name in ("grad_x", "grad_y"):
        here, fine, twice, near, far = (getattr(s, name) for s in states)
        error, rough = _rounding(here, near), length(far - 2 * near + here)
        # A gradient that ignores a fine move but not a coarse one is a float32 staircase.
        stairs = np.count_nonzero(fine == here) > np.count_nonzero(far == here)
        if oracle.precision > EPS or (stairs and _CANCELLATION * error < rough):
            coarse = error * max(oracle.precision, 1e-7) / EPS
            floors.append((max(min(rough, _CANCELLATION * coarse), coarse), "low_precision"))
        else:
            # Over so short a way, no smooth function bends enough to pass for noise.
            rough = length(twice - 2 * fine + here)
            floors.append((max(error, min(rough, _CANCELLATION * error)), "rounding"))
    return floors


def jump(
    gradient: Callable[[Vector], Vector],
    geometry: Geometry,
    region: Composite,
    z: Vector,
    here: Vector,
    residual: float,
    rng: np.random.Generator,
) -> tuple[float, float] | None:
    """A jump of `gradient` that stands in the way of descent from `z`, where it is `here`.

    The way is followed until the gradient has changed by the residual, and then halved towards the
    larger change. Of a smooth function, that soon fades. The result is the jump's size, and that of
    the gradients nearby.
    """
    domain = geometry.domain
    if geometry.smoothness == math.inf:
        # A logarithm's pole on the boundary of such a geometry is no fault.
        here = gradient(z := geometry.toward_center(z, 1e6 * _SUDDEN))
    force, reach = domain.reduced_gradient(z, here + region.slope(z, here)), extent(domain, z)
    way = domain.projected_step(z, force / -(length(force) or 1.0) * (1e-3 * reach))[0]
    if not (length(way) and residual):
        return None

    def felt(change: Vector) -> float:
        return length(domain.tangent_part(change))

    for share in (1e-8, 1e-6, 1e-4, 1e-2, 0.9):
        if felt((there := gradient(z + share * way)) - here) > 0.5 * residual:
            break
    low, high, before = 0.0, share, here
    while (size := felt(there - before)) > _MATTERS * residual:
        if (high - low) * length(way) < _SUDDEN * reach:
            far = gradient(nearby(domain, z, 0.01 * reach, rng))
            return size, length(here) + 100 * length(far - here)
        middle = gradient(z + (half := 0.5 * (low + high)) * way)
        if felt(middle - before) >= felt(there - middle):
            high, there = half, middle
        else:
            low, before = half, middle
    return None
