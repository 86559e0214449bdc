"""Rows of the common structures, treated all at once.

Most work on the transpose, called `columns`, in which each row of the matrix is a column. Their
formulas are those of the single sets, with a reduction along axis 0 in place of each scalar.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, TINY
from ..toolkit.thresholds import clip_rows_to_sum
from ._fixed_sum import less_multiplier
from .base import MEMBERSHIP, ON_BOUNDARY, ConvexSet, weighted_root
from .box import Box
from .face import Face
from .rows import RowSets, as_columns, joined
from .structure import Bounds, FixedSum, NormBound

# Between these norms a sum of squares has lost no digits to underflow or overflow.
_LEAST_SAFE_NORM = 1e-140
_MOST_SAFE_NORM = 1e140


def _at_largest(rows: Vector) -> Vector:
    """The flat vector with a 1 at the largest entry of each row."""
    marks = np.zeros(rows.shape)
    marks[np.arange(len(rows)), rows.argmax(axis=1)] = 1.0
    return marks.ravel()


def _lengths(columns: Vector) -> Vector:
    """The Euclidean norm of each column, free of overflow and underflow."""
    lengths: Vector = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    if not _LEAST_SAFE_NORM < lengths.min() <= lengths.max() < _MOST_SAFE_NORM:
        safe = (lengths > _LEAST_SAFE_NORM) & (lengths < _MOST_SAFE_NORM)
        unsafe = np.flatnonzero(~safe & columns.any(axis=0))
        lengths[unsafe] = np.hypot.reduce(columns[:, unsafe], axis=0, initial=0.0)
    return lengths


def _shrunk(columns: Vector, totals: Vector | float) -> tuple[Vector, Vector]:
    """Each column's projection onto the simplex of its total, and its threshold.

    Michelot's iteration clips at zero, and takes the sum's excess in equal parts from the positive
    entries, until no support shrinks.

    References
    ----------
    C. Michelot, "A finite algorithm for finding the projection of a point onto the canonical
    simplex of Rⁿ", Journal of Optimization Theory and Applications 50, 1986.
    """
    top = columns.max(axis=0)
    z = columns - top
    # Nothing that is more than the total below the top survives.
    z += totals
    counts = None
    for _ in range(len(z) + 1):
        np.maximum(z, 0.0, out=z)
        before = counts
        counts = np.add.reduce(z > 0, axis=0, dtype=np.int32)
        if before is not None and np.array_equal(before, counts):
            break
        z -= np.maximum(z.sum(axis=0) - totals, 0.0) / np.maximum(counts, 1)
    z *= totals / np.maximum(z.sum(axis=0), TINY)
    return z, top - z.max(axis=0)


class _AllAtOnce(RowSets):
    """Rows whose methods are vectorised, in place of `Product`'s loop over the factors."""

    def contains(self, z: ArrayLike, rtol: float = MEMBERSHIP) -> bool:
        return ConvexSet.contains(self, z, rtol)

    projection_derivative = ConvexSet.projection_derivative

    def _columns(self, v: Vector) -> Vector:
        return as_columns(v, self.count)

    def rounding_scale(self) -> float:
        return self.row.rounding_scale()

    def _face(self, free: Any, normals: Vector, signs: Vector | None = None) -> Face:
        """The face with these free entries and normals, both given as a matrix of rows."""
        counts = free.sum(axis=1)
        starts = (np.cumsum(counts) - counts)[counts > 0]
        return Face(np.flatnonzero(free), normals[free], starts, signs)


class _BoxRows(_AllAtOnce):
    """Rows of boxes, which make one long box."""

    def __init__(self, row: ConvexSet, count: int, bounds: Bounds) -> None:
        super().__init__(row, count)
        self._box = Box(np.tile(bounds.low, self.count), np.tile(bounds.high, self.count))

    def project(self, v: ArrayLike) -> Vector:
        return self.shaped_like(v, self._box.project(self.to_vector(v, "v")))

    def support(self, zeta: ArrayLike) -> float:
        return self._box.support(self.to_vector(zeta, "zeta"))

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self.shaped_like(zeta, self._box.support_point(self.to_vector(zeta, "zeta")))

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        return self._box.face_at(z, gradient)

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        return zeta

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        return self._box.projected_step(z, v)

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return self._box.linear_gap(z, zeta)

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        return z


