"""A sum of kernels, Σ h(z[i]), on a set of vectors or on many rows of one."""

import copy
import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..charts.chart import Chart
from ..geometry import BARELY, Geometry, UndefinedStep
from ..kernels.arc_length import ArcLength, BoxArcs, SimplexArcs
from ..kernels.kernel import Functions, Kernel
from ..kernels.moduli import modulus_of
from ..sets.base import ConvexSet, axis
from ..sets.structure import Bounds, FixedSum, NormBound, Polyhedral
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import largest, length
from .common import TINIEST
from .dual_newton import PolyhedralMap, tightened_box
from .sum_search import on_l1_balls, on_simplices

# An entry this far beyond the kernel's interval, as a share of the point, is there by rounding.
_NEGLIGIBLE = 1e-9


class Summed(NamedTuple):
    """The `functions` of h, summed over each of the copies of the set `row` in `domain`.

    The entries are known to be no smaller than `least`, as singular values are. The modulus in the
    l1 norm is divided by `l1_loss`.
    """

    functions: Functions
    domain: ConvexSet
    row: ConvexSet
    least: float = -math.inf
    l1_loss: float = 1.0


def _implied(
    row: ConvexSet, low: Vector, high: Vector, most_sum: float
) -> tuple[Vector, Vector, float]:
    """The bounds on each entry that the set's own and its largest sum imply, and one on |z|₁."""
    if np.isinf(low).any():
        radius, z = row.circumradius(), row.project(np.zeros(row.dim))
        return np.maximum(low, z - 2 * radius), np.minimum(high, z + 2 * radius), math.inf
    room = max(most_sum - float(low.sum()), 0.0)
    return low, np.minimum(high, low + room), float(np.abs(low).sum()) + room


