"""What counts as small: a stated tolerance, or the default, which follows the problem's units.

The default is a heuristic for choosing the numbers. That the point meets them is then proven.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest, length

from ..engines.composite import Composite
from ..measures import euclidean_measures
from ..oracle.base import Oracle, State
from ..probes.roughness import rounding
from ..probes.scale import Variation, variation

Pair: TypeAlias = tuple[float, float]

# The default is at most this, unless rounding forbids.
DEFAULT = 1e-6
# It is this share of how much a gradient varies as the players move by their own lengths,
_RELATIVE = 1e-7
# and this share of how much it varies in each entry, and over the distance that decides the value.
_LOCAL = 1e-4
# That distance is taken to be at least this share of x's length: a perfect fit has none.
_SHORTEST = 1e-7
# A player near the origin counts as this share of the farthest that it has been.
_ONCE = 1e-4
# A residual that has fallen this far is small even if the scale has vanished with it.
_FALLEN = 1e-20
# A residual need not fall below the first number of rounding errors. The default gives way to
# that if it is below the second,
_ROUNDINGS, _FEWEST = 100.0, 3.0
# and only at a point that is accurate to this share of the variation.
_ACCURATE = 1e-5
# A start may be where an earlier run could get no farther, which is within this many.
_ROUNDINGS_AT_START = 3e4
# Within this factor of the certificate's L, the problem's own makes no difference.
_ALIKE = 1e3


@dataclass(frozen=True)
class Target:
    """One player's strong measure with the constant `L` must be at most `tol`.

    Without an `L` it is the certificate's. Only the default knows the gradient's `variation`.
    """

    tol: float
    L: float | None = None
    variation: float = 0.0

    @property
    def excused(self) -> float:
        """A measure that will do at a noise floor."""
        return _ACCURATE * self.variation


class Stated:
    """Tolerances that the user gave."""

    def __init__(self, tol: Pair) -> None:
        self.targets = Target(tol[0]), Target(tol[1])

    def revise(self, state: State, constants: Pair) -> bool:
        """Fit the targets to `state`, given the certificate's constants. Return if they changed."""
        return False


@dataclass(frozen=True, eq=False)
class _Player:
    """A player at a state, with its length and the variation of its gradient."""

    region: Composite
    z: Vector
    zeta: Vector
    size: float
    entries: Vector
    local: float