class _SimplexRows(_AllAtOnce):
    def __init__(self, row: ConvexSet, count: int, total: float) -> None:
        super().__init__(row, count)
        self._total = total

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        columns = self._columns(self.to_vector(v, "v"))
        return self.shaped_like(v, joined(_shrunk(columns, self._total)[0]))

    def support(self, zeta: ArrayLike) -> float:
        return self._total * float(self._columns(self.to_vector(zeta, "zeta")).max(axis=0).sum())

    def support_point(self, zeta: ArrayLike) -> Vector:
        rows = self.to_vector(zeta, "zeta").reshape(self.count, -1)
        return self.shaped_like(zeta, self._total * _at_largest(rows))

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        free = z.reshape(self.count, -1) > 0
        return self._face(free, free / np.sqrt(np.maximum(free.sum(axis=1, keepdims=True), 1)))

    def tangent_part(self, zeta: Vector) -> Vector:
        columns = self._columns(zeta)
        return joined(columns - columns.mean(axis=0))

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        rows = zeta.reshape(self.count, -1)
        heaviest = z.reshape(self.count, -1).argmax(axis=1)
        reduced: Vector = zeta - np.repeat(rows[np.arange(self.count), heaviest], self.row.dim)
        return reduced

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """`Simplex.projected_step` for each row."""
        point, move = self._columns(z), self._columns(self.reduced_gradient(z + v, v))
        near = np.minimum(point, 2 * np.abs(np.maximum(move, -point)).sum(axis=0))
        target = near + move
        end, thresholds = _shrunk(target, np.maximum(near.sum(axis=0), 0.0))
        multipliers = np.maximum(thresholds - target, 0.0)
        return joined(end - near), weighted_root(multipliers.ravel(), np.abs(near).ravel())

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        columns = self._columns(zeta)
        return max(float(joined(columns.max(axis=0) - columns) @ z), 0.0)

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        return z


class _FixedSumRows(_AllAtOnce):
    """Rows with a fixed sum, and a floor and perhaps a cap on each entry."""

    def __init__(self, row: ConvexSet, count: int, fixed: FixedSum) -> None:
        super().__init__(row, count)
        self._total, self._low, self._cap = fixed.total, fixed.low, fixed.high
        self._room = max(fixed.total - float(fixed.low.sum()), 0.0)
        # No entry can take more than the others leave, which keeps huge caps out of the sums.
        self._high = np.minimum(fixed.high, fixed.low + self._room)

    def _rows(self, v: Vector) -> Vector:
        return v.reshape(self.count, -1)

    def _filled(self, zeta: Vector) -> tuple[Vector, Vector]:
        """The point that fills each row's largest entries first, and the entry where that ends."""
        order = np.argsort(-zeta, axis=1)
        widths = (self._high - self._low)[order]
        left = self._room - (np.cumsum(widths, axis=1) - widths)
        point = np.empty(zeta.shape)
        held = self._low[order] + np.maximum(left, 0.0)
        np.put_along_axis(point, order, np.minimum(held, self._high[order]), axis=1)
        last = np.maximum(np.count_nonzero(left > 0, axis=1, keepdims=True) - 1, 0)
        return point, np.take_along_axis(zeta, np.take_along_axis(order, last, axis=1), axis=1)

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        rows = self._rows(self.to_vector(v, "v"))
        z = clip_rows_to_sum(rows - self._filled(rows)[1], self._low, self._high, self._total)[0]
        return self.shaped_like(v, z.ravel())

    def support(self, zeta: ArrayLike) -> float:
        direction = self.to_vector(zeta, "zeta")
        return float(direction @ self.support_point(direction))

    def support_point(self, zeta: ArrayLike) -> Vector:
        point = self._filled(self._rows(self.to_vector(zeta, "zeta")))[0]
        return self.shaped_like(zeta, point.ravel())

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        above = self._rows(zeta) - self._filled(self._rows(zeta))[1]
        moves = np.where(above > 0, self._high, self._low) - self._rows(z)
        return max(float(np.vdot(above, moves)), 0.0)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        free = (self._rows(z) > self._low) & (self._rows(z) < self._cap)
        return self._face(free, free / np.sqrt(np.maximum(free.sum(axis=1, keepdims=True), 1)))

    def tangent_part(self, zeta: Vector) -> Vector:
        columns = self._columns(zeta)
        return joined(columns - columns.mean(axis=0))

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        rows = self._rows(z)
        return less_multiplier(self._rows(zeta), (rows > self._low) & (rows < self._cap)).ravel()

    def _less_level(self, z: Vector, v: Vector) -> Vector:
        """Each row of the move `v`, less the entry at which the sum runs out after it."""
        rows, targets = self._rows(v), self._rows(z + v)
        at = (targets == self._filled(targets)[1]).argmax(axis=1, keepdims=True)
        reduced: Vector = rows - np.take_along_axis(rows, at, axis=1)
        return reduced

    @quiet
    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """The step is clip(v - t, the rooms), which is found twice.

        The second time v is taken from its entry nearest to t, which keeps a short step's digits.
        """
        down = np.minimum(self._low - self._rows(z), 0.0)
        up = np.maximum(self._high - self._rows(z), 0.0)
        moves = self._less_level(z, v)
        threshold = clip_rows_to_sum(moves, down, up, 0.0)[1]
        at = np.abs(moves - threshold).argmin(axis=1, keepdims=True)
        moves = self._rows(v) - np.take_along_axis(self._rows(v), at, axis=1)
        step, threshold = clip_rows_to_sum(moves, down, up, 0.0)
        normal = moves - threshold - step
        return step.ravel(), weighted_root(np.abs(normal).ravel(), np.abs(step).ravel())

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        return z