class KernelSum(Geometry):
    """All but the mirror map, for entries between `low` and `high` whose sizes sum to `l1_bound`.

    Attributes
    ----------
    kernel, modulus
        h on the interval that the entries span, and the norm in which omega is strongly convex.
    """

    def __init__(self, summed: Summed, low: Vector, high: Vector, l1_bound: float) -> None:
        super().__init__(summed.domain)
        self._kernel_functions, self._row = summed.functions, summed.row
        self._count = summed.domain.dim // summed.row.dim
        self._low, self._high = np.maximum(low, summed.least), high
        # Entries that are fixed add a constant to omega, and are left out.
        self._moves = self._low < self._high
        moving = self._moves if self._moves.any() else slice(None)
        self.kernel = Kernel(summed.functions, self._low[moving].min(), self._high[moving].max())
        self.modulus = modulus_of(self.kernel, self._row.dim, l1_bound, summed.l1_loss)
        self.strongly_convex, self.smoothness = self.modulus.is_strong, self.modulus.smoothness

    @abstractmethod
    def _mirror_map(self, theta: Vector) -> tuple[Vector, Vector]:
        """The point and a dual point, for a matrix of rows."""

    def with_kernel(self, functions: Functions) -> Self:
        """A copy whose mirror map, and only that, is for other `functions`. They are trusted."""
        other = copy.copy(self)
        other.kernel = self.kernel.with_functions(functions)
        vars(other).pop("_slope_bounds", None)
        return other

    def entry_kernel(self) -> Functions:
        return self._kernel_functions

    def _rows(self, data: ArrayLike, name: str) -> Vector:
        return self._vector(data, name).reshape(self._count, -1)

    def _checked_rows(self, data: ArrayLike, name: str) -> Vector:
        """The rows of a point. It is an error if h need not be defined at an entry."""
        z, kernel = self._rows(data, name), self.kernel
        margin = _NEGLIGIBLE * max(largest(z), self._row.rounding_scale())
        if z.min() < kernel.low - margin or z.max() > kernel.high + margin:
            is_outside = self._moves & ((z < kernel.low - margin) | (z > kernel.high + margin))
            if is_outside.any():
                raise ValueError(
                    f"{name} has the entry {z[is_outside][0]:g}, which no point of the domain has; "
                    "project it onto the domain first"
                )
        return z

    def _total(self, terms: Vector) -> float:
        return float(terms.sum() if self._moves.all() else terms[:, self._moves].sum())

    def omega(self, z: ArrayLike) -> float:
        return self._total(self.kernel.value(self._checked_rows(z, "z")))

    def grad_omega(self, z: ArrayLike) -> Vector:
        return np.ravel(self.kernel.slope(self._checked_rows(z, "z")) * self._moves)

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        new, old = self._checked_rows(z_new, "z_new"), self._checked_rows(z, "z")
        return self._total(self.kernel.divergences(new, old))

    def mirror(self, theta: Vector) -> Vector:
        return self.mirror_pair(theta)[0]

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        z, dual = self._mirror_map(theta.reshape(self._count, -1))
        if not np.isfinite(z).all():
            raise UndefinedStep("the mirror map has no value for this theta; shorten the step")
        # An entry that is held on a bound gets the slope there, so that it can leave at once.
        return z.ravel(), np.clip(dual, *self._slope_bounds).ravel()

    @cached_property
    def _slope_bounds(self) -> list[Vector]:
        """h' at each entry's bounds. It is infinite at a steep one, to remember an underflow."""
        kernel, found = self.kernel, []
        sides = (self._low, kernel.low, -np.inf), (self._high, kernel.high, np.inf)
        for (bounds, end, absent), is_steep in zip(sides, kernel.is_steep, strict=True):
            is_open = np.isinf(bounds) | (is_steep & (bounds == end))
            slopes = kernel.slope(np.where(is_open, kernel.nodes[0], bounds))
            found.append(np.where(self._moves, np.where(is_open, absent, slopes), 0.0))
        return found

    @cached_property
    def _shortest(self) -> Vector:
        return self._row.project(np.zeros(self._row.dim))

    def _usual_entry(self) -> float:
        """One that the set suggests, or NaN."""
        return float(self._shortest[self._moves].mean()) if self._moves.any() else math.nan

    @cached_property
    def _typical(self) -> float:
        """An entry of ordinary size, inside the kernel's interval."""
        kernel, guess = self.kernel, self._usual_entry()
        if kernel.low < guess < kernel.high and guess:
            return guess
        start = min(max(0.0, kernel.low), kernel.high)
        way = kernel.high - start if kernel.high > start else kernel.low - start
        return start + math.copysign(min(abs(way) / 2, max(abs(start), 1.0)), way)

    def center(self) -> Vector:
        try:
            return super().center()
        except UndefinedStep:
            # omega has no least value, so the point nearest to a typical one stands in.
            center: Vector = self.domain.to_point(
                self.mirror(self.kernel.slope(np.full(self.domain.dim, self._typical)))
            )
            return center

    @quiet
    def norm(self, v: ArrayLike) -> float:
        rows = self._rows(v, "v")
        sizes = np.abs(rows).sum(axis=1) if self.modulus.order == 1 else rows.ravel()
        return self.modulus.factor * length(sizes)

    def dual_norm(self, zeta: ArrayLike) -> float:
        rows = self._rows(zeta, "zeta")
        sizes = np.abs(rows).max(axis=1) if self.modulus.order == 1 else rows.ravel()
        return length(sizes) / self.modulus.factor

    @quiet
    def omega_radius(self) -> float:
        if self._row.circumradius() in (0.0, math.inf):
            return self._row.circumradius()
        if not self.knows_omega_radius():
            return super().omega_radius()
        return max(self._count * self._most_in_a_row() - self.omega(self._center), 0.0)

    def knows_omega_radius(self) -> bool:
        is_boxed = bool(np.isfinite([self._low, self._high]).all())
        return is_boxed or self._row.circumradius() == math.inf

    def _most_in_a_row(self) -> float:
        """A bound on omega. Each h lies below its chord, and the sum of those is linear."""
        low, high = (self.kernel.value(side) * self._moves for side in (self._low, self._high))
        if not np.isfinite([low[self._moves], high[self._moves]]).all():
            return math.inf
        slopes = np.where(self._moves, (high - low) / (self._high - self._low), 0.0)
        return self._row.support(slopes) + float((low - slopes * self._low)[self._moves].sum())

    def mobility(self, z: Vector) -> Vector:
        return self.kernel.mobility(self.kernel.inside(z))

    def off_boundary(self, z: Vector) -> Vector:
        kernel, rows = self.kernel, z.reshape(self._count, -1)
        touches = np.zeros(rows.shape, bool)
        for end, is_steep in zip((kernel.low, kernel.high), kernel.is_steep, strict=True):
            if is_steep:
                touches |= (
                    np.abs(rows.clip(kernel.low, kernel.high) - end) <= TINIEST * kernel.grid.scale
                ) & self._moves
        if not touches.any():
            return z
        # So short a move is lost beside any bound but zero, and there the next float is taken.
        moved = kernel.inside(z + BARELY * (self._center - z))
        return np.where(touches.ravel(), moved, z)

    @cached_property
    def _curve(self) -> ArcLength:
        return ArcLength(self.kernel, self._typical)

    def _is_flat_at_zero(self) -> bool:
        return not self.kernel.slope(np.zeros(1)).any()


