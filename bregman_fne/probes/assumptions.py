"""Tests of a problem's assumptions near a point. A stalled run and `check_problem` share them."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent, nearby

from ..oracle.base import Oracle
from ..oracle.constant_check import NOISE
from ..oracle.state import State
from .gain import value_rounding
from .landscape import Landscape
from .roughness import rounding

# Slopes are tested over this fraction of the set's extent,
_SHORT = 1e-4
# and again over this fraction of that,
_SHORTER = 0.03
# at up to this many lengths, for as long as rounding allows.
_LENGTHS = 5
# The Jacobian of a gradient is symmetric. It is not if it misses that by this fraction.
_ASYMMETRY = 0.01
# A slope that is right to this fraction passes.
_SLOPE_ACCURACY = 1e-3
# A discrepancy counts only if it exceeds this many rounding errors.
_ROUNDING_ERRORS = 100
# Concavity is tested over these fractions of the set's extent.
_CONCAVITY_DISTANCES = (0.01, 1.0)


@dataclass(frozen=True)
class Finding:
    """A broken assumption: its `status`, as in `Result.status`, and the evidence."""

    status: str
    detail: str


def _beside(domain: ConvexSet, z: Vector, share: float, rng: np.random.Generator) -> Vector:
    return nearby(domain, z, share * extent(domain, z), rng)


def _wrong_gradient(oracle: Oracle, state: State, name: str, point: Vector) -> Iterator[Finding]:
    """Compare values with slopes on the way to `point`, of the player called `name`."""
    in_x, errors = name == "x", list[float]()
    move = point - (state.x if in_x else state.y)
    value = oracle.value(state.x, state.y)
    slope = float((state.grad_x if in_x else state.grad_y) @ move)
    for h in _SHORTER ** np.arange(_LENGTHS):
        rounding_of_mean = _ROUNDING_ERRORS * oracle.precision * abs(value) / h
        if len(errors) >= 2 and rounding_of_mean > 0.1 * abs(errors[-1]):
            break
        x, y = (state.x + h * move, state.y) if in_x else (state.x, state.y + h * move)
        mean = (oracle.value(x, y) - value) / h
        end = float((oracle.grad_x(x, y) if in_x else oracle.fresh_grad_y(x, y)) @ move)
        # The mean slope lies between the slopes at the ends, unless the slope turns on the way.
        errors.append(mean - 0.5 * (slope + end))
        if abs(errors[-1]) <= abs(end - slope) + _SLOPE_ACCURACY * abs(slope) + rounding_of_mean:
            return
        # A wrong gradient errs alike at all lengths; noise, curvature and oscillation do not.
        if not 0.5 < errors[0] / errors[-1] < 2:
            return
    # At a solution, a gradient may be no more than the rounding of terms that cancel.
    noise = rounding(oracle, state, np.random.default_rng(0))[0 if in_x else 1]
    if abs(errors[0]) <= _ROUNDING_ERRORS * noise * (size := length(move)):
        return
    # A value may hold far more rounding than its own size shows, as a loss near zero does.
    land = Landscape.of_player(oracle, state, 0 if in_x else 1)
    if abs(errors[0]) > value_rounding(land, oracle.precision):
        detail = f"along one direction in {name} the value has slope {mean / size:.4g}"
        yield Finding("wrong_gradient", f"{detail}, but grad_{name} gives {slope / size:.4g}")


def _not_a_gradient(oracle: Oracle, state: State, rng: np.random.Generator) -> Iterator[Finding]:
    """Compare <J u, v> with <J v, u>, where J is the Jacobian of grad_x."""
    u, v = (_beside(oracle.X.domain, state.x, _SHORT, rng) - state.x for _ in range(2))
    asymmetries = []
    for h in (1.0, _SHORTER):
        along_u, along_v = (oracle.grad_x(state.x + h * w, state.y) - state.grad_x for w in (u, v))
        asymmetry = float(along_u @ v - along_v @ u)
        terms = float(np.abs(along_u) @ np.abs(v) + np.abs(along_v) @ np.abs(u))
        noise = _ROUNDING_ERRORS * oracle.precision * length(state.grad_x) * length(u)
        if abs(asymmetry) <= _ASYMMETRY * terms / math.sqrt(u.size) + noise:
            return
        asymmetries.append(asymmetry / h)
    if abs(asymmetries[1] - asymmetries[0]) < _ASYMMETRY * abs(asymmetries[0]):
        yield Finding(
            "wrong_gradient",
            "the Jacobian of grad_x is not symmetric, so it is no gradient of any function; if it "
            'is a monotone field, pose it as a VariationalInequality, or use method="mirror-prox"',
        )


def _wrong_shape_in_y(oracle: Oracle, state: State, other: Vector) -> Iterator[Finding]:
    here, there = oracle.fresh_grad_y(state.x, state.y), oracle.fresh_grad_y(state.x, other)
    change, move = there - here, other - state.y
    noise = NOISE * (length(here) + length(there))
    if oracle.linear_in_y and length(change) > noise:
        yield Finding("not_linear", f"grad_y changed by {length(change):.3g} when only y moved")
    if change @ move > noise * length(move):
        curvature = change @ move / length(move) ** 2
        yield Finding("not_concave", f"F curves upwards by {curvature:.3g} between two points y")


def _not_deterministic(oracle: Oracle, state: State) -> Iterator[Finding]:
    def answers(x: Vector) -> list[Vector]:
        fresh = oracle.state(x := x.copy(), state.y)
        value = [oracle.value(x, state.y)] if oracle.has_value else []
        return [fresh.grad_x, fresh.grad_y, np.array(value)]

    # A visit elsewhere gets past any memory of the last point.
    elsewhere = _beside(oracle.X.domain, state.x, _SHORT, np.random.default_rng(0))
    first, far, second = map(answers, (state.x, elsewhere, state.x))
    for name, a, b, c in zip(("grad_x", "grad_y", "value"), first, second, far, strict=True):
        change = max(length(b - a), length(state.grad_x - a) if name == "grad_x" else 0.0)
        # Sums that threads add up in any order differ by rounding.
        if change > _ROUNDING_ERRORS * oracle.precision * (length(a) + length(c - a) / _SHORT):
            # So do the terms of large weights that cancel, when a method adds them itself.
            if (
                name == "grad_x"
                and change
                <= _ROUNDING_ERRORS * rounding(oracle, state, np.random.default_rng(0))[0]
            ):
                continue
            detail = f"two calls of {name} at one point differ by {change:.3g}"
            yield Finding("not_deterministic", detail)
            return


def checks(
    oracle: Oracle, state: State, rng: np.random.Generator, needs_potential: bool = True
) -> dict[str, Iterator[Finding]]:
    """The checks that suit the problem, by what they check. Each makes its calls when it is run.

    One that meets an undefined point raises NonFiniteError.
    """

    def near_y(check: Callable[[Vector], Iterator[Finding]], *shares: float) -> Iterator[Finding]:
        for share in shares:
            yield from check(_beside(oracle.adversary.domain, state.y, share, rng))

    found = {"that the functions are deterministic": _not_deterministic(oracle, state)}
    if has_own_y := oracle.Y is not None and not oracle.value_is_free:
        found["concavity in y"] = near_y(
            partial(_wrong_shape_in_y, oracle, state), *_CONCAVITY_DISTANCES
        )
    if oracle.has_value:
        point = _beside(oracle.X.domain, state.x, _SHORT, rng)
        found["the gradient in x"] = _wrong_gradient(oracle, state, "x", point)
        if has_own_y:
            found["the gradient in y"] = near_y(
                partial(_wrong_gradient, oracle, state, "y"), _SHORT
            )
    elif needs_potential:
        found["that grad_x is a gradient"] = _not_a_gradient(oracle, state, rng)
    return found


def broken_assumption(
    oracle: Oracle, state: State, rng: np.random.Generator, needs_potential: bool
) -> Finding | None:
    """The first thing that some twenty calls near `state` show to be wrong."""
    for check in checks(oracle, state, rng, needs_potential).values():
        with suppress(NonFiniteError):
            for finding in check:
                return finding
    return None
