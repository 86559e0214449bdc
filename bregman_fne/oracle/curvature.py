"""A few nearby gradients, to learn how F is curved before choosing how to step."""

import math
from functools import cached_property

import numpy as np

from geometries import ConvexSet, Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from ..engines.backtracking import INWARD
from .base import Oracle, State

# Probes move this share of the set's size: short enough to be local, long enough to beat noise.
_REACH = 1e-3
# Curvature is uniform if it explains all but this share of the gradient's change.
_UNEXPLAINED = 1e-6


def _nudge(domain: ConvexSet, z: Vector, direction: Vector) -> Vector:
    """A point near `z`, mostly along `direction`; a fixed random part reaches every coordinate."""
    direction = domain.tangent_part(direction)
    scatter = np.random.default_rng(0).standard_normal(z.size)
    mixed = direction / (length(direction) or 1.0) + 0.3 * scatter / length(scatter)
    # Leaning inwards lets the probe leave a vertex.
    inwards = domain.project(np.zeros(z.size)) - z
    return domain.project(z + _REACH * (extent(domain, z) * mixed + inwards))


def _ratio(responder: Geometry, change: Vector, mover: Geometry, step: Vector) -> float:
    return responder.dual_norm(responder.domain.tangent_part(change)) / (
        mover.norm(step) or math.inf
    )


class Probe:
    """Estimates, from below, of F's curvature at `state` in the norms of X and Y.

    Each is two steps of the power method, and costs its calls when first read.
    """

    def __init__(self, oracle: Oracle, X: Geometry, Y: Geometry, state: State) -> None:
        self.oracle, self.X, self.Y, self.state = oracle, X, Y, state
        self._x1 = _nudge(oracle.X.domain, state.x, -state.grad_x)
        self._y1 = _nudge(Y.domain, state.y, state.grad_y)

    @cached_property
    def _across(self) -> Vector:
        return self.oracle.grad_y(self._x1, self.state.y)

    @cached_property
    def _in_y(self) -> list[tuple[Vector, Vector]]:
        """Two points near y, with the change in grad_y on the way to each: at x, and beside it."""
        state = self.state
        first = self.oracle.grad_y(state.x, self._y1) - state.grad_y
        y2, base = _nudge(self.Y.domain, state.y, first), self._across
        return [(self._y1, first), (y2, self.oracle.grad_y(self._x1, y2) - base)]

    @cached_property
    def xx(self) -> float:
        X, state = self.X, self.state
        first = self.oracle.grad_x(self._x1, state.y) - state.grad_x
        x2 = _nudge(X.domain, state.x, first)
        second = self.oracle.grad_x(x2, state.y) - state.grad_x
        return max(_ratio(X, first, X, self._x1 - state.x), _ratio(X, second, X, x2 - state.x))

    @cached_property
    def xy(self) -> float:
        state, change = self.state, self._across - self.state.grad_y
        y2 = _nudge(self.Y.domain, state.y, change)
        back = self.oracle.grad_x(state.x, y2) - state.grad_x
        forth = _ratio(self.Y, change, self.X, self._x1 - state.x)
        return max(forth, _ratio(self.X, back, self.Y, y2 - state.y))

    @cached_property
    def yy(self) -> float:
        return max(_ratio(self.Y, change, self.Y, y - self.state.y) for y, change in self._in_y)

    def uniform_curvature(self) -> float | None:
        """The L for which F appears to be linear in y less L * omega(y), if there is one."""
        Y, L = self.Y, None
        for y, change in self._in_y:
            felt = Y.domain.tangent_part(change)
            dual = Y.domain.tangent_part(
                Y.dual_point(y, INWARD) - Y.dual_point(self.state.y, INWARD)
            )
            if L is None:
                L = -float(felt @ dual) / (float(dual @ dual) or 1.0)
            if L < 0 or length(felt + L * dual) > _UNEXPLAINED * length(felt):
                return None
        return L
