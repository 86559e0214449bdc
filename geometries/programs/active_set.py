"""Put an interior-point answer on its active rows and bounds.

A constraint is taken to be active if its multiplier exceeds its slack. With those as equalities,
the optimality conditions are a linear system. It may be singular, since rows may be redundant and
the minimiser need not be unique. So it is regularised, and solved by iterative refinement from the
interior point, which then moves no more than it must. Constraints that the result violates are
added, those whose multipliers have the wrong sign are dropped, and this is repeated.

References
----------
B. Stellato, G. Banjac, P. Goulart, A. Bemporad and S. Boyd, "OSQP: An Operator Splitting Solver for
Quadratic Programs", arXiv:1711.08013, section 4, on polishing.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import EPS, largest
from .systems import saddle_solver

# The regularisation of the system, in a program whose entries are of size 1.
_RIDGE = 1e-11
# A pivot on the diagonal is taken if it is this fraction of the largest in its column.
_PIVOT_THRESHOLD = 0.01
# Refinement ends after this many steps, or when one fails to halve the residual.
_MOST_REFINEMENTS = 30
# The active set is corrected this many times.
_MOST_CORRECTIONS = 6
# A violation or a wrong sign counts if it exceeds this fraction of the largest entry.
_ROUNDING = 16 * EPS


class Estimate(NamedTuple):
    """A `point` with the multipliers of the rows and the bounds: positive at an upper side."""

    point: Vector
    of_rows: Vector
    of_bounds: Vector


def snapped(
    H: sparse.csr_array, cost: Vector, form: LinearForm, estimate: Estimate
) -> tuple[Vector, Vector]:
    """The point and the rows' multipliers. They are optimal only if the active set was found."""
    A, n = form.matrix, cost.size
    z, multipliers = estimate.point, estimate.of_rows
    if not np.isfinite(np.concatenate(estimate)).all():
        return z, multipliers
    lower, upper = np.append(form.low, form.lower), np.append(form.high, form.upper)
    values, prices = np.append(z, A @ z), np.append(estimate.of_bounds, multipliers)
    at_upper = (prices > (upper - values).clip(0)) | (lower == upper)
    at_lower = ~at_upper & (-prices > (values - lower).clip(0))
    for _ in range(_MOST_CORRECTIONS):
        active, sides = at_lower | at_upper, np.where(at_upper, upper, lower)
        z = np.where(active[:n], sides[:n], estimate.point)
        multipliers = estimate.of_rows * active[n:]
        rows = np.flatnonzero(active[n:])
        z, multipliers[rows] = _on_equalities(
            H,
            cost,
            A[rows],
            sides[n:][rows],
            np.flatnonzero(~active[:n]),
            z,
            multipliers[rows],
        )
        # An entry that only the rows hold at zero is left with rounding, which would miss them.
        z[~active[:n] & (np.abs(z) <= _ROUNDING * largest(z))] = 0.0
        values = np.append(z, A @ z)
        prices = np.append(-(cost + H @ z + multipliers @ A), multipliers)
        slack, faint = _ROUNDING * largest(values), _ROUNDING * max(largest(prices), largest(cost))
        is_wrong = (lower < upper) & (
            (at_upper & (prices < -faint)) | (at_lower & (prices > faint))
        )
        above, below = ~active & (values > upper + slack), ~active & (values < lower - slack)
        if not (is_wrong | above | below).any():
            break
        at_upper, at_lower = (at_upper & ~is_wrong) | above, (at_lower & ~is_wrong) | below
    return z, multipliers


def _on_equalities(
    H: sparse.csr_array,
    cost: Vector,
    A: sparse.csr_array,
    sides: Vector,
    free: np.ndarray,
    z: Vector,
    multipliers: Vector,
) -> tuple[Vector, Vector]:
    """Move the `free` entries and the multipliers until A z = `sides`, and z is stationary."""
    if not free.size:
        return z, multipliers
    B, transpose = A[:, free], sparse.csr_array(A.T)
    curved = H[free][:, free]
    curved = curved + sparse.diags_array((_RIDGE - curved.diagonal()).clip(0))
    try:
        solve = saddle_solver(curved, B, _RIDGE, _PIVOT_THRESHOLD)
    except RuntimeError:
        # Rounding has made it singular.
        return z, multipliers
    errors = np.full(2, np.inf)
    for _ in range(_MOST_REFINEMENTS):
        forces, missed = (cost + H @ z + transpose @ multipliers)[free], A @ z - sides
        last, errors = errors, np.array([largest(forces), np.abs(missed).max(initial=0.0)])
        if not (errors < last / 2).any():
            break
        step = solve(-np.append(forces, missed))
        z[free] += step[: free.size]
        multipliers = multipliers + step[free.size :]
    return z, multipliers
