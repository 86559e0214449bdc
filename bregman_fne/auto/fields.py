"""The default method for a field g: mirror-prox with backtracking, and Anderson's acceleration.

    w = prox(z, γ g(z)),      z+ = prox(z, γ g(w)).

The step is taken if γ <g(w) - g(z), w - z+> <= 0.9 (D(w, z) + D(z+, w)), and else γ is halved. For
a monotone field, each such step brings z nearer to every solution.

The next z is an extrapolation of the last few z+, which is a heuristic. The k-th is kept
only if its Euclidean weak measure is below a fixed multiple of 1 / sqrt(k). So either that measure
tends to zero, or the run ends as plain mirror-prox.

References
----------
A. Nemirovski, "Prox-Method with Rate of Convergence O(1/t) for Variational Inequalities with
Lipschitz Continuous Monotone Operators and Smooth Convex-Concave Saddle Point Problems", SIAM
Journal on Optimization 15, 2004.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector

from ..engines.arguments import is_in_range, may_be_steep
from ..engines.backtracking import INWARD, guess_constant
from ..engines.composite import prox_pair
from ..measures import euclidean_measures
from ..methods.catalogue import Method
from ..methods.task import Task
from ..numerics.anderson import Extrapolation
from ..oracle.base import Oracle
from ..oracle.state import NO_Y, State


@dataclass(frozen=True)
class FieldRule:
    # A step is taken if the left side of the test is at most this share of the divergences.
    margin: float = 0.9
    # γ doubles if it is below this share, in so many steps in a row more than γ has been halved.
    timid: float = 0.1
    # An extrapolation is undone if it multiplies the residual by more than this,
    setback: float = 2.0
    # or if its residual is above this multiple of the first, over sqrt(k).
    envelope: float = 10.0
    # One that meets the boundary of a steep geometry leaves each weight this share of itself.
    held_back: float = 0.3


_RULE = FieldRule()


class _Point(NamedTuple):
    z: Vector
    dual: Vector


class _Step(NamedTuple):
    """Its `end` z+, and the left side of its test as a `share` of the right."""

    end: _Point
    share: float


def _mirror_prox(oracle: Oracle, at: _Point, field: Vector, gamma: float) -> _Step:
    X, z = oracle.X, at.z

    def prox(force: Vector) -> _Point:
        theta = at.dual - gamma * X.domain.reduced_gradient(z, force)
        return _Point(*prox_pair(X, oracle.penalties[0], theta, gamma))

    try:
        w = prox(field)
        end = prox(ahead := oracle.gradient(w.z))
    except NonFiniteError:
        return _Step(at, math.inf)
    room = X.divergence(w.z, z) + X.divergence(end.z, w.z)
    used = gamma * float(X.domain.tangent_part(ahead - field) @ (w.z - end.z))
    return _Step(end, used / room if room > 0 else 0.0)


def _beside(X: Geometry, guess: Vector, end: Vector) -> _Point:
    z = X.domain.project(guess)
    if may_be_steep(X) and X.off_boundary(z) is not z:
        z = z + _RULE.held_back * (end - z)
    return _Point(z, X.dual_point(z, INWARD))


def _seen(oracle: Oracle, z: Vector, gamma: float) -> tuple[State, float]:
    """The state, and its residual. One in a steep geometry would be small beside any vertex."""
    field = oracle.gradient(z)
    residual = euclidean_measures(oracle.regions[0], z, field, 1 / gamma)[1]
    return State(z, NO_Y, field, NO_Y), residual


def states(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    X, extrapolation = oracle.X, Extrapolation(x.size)
    at, gamma = _Point(x, X.dual_point(x, INWARD)), 1 / guess_constant(X, x, oracle.gradient(x))
    state, residual = _seen(oracle, x, gamma)
    is_steep = may_be_steep(X)
    first, kept, halvings, timid_steps = residual, 0, 0, 0
    while is_in_range(gamma):
        step = _mirror_prox(oracle, at, state.grad_x, gamma)
        if not step.share <= _RULE.margin:
            gamma, halvings, timid_steps = gamma / 2, halvings + 1, 0
            extrapolation.clear()
            continue
        if np.array_equal(step.end.dual, at.dual):
            return
        timid_steps = timid_steps + 1 if step.share < _RULE.timid else 0
        if timid_steps > halvings:
            gamma, timid_steps = 2 * gamma, 0
            extrapolation.clear()
        else:
            # In a steep geometry z+ - z vanishes beside any face, and the Euclidean step does not.
            miss = oracle.regions[0].step(at.z, state.grad_x, 1 / gamma)[0] if is_steep else None
            guess = extrapolation.next(step.end.z, step.end.z - at.z if miss is None else miss)
            allowed = min(_RULE.setback * residual, _RULE.envelope * first / math.sqrt(1 + kept))
            if guess is not step.end.z:
                with suppress(NonFiniteError):
                    at = _beside(X, guess, step.end.z)
                    state, residual = _seen(oracle, at.z, gamma)
                    if residual <= allowed:
                        kept += 1
                        yield state
                        continue
                extrapolation.clear()
        at = step.end
        state, residual = _seen(oracle, at.z, gamma)
        yield state


FOR_FIELDS = Method("anderson-mirror-prox", states)
