"""What every feasible set offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit.inputs import Vector, as_array, as_dimension, as_positive, as_vector, quiet
from ..toolkit.krylov import LinearMap
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import EPS, largest, length
from ..toolkit.outliers import caps_for
from .compliance import along_face
from .face import Face
from .structure import Structure, structure_of

# A point this near a ball's boundary, relative to the radius, counts as on it.
ON_BOUNDARY = 16 * EPS
# `clear_of_rounding` moves a point by at most this, relative to the radius.
LONGEST_CLEARING = 5e-13
# `contains` allows this distance by default, relative to the size of the point.
MEMBERSHIP = 1e-9
# Between these sizes an inner product has lost no digits to underflow or overflow.
_LEAST_SAFE_PRODUCT = 1e-280
_MOST_SAFE_PRODUCT = 1e280
# The default `support_point` steps by these multiples of the set's size. Longer ones would lose
# more to rounding than they gain.
_LONG_STEPS = (1e2, 1e4, 1e6, 1e6, 1e6)


class ConvexSet(ABC):
    """A closed convex set of vectors of length `dim`.

    A new set writes `project` and `support`. Every other method is a capability with a default
    that is built on those two; `face_at` helps most. Test it with `check_set`. The capabilities
    receive float64 vectors, which they must not change, and a `z` that lies in the set.

    Parameters
    ----------
    n
        The dimension.

    Attributes
    ----------
    dim : int
        The length of the vectors.
    point_shape : tuple or None
        The shape in which users' functions receive points; None for plain vectors. Methods that
        take an array-like accept either form, and answer in the form given.
    is_round : bool
        Whether `support_point` is as a rule unique, and cheaper than a projection. A worst case
        over the set is then minimised directly, as a smooth function.

    Examples
    --------
    >>> class Interval(ConvexSet):
    ...     def project(self, v):
    ...         return np.clip(v, 0, 1)
    ...
    ...     def support(self, zeta):
    ...         return float(max(zeta[0], 0))
    >>> Interval(1).circumradius()
    0.5
    """

    point_shape: tuple[int, ...] | None = None
    is_round = False

    def __init__(self, n: int) -> None:
        self.dim = as_dimension(n, "n, the dimension,")

    @abstractmethod
    def project(self, v: ArrayLike) -> Vector:
        """The point of the set nearest to `v`, as a new array."""

    @abstractmethod
    def support(self, zeta: ArrayLike) -> float:
        """The largest <zeta, z> over the set; infinite if there is none."""

    def support_point(self, zeta: ArrayLike) -> Vector:
        """A point of the set at which <zeta, .> is largest: the linear oracle of Frank-Wolfe.

        It raises ValueError if there is none. The default takes ever longer projected steps along
        `zeta`, which end on a polytope's best face, and tend to the best point of any other set.
        """
        direction = self.to_vector(zeta, "zeta")
        z = self.project(np.zeros(self.dim))
        if not direction.any():
            return self.shaped_like(zeta, z)
        if self.support(direction) == math.inf:
            raise self._without_maximum()
        radius = self.circumradius()
        size = (radius if radius < math.inf else largest(z)) or 1.0
        for multiple in _LONG_STEPS:
            z = self.project(z + direction / largest(direction) * (multiple * size))
        return self.shaped_like(zeta, self.project(z))

    def _without_maximum(self) -> ValueError:
        return ValueError(f"<zeta, z> has no maximum over {self!r}; use a bounded set")

    def _attained(self, point: Vector) -> Vector:
        """`point`, unless it is infinite."""
        if not np.isfinite(point).all():
            raise self._without_maximum()
        return point

    def to_vector(self, data: Any, name: str, *, finite: bool = True) -> Vector:
        """A point or a gradient as a vector, which may share its memory. Errors say `name`."""
        if (shape := self.point_shape) is not None:
            data = as_array(data, name)
            if data.shape not in (shape, (self.dim,)):
                raise ValueError(f"{name} has shape {data.shape}; it must have shape {shape}")
            data = data.reshape(-1)
        return as_vector(data, self.dim, name, finite=finite)

    def to_point(self, z: Vector) -> Any:
        """The inverse of `to_vector`. The result may share memory with `z`."""
        return z if self.point_shape is None else z.reshape(self.point_shape)

    def shaped_like(self, given: Any, z: Vector) -> Vector:
        """The vector `z`, in the shape of a point if that is how an argument was `given`."""
        if self.point_shape is None or np.ndim(given) < 2:
            return z
        point: Vector = self.to_point(z)
        return point

    @quiet
    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        """Whether `z` lies in the set, to within `rtol` times its largest entry."""
        point = self.to_vector(z, "z", finite=False)
        rtol = as_positive(rtol, "rtol", or_zero=True)
        if not np.isfinite(point).all():
            return False
        nearest = self.project(point)
        return largest(nearest - point) <= rtol * max(largest(nearest), self.rounding_scale())

    def circumradius(self) -> float:
        """The radius of a Euclidean ball that holds the set; infinite if the set is unbounded.

        It sizes the first steps. The default takes two calls of `support` a coordinate.
        """
        return self._enclosing_radius

    @cached_property
    def _enclosing_radius(self) -> float:
        """The smaller of two bounds on the circumradius.

        One is half the diagonal of the bounding box. The other is the size of the least simplex
        that has its apex at the box's lowest corner and holds the set.
        """
        axes = (axis(self.dim, i, 1.0) for i in range(self.dim))
        ranges = [(-self.support(-e), self.support(e)) for e in axes]
        box_radius = 0.5 * math.hypot(*(high - low for low, high in ranges))
        if box_radius == math.inf:
            return box_radius
        simplex_size = self.support(np.ones(self.dim)) - sum(low for low, _ in ranges)
        return min(box_radius, max(simplex_size, 0.0))

    def face_at(self, z: Vector, gradient: Vector) -> Face | None:
        """The face on which `z`, the end of a step against `gradient`, lies. None if unknown.

        Quasi-Newton steps keep to it, and the default `projected_step` uses it to certify
        tolerances below 1e-7.
        """
        return None

    def projection_derivative(
        self, z: Vector, normal: Vector, mobility: Vector | None = None
    ) -> LinearMap | None:
        """The derivative of the projection at z + `normal`, which ends at `z`. None if unknown.

        With a positive `mobility`, it is that in v of the maximiser of <v, z> - Σ z² / (2 mobility)
        on the set. The default follows from `face_at`.
        """
        face = self.face_at(z, -normal)
        return None if face is None else along_face(face, self.dim, mobility)

    def longest_step(self, z: Vector, move: Vector) -> float | None:
        """The largest t for which z + t · `move` is in the set; None to leave it to bisection."""
        return None

    def tangent_part(self, zeta: Vector) -> Vector:
        """The shortest vector that acts on moves within the set as `zeta` does.

        On a set with a fixed sum it removes the mean, so that a constant added to a gradient
        sways neither step sizes nor estimates of curvature.
        """
        return zeta

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        """Like `tangent_part`, but small on the face of `z` however large `zeta` is off it.

        It keeps the digits of the entries that matter beside a huge one that does not. The default
        keeps huge entries at which `z` is zero out of `tangent_part`, which would spread them.
        """
        if type(self).tangent_part is ConvexSet.tangent_part:
            return zeta
        excess = zeta * self.is_on_a_bound(z)
        caps = caps_for(excess, largest(zeta - excess))
        if not caps:
            return self.tangent_part(zeta)
        outliers = excess * (np.abs(excess) > caps[0])
        return self.tangent_part(zeta - outliers) + outliers

    def is_on_a_bound(self, z: Vector) -> NDArray[np.bool_]:
        """Which entries a bound holds, for `reduced_gradient`. By default they are the zeros."""
        return np.equal(z, 0)

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The step d = project(z + v) - z, and the push against the boundary, sqrt(<v - d, d>).

        v - d is the normal that the projection removes, so the push is zero unless the step meets a
        constraint that was not active at z, or follows a curved one. For a gradient -v, the
        certificate's weak measure is |d| and its strong measure is sqrt(|d|² + 2 push²).

        The built-in sets compute both without cancellation. The default adds to the push what
        rounding may have hidden of a `v` that is small beside `z`, or beside its own normal part.
        """
        given, v = v, self.reduced_gradient(z, v)
        target = z + v
        end = self.project(target)
        step = end - z
        push_squared = float((v - step) @ step)
        # A step along a face pushes against nothing but the face's curve. The rest is rounding.
        # An entry that ends at zero is exact, so it adds none, however large it is in v.
        used = end != 0
        rounding = ON_BOUNDARY * math.sqrt(self.dim) * length(v * used) * length(target * used)
        if abs(push_squared) <= rounding:
            before, after = self.face_at(z, -v), self.face_at(end, -v)
            if before and after and before.binds_like(after):
                bent = after.bent(step)
                push_squared = 0.0 if bent is None else 0.5 * float(step @ bent)
        hidden = (target - z - v) * (used | (np.abs(v) < np.abs(z)))
        hidden = np.abs(hidden) + EPS * np.abs(given - v) * used
        return step, math.sqrt(max(push_squared, 0.0)) + length(hidden)

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        """The Frank-Wolfe gap: the largest <zeta, z' - z> over the points z' of the set.

        The default subtracts <zeta, z> from the support, and so loses digits near a solution.
        """
        return max(self.support(zeta) - float(zeta @ z), 0.0)

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        """`z` itself, or a neighbour within rounding on which all ways to measure agree.

        `margin` is the squared error that the measure of the step `v` can bear. A boundary that
        floats cannot lie on needs this, if other code is to confirm a tight certificate.
        """
        return z

    def restricted(self, entries: NDArray[np.intp]) -> "ConvexSet | None":
        """The set of these entries when the others are zero, if known, for working-set steps."""
        return None

    def rescaled(self, units: Vector) -> "ConvexSet | None":
        """The set of z / `units`, for positive `units`, if known, for diagonal preconditioning."""
        return None

    def structure(self) -> Structure:
        """What the set is made of: one of `geometries.structures`. It buys the built-in geometries.

        The default is that of `linear_form`, if the set has one.
        """
        form = self.linear_form() if type(self).linear_form is not ConvexSet.linear_form else None
        return Structure() if form is None else structure_of(form)

    def linear_form(self) -> LinearForm | None:
        """The set as linear rows and bounds, if it is such. The default is that of `structure`."""
        return self.structure().linear_form()

    def extreme_points(self) -> Iterator[Vector] | None:
        """All extreme points, if there are few enough to list. They make Ω-radii exact."""
        return None

    def rounding_scale(self) -> float:
        """The size against which rounding in a point is judged, if not by that point alone."""
        return 0.0

    def farthest_point(self) -> Vector | None:
        """A point of largest Euclidean norm, if known. It gives the Euclidean Ω at once."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim})"

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, type(self)) and has_the_points_of(other, self)):
            return NotImplemented
        # What is cached follows from the rest, and only one of the two may have it yet.
        kind = type(self)
        names = (n for n in vars(self) if not isinstance(getattr(kind, n, None), cached_property))
        return all(np.array_equal(vars(self)[name], getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash(self.dim)


def has_the_points_of(kin: ConvexSet, base: ConvexSet) -> bool:
    """Whether a subclass is still the set that its data describe: it has kept the projection."""
    return type(kin).project is type(base).project


def axis(dim: int, index: int, size: float) -> Vector:
    """`size` times a coordinate vector."""
    point = np.zeros(dim)
    point[index] = size
    return point


def weighted_root(weights: Vector, values: Vector) -> float:
    """sqrt(<weights, values>) for non-negative vectors, even if the product is out of range."""
    product = float(weights @ values)
    if _LEAST_SAFE_PRODUCT < product < _MOST_SAFE_PRODUCT:
        return math.sqrt(product)
    return length(np.sqrt(weights) * np.sqrt(values))
