"""Sets that are given by linear rows, and linear programs on them by SciPy's HiGHS."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .inputs import NonFiniteError, Vector, as_array
from .numerics import largest, power_of_two

# A product's matrix is dense if it has at most this many entries.
_MOST_DENSE = 10_000
# A bound of this size or more stands in for none, and says nothing of the units.
_AS_GOOD_AS_INFINITE = 1e19
# HiGHS's primal and dual feasibility tolerances: the least that it accepts.
_FEASIBILITY = 1e-10
# The statuses of `scipy.optimize.linprog`.
_SOLVED = 0
_LIMIT_REACHED = 1
_INFEASIBLE = 2
_UNBOUNDED = 3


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
        if lower.size * low.size > _MOST_DENSE:
            return cls(sparse.block_diag(blocks, "csr"), lower, upper, low, high)
        matrix = np.zeros((lower.size, low.size))
        i = j = 0
        for block in blocks:
            m, n = block.shape
            matrix[i : i + m, j : j + n] = as_array(block, "A")
            i += m
            j += n
        return cls(matrix, lower, upper, low, high)

    @classmethod
    def of_bounds(cls, low: Vector, high: Vector) -> "LinearForm":
        return cls(np.zeros((0, low.size)), np.zeros(0), np.zeros(0), low, high)

    def normalised(self) -> "LinearForm":
        """The same points, by rows of unit length."""
        A = self.matrix
        # Each row is first divided by its largest entry, so that its squares cannot overflow.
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
    """The least <cost, z> over `form`, a point that attains it, and the rows' multipliers m.

    The point also minimises <cost + matrixᵀ m, z> within the bounds alone. The value is infinite if
    there is no point, and minus infinite if it has no bound.
    """
    from scipy.optimize import linprog

    A = sparse.csr_array(form.matrix)
    equal = form.lower == form.upper
    same = np.flatnonzero(equal)
    above, below = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (form.upper, form.lower))
    # HiGHS's tolerances are absolute, so the costs and the sides are brought to a size of 1.
    sides = np.abs(np.concatenate(form[1:]))
    sides = sides[(sides > 0) & (sides < _AS_GOOD_AS_INFINITE)]
    typical_side = np.median(sides) if sides.size else 1.0
    unit = power_of_two(typical_side or 1.0)
    cost_unit = power_of_two(largest(cost) or 1.0)
    options = {
        "primal_feasibility_tolerance": _FEASIBILITY,
        "dual_feasibility_tolerance": _FEASIBILITY,
    }
    for presolve in (True, False):
        found = linprog(
            cost / cost_unit,
            sparse.vstack([A[above], -A[below]]),
            np.concatenate([form.upper[above], -form.lower[below]]) / unit,
            A[same],
            form.upper[same] / unit,
            np.column_stack([form.low, form.high]) / unit,
            options=options | {"presolve": presolve, "time_limit": max(seconds, 0.0)},
        )
        # Presolving cannot always tell an empty set from a cost without a bound.
        if found.status in (_SOLVED, _LIMIT_REACHED, _UNBOUNDED):
            break
    multipliers = np.zeros(equal.size)
    if found.status == _INFEASIBLE:
        return math.inf, 0 * cost, multipliers
    if found.status == _UNBOUNDED:
        return -math.inf, 0 * cost, multipliers
    if found.status != _SOLVED:
        raise NonFiniteError(f"a linear program was not solved: {found.message}")
    slopes = cost_unit * found.ineqlin.marginals
    multipliers[same] = -cost_unit * found.eqlin.marginals
    multipliers[above] -= slopes[: above.size]
    multipliers[below] += slopes[above.size :]
    return cost_unit * unit * float(found.fun), unit * found.x, multipliers
