"""Convex quadratic programs by PIQP's interior-point method.

    minimise <cost, z> + zᵀ H z / 2  over a `LinearForm`,  with H sparse or diagonal.

A term |Vᵀ z|² / 2 fits too, by further variables t = Vᵀ z. An interior point is never on its active
rows, so `snapped` puts it there.

References
----------
R. Schwan, Y. Jiang, D. Kuhn and C. N. Jones, "PIQP: A Proximal Interior-Point Quadratic Programming
Solver", arXiv:2304.00290.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..toolkit.deadline import keep_deadline, seconds_left
from ..toolkit.effort import factorisation_effort, symmetric_effort
from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import FEW_ULPS, TINY, largest, power_of_two
from .active_set import Estimate, snapped
from .duality import UnsolvedError, is_optimal
from .scaling import equilibrated, forced_size, in_unit

# PIQP's absolute and relative tolerances, in the scaled program.
_TOLERANCE = 1e-13
# With more than this many variables, rounding keeps it from reaching that.
_LARGE = 3000
_TOLERANCE_IF_LARGE = 1e-10
# PIQP has no time limit, so it is given the iterations that fit. It seldom needs fewer than this,
_FEWEST_ITERATIONS = 10
# and never gets more than this.
_MOST_ITERATIONS = 100
# Its factorisations do so many operations in a second.
_RATE = 3e9
# A snapped answer is exact if it proves this relative accuracy.
_EXACT = 1e-11
# Any answer must prove this one.
_ROUGH = 1e-4
# A side that is this many units away stands for none. It is dropped, and then checked with the
# rest.
_FAR = 1e10
# The program is solved again if its answer differs from the unit by this factor.
_WRONG_UNIT = 1e2
# That is done this many times.
_MOST_UNITS = 3


class Solution(NamedTuple):
    """A `point`, the rows' `multipliers`, and whether duality shows it exact to rounding."""

    point: Vector
    multipliers: Vector
    is_exact: bool


def least_quadratic(
    H: Any, cost: Vector, form: LinearForm, size: float, near: Solution | None = None
) -> Solution:
    """The minimiser, whose entries are guessed to be of this `size`. A vector H is a diagonal.

    Active-set steps from the answer to a `near` program are tried first, if one is given.
    """
    scaled, rows, columns = equilibrated(form)
    H, cost = _rescaled(H, columns), cost * columns
    unit, rough = power_of_two(max(size, forced_size(scaled)) or 1.0), None
    for _ in range(_MOST_UNITS):
        # In these units of the point and of the gradient, both are of size 1.
        cost_unit = power_of_two(largest(cost) or unit * largest(H.diagonal()) or 1.0)
        program = H * (unit / cost_unit), cost / cost_unit, in_unit(scaled, unit)
        checked = None
        if near is not None:
            start = near.point / (unit * columns), near.multipliers / (cost_unit * rows)
            checked, near = _from_a_near_answer(*program, *start), None
        if checked is None:
            estimate = interior_estimate(*program)
            checked = _answer_by_duality(*program, estimate)
        if checked:
            z, multipliers, is_exact = checked
            solution = Solution(unit * columns * z, cost_unit * rows * multipliers, is_exact)
            if is_exact:
                return solution
            rough = solution
        found = largest(estimate.point)
        if not 0 < found < np.inf or 1 / _WRONG_UNIT < found < _WRONG_UNIT:
            break
        unit = power_of_two(unit * found)
    if rough is None:
        raise UnsolvedError(
            "a quadratic program was not solved; remove rows that are nearly parallel, or rescale "
            "the variables"
        )
    return rough


def _rescaled(H: Any, columns: Vector) -> sparse.csr_array:
    if H.ndim == 1:
        return sparse.csr_array(sparse.diags_array(H * columns**2))
    return sparse.csr_array(sparse.diags_array(columns) @ H @ sparse.diags_array(columns))