class ByClipping(KernelSum):
    """Within bounds, the mirror map is clip((h')⁻¹(theta), low, high)."""

    def __init__(self, summed: Summed, bounds: Bounds) -> None:
        super().__init__(summed, bounds.low, bounds.high, math.inf)
        self.keeps_signs = self._is_flat_at_zero()

    def _mirror_map(self, theta: Vector) -> tuple[Vector, Vector]:
        return np.clip(self.kernel.point(theta), self._low, self._high), theta

    def _usual_entry(self) -> float:
        return math.nan

    def chart(self) -> Chart | None:
        if not self._moves.any():
            return None
        return BoxArcs(
            self._curve, *(np.tile(side, self._count) for side in (self._low, self._high))
        )


class BySumSearch(KernelSum):
    """With a fixed sum, theta is first lowered by its multiplier, which a root search finds."""

    def __init__(self, summed: Summed, fixed: FixedSum) -> None:
        super().__init__(summed, *_implied(summed.row, fixed.low, fixed.high, fixed.total))
        self._fixed, self._is_one_point = fixed, not summed.row.circumradius()

    def _mirror_map(self, theta: Vector) -> tuple[Vector, Vector]:
        if self._is_one_point:
            return np.tile(self._shortest, (self._count, 1)), theta
        return on_simplices(self.kernel, theta, self._low, self._high, self._shortest)

    def _most_in_a_row(self) -> float:
        vertex = self._fixed.vertex()
        return (
            super()._most_in_a_row() if vertex is None else float(self.kernel.value(vertex).sum())
        )

    def chart(self) -> Chart | None:
        if self._is_one_point or not self._fixed.is_simplex:
            return None
        return SimplexArcs(self._curve, self._row.dim, self._fixed.total, self._count)


class ByThresholding(KernelSum):
    """In an l1 ball, theta is first soft-thresholded by the multiplier of the norm."""

    def __init__(self, summed: Summed, ball: NormBound) -> None:
        self._radius, reach = ball.radius, np.full(ball.dim, ball.radius)
        super().__init__(summed, -reach, reach, ball.radius)
        self.keeps_signs = self._is_flat_at_zero()

    def _mirror_map(self, theta: Vector) -> tuple[Vector, Vector]:
        return on_l1_balls(self.kernel, theta, self._radius)

    def _usual_entry(self) -> float:
        return self._radius / self._row.dim

    def _most_in_a_row(self) -> float:
        ends = (self._radius, -self._radius) if self.kernel.low < 0 else (self._radius,)
        return max(float(self.kernel.value(axis(self._row.dim, 0, end)).sum()) for end in ends)


class ByDualNewton(KernelSum):
    """On any linear rows, Newton's method finds their multipliers. It takes one row at a time."""

    def __init__(self, summed: Summed, rows: Polyhedral) -> None:
        row, self._structure = summed.row, rows
        self._box = tightened_box(row, rows)
        most_sum = math.inf if np.isinf(self._box[0]).any() else row.support(np.ones(row.dim))
        low, high, l1_bound = _implied(row, *self._box, most_sum)
        super().__init__(summed, low, np.minimum(high, rows.largest_entry), l1_bound)

    def _mirror_map(self, theta: Vector) -> tuple[Vector, Vector]:
        newton = PolyhedralMap(self.kernel, self._row, self._structure, self._box, self._typical)
        return newton(theta[0])
