"""A player's set with its penalty: what engines, methods and measures ask of the two together."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from geometries import ConvexSet, Euclidean, Face, Geometry, Maximum, Penalty, Reals
from geometries.sets.face import WHOLE_SPACE
from geometries.structures import Blocks
from geometries.toolkit.deadline import if_there_is_time
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import size_of
from geometries.toolkit.work import spend

from .arguments import feasible

# A prox step this many times shorter than the point finds a subgradient of h next to it.
_SHORT_STEP = 1e8
# The gap is bounded by the tangent planes of h at the ends of steps with these multiples of the
# constant for which a step is as long as the point.
_GAP_CONSTANTS = (1e-20, 1e-6, 1.0)


def admitted(penalty: object, geometry: Geometry, name: str) -> Penalty | None:
    """`penalty`, if it is none or one whose prox is exact in `geometry`; else an error."""
    if penalty is None:
        return None
    if not isinstance(penalty, Penalty):
        raise TypeError(f"{name} must be a Penalty, such as L1(0.1), got {penalty!r:.60}")
    if not penalty.suits(geometry):
        raise ValueError(
            f"{name}, {penalty!r}, has no exact prox in {geometry!r}; {_way_out(penalty, geometry)}"
        )
    return penalty


def _way_out(penalty: Penalty, geometry: Geometry) -> str:
    """The nearest pairing that the penalty does suit."""
    domain, own = geometry.domain, penalty.geometry
    nearest = [Euclidean(domain), Euclidean(Reals(domain.dim))]
    for other in [own, *nearest] if isinstance(own, Geometry) else nearest:
        if other.domain.dim == domain.dim and penalty.suits(other):
            return f"give the player {other!r}, where it has one"
    return (
        "give the player a geometry that it suits, or add a smooth penalty to the function itself"
    )


def centred(penalty: object, geometry: Geometry) -> Penalty | None:
    """`admitted`, for an engine that re-centres omega, which leaves a Euclidean D as it is."""
    if penalty is not None and not geometry.is_euclidean:
        raise ValueError(
            f"penalty has no exact prox once {geometry!r} is re-centred; use the Euclidean "
            "geometry, or an engine that does not re-centre, such as fgm"
        )
    return admitted(penalty, geometry, "penalty")


def prox_pair(
    geometry: Geometry, penalty: Penalty | None, theta: Vector, step: float
) -> tuple[Vector, Vector]:
    """The maximiser of <theta, z> - omega(z) - step * penalty(z), and a dual point of it."""
    spend()
    return geometry.mirror_pair(theta if penalty is None else penalty.prox(theta, step, geometry))


@dataclass(frozen=True, eq=False)
class Composite:
    """The set `domain` with the `penalty` h, which may be None, in the Euclidean geometry."""

    domain: ConvexSet
    penalty: Penalty | None = None
    _plain: Euclidean = field(init=False)
    _has_prox: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_plain", plain := Euclidean(self.domain))
        h = self.penalty
        # Euclidean steps crawl beside the boundary of an entropy, even with its exact prox.
        is_foreign = h is not None and h.geometry is not None and not h.geometry.is_euclidean
        object.__setattr__(self, "_has_prox", h is None or (not is_foreign and h.suits(plain)))

    @property
    def has_euclidean_prox(self) -> bool:
        """Whether Euclidean steps can take the penalty by its prox."""
        return self._has_prox

    @property
    def has_quick_prox(self) -> bool:
        """Whether that prox is no search."""
        return self._has_prox and (self.penalty is None or self.penalty.has_quick_prox(self._plain))

    @property
    def has_searched_prox(self) -> bool:
        return self._has_prox and not self.has_quick_prox

    def as_maximum(self, unit: float) -> Maximum | None:
        h = self.penalty
        return h.as_maximum(self._plain, unit) if h is not None and self._has_prox else None

    def value(self, z: Vector) -> float:
        return 0.0 if self.penalty is None else float(self.penalty.value(z))

    def force(self, z: Vector, zeta: Vector, L: float) -> Vector:
        """`zeta` plus the slope that the penalty has at the end of a step of 1 / `L`."""
        if self.penalty is None:
            return zeta
        return zeta + self.penalty.tangent(z, zeta, L, self._plain)[0]

    def slope(self, z: Vector, zeta: Vector) -> Vector:
        """The subgradient of h at `z` that opposes `zeta` most, or a near one's if it has none."""
        if self.penalty is None:
            return 0 * zeta
        if (slope := self.penalty.gradient(z, zeta, self._plain)) is not None:
            return slope
        L = _SHORT_STEP * (length(zeta) or 1.0) / size_of(z)
        return self.penalty.tangent(z, zeta, L, self._plain)[0]

    def step(self, z: Vector, zeta: Vector, L: float) -> tuple[Vector, float]:
        """The prox step against `zeta` / `L`, and its push, as `ConvexSet.projected_step`."""
        spend()
        if self.penalty is None:
            return self.domain.projected_step(z, zeta * (-1 / L))
        slope, above = self.penalty.tangent(z, zeta, L, self._plain)
        step, push = self.domain.projected_step(z, (zeta + slope) / -L)
        return step, math.hypot(push, math.sqrt(above / L))

    def timely_step(self, z: Vector, zeta: Vector, L: float) -> tuple[Vector, float]:
        """`step`; or, if there is no time for that, one whose measures are still upper bounds."""
        with if_there_is_time():
            return self.step(z, zeta, L)
        return zeta / -L, 0.0 if self.penalty is None else math.inf

    def prox_gradient_point(self, z: Vector, zeta: Vector, size: float) -> Vector:
        """The end of a prox step against `size` * `zeta`, with exact zeros."""
        if not self._has_prox:
            zeta = self.domain.reduced_gradient(z, self.force(z, zeta, 1 / size))
        if self.penalty is None or not self._has_prox:
            return self.prox(z - size * zeta, size)
        spend()
        dual = self.penalty.prox_near(z, z - size * zeta, size, self._plain)
        # A search has kept to the set itself, and a projection's rounding would spoil its kinks.
        return self.domain.project(dual) if self.has_quick_prox else feasible(self.domain, dual)

    def prox(self, v: Vector, size: float) -> Vector:
        """The prox at `v` of `size` times h, if it has one here, and else the projection."""
        spend()
        if self.penalty is not None and self._has_prox:
            v = self.penalty.prox(v, size, self._plain)
        return feasible(self.domain, v) if self.has_searched_prox else self.domain.project(v)

    def gap(self, z: Vector, zeta: Vector) -> float:
        """A bound on how far <zeta, .> + h is above its least on the set; exact without h."""
        if self.penalty is None:
            return self.domain.linear_gap(z, -zeta)
        # Any plane under h gives a bound, and that of a long step is all but the best.
        own = (length(zeta) or 1.0) / size_of(z)
        multiples = _GAP_CONSTANTS if self.has_quick_prox else (1.0,)
        planes = [self.penalty.tangent(z, zeta, k * own, self._plain) for k in multiples]
        if best := self.penalty.best_tangent(z, zeta):
            planes.append(best)
        return min(self.domain.linear_gap(z, -(zeta + slope)) + above for slope, above in planes)

    def face_at(self, z: Vector, gradient: Vector) -> Face | None:
        """The face of the set at `z` on which h is smooth; `gradient` includes h's slope."""
        if self.penalty is not None and type(self.penalty).gradient is Penalty.gradient:
            return None
        face = self.domain.face_at(z, gradient)
        own = None if self.penalty is None else self.penalty.face_at(z, self._plain)
        return face if own is None else (face or WHOLE_SPACE).within(own, z.size)

    def next_kink(self, z: Vector, move: Vector) -> float:
        """The t at which z + t · `move` meets a kink that the signs of its face do not show."""
        found = None if self.penalty is None else self.penalty.longest_step(z, move, self._plain)
        return math.inf if found is None else found

    @cached_property
    def is_free(self) -> bool:
        """Whether it is all of space, with no penalty."""
        return self.penalty is None and self.domain.structure().is_whole_space

    @cached_property
    def can_hold_zeros(self) -> bool:
        """Whether a bound or a penalty could keep an entry at zero against its gradient."""
        if self.penalty is not None or self.domain.circumradius() < math.inf:
            return True
        where = self.domain.structure()
        return type(where) is Blocks and any(s.circumradius() < math.inf for s in where.factors)

    def restricted(self, entries: NDArray[np.intp]) -> "Composite | None":
        """The same for these entries when the others are zero, if the set and h both know it."""
        domain = self.domain.restricted(entries)
        part = self.penalty and self.penalty.restricted(entries)
        return None if domain is None or (self.penalty and not part) else Composite(domain, part)

    def rescaled(self, units: Vector) -> "Composite | None":
        """The same for z / `units`, if the set and h both know it."""
        domain, part = self.domain.rescaled(units), self.penalty and self.penalty.rescaled(units)
        return None if domain is None or (self.penalty and not part) else Composite(domain, part)

    def is_smooth(self, z: Vector) -> bool:
        """Whether h has a gradient everywhere on the set, as it says at `z`."""
        h = self.penalty
        return h is None or (
            h.face_at(z, self._plain) is None and h.gradient(z, z, self._plain) is not None
        )
