"""Linear programs, by SciPy's HiGHS.

HiGHS has absolute tolerances, reads sides beyond 1e20 as infinite, and drops tiny coefficients. So
a program is equilibrated, and then tried in several units until an answer passes the check by
duality. Emptiness and unboundedness are each proven by a further program, which has an optimum.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..toolkit.deadline import keep_deadline, seconds_left
from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import largest, power_of_two
from ..toolkit.outliers import caps_for
from .duality import UnsolvedError, infeasibility, is_optimal
from .scaling import equilibrated, forced_size, in_unit, with_orthogonal_free_columns

# HiGHS's primal and dual feasibility tolerances: the least that it accepts.
_FEASIBILITY = 1e-10
# The relative accuracy that an answer must prove.
_ACCURACY = 1e-8
# A unit is worth a try if it differs from those before it by this factor.
_NEW_UNIT = 1e3
# A side is far if it is this many times all the smaller ones.
_FAR_SIDE = 1e9
# Presolving gains by short rows. If each has this many entries, it takes longer than the solve.
_LONG_ROW = 20
# The statuses of `scipy.optimize.linprog`.
_SOLVED = 0
_UNBOUNDED = 3


class Optimum(NamedTuple):
    """A least `value`, a `point` that attains it, and the rows' `multipliers` m.

    The point also minimises <cost + matrixᵀ m, z> within the bounds alone.
    """

    value: float
    point: Vector
    multipliers: Vector


def least(cost: Vector, form: LinearForm) -> Optimum:
    """The least <cost, z> over `form`: infinite if it is empty, and minus that without a bound.

    Sides such as 1e20 usually stand for none, and the value cancels at a vertex on them. So they
    are left out first, and an answer that meets them all the same is kept.
    """
    if (near := _without_far_sides(form)) is not None:
        with suppress(UnsolvedError):
            found = _least_in_any_units(cost, near)
            z, is_finite = found.point, math.isfinite(found.value)
            is_in_box = bool(((form.low <= z) & (z <= form.high)).all())
            if is_finite and is_in_box and infeasibility(form, z) <= _ACCURACY:
                return found
    return _least_in_any_units(cost, form)


def _without_far_sides(form: LinearForm) -> LinearForm | None:
    """`form` without the sides that dwarf the others; None if it has none."""
    sides = np.abs(np.concatenate(form[1:]))
    sides = sides[(sides > 0) & (sides < math.inf)]
    usual = max(forced_size(form), float(sides.min(initial=1.0)))
    caps = caps_for(sides, usual, _FAR_SIDE) if sides.size else []
    if not caps:
        return None
    lower, low = (np.where(side < -caps[-1], -np.inf, side) for side in (form.lower, form.low))
    upper, high = (np.where(side > caps[-1], np.inf, side) for side in (form.upper, form.high))
    return LinearForm(form.matrix, lower, upper, low, high)


def _least_in_any_units(cost: Vector, form: LinearForm) -> Optimum:
    scaled, rows, columns = equilibrated(form)
    scaled, basis = with_orthogonal_free_columns(scaled)
    own_cost = (cost * columns) @ basis
    unit = power_of_two(largest(own_cost) or 1.0)
    value, z, multipliers = _least(own_cost / unit, scaled, may_lack_optimum=True)
    return Optimum(unit * value, basis @ z * columns, unit * rows * multipliers)


def is_empty(form: LinearForm) -> bool:
    """Whether `form` is proven to have no point."""
    with suppress(UnsolvedError):
        return least(np.zeros(form.low.size), form).value == math.inf
    return False


def _least(cost: Vector, form: LinearForm, may_lack_optimum: bool = False) -> Optimum:
    """`least`, for an equilibrated form and a cost of size 1."""
    nothing = np.zeros(cost.size), np.zeros(form.lower.size)
    may_be_empty = may_be_unbounded = may_lack_optimum
    units = _units(form)
    has_short_rows = bool((np.diff(form.matrix.indptr) < _LONG_ROW).any())
    for presolve in (has_short_rows, not has_short_rows):
        for unit in _distinct(units):
            status, z, multipliers = _highs(cost, in_unit(form, unit), presolve)
            if status == _SOLVED:
                z = np.clip(unit * z, form.low, form.high)
                if is_optimal(form, z, cost, multipliers, _ACCURACY):
                    return Optimum(float(cost @ z), z, multipliers)
                units.append(largest(z))
            if status != _UNBOUNDED and may_be_empty:
                if _is_proven_empty(form):
                    return Optimum(math.inf, *nothing)
                may_be_empty = False
            if status != _SOLVED and may_be_unbounded:
                if _has_falling_ray(cost, form):
                    return Optimum(-math.inf, *nothing)
                may_be_unbounded = False
    raise UnsolvedError(
        "a linear program was not solved; remove rows that are nearly parallel, or rescale the "
        "variables"
    )


def _units(form: LinearForm) -> list[float]:
    """Guesses at the size of a solution, the likeliest first."""
    sides = np.abs(np.concatenate(form[1:]))
    sides = sides[(sides > 0) & (sides < math.inf)]
    if not sides.size:
        return [1.0]
    return [forced_size(form), *np.quantile(sides, [0.5, 1, 0], method="lower").tolist()]


def _distinct(units: list[float]) -> Iterator[float]:
    """Powers of two near the `units`, to which the caller may append meanwhile."""
    tried: list[float] = []
    for unit in units:
        if unit and all(max(unit / old, old / unit) > _NEW_UNIT for old in tried):
            tried.append(unit)
            yield power_of_two(unit)


def _is_proven_empty(form: LinearForm) -> bool:
    """Find the least t by which the sides must give way. Its multipliers are Farkas's proof."""
    A, (count, n) = form.matrix, form.matrix.shape
    give, absent = np.ones((count, 1)), np.full(count, np.inf)
    elastic = LinearForm(
        sparse.block_array([[A, give], [A, -give]], format="csr"),
        np.append(form.lower, -absent),
        np.append(absent, form.upper),
        np.append(form.low, 0.0),
        np.append(form.high, np.inf),
    )
    with suppress(UnsolvedError):
        shortfall, z, multipliers = _least(np.append(np.zeros(n), 1.0), elastic)
        used = multipliers != 0
        of_rows = np.abs(multipliers[used]) @ np.abs(np.append(form.lower, form.upper)[used])
        of_bounds = np.abs((multipliers[:count] + multipliers[count:]) @ A) @ np.abs(z[:n])
        return bool(shortfall > _FEASIBILITY * (of_rows + of_bounds))
    return False


