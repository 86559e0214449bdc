"""A small equilibrium problem with an affine field on polyhedra, by Lemke's pivots.

A pivot is one rank-one update, so a few dozen cost less than a single step on faces. Rounding can
mislead them, and whoever asks must check the answer.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector
from geometries.toolkit.linear import LinearForm
from geometries.toolkit.numerics import ROUNDED

from .work import spend

# The largest table for which pivots beat Newton's steps.
_LARGEST = 100


def _complementary(matrix: Vector, offset: Vector) -> Vector:
    """A z >= 0 that is orthogonal to `matrix` @ z + `offset` >= 0, for a monotone matrix.

    One more variable lifts each row, by uneven amounts so that ties are rare, and is driven out.
    """
    n = offset.size
    lifts = 2 + np.cos(np.arange(n))
    table = np.column_stack([matrix, lifts, offset])
    # Each row gives a basic variable by the others. Partners differ by n, and the lift is 2n.
    basic, others, values = list(range(n)), list(range(n, 2 * n + 1)), table[:, -1]
    row = lifted = int((offset / lifts).argmin())
    column, enough = n, -0.1 * ROUNDED * offset[row]
    for _ in range(20 * n if enough > 0 else 0):
        pivot, line = table[row, column], table[row].copy()
        rates = table[:, column] / pivot
        rates[row], line[column] = 1 + 1 / pivot, pivot - 1
        table -= np.dot(rates[:, None], line[None])
        basic[row], others[column] = others[column], basic[row]
        if basic[lifted] != 2 * n or not values[lifted] > enough:
            break
        column = others.index((others[column] + n) % (2 * n))
        rates = table[:, column]
        falling = (rates < -ROUNDED * np.abs(rates).max()).nonzero()[0]
        if not falling.size:
            break
        row = falling[(values[falling] / rates[falling]).argmax()]
    found = np.zeros(2 * n + 1)
    found[basic] = values
    return np.maximum(found[n:-1], 0.0)


class Pivoting:
    """Finds where the field `matrix` @ z + `offset` is normal to the polyhedron `form`."""

    def __init__(self, form: LinearForm) -> None:
        # The variables are the positive and negative parts of z, and other bounds become rows.
        self.form, axes = form, np.eye(form.low.size)
        self._parts = np.hstack([axes[:, form.high > 0], -axes[:, form.low < 0]])
        rows = np.vstack([form.matrix, axes]) @ self._parts
        low, high = np.where(form.low, form.low, -np.inf), np.where(form.high, form.high, np.inf)
        floors = np.concatenate([form.lower, low, -form.upper, -high])
        kept = floors > -np.inf
        self._rows, self._floors = np.vstack([rows, -rows])[kept], floors[kept]
        self.size = sum(self._rows.shape)

    @classmethod
    def on(cls, *domains: ConvexSet) -> "Pivoting | None":
        """For the product of `domains`, if they are known polyhedra and small."""
        if sum(domain.dim for domain in domains) > _LARGEST:
            return None
        form = LinearForm.side_by_side(domain.linear_form() for domain in domains)
        if form is None or form.lower.size > _LARGEST:
            return None
        return own if (own := cls(form)).size <= _LARGEST else None

    def solve(self, matrix: Vector, offset: Vector) -> Vector:
        """The point, which may miss the polyhedron and may be wrong."""
        spend(1 + offset.size / 4)
        sizes, units = np.abs(matrix), np.ones(offset.size)
        for _ in range(2):
            tops = (sizes * units).max(axis=1) * units
            units /= np.sqrt(np.where(tops, tops, tops.max() or 1.0))
        parts, rows = units[:, None] * self._parts, self._rows * (units @ np.abs(self._parts))
        tops = np.abs(rows).max(axis=1, initial=1e-300)
        n, rows = parts.shape[1], rows / tops[:, None]
        whole = np.zeros((n + len(rows),) * 2)
        whole[:n, :n], whole[:n, n:], whole[n:, :n] = parts.T @ matrix @ parts, -rows.T, rows
        found = _complementary(whole, np.concatenate([offset @ parts, -self._floors / tops]))
        return parts @ found[:n]


class Tracking:
    """Solves one problem after another, each first on the rows that bound the last one's point."""

    def __init__(self, pivoting: Pivoting) -> None:
        self._pivoting, form = pivoting, pivoting.form
        rows = np.vstack([form.matrix, np.eye(form.low.size)])
        lower, upper = np.append(form.lower, form.low), np.append(form.upper, form.high)
        floors = np.append(lower, np.where(lower < upper, -upper, -np.inf))
        kept = floors > -np.inf
        self._rows, self._floors = np.vstack([rows, -rows])[kept], floors[kept]
        self._signed = np.tile(lower < upper, 2)[kept]
        self._is_bound = np.tile(np.arange(len(rows)) >= form.lower.size, 2)[kept]
        self._active = np.zeros(self._signed.size, bool)

    def solve(self, matrix: Vector, field: Vector, origin: Vector) -> Vector | None:
        """The point, checked to rounding, given the `field` at `origin`; or None."""
        slack = self._rows @ origin - self._floors
        for _ in range(2 * self._active.any()):
            if (move := self._on_active(matrix, field, slack)) is not None:
                return self._pinned(origin + move)
        z = self._pivoting.solve(matrix, field - matrix @ origin)
        rounding = ROUNDED * (np.abs(self._rows) @ np.abs(z))
        self._active = (self._rows @ z - self._floors <= rounding) | ~self._signed
        move = self._on_active(matrix, field, slack)
        return None if move is None else self._pinned(origin + move)

    def _pinned(self, z: Vector) -> Vector:
        """`z` exactly on its active bounds."""
        bounds = self._active & self._is_bound
        rows = self._rows[bounds]
        return np.where(rows.any(axis=0), self._floors[bounds] @ rows, z)

    def _on_active(self, matrix: Vector, field: Vector, slack: Vector) -> Vector | None:
        """The move if the active rows are right. If not, those that were wrong change sides."""
        spend()
        active, n = self._active, field.size
        rows = self._rows[active]
        whole = np.zeros((n + len(rows),) * 2)
        whole[:n, :n], whole[:n, n:], whole[n:, :n] = matrix, -rows.T, rows
        *_, found, singular = dgesv(whole, -np.concatenate([field, slack[active]]))
        if singular or not np.isfinite(found).all():
            return None
        margins = slack + self._rows @ found[:n]
        margins[active] = found[n:]
        wrong = self._signed & (margins < 0)
        self._active = active ^ wrong
        return None if wrong.any() else found[:n]
