"""Linear equalities and inequalities within a box."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..toolkit.inputs import Vector, as_array, quiet, require_finite
from ..toolkit.linear import LinearForm, least
from ..toolkit.numerics import EPS, ROUNDED, largest, length
from ._dual_newton import LinearRows, Sides
from .base import ON_BOUNDARY, ConvexSet, axis
from .box import Box, as_bounds

# A point this many times farther than the set is wide is projected in stages, each so much nearer.
_FAR = 30.0
# Beyond this many entries `linear_gap` is only a bound: a linear program would outlast a solve.
_LARGE = 50_000


class Polyhedron(ConvexSet):
    """Points of `box` with `lower <= A @ z <= upper`. Rows may be redundant.

    Iterates stay in it, which `constraints=` does not offer. The measures are upper bounds whatever
    the projection's error, so one that is not exact gives a warning and never a false success.

    Parameters
    ----------
    A
        A dense or sparse matrix.
    lower, upper
        One number, or one a row. They are equal in an equality, and None or infinite where absent.
    box
        A `Box`, which may have one entry for all; by default there are no bounds.

    Examples
    --------
    >>> triangle = Polyhedron([[1, 1]], None, 1, Box(0, None))
    >>> triangle.project([2, 1.5]).round(6), round(triangle.support([1, 3]), 6)
    (array([0.75, 0.25]), 3.0)
    """

    def __init__(
        self, A: Any, lower: ArrayLike | None, upper: ArrayLike | None, box: Box | None = None
    ) -> None:
        if sparse.issparse(A):
            matrix = sparse.csr_array(A.reshape(-1, A.shape[-1]), copy=True)
            matrix.data = require_finite(as_array(matrix.data, "A"), "A")
        else:
            matrix = np.atleast_2d(require_finite(as_array(A, "A"), "A")).copy()
        if matrix.ndim != 2 or not all(matrix.shape):
            raise ValueError(f"A has shape {matrix.shape}; it must be a matrix with a row or more")
        (count, n), box = matrix.shape, Box(None, None) if box is None else box
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box, such as Box(0, None), got {box!r:.60}")
        if box.dim not in (1, n):
            raise ValueError(f"box has {box.dim} entries, but A has {n} columns; make them match")
        low, high = (side.ravel() for side in as_bounds(lower, upper))
        if low.size not in (1, count):
            raise ValueError(f"lower and upper have {low.size} entries, but A has {count} rows")
        box = box if box.dim == n else Box(np.full(n, box.lower[0]), box.upper[0])
        self._describe(matrix, np.resize(low, count), np.resize(high, count), box)
        crossed = (low > high) | (low == np.inf) | (high == -np.inf)
        if crossed.any() or least(np.zeros(n), self._form)[0] == math.inf:
            raise ValueError(
                "the polyhedron is empty: no point of box has lower <= A @ z <= upper; relax a side"
            )

    def _describe(self, A: Any, lower: Vector, upper: Vector, box: Box) -> None:
        ConvexSet.__init__(self, box.dim)
        self.A, self.lower, self.upper, self.box = A, lower, upper, box
        self.point_shape = box.point_shape

    def linear_form(self) -> LinearForm:
        return LinearForm(self.A, self.lower, self.upper, self.box.lower, self.box.upper)

    @cached_property
    def _form(self) -> LinearForm:
        """The same with rows of unit length."""
        return self.linear_form().normalised()

    @cached_property
    def _rows(self) -> LinearRows:
        return LinearRows(self._form.matrix)

    def _nearest(self, v: Vector, box: Sides, sides: Sides) -> tuple[Vector, Vector, bool]:
        """As `LinearRows.nearest`. Far away the multipliers grow in proportion to the distance."""
        multipliers, width = np.zeros(sides[0].size), self.circumradius() or math.inf
        held = (box[0] < 0) & (box[1] > 0)
        if held.any() and (sides[0] <= 0).all() and (sides[1] >= 0).all():
            # A step from near a solution is mostly cancelled by the rows that bind at its start.
            loose = np.minimum(-sides[0], sides[1]) > 0
            start = self._rows.solved(
                held, ROUNDED + loose / ROUNDED, self._rows.matrix @ (v * held)
            )
            start *= np.where(start > 0, sides[1], sides[0]) == 0
            if largest(np.clip(v - self._rows.transpose @ start, *box)) < width:
                return self._rows.nearest(v, box, sides, start, 4 * EPS)
        stages = int(math.log(max(largest(v) / width, 1.0), _FAR))
        # Beyond this distance only the direction of v is left after rounding.
        v, stages = v / _FAR ** max(stages - 10, 0), min(stages, 10)
        for k in range(stages, -1, -1):
            z, multipliers, exact = self._rows.nearest(
                v / _FAR**k, box, sides, _FAR * multipliers, 1e-3 if k else 4 * EPS
            )
        return z, multipliers, exact

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        form = self._form
        z, _, exact = self._nearest(
            self.to_vector(v, "v"), (form.low, form.high), (form.lower, form.upper)
        )
        if not exact and self._room(z)[1]:
            warnings.warn(
                f"the projection on {self!r} is not exact, so no point near this one can be "
                "certified; remove rows that are nearly parallel, or rescale the variables",
                RuntimeWarning,
                stacklevel=3,
            )
        return self._like(v, z)

    def _room(self, z: Vector) -> tuple[Sides, float]:
        """How far each row may move from `z`, and by how much beyond rounding `z` misses one."""
        form, values = self._form, self._form.matrix @ z
        rounding = ON_BOUNDARY * (self._rows.sizes @ np.abs(z)) + 2 * EPS * largest(z)
        down, up = values - form.lower, form.upper - values
        missed = -min(down.min(), up.min())
        room = np.where(down > rounding, -down, 0.0), np.where(up > rounding, up, 0.0)
        return room, missed if missed > ROUNDED * length(z) else 0.0

    def _reduced(self, v: Vector, multipliers: Vector, room: Sides) -> tuple[Vector, float]:
        """`v` less the rows' share, and the most that this share can gain. Any multipliers do."""
        moves = np.where(multipliers > 0, room[1], room[0])
        usable = np.isfinite(moves)
        multipliers = multipliers * usable
        return v - self._rows.transpose @ multipliers, float(multipliers[usable] @ moves[usable])

    @quiet
    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        (room, missed), box = self._room(z), self.box
        step, multipliers, _ = self._nearest(v, (box.lower - z, box.upper - z), room)
        reduced, gain = self._reduced(v, multipliers, room)
        # By duality this bounds the measure from above, whatever the error in the multipliers.
        loose, push = box.projected_step(z, reduced)
        error = length(loose - step) + EPS * length(v - reduced)
        return step, math.hypot(push, math.sqrt(gain)) + error + (math.inf if missed else 0.0)

    def support(self, zeta: ArrayLike) -> float:
        return -least(-self.to_vector(zeta, "zeta"), self._form)[0]

    @quiet
    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        if (reach := 2 * self.circumradius()) == math.inf:
            return super().linear_gap(z, zeta)
        room, box = self._room(z)[0], self.box
        moves = Box(
            np.maximum(box.lower - z, -reach).clip(max=0), np.minimum(box.upper - z, reach).clip(0)
        )

        def bound(multipliers: Vector) -> float:
            reduced, gain = self._reduced(zeta, multipliers, room)
            return gain + self._loose_gap(z, reduced, moves)

        # At a solution a short step's multipliers leave no gap, which saves a linear program.
        size = 1e-3 * reach / (length(zeta) or 1.0) or 1.0
        first = bound(self._nearest(size * zeta, (moves.lower, moves.upper), room)[1] / size)
        if first <= 1e-7 * float(np.abs(zeta) @ np.abs(z)) or self.dim > _LARGE:
            return first
        return min(first, bound(least(-zeta, self._form)[2]))

    def _loose_gap(self, z: Vector, zeta: Vector, moves: Box) -> float:
        """A bound on `linear_gap` that ignores rows."""
        return moves.support(zeta)

    def circumradius(self) -> float:
        return self._radius

    @cached_property
    def _radius(self) -> float:
        """That of the box, or of a simplex at its corner, with a box for the unbounded entries."""
        low, high = self.box.lower, self.box.upper
        away = np.where(np.isfinite(low), 1.0, np.where(np.isfinite(high), -1.0, 0.0))
        corner = np.where(away > 0, low, np.where(away < 0, high, 0.0))
        radius = max(self.support(away) - float(away @ corner), 0.0)
        for index in np.flatnonzero(away == 0).tolist():
            if radius < math.inf:
                width = self.support(e := axis(self.dim, index, 1.0)) + self.support(-e)
                radius = math.hypot(radius, width / 2)
        return min(radius, self.box.circumradius())

    def tangent_part(self, zeta: Vector) -> Vector:
        free = self.box.lower < self.box.upper
        zeta = zeta * free
        if (rows := self._equalities) is not None:
            for _ in range(2):
                right = rows.matrix @ zeta
                zeta = zeta - free * (
                    rows.transpose @ rows.solved(free, np.full(right.size, ROUNDED), right)
                )
        return zeta

    @cached_property
    def _equalities(self) -> LinearRows | None:
        equal = np.flatnonzero(self.lower == self.upper)
        return LinearRows(self._form.matrix[equal]) if equal.size else None

    def rescaled(self, units: Vector) -> ConvexSet:
        scaled = Polyhedron.__new__(Polyhedron)
        A = sparse.csr_array(self.A * units) if sparse.issparse(self.A) else self.A * units
        scaled._describe(
            A, self.lower, self.upper, Box(self.box.lower / units, self.box.upper / units)
        )
        return scaled

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_form", "_rows", "_radius", "_equalities")
        return {name: value for name, value in vars(self).items() if name not in cached}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polyhedron) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self.linear_form(), other.linear_form()
        sides = all(map(np.array_equal, mine[1:], theirs[1:]))
        return sides and not (sparse.csr_array(self.A) != sparse.csr_array(other.A)).nnz

    __hash__ = ConvexSet.__hash__

    def __repr__(self) -> str:
        return f"Polyhedron({self.lower.size} rows in {self.dim} entries)"