def _has_falling_ray(cost: Vector, form: LinearForm) -> bool:
    """Whether the cost falls along a direction of the recession cone."""
    lower, upper, low, high = (np.where(np.isfinite(side), 0.0, side) for side in form[1:])
    cone = LinearForm(form.matrix, lower, upper, low.clip(-1), high.clip(max=1))
    with suppress(UnsolvedError):
        slope, ray, _ = _least(cost, cone)
        return bool(slope < -_FEASIBILITY * (np.abs(cost) @ np.abs(ray)))
    return False


def _highs(cost: Vector, form: LinearForm, presolve: bool) -> tuple[int, Vector, Vector]:
    """HiGHS's status, and its point and multipliers if it claims to have them."""
    from scipy.optimize import linprog

    A, equal = form.matrix, form.lower == form.upper
    same = np.flatnonzero(equal)
    above, below = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (form.upper, form.lower))
    arguments = (
        cost,
        sparse.vstack([A[above], -A[below]]),
        np.concatenate([form.upper[above], -form.lower[below]]),
        A[same],
        form.upper[same],
        np.column_stack([form.low, form.high]),
    )
    options = {
        "primal_feasibility_tolerance": _FEASIBILITY,
        "dual_feasibility_tolerance": _FEASIBILITY,
        "presolve": presolve,
        "time_limit": seconds_left(),
    }
    keep_deadline()
    found = linprog(*arguments, options=options)
    multipliers = np.zeros(equal.size)
    if found.status != _SOLVED:
        keep_deadline()
        return found.status, np.zeros(cost.size), multipliers
    multipliers[same] = -found.eqlin.marginals
    multipliers[above] -= found.ineqlin.marginals[: above.size]
    multipliers[below] += found.ineqlin.marginals[above.size :]
    return _SOLVED, found.x, multipliers
