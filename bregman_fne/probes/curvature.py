"""A few nearby gradients, to learn how F is curved before choosing how to step."""

import math
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from itertools import cycle

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent, extreme_point, nearby

from ..oracle.base import Oracle, State
from ..problems.lipschitz import Lipschitz

# Probes move this share of the set's size: short enough to be local, long enough to beat noise.
_REACH = 1e-3
# Curvature is uniform if it explains all but this share of the gradient's change.
_UNEXPLAINED = 1e-6
# The power method's direction outweighs its random part this many times more at each step.
_FOCUS = 3.0

# One step of the power method: who moves, from where, and who feels what change in its gradient.
_Leg = tuple[Geometry, Vector, Geometry, Callable[[Vector], Vector]]


class Probe:
    """Estimates, from below, of F's curvature at `state` in the norms of X and Y.

    Each is `steps` steps of the power method, and costs its calls when first read.
    """

    def __init__(
        self, oracle: Oracle, X: Geometry, Y: Geometry, state: State, steps: int = 2, seed: int = 0
    ) -> None:
        self.oracle, self.X, self.Y, self.state, self.steps = oracle, X, Y, state, steps
        self._rng = np.random.default_rng(seed)

    def _power(self, direction: Vector, *legs: _Leg) -> list[tuple[Vector, Vector, float]]:
        """Each step's point, the change that it made, and the rate of that change."""
        found = []
        for count, (mover, z, responder, change) in zip(range(self.steps), cycle(legs)):
            way = mover.domain.tangent_part(direction)
            if 4 <= self.steps - 2 <= count:
                # A long search ends on the sparse directions, the steepest in the l1 norm.
                way = way * (np.abs(way) == largest(way))
            along = way / (length(way) or 1.0) * _FOCUS ** (count + 1)
            reach = _REACH * extent(mover.domain, z)
            point = nearby(mover.domain, z, reach, self._rng, along)
            direction, distance = change(point), mover.norm(point - z)
            felt = responder.domain.tangent_part(direction)
            size = min(responder.dual_norm(felt), responder.dual_norm(direction))
            # Over a much shorter distance than was asked for, rounding would pass for a rate.
            seen = distance > 1e-3 * reach
            found.append((point, direction, size / distance if seen else 0.0))
        return found

    @cached_property
    def xx(self) -> float:
        X, s = self.X, self.state
        leg = X, s.x, X, lambda x: self.oracle.grad_x(x, s.y) - s.grad_x
        return max(rate for _, _, rate in self._power(-s.grad_x, leg))

    @cached_property
    def xy(self) -> float:
        oracle, X, Y, s = self.oracle, self.X, self.Y, self.state
        forth = X, s.x, Y, lambda x: oracle.grad_y(x, s.y) - s.grad_y
        back = Y, s.y, X, lambda y: oracle.grad_x(s.x, y) - s.grad_x
        return max(rate for _, _, rate in self._power(-s.grad_x, forth, back))

    @cached_property
    def _in_y(self) -> list[tuple[Vector, Vector, float]]:
        """The steps alternate between x and a point beside it, where the curvature may differ."""
        grad_y, Y, s = self.oracle.fresh_grad_y, self.Y, self.state
        beside = nearby(self.X.domain, s.x, _REACH * extent(self.X.domain, s.x), self._rng)
        there = grad_y(beside, s.y)
        first = Y, s.y, Y, lambda y: grad_y(s.x, y) - s.grad_y
        second = Y, s.y, Y, lambda y: grad_y(beside, y) - there
        return self._power(s.grad_y, first, second)

    @property
    def yy(self) -> float:
        return max(rate for _, _, rate in self._in_y)

    def uniform_curvature(self, Y: Geometry) -> float | None:
        """The L for which F appears to be linear in y less L * omega(y), if there is one."""
        L = None
        for y, change, _ in self._in_y:
            felt = Y.domain.tangent_part(change)
            dual = Y.domain.tangent_part(Y.dual_point(y) - Y.dual_point(self.state.y))
            if L is None:
                L = -float(felt @ dual) / (float(dual @ dual) or 1.0)
            if L < 0 or length(felt + L * dual) > _UNEXPLAINED * length(felt):
                return None
        return L


def has_pole(oracle: Oracle, state: State, player: int) -> bool:
    """Whether a player's gradient blows up on its geometry's boundary, as a logarithm does."""
    own, here = (oracle.adversary, state.grad_y) if player else (oracle.X, state.grad_x)
    edge = extreme_point(own.domain, np.random.default_rng(0).standard_normal(here.size))
    points = (own.toward_center(edge, share) for share in (1e-5, 1e-10))
    try:
        with oracle.aside():
            near, nearer = (
                oracle.grad_y(state.x, z) if player else oracle.grad_x(z, state.y) for z in points
            )
    except NonFiniteError:
        return True
    return length(nearer - near) > 1e-3 * length(near - here)


def _inner_probe(oracle: Oracle, x: Vector, y: Vector, steps: int = 2) -> Probe:
    """Beside the boundary of an entropy, F's own logarithms would suggest steps far too short."""
    X, Y = oracle.X, oracle.Y
    x, y = (
        g.toward_center(z, 0.5) if g and g.smoothness == math.inf else z
        for g, z in ((X, x), (Y, y))
    )
    return Probe(oracle, X, Y or X, oracle.state(x, y), steps)


def guessed_constants(oracle: Oracle, x: Vector, y: Vector) -> Lipschitz:
    """The stated constants, and for the others twice what is seen near (x, y)."""
    known = asdict(oracle.lipschitz or Lipschitz())
    if oracle.Y is None or oracle.linear_in_y:
        known |= {"yy": 0.0} | ({} if oracle.Y else {"xy": 0.0})
    if missing := [name for name, constant in known.items() if constant is None]:
        probe = _inner_probe(oracle, x, y, steps=8)
        known |= {name: 2 * getattr(probe, name) for name in missing}
    return Lipschitz(**known)


def guessed_steps(oracle: Oracle, x: Vector, y: Vector) -> tuple[float, float]:
    """Step sizes from the curvature near (x, y), in the players' norms."""
    probe = _inner_probe(oracle, x, y)
    X, Y, s = probe.X, probe.Y, probe.state
    wide_x, wide_y = extent(X.domain, s.x) or 1.0, extent(Y.domain, s.y) or 1.0
    xy, yy = probe.xy, 0.0 if oracle.linear_in_y else probe.yy
    # Without curvature, a step may still cross the set no more than once.
    crossing = X.dual_norm(X.domain.tangent_part(s.grad_x)) / wide_x
    xx = max(probe.xx, xy * wide_y / wide_x, crossing) or 1.0
    yy = max(yy + xy * xy / xx, Y.dual_norm(Y.domain.tangent_part(s.grad_y)) / wide_y)
    return 0.5 / xx, 0.5 / (yy or 1.0)
