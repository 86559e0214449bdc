"""A Bregman divergence from a fixed centre, as a penalty."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..euclidean import Euclidean
from ..geometry import BARELY, Geometry
from ..rows import Rows
from ..sets.base import ConvexSet
from ..sets.face import Face
from ..sets.polyhedral_face import PolyhedralFace
from ..sets.spectra import Spectrum
from ..toolkit.inputs import NonFiniteError, Vector, as_positive
from ..toolkit.krylov import LinearMap
from ..toolkit.sampling import size_of
from .base import Penalty, is_plain
from .maximum import Maximum
from .mixture import KernelMixture, mixture_of

# A centre may lie this far outside the set, relative to its size, as one in single precision does.
_CENTER_RTOL = 1e-6
# Two geometries are the same if their gradients agree to this fraction.
_SAME_GRADIENT = 1e-12
# This share of the way to the centre, for each row, lifts every eigenvalue above its rounding.
_ABOVE_ROUNDING = 1e-15
# It remembers how to take its prox in so many geometries: the player's, and the certificate's.
_REMEMBERED = 4


class Divergence(Penalty):
    """h(z) = weight * D(z, center), with the divergence of `geometry`.

    For the entropy on the unit simplex D is the Kullback-Leibler divergence. For a bare set or
    `Euclidean` it is |z - center|² / 2, which is a χ² penalty about a uniform centre. The centre is
    the geometry's own by default, and must lie off any boundary on which omega has no gradient.

    For a player in the same geometry its prox has a closed form. If both geometries are sums of
    one function over the entries, they may differ, as for a ridge in `Burg`. The prox then takes a
    search, of about a millisecond.

    Parameters
    ----------
    geometry
        The one whose divergence it is, or a set.
    center
        A point of its set.
    weight
        Zero or positive.

    Examples
    --------
    >>> from geometries import Reals
    >>> Divergence(Reals(2), weight=2).value([3, 4])
    25.0
    """

    geometry: Geometry

    def __init__(
        self, geometry: Geometry | ConvexSet, center: ArrayLike | None = None, weight: float = 1.0
    ) -> None:
        if not isinstance(geometry, Geometry | ConvexSet):
            raise TypeError(
                f"geometry must be one such as Entropy(Simplex(3)), got {geometry!r:.60}"
            )
        g = geometry if isinstance(geometry, Geometry) else Euclidean(geometry)
        self.geometry = g
        self.weight = as_positive(weight, "weight", or_zero=True)
        self.center = g.domain.to_vector(g.center() if center is None else center, "center").copy()
        # Only an omega that is not smooth can lack a gradient at a given centre.
        if g.smoothness == math.inf and center is not None:
            is_feasible = g.domain.contains(self.center, _CENTER_RTOL)
            if not (is_feasible and g.off_boundary(self.center) is self.center):
                raise ValueError(
                    f"center must lie inside {g.domain!r} and off its boundary: normalise it, and "
                    "give every entry some weight"
                )
        self._dual = g.dual_point(self.center)
        self._ways: list[tuple[Geometry, KernelMixture | bool]] = []

    def value(self, z: ArrayLike) -> float:
        return self.weight * self.geometry.divergence(z, self.center)

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        weight = step * self.weight
        if isinstance(way := self._way_in(geometry), KernelMixture):
            return way.dual_point(theta + weight * self._dual, weight)
        # h is a multiple of omega plus a linear term, so the prox is a mean of two dual points.
        return (theta + weight * self._dual) / (1 + weight)

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        weight = step * self.weight
        if isinstance(way := self._way_in(geometry), KernelMixture):
            return way.derivative(theta + weight * self._dual, weight)
        return lambda v: v / (1 + weight)

    def on_rows(self, rows: Geometry) -> "Divergence":
        count = rows.domain.dim // self.center.size
        return Divergence(Rows(self.geometry, count), np.tile(self.center, count), self.weight)

    def suits(self, geometry: Geometry) -> bool:
        return bool(self._way_in(geometry))

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return self.is_in(plain)

    def is_in(self, geometry: Geometry) -> bool:
        """Whether `geometry` has this very divergence."""
        return self._way_in(geometry) is True

    def _way_in(self, geometry: Geometry) -> KernelMixture | bool:
        """True in its own geometry, a mixture in another that is separable too, and else False."""
        if geometry is self.geometry:
            return True
        for known, way in self._ways:
            if known is geometry:
                return way
        way = False
        if geometry.domain == self.geometry.domain:
            way = self._has_its_gradient(geometry) or mixture_of(geometry, self.geometry) or False
        self._ways = [(geometry, way), *self._ways[: _REMEMBERED - 1]]
        return way

    def _has_its_gradient(self, other: Geometry) -> bool:
        """Whether grad_omega is the same at two inner points. No class or name decides that."""
        own = self.geometry
        if own.is_euclidean or other.is_euclidean:
            return is_plain(own) and is_plain(other)
        for draw in np.random.default_rng(0).standard_normal((2, self.center.size)):
            end = own.domain.project(self.center + size_of(self.center) * draw)
            z = 0.5 * (self.center + end)
            if not np.allclose(own.dual_point(z), other.dual_point(z.copy()), _SAME_GRADIENT, 0.0):
                return False
        return True

    def joined(self, other: Penalty) -> Penalty:
        return WithDivergence(other, self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ways": []}

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        """Outside the Euclidean geometry it is a plane at `z`, which can only raise a measure."""
        slope = self.gradient(z, zeta, plain)
        if self.geometry.is_euclidean:
            step = plain.domain.projected_step(z, (zeta + slope) / -(L + self.weight))[0]
            return slope + self.weight * step, 0.5 * self.weight * float(step @ step)
        if not isinstance(plain.domain.structure(), Spectrum):
            return slope, 0.0

        def squared_measure(plane: tuple[Vector, float]) -> float:
            step, push = plain.domain.projected_step(z, (zeta + plane[0]) / -L)
            return float(step @ step) + 2 * (push * push + plane[1] / L)

        return min((slope, 0.0), self._plane_inside(z), key=squared_measure)

    def _plane_inside(self, z: Vector) -> tuple[Vector, float]:
        """The plane at a point whose eigenvalues are all above their rounding.

        An eigenvalue that is lost in rounding makes the slope at `z` noise. At this point its slope
        is surely too high, which only presses it against its bound.
        """
        g = self.geometry
        inside = g.toward_center(z, _ABOVE_ROUNDING * z.size**0.5)
        slope = self.weight * (g.dual_point(inside) - self._dual)
        return slope, self.weight * g.divergence(z, inside)

    def best_tangent(self, z: Vector, zeta: Vector) -> tuple[Vector, float] | None:
        g = self.geometry
        if g.is_euclidean or not self.weight:
            return None
        try:
            least = g.mirror(self._dual - g.domain.reduced_gradient(z, zeta) / self.weight)
        except NonFiniteError:
            return None
        least = g.off_boundary(least)
        return self.weight * (g.dual_point(least) - self._dual), self.weight * g.divergence(
            z, least
        )

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        # A weight that has underflowed is read as barely positive, where the plane is as good.
        return self.weight * (self.geometry.dual_point(z, BARELY) - self._dual)

    def __repr__(self) -> str:
        return f"Divergence({self.geometry!r}, weight={self.weight:g})"


class WithDivergence(Penalty):
    """`rest` plus a `divergence`, in that one's geometry. With `L1` it is the elastic net."""

    geometry: Geometry

    def __init__(self, rest: Penalty, divergence: Divergence) -> None:
        self.rest, self.divergence, self.geometry = rest, divergence, divergence.geometry
        self.point_shape = getattr(rest, "point_shape", ())

    def value(self, z: Vector) -> float:
        return self.rest.value(z) + self.divergence.value(z)

    def suits(self, geometry: Geometry) -> bool:
        return self.divergence.is_in(geometry) and self.rest.suits(geometry)

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return self.rest.has_quick_prox(plain)

    def as_maximum(self, plain: Euclidean, unit: float) -> Maximum | None:
        found = self.rest.as_maximum(plain, unit)
        return found and replace(found, rest=sum(filter(None, [found.rest, self.divergence])))

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        """The divergence adds to omega, which shortens the step of the rest."""
        mean = self.divergence.prox(theta, step, geometry)
        return self.rest.prox(mean, step / (1 + step * self.divergence.weight), geometry)

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        stiffer, mean = (
            1 + step * self.divergence.weight,
            self.divergence.prox(theta, step, geometry),
        )
        rest = self.rest.prox_derivative(mean, step / stiffer, geometry)
        return None if rest is None else lambda v: rest(v / stiffer)

    def on_rows(self, rows: Geometry) -> Penalty | None:
        rest = self.rest.on_rows(rows)
        return rest and WithDivergence(rest, self.divergence.on_rows(rows))

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        divergence = self.divergence
        stiffer = L + divergence.weight * self.geometry.is_euclidean
        force = zeta + divergence.gradient(z, zeta, plain)
        slope, above = self.rest.tangent(z, force, stiffer, plain)
        own_slope, own_above = divergence.tangent(z, zeta + slope, L, plain)
        return slope + own_slope, above + own_above

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector | None:
        own = self.divergence.gradient(z, zeta, plain)
        slope = self.rest.gradient(z, zeta + own, plain)
        return None if slope is None else slope + own

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        if type(self.rest).gradient is Penalty.gradient:
            # Its kinks are unknown, so no move is known to be smooth.
            return PolyhedralFace.of_normals(sparse.csr_array(sparse.eye_array(z.size)))
        return self.rest.face_at(z, plain)

    def longest_step(self, z: Vector, move: Vector, plain: Euclidean) -> float | None:
        return self.rest.longest_step(z, move, plain)

    def joined(self, other: Penalty) -> Penalty:
        """The divergence stays outermost."""
        return WithDivergence(other + self.rest, self.divergence)

    def __repr__(self) -> str:
        return f"{self.rest!r} + {self.divergence!r}"
