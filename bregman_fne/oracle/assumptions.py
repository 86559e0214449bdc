"""Tests of a problem's assumptions near a point. A stalled run and `check_problem` share them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import nearby

from .base import Oracle, State
from .constant_check import NOISE

# A relative move that float32 can just see, and one that only float64 can.
_COARSE, _FINE = 3e-7, 1e-11


@dataclass(frozen=True)
class Finding:
    """A broken assumption: its `status`, as in `Result.status`, and the evidence."""

    status: str
    detail: str


def _wrong_gradient(oracle: Oracle, state: State, name: str, move: Vector) -> Iterator[Finding]:
    """Compare values with slopes along `move`, a change of the player called `name`."""
    in_x, errors = name == "x", []
    value, slope = (
        oracle.value(state.x, state.y),
        float((state.grad_x if in_x else state.grad_y) @ move),
    )
    for h in (1.0, 0.03):
        x, y = (state.x + h * move, state.y) if in_x else (state.x, state.y + h * move)
        mean = (oracle.value(x, y) - value) / h
        end = float((oracle.grad_x(x, y) if in_x else oracle.fresh_grad_y(x, y)) @ move)
        # The mean slope lies between the slopes at the ends, unless the slope turns on the way.
        allowed = abs(end - slope) + 1e-3 * abs(slope) + 100 * oracle.precision * abs(value) / h
        errors.append(mean - 0.5 * (slope + end))
        if abs(errors[-1]) <= allowed:
            return
    # A wrong gradient errs alike at both lengths; noise and curvature do not.
    if 0.5 < errors[0] / errors[1] < 2:
        size = length(move)
        detail = f"along one direction in {name} the value has slope {mean / size:.4g}"
        yield Finding("wrong_gradient", f"{detail}, but the gradient gives {slope / size:.4g}")


def _wrong_shape_in_y(oracle: Oracle, state: State, other: Vector) -> Iterator[Finding]:
    here, there = oracle.fresh_grad_y(state.x, state.y), oracle.fresh_grad_y(state.x, other)
    change, move = there - here, other - state.y
    noise = NOISE * (length(here) + length(there))
    if oracle.linear_in_y and length(change) > noise:
        yield Finding("not_linear", f"grad_y changed by {length(change):.3g} when only y moved")
    if change @ move > noise * length(move):
        curvature = change @ move / length(move) ** 2
        yield Finding("not_concave", f"F curves upwards by {curvature:.3g} between two points y")


def broken_assumptions(oracle: Oracle, state: State, rng: np.random.Generator) -> Iterator[Finding]:
    """What a dozen calls near `state` show to be wrong."""
    X, Y = oracle.X, oracle.Y
    try:
        if Y is not None and not oracle.value_is_free:
            for share in (0.01, 1.0):
                yield from _wrong_shape_in_y(oracle, state, nearby(Y.domain, state.y, share, rng))
        if oracle.has_value:
            yield from _wrong_gradient(
                oracle, state, "x", nearby(X.domain, state.x, 1e-4, rng) - state.x
            )
            if Y is not None and not oracle.value_is_free:
                move = nearby(Y.domain, state.y, 1e-4, rng) - state.y
                yield from _wrong_gradient(oracle, state, "y", move)
    except NonFiniteError:
        return


def noise_floor(oracle: Oracle, state: State, rng: np.random.Generator) -> tuple[float, str]:
    """How much the gradients at `state` vary for no reason, and the status that explains it."""

    def gradients(state: State) -> Vector:
        return np.concatenate([state.grad_x, state.grad_y])

    def wobble(domain: ConvexSet, z: Vector) -> Vector:
        return 0.5 * (domain.project(z * (1 + 2 * _COARSE * rng.standard_normal(z.size))) - z)

    dx = wobble(oracle.X.domain, state.x)
    dy = state.y if oracle.Y is None else wobble(oracle.Y.domain, state.y)

    def moved(h: float) -> Vector:
        return gradients(oracle.state(state.x + h * dx, state.y + h * dy if dy.size else dy))

    here = gradients(state)
    try:
        fine, near, far = moved(_FINE / _COARSE), moved(1.0), moved(2.0)
    except NonFiniteError:
        return np.inf, "non_finite"
    rounding = EPS * (length(near - here) / _COARSE + length(here))
    rough = length(far - 2 * near + here)
    # A gradient that ignores a fine move but not a coarse one is a float32 staircase.
    stairs = (
        np.count_nonzero(fine == here) > np.count_nonzero(far == here) and rough > 1e4 * rounding
    )
    if stairs or oracle.precision > EPS:
        return max(rough, rounding * max(oracle.precision, 1e-7) / EPS), "low_precision"
    if rough > max(1e4 * rounding, 0.1 * length(near - here)):
        return rough, "not_smooth"
    return max(rounding, min(rough, 1e4 * rounding)), "rounding"
