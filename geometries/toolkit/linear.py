"""Sets that are given by linear rows, and linear programs on them by SciPy's HiGHS."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .inputs import NonFiniteError, Vector, as_array
from .numerics import largest, power_of_two


class LinearForm(NamedTuple):
    """The points with `lower <= matrix @ z <= upper` and `low <= z <= high`."""

    matrix: Any
    lower: Vector
    upper: Vector
    low: Vector
    high: Vector

    @classmethod
    def of_fixed_sum(cls, total: float, low: Vector, high: Vector) -> "LinearForm":
        return cls(np.ones((1, low.size)), np.array([total]), np.array([total]), low, high)

    @classmethod
    def side_by_side(cls, forms: "Iterable[LinearForm | None]") -> "LinearForm | None":
        """The product of the forms, unless one is None. A small matrix is dense."""
        known = []
        for form in forms:
            if form is None:
                return None
            known.append(form)
        blocks, *sides = zip(*known, strict=True)
        lower, upper, low, high = map(np.concatenate, sides)
        if lower.size * low.size > 1e4:
            return cls(sparse.block_diag(blocks, "csr"), lower, upper, low, high)
        matrix, i, j = np.zeros((lower.size, low.size)), 0, 0
        for block in blocks:
            m, n = block.shape
            matrix[i : i + m, j : j + n], i, j = as_array(block, "A"), i + m, j + n
        return cls(matrix, lower, upper, low, high)

    @classmethod
    def of_bounds(cls, low: Vector, high: Vector) -> "LinearForm":
        return cls(np.zeros((0, low.size)), np.zeros(0), np.zeros(0), low, high)

    def normalised(self) -> "LinearForm":
        """The same points, by rows of unit length."""
        A = self.matrix
        top = abs(A).max(axis=1)
        top = np.ravel(top.toarray() if sparse.issparse(top) else top)
        top = np.where(top > 0, top, 1.0)
        scaled = sparse.diags_array(1 / top) @ A
        factors = 1 / top / np.sqrt(np.maximum((scaled * scaled).sum(axis=1), 1.0))
        matrix = sparse.diags_array(factors) @ A
        return LinearForm(matrix, self.lower * factors, self.upper * factors, self.low, self.high)


def least(
    cost: Vector, form: LinearForm, seconds: float = math.inf
) -> tuple[float, Vector, Vector]:
    """The least <cost, z>, a point that attains it, and multipliers m that make it a box's.

    That is, the point also minimises <cost + matrixᵀ m, z> within its bounds. The value is
    infinite if there is no point, and minus infinite if it has no bound.
    """
    from scipy.optimize import linprog

    A, equal = sparse.csr_array(form.matrix), form.lower == form.upper
    same = np.flatnonzero(equal)
    above, below = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (form.upper, form.lower))
    # HiGHS's tolerances are absolute, so the costs and the sides are brought to a size of 1.
    sides = np.abs(np.concatenate(form[1:]))
    sides = sides[(sides > 0) & (sides < 1e19)]
    unit, price = (
        power_of_two(s or 1.0) for s in (np.median(sides) if sides.size else 1.0, largest(cost))
    )
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for presolve in (True, False):
        found = linprog(
            cost / price,
            sparse.vstack([A[above], -A[below]]),
            np.concatenate([form.upper[above], -form.lower[below]]) / unit,
            A[same],
            form.upper[same] / unit,
            np.column_stack([form.low, form.high]) / unit,
            options=options | {"presolve": presolve, "time_limit": max(seconds, 0.0)},
        )
        # Presolving cannot always tell an empty set from a cost without a bound.
        if found.status in (0, 1, 3):
            break
    multipliers = np.zeros(equal.size)
    if found.status in (2, 3):
        return math.inf if found.status == 2 else -math.inf, 0 * cost, multipliers
    if found.status:
        raise NonFiniteError(f"a linear program was not solved: {found.message}")
    slopes = price * found.ineqlin.marginals
    multipliers[same] = -price * found.eqlin.marginals
    multipliers[above] -= slopes[: above.size]
    multipliers[below] += slopes[above.size :]
    return price * unit * float(found.fun), unit * found.x, multipliers