def _from_a_near_answer(
    H: sparse.csr_array, cost: Vector, form: LinearForm, z: Vector, multipliers: Vector
) -> Solution | None:
    of_bounds = -(cost + H @ z + multipliers @ form.matrix) * ((z <= form.low) | (z >= form.high))
    found = _answer_by_duality(H, cost, form, Estimate(z, multipliers, of_bounds))
    return found if found and found.is_exact else None


def _answer_by_duality(
    H: sparse.csr_array, cost: Vector, form: LinearForm, estimate: Estimate
) -> Solution | None:
    """The snapped point if duality shows it exact, or else the interior one if it is near."""
    answers = (
        (Solution(*snapped(H, cost, form, estimate), is_exact=True), _EXACT),
        (Solution(estimate.point, estimate.of_rows, is_exact=False), _ROUGH),
    )
    for answer, accuracy in answers:
        z = np.clip(answer.point, form.low, form.high)
        rounding = FEW_ULPS * (np.abs(cost) + abs(H) @ np.abs(z))
        if is_optimal(form, z, cost + H @ z, answer.multipliers, accuracy, 1.0, rounding):
            return Solution(z, answer.multipliers, answer.is_exact)
    return None


def inner_point(form: LinearForm) -> Vector:
    """A point in the relative interior, to which interior-point steps without a cost tend.

    It meets the rows only to PIQP's accuracy.
    """
    scaled, _, columns = equilibrated(form)
    unit, zeros = power_of_two(forced_size(scaled) or 1.0), np.zeros(columns.size)
    return (
        unit
        * columns
        * interior_estimate(_rescaled(zeros, columns), zeros, in_unit(scaled, unit)).point
    )


def interior_estimate(H: sparse.csr_array, cost: Vector, form: LinearForm) -> Estimate:
    """PIQP's last iterate, whatever its status."""
    lower, upper, low, high = (
        np.where(sign * side > _FAR, sign * np.inf, side)
        for sign, side in zip((-1, 1, -1, 1), form[1:], strict=True)
    )
    # Entries that are fixed have no interior, and are taken out.
    free = np.flatnonzero(low < high)
    z = np.where(low < high, 0.0, low)
    multipliers, of_bounds = np.zeros(lower.size), np.zeros(z.size)
    if not free.size:
        return Estimate(z, multipliers, of_bounds)
    offsets, A = form.matrix @ z, form.matrix[:, free]
    same = np.flatnonzero(lower == upper)
    between = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
    program = (
        sparse.csc_matrix(H[free][:, free]),
        (cost + H @ z)[free],
        sparse.csc_matrix(A[same]),
        (upper - offsets)[same],
        sparse.csc_matrix(A[between]),
        (lower - offsets)[between],
        (upper - offsets)[between],
        low[free],
        high[free],
    )
    tolerance = _TOLERANCE if free.size <= _LARGE else _TOLERANCE_IF_LARGE
    iterations = _MOST_ITERATIONS
    if iterations * sum(A.shape) ** 3 / _RATE >= seconds_left():
        each = (factorisation_effort(A) + symmetric_effort(H)) / _RATE
        keep_deadline(_FEWEST_ITERATIONS * each)
        iterations = int(min(iterations, _FEWEST_ITERATIONS + seconds_left() / (each + TINY)))
    found = _last_iterate(program, tolerance, iterations)
    z[free], multipliers[same], multipliers[between] = found.x, found.y, found.z_u - found.z_l
    of_bounds[free] = found.z_bu - found.z_bl
    keep_deadline()
    return Estimate(z, multipliers, of_bounds)


def _last_iterate(program: tuple[Any, ...], tolerance: float, iterations: int) -> Any:
    """PIQP's result, for the arguments of its `setup`."""
    import piqp

    solver: Any = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = tolerance
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
    settings.max_iter = iterations
    solver.setup(*program)
    solver.solve()
    return solver.result
