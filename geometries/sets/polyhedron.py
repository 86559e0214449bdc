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

from ..programs import UnsolvedError, least
from ..programs.dual_newton import LinearRows, Projection, Query, Sides
from ..programs.duality import infeasibility, is_optimal
from ..programs.linear import Optimum
from ..toolkit.deadline import if_there_is_time
from ..toolkit.inputs import Mask, Vector, as_matrix, quiet
from ..toolkit.krylov import LinearMap
from ..toolkit.linear import RESIDUE, LinearForm
from ..toolkit.numerics import EPS, FEW_ULPS, ROUNDED, largest, length
from ..toolkit.outliers import without_outliers
from ._even_units import EvenUnits
from ._projection import nearest
from ._radius import radius_of
from .base import ON_BOUNDARY, ConvexSet, has_the_points_of
from .box import Box, as_bounds
from .compliance import along_face
from .face import Face
from .polyhedral_face import PolyhedralFace
from .structure import Polyhedral

# Beyond this many entries `linear_gap` is only a bound: a linear program would outlast a solve.
_LARGE = 50_000
# A point that still misses a row is projected again, this many times.
_REPAIRS = 2
# Where rounding keeps Newton's steps from ending, a projection must prove this relative accuracy.
_LEAST_ACCURACY = 1e-6
# `linear_gap` first tries the multipliers of a step that is this share of the set's diameter.
_TRIAL_STEP = 1e-3
# It keeps that bound if it is below this share of <|zeta|, |z|>.
_NEGLIGIBLE_GAP = 1e-7
# `tangent_part` projects this many times: a second pass removes what the first's ridge leaves.
_TANGENT_PASSES = 2
# In even units, a projection may miss a row by this share of its terms.
_EVEN_MISS = 1e-8
# What follows from the description, and is not stored with it.
_CACHED = (
    "_structure",
    "_form",
    "_rows",
    "_radius",
    "_equalities",
    "_quick_point",
    "_any_vertex",
    "_even",
)


