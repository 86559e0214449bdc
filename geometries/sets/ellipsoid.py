"""The points within a quadratic form's unit ball."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..toolkit.definite import PositiveDefinite, root_of_form
from ..toolkit.inputs import Vector, as_vector, quiet
from ..toolkit.numerics import FEW_ULPS, increasing_root, largest, length
from ..toolkit.warm_starts import notes_of
from .base import LONGEST_CLEARING, ON_BOUNDARY, ConvexSet, has_the_points_of
from .face import WHOLE_SPACE, CurvedFace, Face

# The longest axis is known to this fraction.
_AXIS_RTOL = 1e-9


class Ellipsoid(ConvexSet):
    """The points z with (z - center)ᵀ `matrix` (z - center) <= 1.

    The projection of center + v is center + (I + λ M)⁻¹ v, with λ from Newton's method. That takes
    one eigendecomposition in all. A large sparse M, or one with a condition number above 1e6, is
    instead factorised a few times for each projection, unless it is diagonal.

    Parameters
    ----------
    matrix
        M: symmetric and positive definite, dense or sparse. A vector stands for a diagonal.
    center
        The origin by default.

    Examples
    --------
    >>> Ellipsoid([[4, 0], [0, 1]], center=[1, 0]).project([9, 0]).round(6)
    array([1.5, 0. ])
    """

    is_round = True

    def __init__(self, matrix: Any, center: ArrayLike | None = None) -> None:
        self._definite = PositiveDefinite(matrix, "matrix")
        self.matrix = self._definite.matrix
        super().__init__(self.matrix.shape[0])
        given = np.zeros(self.dim) if center is None else center
        self.center = as_vector(given, self.dim, "center").copy()

    def _gauge(self, offset: Vector) -> float:
        return root_of_form(offset, self.matrix.dot)

    def _rounding(self, z: Vector) -> float:
        """The error in the gauge of a point near the boundary."""
        offset = z - self.center
        of_form = float(np.abs(offset) @ (self._sizes @ np.abs(offset)))
        return of_form + float(np.abs(self.matrix @ offset) @ np.abs(z))

    @cached_property
    def _sizes(self) -> Any:
        return abs(self.matrix)

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point = as_vector(v, self.dim, "v")
        offset, M, notes = point - self.center, self.matrix, notes_of(self)
        if (gauge := self._gauge(offset)) <= 1:
            return point.copy()
        unit = largest(offset)
        x = direction = offset / unit

        def shortfall(share: float) -> tuple[float, float]:
            """1 / gauge - 1 at λ = `unit` · `share`, in which it is concave and all but linear."""
            nonlocal x
            shift = 1 / share / unit
            solve = self._definite.shifted(shift)
            x = solve(direction)
            x = (x + solve(direction - M @ x - shift * x)) / share
            size, normal = self._gauge(x), M @ x
            return 1 / size - 1, float((normal / size) @ solve(normal / size)) / size / share

        # Newton's first step from λ = 0 is below the root.
        normal = M @ direction / self._gauge(direction)
        least = (self._gauge(direction) - 1 / unit) / float(normal @ normal)
        most = root_of_form(direction, self._definite.solve)
        if gauge > 1 + FEW_ULPS and least > 0:
            start = min(max(notes.get("share", least), least), most)
            notes["share"] = increasing_root(shortfall, least, most, start, FEW_ULPS)
        return self.center + x / self._gauge(x)

    def support(self, zeta: ArrayLike) -> float:
        direction = as_vector(zeta, self.dim, "zeta")
        return float(direction @ self.center) + root_of_form(direction, self._definite.solve)

    def support_point(self, zeta: ArrayLike) -> Vector:
        direction = as_vector(zeta, self.dim, "zeta")
        offset = self._definite.solve(direction / (largest(direction) or 1.0))
        return self.center + offset / (self._gauge(offset) or 1.0)

    def circumradius(self) -> float:
        return self._longest_axis

    @cached_property
    def _longest_axis(self) -> float:
        return math.sqrt(self._definite.largest_eigenvalue(of_inverse=True)) * (1 + _AXIS_RTOL)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        if 1 - self._gauge(z - self.center) > ON_BOUNDARY * self._rounding(z):
            return WHOLE_SPACE
        slope = self.matrix @ (z - self.center)
        normal = slope / length(slope)
        multiplier = max(-float(gradient @ normal), 0.0) / length(slope)
        return CurvedFace(
            label="boundary",
            along=lambda v: v - np.multiply.outer(v @ normal, normal),
            curve=lambda step: multiplier * (self.matrix @ step),
        )

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        # As on a ball, the room that rounding leaves inside counts in the measure by its root.
        offset, error = z - self.center, ON_BOUNDARY * self._rounding(z)
        gauge, wanted = self._gauge(offset), 1 + min(error, LONGEST_CLEARING)
        is_harmless = 2 * abs(float(v @ offset)) * error <= margin
        if is_harmless or not 1 - error <= gauge < (1 + wanted) / 2:
            return z
        return self.center + offset * (wanted / gauge)

    def rescaled(self, units: Vector) -> ConvexSet:
        scaling = sparse.diags_array(units)
        return Ellipsoid(scaling @ self.matrix @ scaling, self.center / units)

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Ellipsoid) and has_the_points_of(other, self)):
            return NotImplemented
        is_alike = np.array_equal(self.center, other.center)
        return (
            is_alike and not (sparse.csr_array(self.matrix) != sparse.csr_array(other.matrix)).nnz
        )

    __hash__ = ConvexSet.__hash__
