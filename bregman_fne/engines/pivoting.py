"""A small equilibrium problem with an affine field on polyhedra, by Lemke's pivots.

A pivot is one rank-one update, so a few dozen cost less than a single step on faces. Rounding can
mislead them, and whoever asks must check the answer.
"""

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector
from geometries.toolkit.linear import LinearForm
from geometries.toolkit.numerics import ROUNDED

from .work import spend

# The most entries and rows, of all players together, for which pivots beat Newton's steps.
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
        axes = np.eye(form.low.size)
        self._parts = np.hstack([axes[:, form.high > 0], -axes[:, form.low < 0]])
        rows = np.vstack([form.matrix, axes]) @ self._parts
        low, high = np.where(form.low, form.low, -np.inf), np.where(form.high, form.high, np.inf)
        floors = np.concatenate([form.lower, low, -form.upper, -high])
        kept = floors > -np.inf
        self._rows, self._floors = np.vstack([rows, -rows])[kept], floors[kept]

    @classmethod
    def on(cls, *domains: ConvexSet) -> "Pivoting | None":
        """For the product of `domains`, if they are known polyhedra and small."""
        if (room := _LARGEST - sum(domain.dim for domain in domains)) < 0:
            return None
        form = LinearForm.side_by_side(domain.linear_form() for domain in domains)
        return cls(form) if form and form.lower.size <= room else None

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