class Polyhedron(ConvexSet):
    """Points of `box` with `lower <= A @ z <= upper`. Rows may be redundant.

    Iterates stay in it, which `constraints=` does not offer. A projection lies in the set to
    within rounding. It is exact, or, where rows are all but dependent, is shown by duality to be
    right to 1e-6; any other is an error. The measures are upper bounds whatever its accuracy.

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
        matrix = as_matrix(A, "A")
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
        if crossed.any() or (self._is_empty() and not self._drop_residue()):
            raise ValueError(
                "the polyhedron is empty: no point of box has lower <= A @ z <= upper; relax a side"
            )

    def _drop_residue(self) -> bool:
        """Set to zero the sides that are zero but for rounding. Return if there is then a point."""
        lower, upper = (
            np.where(np.abs(side) <= RESIDUE, 0.0, side) for side in (self.lower, self.upper)
        )
        self._describe(self.A, lower, upper, self.box)
        for name in _CACHED:
            vars(self).pop(name, None)
        return not self._is_empty()

    def _is_empty(self) -> bool:
        with suppress(UnsolvedError):
            return self._quick_point is None and self._any_vertex.value == math.inf
        return False

    @cached_property
    def _any_vertex(self) -> Optimum:
        return least(np.zeros(self.dim), self._form)

    @cached_property
    @quiet
    def _quick_point(self) -> Vector | None:
        """A point of the set, if a few of Newton's steps find one. It saves linear programs."""
        form = self._form
        origin = Query(np.zeros(self.dim), (form.low, form.high), (form.lower, form.upper))
        found = self._rows.nearest(origin, np.zeros(form.lower.size), FEW_ULPS, is_patient=True)
        return found.point if found.is_exact and not self._room(found.point)[1] else None

    def _describe(self, A: Any, lower: Vector, upper: Vector, box: Box) -> None:
        """Set the attributes from data that need no checking."""
        ConvexSet.__init__(self, box.dim)
        self.A, self.lower, self.upper, self.box = A, lower, upper, box
        self.point_shape = box.point_shape

    def linear_form(self) -> LinearForm:
        return LinearForm(self.A, self.lower, self.upper, self.box.lower, self.box.upper)

    def structure(self) -> Polyhedral:
        return self._structure

    @cached_property
    def _structure(self) -> Polyhedral:
        return Polyhedral(self.linear_form())

    @cached_property
    def _form(self) -> LinearForm:
        return self._structure.unit_form

    @cached_property
    def _rows(self) -> LinearRows:
        return self._structure.unit_rows

    def _projection(self, query: Query) -> Projection:
        """`_nearest`, with as many digits beside entries that are huge and end on a bound."""
        inside = np.clip(query.v, *query.box)
        usual = largest(inside) or self.rounding_scale()
        return without_outliers(
            lambda v: self._nearest(query._replace(v=v)),
            lambda answer: answer.point == inside,
            query.v,
            query.v - inside,
            usual,
        )

    def _nearest(self, query: Query) -> Projection:
        # The radius takes linear programs, and only a far point needs it.
        return nearest(self._rows, query, lambda: self.circumradius() or math.inf)

    def _program(self, zeta: Vector) -> tuple[float, Vector, Vector]:
        """`least` for the cost -`zeta`, likewise."""
        if not zeta.any():
            z = self._any_vertex.point if self._quick_point is None else self._quick_point
            return 0.0, z.copy(), np.zeros(self.lower.size)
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

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        form = self._form
        query = Query(self.to_vector(v, "v"), (form.low, form.high), (form.lower, form.upper))
        if self._holds(query.v):
            return self.shaped_like(v, query.v.copy())
        if not query.v.any() and self._quick_point is not None:
            return self.shaped_like(v, self._feasible_in_even_units(self._quick_point).copy())
        found = self._projection(query)
        z = found.point if found.is_exact else self._vouched_for(query, found)
        return self.shaped_like(v, self._feasible_in_even_units(z))

    @cached_property
    def _even(self) -> EvenUnits | None:
        return EvenUnits.of(self._form)

    def _feasible_in_even_units(self, z: Vector) -> Vector:
        """`z`, moved into the set if only the size of its other entries hides a miss."""
        even = self._even
        if even is None or infeasibility(even.form, u := even.coordinates(z)) <= _EVEN_MISS:
            return z
        inner = polyhedron_of(even.form)
        form = inner._form
        query = Query(u, (form.low, form.high), (form.lower, form.upper))
        return np.asarray(even.basis @ inner._projection(query).point)

    def _vouched_for(self, query: Query, found: Projection) -> Vector:
        """An inexact answer, put in the set, if duality shows it to be the nearest point."""
        z = found.point
        for _ in range(_REPAIRS):
            if self._room(z)[1]:
                z = self._nearest(query._replace(v=z)).point
        # A point of the set is no farther from the projection than it is from v.
        is_beside_v = length(z - query.v) <= _LEAST_ACCURACY * length(z)
        if self._room(z)[1] or not (
            is_beside_v
            or is_optimal(self._form, z, z - query.v, found.multipliers, _LEAST_ACCURACY)
        ):
            raise UnsolvedError(
                f"the projection on {self!r} was not found to within rounding; remove rows that "
                "are nearly parallel, or rescale the variables"
            )
        return z

    def _holds(self, z: Vector) -> bool:
        """Whether `z` is in the box, and misses no row by more than the rounding of its terms."""
        form = self._form
        if (z < form.low).any() or (z > form.high).any():
            return False
        values, rounding = self._rows.matrix @ z, ON_BOUNDARY * (self._rows.sizes @ np.abs(z))
        return bool((np.maximum(form.lower - values, values - form.upper) <= rounding).all())

    @quiet
    def longest_step(self, z: Vector, move: Vector) -> float:
        """The ratio test. A row whose rate of change is only rounding sets no limit."""
        rates = self._rows.matrix @ move
        rates[np.abs(rates) <= ROUNDED * (self._rows.sizes @ np.abs(move) + largest(move))] = 0.0
        down, up = self._room(z)[0]
        rounding = ON_BOUNDARY * (self._rows.sizes @ np.abs(z))
        of_rows = (np.where(rates > 0, up, -down) + rounding) / np.abs(rates)
        of_box = (np.where(move > 0, self.box.upper, self.box.lower) - z) / move
        limits = np.append(of_rows[rates != 0], of_box[move != 0])
        return max(float(limits.min(initial=np.inf)), 0.0)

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
            step, multipliers, _ = self._projection(
                Query(v, (box.lower - z, box.upper - z), room, largest(z))
            )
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
        return self.shaped_like(zeta, z if not self._room(z)[1] else self.project(z))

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
        trial = Query(size * zeta, (moves.lower, moves.upper), room, largest(z))
        first = bound(self._projection(trial).multipliers / size)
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
        of_box = self.box.circumradius()
        z = self._quick_point if of_box < math.inf else None
        # `radius_of` is at least this sum, and then cannot improve on the box.
        if z is not None and float((z - self.box.lower).sum()) >= of_box:
            return of_box
        with suppress(UnsolvedError):
            return min(radius_of(self._form, self.support), of_box)
        return of_box

    def face_at(self, z: Vector, gradient: Vector) -> Face:
        # An entry that the rows hold on a bound is left with their rounding.
        down, up = self._room(z)[0]
        return self._face_within(z, ROUNDED * largest(z), (down == 0) | (up == 0))

    def projection_derivative(
        self, z: Vector, normal: Vector, mobility: Vector | None = None
    ) -> LinearMap | None:
        # Where the mobility is as small as an entry's slack, that slack is no rounding.
        share = 1.0 if mobility is None else mobility / mobility.max()
        # The map that found z meets its rows only to the rounding of z + normal.
        rounding = ROUNDED * (
            self._rows.sizes @ (np.abs(z) + np.minimum(np.abs(normal), largest(z)))
        )
        down, up = self._room(z)[0]
        face = self._face_within(z, ROUNDED * largest(z) * share, np.minimum(-down, up) <= rounding)
        return along_face(face, self.dim, mobility)

    def _face_within(self, z: Vector, rounding: Vector | float, is_active: Mask) -> Face:
        slack = np.minimum(z - self.box.lower, self.box.upper - z)
        free, active = np.flatnonzero(slack > rounding), np.flatnonzero(is_active)
        rows = self._rows.matrix[active][:, free]
        return PolyhedralFace(free, rows=rows, label=active.tobytes())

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

    def is_on_a_bound(self, z: Vector) -> NDArray[np.bool_]:
        return (z <= self.box.lower) | (z >= self.box.upper)

    @cached_property
    def _equalities(self) -> LinearRows | None:
        equal = np.flatnonzero(self.lower == self.upper)
        return LinearRows(self._form.matrix[equal]) if equal.size else None

    def rescaled(self, units: Vector) -> ConvexSet:
        A = sparse.csr_array(self.A * units) if sparse.issparse(self.A) else self.A * units
        low, high = self.box.lower / units, self.box.upper / units
        return polyhedron_of(LinearForm(A, self.lower, self.upper, low, high))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHED}

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Polyhedron) and has_the_points_of(other, self)):
            return NotImplemented
        mine, theirs = self.linear_form(), other.linear_form()
        sides = all(map(np.array_equal, mine[1:], theirs[1:]))
        return sides and not (sparse.csr_array(self.A) != sparse.csr_array(other.A)).nnz

    __hash__ = ConvexSet.__hash__

    def __repr__(self) -> str:
        return f"Polyhedron({self.lower.size} rows in {self.dim} entries)"


def polyhedron_of(form: LinearForm) -> Polyhedron:
    """The set of a `form` that is known to have a point, which spares the constructor's program."""
    polyhedron = Polyhedron.__new__(Polyhedron)
    polyhedron._describe(form.matrix, form.lower, form.upper, Box(form.low, form.high))
    return polyhedron
