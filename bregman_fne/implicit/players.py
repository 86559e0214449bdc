"""One player's mirror step, M(u) = argmax <u, z> - ω(z) - γ h(z), and its derivative.

The solution does not depend on ω, but its digits do. A weight of 1e-30 is lost in a Euclidean
step, and is an ordinary number in the entropy's dual coordinates. A weight that is truly zero has
no such coordinate. So a player has a short list of geometries, which are tried in turn.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from geometries import ConvexSet, Entropy, Euclidean, Geometry, Penalty, ProductGeometry
from geometries.geometry import LEAST_MOBILITY, MirrorDerivative
from geometries.structures import Blocks, Copies, Distributions
from geometries.toolkit.inputs import Mask, Vector
from geometries.toolkit.numerics import ROUNDED, largest
from geometries.toolkit.sampling import size_of

from ..engines.arguments import center_of
from .differences import derivative

Choice = Literal["own", "euclidean", "entropy"]

# A step of this many times the centre's size ends on the boundary of a set, if it has one.
_FAR = 1e3
# Differences of a user's map move by at most this fraction of its argument.
_LONGEST = 1e-3


class Mapped(NamedTuple):
    """The point `z` = M(u), its `dual` point, and the penalty's prox of u, which is `shrunk`."""

    z: Vector
    dual: Vector
    shrunk: Vector


@dataclass(frozen=True, eq=False)
class Player:
    """It minimises `sign` · F + `penalty`. A batch's samples lie end to end in its `geometry`.

    With `by_differences`, the derivatives that its parts offer are not used.
    """

    name: str
    geometry: Geometry
    penalty: Penalty | None = None
    sign: float = 1.0
    by_differences: bool = False

    @property
    def has_own_penalty(self) -> bool:
        """Whether its penalty is a divergence that no Euclidean step can take."""
        home = None if self.penalty is None else self.penalty.geometry
        return home is not None and not home.is_euclidean

    @property
    def is_built_in(self) -> bool:
        """Whether its set, geometry and penalty are ours, whose derivatives are tested."""
        parts = self.geometry.domain, self.geometry, self.penalty
        return all(type(part).__module__.startswith("geometries.") for part in parts if part)

    @cached_property
    def is_steep(self) -> bool:
        """Whether ω has no gradient on the boundary."""
        g = self.geometry
        if g.smoothness < np.inf:
            return False
        centre = center_of(g)
        move = _FAR * size_of(centre) * np.random.default_rng(0).standard_normal(centre.size)
        ends = (g.domain.project(centre + sign * move) for sign in (1, -1))
        return any(g.off_boundary(end) is not end for end in ends)

    def choices(self) -> tuple[Choice, Choice]:
        """The geometry to try first, and the one to try next."""
        if self.has_own_penalty:
            return "own", "own"
        return ("own", "euclidean") if self.is_steep else ("euclidean", "entropy")

    def moved_to(self, choice: Choice) -> "Player":
        """The same player in that geometry, unless its penalty has no prox there."""
        h, domain = self.penalty, self.geometry.domain
        if choice == "own":
            geometry = h.geometry if h and h.geometry and self.has_own_penalty else self.geometry
        else:
            geometry = Euclidean(domain) if choice == "euclidean" else _entropy_on(domain)
        is_usable = geometry is not self.geometry and (h is None or h.suits(geometry))
        return replace(self, geometry=geometry) if is_usable else self

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        return _bounds_of(self.geometry.domain)

    def inside(self, z: Vector, floor: float) -> Vector:
        """The point at which F is called: in a steep geometry, with no weight below the `floor`."""
        g = self.geometry
        return g.off_boundary(g.toward_center(z, floor)) if self.is_steep else z

    def mapped(self, u: Vector, step: float) -> Mapped:
        g = self.geometry
        shrunk = u if self.penalty is None else self.penalty.prox(u, step, g)
        z, dual = g.mirror_pair(shrunk)
        if self.is_steep and (is_lost := self._has_underflowed(z)).any():
            # Such a weight is like one on a bound, which it can leave in one step.
            dual = np.where(is_lost, g.dual_point(z), dual)
        return Mapped(z, dual, shrunk)

    def _has_underflowed(self, z: Vector) -> Mask:
        is_lost: Mask = (z < LEAST_MOBILITY) & (self.bounds[0] == 0)
        return is_lost

    def derivative(self, u: Vector, step: float, at: Mapped) -> tuple[MirrorDerivative, bool]:
        """That of `mapped` at `u`, and whether it is exact."""
        g, h = self.geometry, self.penalty
        mirror = None if self.by_differences else g.mirror_derivative(at.z, at.shrunk)
        prox = np.positive if h is None else h.prox_derivative(u, step, g)
        if mirror is None or prox is None:
            return _differenced(lambda u: np.array(self.mapped(u, step)[:2]), u), False
        both = mirror if h is None else lambda v: mirror(prox(v))
        if not self.is_steep or (moves := ~self._has_underflowed(at.z)).all():
            return both, True

        def masked(v: Vector) -> tuple[Vector, Vector]:
            move, dual_move = both(v * moves)
            return move * moves, dual_move * moves

        return masked, True


def _differenced(pair: Callable[[Vector], Vector], u: Vector) -> MirrorDerivative:
    """For a part of the user's that offers no derivative."""
    here = pair(u)
    rounding = ROUNDED / _FAR * np.abs(here).max(axis=1, keepdims=True)
    unit = size_of(here[1])

    def times(v: Vector) -> tuple[Vector, Vector]:
        if not v.any():
            return v, v
        size = np.array([[unit / largest(v)]])
        found = derivative(lambda h: pair(u + h[0] * v), here, rounding, size, _LONGEST * size)
        return found.value[0], found.value[1]

    return times


def _entropy_on(domain: ConvexSet) -> Geometry:
    """On each block that has one."""
    with suppress(ValueError):
        return Entropy(domain)
    if isinstance(blocks := domain.structure(), Blocks):
        return ProductGeometry(*map(_entropy_on, blocks.factors))
    return Euclidean(domain)


def _bounds_of(domain: ConvexSet) -> tuple[Vector, Vector]:
    """Those that the set puts on single entries."""
    unbounded = np.full(domain.dim, np.inf)
    match domain.structure():
        case Copies(row=row, count=count):
            low, high = _bounds_of(row)
            return np.tile(low, count), np.tile(high, count)
        case Blocks(factors):
            lows, highs = zip(*map(_bounds_of, factors), strict=True)
            return np.concatenate(lows), np.concatenate(highs)
        case Distributions():
            return np.zeros(domain.dim), unbounded
    form = domain.linear_form()
    return (-unbounded, unbounded) if form is None else (form.low, form.high)
