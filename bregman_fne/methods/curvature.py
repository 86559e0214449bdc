"""Estimates of Lipschitz constants and step sizes, for a method that asks for them.

They come from the power method on differences of gradients,

    v <- gradient(z + h v / |v|) - gradient(z),

whose ratio |v| / h rises towards the local constant. So each is an estimate from below.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent, nearby

from ..engines.arguments import may_be_steep
from ..oracle.base import Oracle
from ..oracle.state import State
from ..problems.lipschitz import Lipschitz


@dataclass(frozen=True)
class PowerMethod:
    # The number of differences for each estimate.
    steps: int = 2
    # h, as a fraction of the set's extent: short enough to be local, long enough to beat noise.
    reach: float = 1e-3
    # A move that the set cuts to less than this fraction of h shows rounding, and no rate.
    shortest_move: float = 1e-3
    # Each move has a random part, which v outweighs this many times more at each step.
    focus: float = 3.0
    # A search of at least this many steps takes its last two along an axis, since those are the
    # steepest directions in the l1 norm.
    steps_for_axes: int = 6
    seed: int = 0


_BRIEF = PowerMethod()
_THOROUGH = PowerMethod(steps=8)
# A guessed constant is this multiple of the rate that was seen, and a guessed step its inverse.
_SAFETY = 2.0


class Difference(NamedTuple):
    """A move to `point`, the `change` that it made in a gradient, and the ratio of their norms."""

    point: Vector
    change: Vector
    rate: float


class _Map(NamedTuple):
    """How a gradient in the `responder`'s geometry changes when `mover` leaves `origin`."""

    mover: Geometry
    origin: Vector
    responder: Geometry
    change: Callable[[Vector], Vector]


class CurvatureProbe:
    """Estimates F's curvature at `state`, in the norms of X and Y. Each estimate costs calls."""

    def __init__(
        self, oracle: Oracle, X: Geometry, Y: Geometry, state: State, rule: PowerMethod = _BRIEF
    ) -> None:
        self.oracle = oracle
        self.X = X
        self.Y = Y
        self.state = state
        self._rule = rule
        self._rng = np.random.default_rng(rule.seed)
        self._in_y: list[Difference] | None = None

    def estimate_xx(self) -> float:
        X, s = self.X, self.state
        in_x = _Map(X, s.x, X, lambda x: self.oracle.grad_x(x, s.y) - s.grad_x)
        return max(d.rate for d in self._differences(-s.grad_x, in_x))

    def estimate_xy(self) -> float:
        oracle, X, Y, s = self.oracle, self.X, self.Y, self.state
        forth = _Map(X, s.x, Y, lambda x: oracle.grad_y(x, s.y) - s.grad_y)
        back = _Map(Y, s.y, X, lambda y: oracle.grad_x(s.x, y) - s.grad_x)
        return max(d.rate for d in self._differences(-s.grad_x, forth, back))

    def estimate_yy(self) -> float:
        return max(d.rate for d in self.differences_in_y())

    def differences_in_y(self) -> list[Difference]:
        """Moves of y, in turn at x and at a point beside it, where the curvature may differ.

        They are made once, and then remembered.
        """
        if self._in_y is None:
            grad_y, X, Y, s = self.oracle.fresh_grad_y, self.X.domain, self.Y, self.state
            beside = nearby(X, s.x, self._rule.reach * extent(X, s.x), self._rng)
            there = grad_y(beside, s.y)
            at_x = _Map(Y, s.y, Y, lambda y: grad_y(s.x, y) - s.grad_y)
            beside_x = _Map(Y, s.y, Y, lambda y: grad_y(beside, y) - there)
            self._in_y = self._differences(s.grad_y, at_x, beside_x)
        return self._in_y

    def _differences(self, v: Vector, *maps: _Map) -> list[Difference]:
        """The power method from `v`, on the `maps` in turn."""
        rule, found = self._rule, []
        for count, (mover, z, responder, change) in zip(range(rule.steps), cycle(maps)):
            direction = mover.domain.tangent_part(v)
            if rule.steps >= rule.steps_for_axes and count >= rule.steps - 2:
                direction = direction * (np.abs(direction) == largest(direction))
            direction = direction / (length(direction) or 1.0) * rule.focus ** (count + 1)
            reach = rule.reach * extent(mover.domain, z)
            point = nearby(mover.domain, z, reach, self._rng, direction)
            v, distance = change(point), mover.norm(point - z)
            tangent = responder.domain.tangent_part(v)
            size = min(responder.dual_norm(tangent), responder.dual_norm(v))
            rate = size / distance if distance > rule.shortest_move * reach else 0.0
            found.append(Difference(point, v, rate))
        return found


def _probe_inside(oracle: Oracle, x: Vector, y: Vector, rule: PowerMethod) -> CurvatureProbe:
    """A probe halfway to the centre of a steep geometry.

    Beside its boundary, F's own logarithms would suggest steps that are far too short.
    """
    X, Y = oracle.X, oracle.Y
    if may_be_steep(X):
        x = X.toward_center(x, 0.5)
    if Y is not None and may_be_steep(Y):
        y = Y.toward_center(y, 0.5)
    return CurvatureProbe(oracle, X, Y or X, oracle.state(x, y), rule)


def guessed_constants(oracle: Oracle, x: Vector, y: Vector) -> Lipschitz:
    """The stated constants, and for the others twice what is seen near (x, y)."""
    known = asdict(oracle.lipschitz or Lipschitz())
    if oracle.Y is None:
        known |= {"xy": 0.0, "yy": 0.0}
    elif oracle.linear_in_y:
        known |= {"yy": 0.0}
    if None in known.values():
        probe = _probe_inside(oracle, x, y, _THOROUGH)
        estimates = {"xx": probe.estimate_xx, "xy": probe.estimate_xy, "yy": probe.estimate_yy}
        for name, estimate in estimates.items():
            if known[name] is None:
                known[name] = _SAFETY * estimate()
    return Lipschitz(**known)


def guessed_steps(oracle: Oracle, x: Vector, y: Vector) -> tuple[float, float]:
    """Step sizes from the curvature near (x, y), in the players' norms."""
    probe = _probe_inside(oracle, x, y, _BRIEF)
    X, Y, s = probe.X, probe.Y, probe.state
    width_x = extent(X.domain, s.x) or 1.0
    # Even without curvature, a step may cross the set no more than once.
    crossing_x = X.dual_norm(X.domain.tangent_part(s.grad_x)) / width_x
    if oracle.Y is None:
        step = 1 / (_SAFETY * max(probe.estimate_xx(), crossing_x) or 1.0)
        return step, step
    width_y = extent(Y.domain, s.y) or 1.0
    xy = probe.estimate_xy()
    yy = 0.0 if oracle.linear_in_y else probe.estimate_yy()
    crossing_y = Y.dual_norm(Y.domain.tangent_part(s.grad_y)) / width_y
    # y's reply to a move of x is bounded by its set, and by its curvature.
    coupling = min(xy * width_y / width_x, xy * xy / yy if yy else math.inf)
    L_x = max(probe.estimate_xx(), coupling, crossing_x) or 1.0
    L_y = max(yy + xy * xy / L_x, crossing_y) or 1.0
    return 1 / (_SAFETY * L_x), 1 / (_SAFETY * L_y)
