"""Linear equalities and inequalities within a box.

Projections come from a semismooth Newton method on the dual, and support values from linear
programs. The measures rest on weak duality: for any multipliers y of the rows, and a move d from z,

    <v, d> = <v - Aᵀ y, d> + <y, A d>,

where the box alone bounds the first term, and the rows' slacks at z bound the second.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..programs import UnsolvedError, is_empty, least, least_quadratic
from ..programs.deadline import if_there_is_time
from ..toolkit.inputs import Vector, as_array, quiet, require_finite
from ..toolkit.linear import RESIDUE, LinearForm
from ..toolkit.numerics import EPS, FEW_ULPS, ROUNDED, largest, length
from ..toolkit.outliers import without_outliers
from ._dual_newton import LinearRows, Sides
from ._radius import radius_of
from .base import ON_BOUNDARY, ConvexSet
from .box import Box, as_bounds

# A point this many times farther than the set is wide is projected in stages, each so much nearer.
_FAR = 30.0
# Beyond this many entries `linear_gap` is only a bound: a linear program would outlast a solve.
_LARGE = 50_000
# Beyond this many stages only the direction of the point is left after rounding.
_MOST_STAGES = 10
# The relative accuracy of every stage but the last, since those only give the next its start.
_STAGE_ACCURACY = 1e-3
# A point that still misses a row is projected again, this many times.
_REPAIRS = 2
# `linear_gap` first tries the multipliers of a step that is this share of the set's diameter.
_TRIAL_STEP = 1e-3
# It keeps that bound if it is below this share of <|zeta|, |z|>.
_NEGLIGIBLE_GAP = 1e-7
# `tangent_part` projects this many times: a second pass removes what the first's ridge leaves.
_TANGENT_PASSES = 2


class Polyhedron(ConvexSet):
    """Points of `box` with `lower <= A @ z <= upper`. Rows may be redundant.

    Iterates stay in it, which `constraints=` does not offer. A projection that cannot be brought
    into the set is an error, and the measures are upper bounds whatever a projection's accuracy.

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
        count, n = matrix.shape
        if box is None:
            box = Box(None, None)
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
        if crossed.any() or (is_empty(self._form) and not self._drop_residue()):
            raise ValueError(
                "the polyhedron is empty: no point of box has lower <= A @ z <= upper; relax a side"
            )

    def _drop_residue(self) -> bool:
        """Set to zero the sides that are zero but for rounding. Return if there is then a point."""
        lower, upper = (
            np.where(np.abs(side) <= RESIDUE, 0.0, side) for side in (self.lower, self.upper)
        )
        self._describe(self.A, lower, upper, self.box)
        del self._form
        return not is_empty(self._form)

    def _describe(self, A: Any, lower: Vector, upper: Vector, box: Box) -> None:
        """Set the attributes from data that need no checking."""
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

    def _projection(self, v: Vector, box: Sides, sides: Sides) -> tuple[Vector, Vector, bool]:
        """`_nearest`, with as many digits beside entries that are huge and end on a bound."""
        inside = np.clip(v, *box)
        usual = largest(inside) or self._size()
        return without_outliers(
            lambda u: self._nearest(u, box, sides),
            lambda answer: answer[0] == inside,
            v,
            v - inside,
            usual,
        )

    def _program(self, zeta: Vector) -> tuple[float, Vector, Vector]:
        """`least` for the cost -`zeta`, likewise."""
        wanted = np.where(zeta > 0, self.box.upper, self.box.lower)
        excess = zeta * np.isfinite(wanted)
        value, z, multipliers = without_outliers(
            lambda u: least(-u, self._form),
            lambda answer: answer[1] == wanted,
            zeta,
            excess,
            largest(zeta - excess),
        )
        return -float(zeta @ z) if math.isfinite(value) else value, z, multipliers

    def _nearest(self, v: Vector, box: Sides, sides: Sides) -> tuple[Vector, Vector, bool]:
        """As `LinearRows.nearest`. Where Newton's steps fail, a quadratic program restarts them."""
        z, multipliers, is_exact = self._by_newton(v, box, sides)
        if not is_exact:
            with suppress(UnsolvedError):
                form = LinearForm(self._form.matrix, *sides, *box)
                size = min(largest(v), self.circumradius() or math.inf)
                found = least_quadratic(np.ones(v.size), -v, form, size)
                refined = self._rows.nearest(v, box, sides, found.multipliers, FEW_ULPS)
                return refined if refined[2] else found
        return z, multipliers, is_exact

    def _by_newton(self, v: Vector, box: Sides, sides: Sides) -> tuple[Vector, Vector, bool]:
        """`LinearRows.nearest`, from multipliers that this method finds.

        Far from the set they grow in proportion to the distance. So a far `v` is scaled down, and
        then back up in stages, each of which starts from the last one's multipliers, scaled alike.
        """
        width = self.circumradius() or math.inf
        free = (box[0] < 0) & (box[1] > 0)
        if free.any() and (sides[0] <= 0).all() and (sides[1] >= 0).all():
            # A step from near a solution is mostly cancelled by the rows that bind at its start.
            start = self._binding_multipliers(v, free, sides)
            if largest(np.clip(v - self._rows.transpose @ start, *box)) < width:
                return self._rows.nearest(v, box, sides, start, FEW_ULPS)
        stages = int(math.log(max(largest(v) / width, 1.0), _FAR))
        v = v / _FAR ** max(stages - _MOST_STAGES, 0)
        multipliers = np.zeros(sides[0].size)
        for stage in range(min(stages, _MOST_STAGES), -1, -1):
            accuracy = _STAGE_ACCURACY if stage else FEW_ULPS
            z, multipliers, exact = self._rows.nearest(
                v / _FAR**stage, box, sides, _FAR * multipliers, accuracy
            )
            if not exact:
                break
        return z, multipliers, exact

    def _binding_multipliers(self, v: Vector, free: Any, sides: Sides) -> Vector:
        """The least-squares fit of `v`, on the `free` entries, by the rows that bind at zero."""
        inactive = np.minimum(-sides[0], sides[1]) > 0
        # A tiny ridge copes with redundant rows, and a huge one leaves out the inactive ones.
        ridge = ROUNDED + inactive / ROUNDED
        multipliers = self._rows.solved(free, ridge, self._rows.matrix @ (v * free))
        # A multiplier is kept only if its sign belongs to a side that binds.
        multipliers *= np.where(multipliers > 0, sides[1], sides[0]) == 0
        return multipliers

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        form = self._form
        z, _, exact = self._projection(
            self.to_vector(v, "v"), (form.low, form.high), (form.lower, form.upper)
        )
        for _ in range(_REPAIRS):
            if not exact and self._room(z)[1]:
                z, _, exact = self._nearest(z, (form.low, form.high), (form.lower, form.upper))
        if not exact and self._room(z)[1]:
            raise UnsolvedError(
                f"the projection on {self!r} was not found to within rounding; remove rows that "
                "are nearly parallel, or rescale the variables"
            )
        return self._like(v, z)

    def _room(self, z: Vector) -> tuple[Sides, float]:
        """How far each row may move from `z`, and by how much beyond rounding `z` misses one."""
        form = self._form
        values = form.matrix @ z
        rounding = ON_BOUNDARY * (self._rows.sizes @ np.abs(z)) + 2 * EPS * largest(z)
        down, up = values - form.lower, form.upper - values
        missed = -min(down.min(), up.min())
        room = np.where(down > rounding, -down, 0.0), np.where(up > rounding, up, 0.0)
        return room, missed if missed > ROUNDED * length(z) else 0.0

    def _reduced(self, v: Vector, multipliers: Vector, room: Sides) -> tuple[Vector, float]:
        """v - Aᵀ y, and the largest <y, A d> over the moves d that `room` allows.

        y is `multipliers`, with zeros for those that would make this infinite.
        """
        moves = np.where(multipliers > 0, room[1], room[0])
        usable = np.isfinite(moves)
        multipliers = multipliers * usable
        return v - self._rows.transpose @ multipliers, float(multipliers[usable] @ moves[usable])

    @quiet
    def projected_step(self, z: Vector, v: Vector) -> tuple[Vector, float]:
        room, violation = self._room(z)
        box = self.box
        # Without multipliers, the measure is that of the box.
        step, multipliers = np.clip(v, box.lower - z, box.upper - z), np.zeros(self.lower.size)
        with if_there_is_time():
            step, multipliers, _ = self._projection(v, (box.lower - z, box.upper - z), room)
        reduced, gain = self._reduced(v, multipliers, room)
        # By duality this bounds the measure from above, whatever the error in the multipliers.
        box_step, push = box.projected_step(z, reduced)
        error = length(box_step - step) + EPS * length(v - reduced)
        # No point outside the set may be certified.
        infeasibility = math.inf if violation else 0.0
        return step, math.hypot(push, math.sqrt(gain)) + error + infeasibility

    def support(self, zeta: ArrayLike) -> float:
        return -self._program(self.to_vector(zeta, "zeta"))[0]

    def support_point(self, zeta: ArrayLike) -> Vector:
        value, z, _ = self._program(self.to_vector(zeta, "zeta"))
        if not math.isfinite(value):
            raise self._without_maximum()
        return self._like(zeta, z if not self._room(z)[1] else self.project(z))

    @quiet
    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        with if_there_is_time(), suppress(UnsolvedError):
            return self._bound_on_gap(z, zeta)
        return self.box.linear_gap(z, zeta)

    def _bound_on_gap(self, z: Vector, zeta: Vector) -> float:
        diameter = 2 * self.circumradius()
        if diameter == math.inf:
            return super().linear_gap(z, zeta)
        room = self._room(z)[0]
        down = np.maximum(self.box.lower - z, -diameter).clip(max=0)
        up = np.minimum(self.box.upper - z, diameter).clip(0)
        moves = Box(down, up)

        def bound(multipliers: Vector) -> float:
            reduced, gain = self._reduced(zeta, multipliers, room)
            return gain + self._loose_gap(z, reduced, moves)

        # At a solution a short step's multipliers leave no gap, which saves a linear program.
        size = _TRIAL_STEP * diameter / (length(zeta) or 1.0) or 1.0
        first = bound(self._projection(size * zeta, (moves.lower, moves.upper), room)[1] / size)
        if first <= _NEGLIGIBLE_GAP * float(np.abs(zeta) @ np.abs(z)) or self.dim > _LARGE:
            return first
        with suppress(UnsolvedError):
            return min(first, bound(self._program(zeta)[2]))
        return first

    def _loose_gap(self, z: Vector, zeta: Vector, moves: Box) -> float:
        """A bound on `linear_gap` that ignores rows."""
        return moves.support(zeta)

    def circumradius(self) -> float:
        return self._radius

    @cached_property
    def _radius(self) -> float:
        with suppress(UnsolvedError):
            return min(radius_of(self._form, self.support), self.box.circumradius())
        return self.box.circumradius()

    def tangent_part(self, zeta: Vector) -> Vector:
        """The projection onto the null space of the equalities, with fixed entries at zero."""
        free = self.box.lower < self.box.upper
        zeta = zeta * free
        rows = self._equalities
        if rows is None:
            return zeta
        for _ in range(_TANGENT_PASSES):
            right = rows.matrix @ zeta
            multipliers = rows.solved(free, np.full(right.size, ROUNDED), right)
            zeta = zeta - free * (rows.transpose @ multipliers)
        return zeta

    def _is_on_a_bound(self, z: Vector) -> NDArray[np.bool_]:
        return (z <= self.box.lower) | (z >= self.box.upper)

    @cached_property
    def _equalities(self) -> LinearRows | None:
        equal = np.flatnonzero(self.lower == self.upper)
        return LinearRows(self._form.matrix[equal]) if equal.size else None

    def rescaled(self, units: Vector) -> ConvexSet:
        # The constructor would spend a linear program to learn that the set is not empty.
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