class _NormBallRows(_AllAtOnce):
    def __init__(self, row: ConvexSet, count: int, radius: float) -> None:
        super().__init__(row, count)
        self._radius = radius

    def _norms(self, columns: Vector) -> Vector:
        return _lengths(columns)

    def _dual_norms(self, columns: Vector) -> Vector:
        return _lengths(columns)

    def _slacks(self, columns: Vector) -> Vector:
        slacks = self._radius - self._norms(columns)
        return np.where(slacks > ON_BOUNDARY * self._radius, slacks, 0.0)

    @quiet
    def support(self, zeta: ArrayLike) -> float:
        columns = self._columns(self.to_vector(zeta, "zeta"))
        return self._radius * float(self._dual_norms(columns).sum())

    def tangent_part(self, zeta: Vector) -> Vector:
        return zeta

    def reduced_gradient(self, z: Vector, zeta: Vector) -> Vector:
        return zeta

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return ConvexSet.linear_gap(self, z, zeta)

    def clear_of_rounding(self, z: Vector, v: Vector, margin: float) -> Vector:
        """Move the rows on the boundary just outside, if rounding there could exceed `margin`."""
        radius = self._radius
        columns = self._columns(z)
        on_boundary = self._slacks(columns) == 0
        error = ON_BOUNDARY + FEW_ULPS * math.sqrt(self.row.dim)
        gradient_size = float(self._dual_norms(self._columns(v))[on_boundary].sum())
        if 2 * gradient_size * error * radius <= margin:
            return z
        factors = np.where(on_boundary, radius * (1 + error) / self._norms(columns), 1.0)
        return joined(columns * factors)


