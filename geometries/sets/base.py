"""What every feasible set offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, as_count, as_positive, as_vector, quiet
from ..toolkit.numerics import EPS, largest, length
from .face import Face

# A point this near a ball's boundary, relative to the radius, counts as on it.
ON_BOUNDARY = 16 * EPS
# `contains` allows this distance by default, relative to the size of the point.
MEMBERSHIP = 1e-9


class ConvexSet(ABC):
    """A closed convex set of vectors of length `dim`.

    A new set writes `project` and `support`. The methods that start with an underscore serve the
    solvers; they take clean vectors, and their defaults are built on those two.
    """

    def __init__(self, n: int) -> None:
        self.dim = as_count(n, "n, the dimension,")

    @abstractmethod
    def project(self, v: ArrayLike) -> Vector:
        """The point of the set nearest to `v`, as a new array."""

    @abstractmethod
    def support(self, zeta: ArrayLike) -> float:
        """The largest <zeta, z> over the set; infinite if there is none."""

    @quiet
    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        """Whether `z` lies in the set, to within `rtol` times its largest entry."""
        point = as_vector(z, self.dim, "z", finite=False)
        rtol = as_positive(rtol, "rtol", or_zero=True)
        if not np.isfinite(point).all():
            return False
        nearest = self.project(point)
        return largest(nearest - point) <= rtol * max(largest(nearest), self._size())

    def circumradius(self) -> float:
        """The radius of a Euclidean ball that holds the set; infinite if the set is unbounded."""
        axes = (np.eye(1, self.dim, i)[0] for i in range(self.dim))
        return 0.5 * math.hypot(*(self.support(e) + self.support(-e) for e in axes))

    def _size(self) -> float:
        """The scale against which rounding in a point of the set is judged."""
        return 0.0

    def _descent(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The step d = project(z + v) - z, and sqrt(<v - d, d>): the push against the boundary.

        The Euclidean strong and weak measures are made of these. The built-in sets compute both
        without cancellation, which this default cannot: it adds what rounding may have hidden.
        """
        target = z + v
        step = self.project(target) - z
        return step, math.sqrt(max(float((v - step) @ step), 0.0)) + length(target - z - v)

    def _gap(self, z: Vector, zeta: Vector) -> float:
        """The largest <zeta, z' - z> over the set."""
        return max(self.support(zeta) - float(zeta @ z), 0.0)

    def _reduce(self, z: Vector, zeta: Vector) -> Vector:
        """`zeta`, less a part that no move within the set can feel."""
        return zeta

    def _tangent(self, zeta: Vector) -> Vector:
        """The shortest vector that acts on moves within the set as `zeta` does."""
        return zeta

    def _secure(self, z: Vector, v: Vector, margin: float) -> Vector:
        """`z` itself, or a neighbour within rounding on which all ways to measure agree.

        `margin` is the squared error that the measure of the step `v` can bear.
        """
        return z

    def _face(self, z: Vector, gradient: Vector) -> Face | None:
        """The face on which `z`, the end of a step against `gradient`, lies. None if unknown."""
        return None

    def _vertices(self) -> Iterator[Vector] | None:
        """All extreme points, if there are few enough to list."""
        return None

    def _farthest(self) -> Vector | None:
        """A point of largest Euclidean norm, if one is known."""
        return None

    def _extreme(self, zeta: Vector) -> Vector:
        """A point of the bounded set at which <zeta, .> is all but largest."""
        size, far = largest(zeta), 1e6 * self.circumradius()
        return self.project(self.project(np.zeros(self.dim)) + (zeta / size * far if size else 0))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash((type(self), self.dim))


def axis(dim: int, index: int, size: float) -> Vector:
    """`size` times a coordinate vector."""
    point = np.zeros(dim)
    point[index] = size
    return point


def weighted_root(weights: Vector, values: Vector) -> float:
    """sqrt(<weights, values>) for non-negative vectors, even if the product is out of range."""
    product = float(weights @ values)
    if 1e-280 < product < 1e280:
        return math.sqrt(product)
    return length(np.sqrt(weights) * np.sqrt(values))
