"""A small affine variational inequality on a polyhedron, by Lemke's pivots.

It asks for the point z of the polyhedron at which the field M z + q is normal to it. With a
multiplier for each row, that is a linear complementarity problem. A pivot is one rank-one update,
so a few dozen cost less than a single step on faces. Rounding can mislead them, and whoever asks
must check the answer.

References
----------
C. E. Lemke, "Bimatrix Equilibrium Points and Mathematical Programming", Management Science, 1965.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector
from geometries.toolkit.linear import LinearForm
from geometries.toolkit.numerics import ROUNDED
from geometries.toolkit.work import spend

# The largest tableau for which pivots beat Newton's steps.
_LARGEST = 100
# The pivots end after this many for each row, since rounding can make them cycle.
_PIVOTS_PER_ROW = 20
# The artificial variable counts as zero below this fraction of the worst infeasibility at first.
_ARTIFICIAL_ZERO = 0.1 * ROUNDED
# The passes of Ruiz's equilibration that even out the variables' units.
_EQUILIBRATION_PASSES = 2
# The pivots cost about one projection for this many variables.
_VARIABLES_PER_WORK = 4
# The active rows are guessed this many times before the pivots are used.
_ACTIVE_SET_GUESSES = 2


def _lemke(matrix: Vector, offset: Vector) -> Vector:
    """A z >= 0 that is orthogonal to w = `matrix` @ z + `offset` >= 0, for a monotone matrix.

    An artificial variable lifts every row until z = 0 is feasible. Each pivot then brings in the
    complement of the variable that has just left the basis, until the artificial one leaves.
    """
    n = offset.size
    # The rows are lifted by uneven amounts, so that ties are rare.
    lifts = 2 + np.cos(np.arange(n))
    # Each row gives a basic variable in terms of the others. The variables are numbered w, then z,
    # so that complements differ by n, and then the artificial one.
    tableau = np.column_stack([matrix, lifts, offset])
    artificial = 2 * n
    basic, nonbasic = list(range(n)), list(range(n, artificial + 1))
    values = tableau[:, -1]
    row = artificial_row = int((offset / lifts).argmin())
    column = n
    zero = -_ARTIFICIAL_ZERO * offset[row]
    for _ in range(_PIVOTS_PER_ROW * n if zero > 0 else 0):
        _pivot(tableau, row, column)
        basic[row], nonbasic[column] = nonbasic[column], basic[row]
        if basic[artificial_row] != artificial or not values[artificial_row] > zero:
            break
        column = nonbasic.index((nonbasic[column] + n) % (2 * n))
        # The ratio test finds the basic variable that reaches zero first.
        rates = tableau[:, column]
        falling = (rates < -ROUNDED * np.abs(rates).max()).nonzero()[0]
        if not falling.size:
            break
        row = falling[(values[falling] / rates[falling]).argmax()]
    found = np.zeros(artificial + 1)
    found[basic] = values
    return np.maximum(found[n:artificial], 0.0)


def _pivot(tableau: Vector, row: int, column: int) -> None:
    """Exchange a basic and a nonbasic variable in place, by one rank-one update."""
    pivot, line = tableau[row, column], tableau[row].copy()
    rates = tableau[:, column] / pivot
    rates[row] = 1 + 1 / pivot
    line[column] = pivot - 1
    tableau -= np.dot(rates[:, None], line[None])


class Pivoting:
    """Solves variational inequalities on the polyhedron `form`.

    Attributes
    ----------
    size
        The order of its complementarity problem.
    """

    def __init__(self, form: LinearForm) -> None:
        self.form = form
        # The variables are the positive and negative parts of z. Bounds other than 0 become rows.
        axes = np.eye(form.low.size)
        self._parts = np.hstack([axes[:, form.high > 0], -axes[:, form.low < 0]])
        rows = np.vstack([form.matrix, axes]) @ self._parts
        low = np.where(form.low, form.low, -np.inf)
        high = np.where(form.high, form.high, np.inf)
        floors = np.concatenate([form.lower, low, -form.upper, -high])
        finite = floors > -np.inf
        self._rows, self._floors = np.vstack([rows, -rows])[finite], floors[finite]
        self.size = sum(self._rows.shape)

    @classmethod
    def on(cls, *domains: ConvexSet) -> "Pivoting | None":
        """The solver for the product of `domains`, if they are known polyhedra and small."""
        if sum(domain.dim for domain in domains) > _LARGEST:
            return None
        form = LinearForm.side_by_side(domain.linear_form() for domain in domains)
        if form is None or form.lower.size > _LARGEST:
            return None
        pivoting = cls(form)
        return pivoting if pivoting.size <= _LARGEST else None

    def solve(self, matrix: Vector, offset: Vector) -> Vector:
        """The point for the field `matrix` @ z + `offset`. It may be infeasible, or wrong."""
        spend(1 + offset.size / _VARIABLES_PER_WORK)
        sizes, units = np.abs(matrix), np.ones(offset.size)
        for _ in range(_EQUILIBRATION_PASSES):
            largest = (sizes * units).max(axis=1) * units
            units /= np.sqrt(np.where(largest, largest, largest.max() or 1.0))
        parts = units[:, None] * self._parts
        rows = self._rows * (units @ np.abs(self._parts))
        row_sizes = np.abs(rows).max(axis=1, initial=1e-300)
        whole = _kkt_matrix(parts.T @ matrix @ parts, rows / row_sizes[:, None])
        found = _lemke(whole, np.concatenate([offset @ parts, -self._floors / row_sizes]))
        return parts @ found[: parts.shape[1]]


def _kkt_matrix(matrix: Vector, rows: Vector) -> Vector:
    """[[matrix, -rowsᵀ], [rows, 0]]."""
    n = len(matrix)
    whole = np.zeros((n + len(rows),) * 2)
    whole[:n, :n] = matrix
    whole[:n, n:] = -rows.T
    whole[n:, :n] = rows
    return whole


class WarmPivoting:
    """Solves one problem after another, each first on the rows that were active in the last."""

    def __init__(self, pivoting: Pivoting) -> None:
        self._pivoting = pivoting
        form = pivoting.form
        # Every finite side becomes a row with a floor. An equality needs only one.
        rows = np.vstack([form.matrix, np.eye(form.low.size)])
        lower, upper = np.append(form.lower, form.low), np.append(form.upper, form.high)
        floors = np.append(lower, np.where(lower < upper, -upper, -np.inf))
        finite = floors > -np.inf
        self._rows, self._floors = np.vstack([rows, -rows])[finite], floors[finite]
        self._is_inequality = np.tile(lower < upper, 2)[finite]
        self._is_bound = np.tile(np.arange(len(rows)) >= form.lower.size, 2)[finite]
        self._active = np.zeros(self._floors.size, bool)

    def solve(self, matrix: Vector, field: Vector, origin: Vector) -> Vector | None:
        """The point, checked to rounding, given the `field` at `origin`; None if that fails."""
        slack = self._rows @ origin - self._floors
        for _ in range(_ACTIVE_SET_GUESSES if self._active.any() else 0):
            if (move := self._on_active_rows(matrix, field, slack)) is not None:
                return self._on_its_bounds(origin + move)
        z = self._pivoting.solve(matrix, field - matrix @ origin)
        rounding = ROUNDED * (np.abs(self._rows) @ np.abs(z))
        self._active = (self._rows @ z - self._floors <= rounding) | ~self._is_inequality
        move = self._on_active_rows(matrix, field, slack)
        return None if move is None else self._on_its_bounds(origin + move)

    def _on_its_bounds(self, z: Vector) -> Vector:
        """`z`, placed exactly on its active bounds."""
        bounds = self._active & self._is_bound
        rows = self._rows[bounds]
        return np.where(rows.any(axis=0), self._floors[bounds] @ rows, z)

    def _on_active_rows(self, matrix: Vector, field: Vector, slack: Vector) -> Vector | None:
        """The move if the active rows are right. If not, those that were wrong change sides."""
        spend()
        active, n = self._active, field.size
        whole = _kkt_matrix(matrix, self._rows[active])
        *_, found, singular = dgesv(whole, -np.concatenate([field, slack[active]]))
        if singular or not np.isfinite(found).all():
            return None
        # An inactive row needs a slack, and an active one a multiplier, that is not negative.
        margins = slack + self._rows @ found[:n]
        margins[active] = found[n:]
        wrong = self._is_inequality & (margins < 0)
        self._active = active ^ wrong
        return None if wrong.any() else found[:n]