class _BallRows(_NormBallRows):
    @quiet
    def project(self, v: ArrayLike) -> Vector:
        point = self.to_vector(v, "v")
        columns = self._columns(point)
        shares = self._radius / np.maximum(_lengths(columns), self._radius)
        return self.shaped_like(v, joined(columns * shares))

    def support_point(self, zeta: ArrayLike) -> Vector:
        columns = self._columns(self.to_vector(zeta, "zeta"))
        lengths = _lengths(columns)
        return self.shaped_like(
            zeta, joined(columns / np.where(lengths, lengths, 1) * self._radius)
        )

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        radius, dim = self._radius, self.row.dim
        columns = self._columns(z)
        # A row inside its ball gets a zero normal, and so no curvature.
        normals = columns * ((self._slacks(columns) == 0) / radius)
        bend = np.maximum(-np.einsum("ij,ij->j", self._columns(gradient), normals), 0.0) / radius
        return Face(None, joined(normals), dim * np.arange(self.count), bend=np.repeat(bend, dim))

    @quiet
    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """`Ball.projected_step` for each row."""
        radius = self._radius
        point, move = self._columns(z), self._columns(v)
        target_norm = _lengths(point + move)
        slack = self._slacks(point)
        room = slack * (2 - slack / radius)
        total = target_norm + radius
        excess = np.einsum("ij,ij->j", (2 * point + move) / total, move) - room * (radius / total)
        outside = excess > 0
        move_share = np.where(outside, radius / target_norm, 1.0)
        point_share = np.where(outside, excess / target_norm, 0.0)
        step = move * move_share - point * point_share
        sizes = _lengths(step)
        return joined(step), weighted_root(outside * excess / 2, room + sizes * (sizes / radius))


class _L1BallRows(_NormBallRows):
    def _norms(self, columns: Vector) -> Vector:
        norms: Vector = np.abs(columns).sum(axis=0)
        return norms

    def _dual_norms(self, columns: Vector) -> Vector:
        norms: Vector = np.abs(columns).max(axis=0)
        return norms

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        columns = self._columns(self.to_vector(v, "v"))
        sizes = np.abs(columns)
        sizes = np.where(sizes.sum(axis=0) > self._radius, _shrunk(sizes, self._radius)[0], sizes)
        # Adding zero turns negative zeros into plain ones.
        return self.shaped_like(v, joined(np.copysign(sizes, columns) + 0.0))

    def support_point(self, zeta: ArrayLike) -> Vector:
        direction = self.to_vector(zeta, "zeta")
        marks = _at_largest(np.abs(direction).reshape(self.count, -1))
        return self.shaped_like(zeta, self._radius * marks * np.sign(direction) + 0.0)

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        on_boundary = (self._slacks(self._columns(z)) == 0)[:, None]
        signs = np.sign(z.reshape(self.count, -1)) * on_boundary
        normals = signs / np.sqrt(np.maximum(np.abs(signs).sum(axis=1, keepdims=True), 1))
        return self._face((signs != 0) | ~on_boundary, normals, signs.ravel())

    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        """`L1Ball.projected_step` for each row."""
        point, move = self._columns(z), self._columns(v)
        slack = self._slacks(point)
        reach = 2 * _lengths(move)
        near = np.clip(point, -reach, reach)
        target = near + move
        radii = self._norms(near) + slack
        kept, thresholds = _shrunk(np.abs(target), radii)
        outside = self._norms(target) > radii
        thresholds = np.maximum(thresholds, 0.0) * outside
        shortfalls = thresholds - np.clip(target * np.sign(near), -thresholds, thresholds)
        push = math.hypot(
            weighted_root(shortfalls.ravel(), np.abs(near).ravel()),
            weighted_root(thresholds, slack),
        )
        return joined(np.where(outside, np.copysign(kept, target) - near, move)), push


def rows_of(row: ConvexSet, count: int) -> RowSets:
    """`count` copies of `row`, taken all at once if its structure allows."""
    # The vectorised forms divide by the radius, so a set of one point takes the loop.
    match row.structure() if row.circumradius() else None:
        case Bounds() as bounds:
            return _BoxRows(row, count, bounds)
        case FixedSum(is_simplex=True, total=total):
            return _SimplexRows(row, count, total)
        case FixedSum() as fixed if np.isfinite(fixed.low).all():
            return _FixedSumRows(row, count, fixed)
        case NormBound(p=2, center=None, radius=radius):
            return _BallRows(row, count, radius)
        case NormBound(p=1, center=None, radius=radius):
            return _L1BallRows(row, count, radius)
    return RowSets(row, count)