class Default(Stated):
    """Tolerances from the problem's own scale, measured by a few calls near the point."""

    def __init__(self, oracle: Oracle) -> None:
        super().__init__((DEFAULT, DEFAULT))
        self.oracle, self._farthest = oracle, [0.0, 0.0]
        self._probed: tuple[State, Pair, Variation, Variation] | None = None
        self._rounding: Pair | None = None
        self._first: dict[int, float] = {}

    def _size(self, index: int, domain: ConvexSet, z: Vector) -> float:
        """The length of a player: that of its point, or of its set if that is less."""
        radius = domain.circumradius()
        self._farthest[index] = max(self._farthest[index], length(z))
        least = _ONCE * max(
            self._farthest[index], 10 * min(radius, 1.0) if radius < math.inf else 0
        )
        return min(radius, max(length(z), least) or 1.0)

    def _probe(self, state: State, sizes: Pair) -> tuple[Variation, Variation] | None:
        if self._probed is not None:
            old, near, by_x, by_y = self._probed
            if length(state.x - old.x) <= near[0] and length(state.y - old.y) <= near[1]:
                return by_x, by_y
        self._probed, self._rounding, oracle = None, None, self.oracle
        with oracle.aside():
            in_x = variation(oracle, state, True, sizes[0])
            nothing = Variation(0 * state.grad_x, state.grad_y)
            in_y = nothing if oracle.Y is None else variation(oracle, state, False, sizes[1])
        return (in_x, in_y) if in_x and in_y else None

    def _players(self, state: State) -> list[_Player]:
        oracle, X = self.oracle, self.oracle.X.domain
        size_y = 0.0 if oracle.Y is None else self._size(1, oracle.Y.domain, state.y)
        sizes = self._size(0, X, state.x), size_y
        if (probes := self._probe(state, sizes)) is None:
            return []
        by_x, by_y = probes
        xx, yx, xy, yy = (length(v) for v in (by_x.in_x, by_x.in_y, by_y.in_x, by_y.in_y))
        # The share of x's length that decides the value: how far y can push x, or else how far x
        # must move to double the value.
        share = 1.0
        if xx and yx and size_y:
            share = xy / xx
            # The coupling is the same both ways, and a probe in x adds the losses' curvature to it.
            mirrored = max(xy, _SHORTEST * xx) * (sizes[0] / size_y)
            yx = min(yx, 10 * mirrored * math.sqrt(state.y.size / state.x.size))
        elif xx and oracle.has_value and oracle.Y is None:
            with suppress(NonFiniteError):
                value = abs(oracle.value_at(state) + oracle.penalty_at(state))
                share = max(math.sqrt(value / sizes[0] / xx), 10 * _SHORTEST)
        share = min(max(share, _SHORTEST), 1.0)
        if self._probed is None:
            self._probed = state, (0.01 * share * sizes[0], 0.3 * sizes[1]), by_x, by_y
        players = [
            _Player(
                oracle.regions[0],
                state.x,
                state.grad_x,
                sizes[0],
                by_x.in_x + by_y.in_x,
                share * xx + xy,
            )
        ]
        if oracle.Y is not None:
            # Losses that are all tiny must be told apart at their own size.
            losses = min(share * yx, max(largest(state.grad_y), _SHORTEST * yx))
            entries = by_x.in_y + by_y.in_y
            players.append(
                _Player(oracle.regions[1], state.y, -state.grad_y, size_y, entries, losses + yy)
            )
        return players

    def _error(self, index: int, state: State) -> float:
        if self._rounding is None:
            self._rounding = 0.0, 0.0
            with suppress(NonFiniteError), self.oracle.aside():
                self._rounding = rounding(self.oracle, state, np.random.default_rng(0))
        return self._rounding[index]

    def _target(self, index: int, p: _Player, state: State, certified: float) -> Target:
        whole = length(p.entries) or length(p.region.domain.tangent_part(p.zeta))
        if not (0 < whole < math.inf and p.size):
            return Target(DEFAULT)
        local = p.local or whole
        L = min(max(local / p.size, 1e-290), 1e290)
        L = certified if 1 / _ALIKE < L / certified < _ALIKE else L
        own, plain = (euclidean_measures(p.region, p.z, p.zeta, c)[0] for c in (L, certified))
        most = DEFAULT * (own / plain if own and plain else 1.0)
        tol = min(_RELATIVE * whole, _LOCAL * local, most)
        # A variable in a small unit has a small gradient, which the others' must not hide.
        left = L * np.abs(p.region.step(p.z, p.zeta, L)[0])
        if (excess := largest(left / np.where(p.entries > 0, _LOCAL * p.entries, np.inf))) > 1:
            tol = min(tol, max(own / excess, _SHORTEST * tol))
        roundings = _ROUNDINGS if index in self._first else _ROUNDINGS_AT_START
        tol = min(max(tol, _FALLEN * self._first.setdefault(index, own)), most)
        # The first bound on the rounding is free, and rules it out in most problems.
        if tol < 100 * roundings * EPS * (length(p.zeta) + whole * max(length(p.z) / p.size, 1.0)):
            error = self._error(index, state)
            floor = min(roundings * error, _ACCURATE * whole)
            tol = max(tol, floor if most < _FEWEST * error else min(floor, most))
        return Target(tol, None if certified == L else L, whole)

    def revise(self, state: State, constants: Pair) -> bool:
        targets = [
            self._target(i, p, state, constants[i]) for i, p in enumerate(self._players(state))
        ]
        x, y = [*targets, Target(DEFAULT), Target(DEFAULT)][:2]
        self.targets = x, y
        return True
