"""Projection onto a polyhedron, by a semismooth Newton method on the dual.

The problem is to minimise |z - v|² / 2 over z in a box, with s = A z between two sides. The row
values s are variables too, with a proximal term weight · |s - centre|² / 2. For multipliers y of A
z = s the Lagrangian is then least at

    z(y) = clip(v - Aᵀ y, box),    s(y) = clip(centre + y / weight, sides),

and the negated dual function is convex and differentiable, with gradient r = s(y) - A z(y). A step
solves

    (B Bᵀ + diag(inactive) / weight + damping · I) d = -r,

where B holds the columns of A whose entries are not clipped, and `inactive` marks the rows that are
not. A line search along d follows, so one step can change any number of active constraints. When
the subproblem is solved well enough, the centre moves to s and the weight falls.

References
----------
For a related method, with semismooth Newton steps inside a proximal outer loop: B. Hermans, A.
Themelis and P. Patrinos, "QPALM: A Proximal Augmented Lagrangian Method for Nonconvex Quadratic
Programs", arXiv:2010.02653.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..toolkit.deadline import keep_deadline
from ..toolkit.inputs import Vector
from ..toolkit.numerics import EPS, TINY, increasing_root, largest, length
from .systems import gram_solver

# Lower and upper bounds.
Sides = tuple[Vector, Vector]

# After this many Newton steps a projection is reported as not exact. They cost about as much as a
# quadratic program does.
_MOST_STEPS = 60
# So do this many on more than this many rows.
_MOST_DEAR_STEPS = 10
_DEAR_ABOVE_ROWS = 80
# Where a linear program would follow, which costs far more, they go on up to this many rows.
_MOST_PATIENT_ROWS = 2000
# A matrix with this share of non-zero entries is quicker to use as a dense one.
_DENSE_ABOVE_DENSITY = 0.3


@dataclass(frozen=True)
class _NewtonSettings:
    """The tuning of `LinearRows.nearest`. The rows have unit length, so none has a unit."""

    # The damping of the first step.
    first_damping: float = 1e-4
    # The damping and the proximal weight stay above this, so that redundant rows do no harm.
    least_regularisation: float = 1e-13
    # The damping stays below this, which is the most that a diagonal entry of B Bᵀ can be.
    most_damping: float = 1.0
    # A full step multiplies the damping by this.
    damping_decrease: float = 0.05
    # A step of at most this share of the Newton direction is short.
    short_step: float = 0.2
    # A short step multiplies the damping by this.
    damping_increase: float = 4.0
    # The centre moves once the residual is this share of the distance from it to the row values.
    subproblem_tolerance: float = 0.1
    # Each move of the centre multiplies the proximal weight by this.
    weight_decrease: float = 0.03
    # The line search ends when the slope is this share of its first value.
    slope_decrease: float = 0.1
    # Progress has stalled when a step leaves more than this share of the relative residual.
    stalled_ratio: float = 0.5
    # A stalled relative residual is accepted up to this many times EPS · sqrt(dimension).
    stalled_rounding: float = 4.0
    # Digits that a step cannot use still sharpen its multipliers. But at a degenerate vertex they
    # may never settle, so they get this many Newton steps.
    most_lost_steps: int = 12
    # This share of z's largest entry joins the terms of each row, which may all be near zero.
    point_share: float = 0.25
    # An entry of the answer is zero if it is below this many times accuracy · the rounding of v.
    zero_margin: float = 4.0


_SETTINGS = _NewtonSettings()


class Query(NamedTuple):
    """Asks for the point nearest to `v` that lies in the `box`, with its rows between `sides`.

    For a step, all three are relative to the point where it begins, whose size is `origin`.
    """

    v: Vector
    box: Sides
    sides: Sides
    origin: float | None = None

    @property
    def is_step(self) -> bool:
        return self.origin is not None


class Projection(NamedTuple):
    """A `point`, the rows' `multipliers`, and whether they reached the accuracy asked for."""

    point: Vector
    multipliers: Vector
    is_exact: bool


class LinearRows:
    """A `matrix` whose rows have unit length or are zero, with its transpose and |matrix|."""

    def __init__(self, matrix: Any) -> None:
        if sparse.issparse(matrix) and matrix.nnz > _DENSE_ABOVE_DENSITY * math.prod(matrix.shape):
            matrix = matrix.toarray()
        self.most_steps = _MOST_DEAR_STEPS if matrix.shape[0] > _DEAR_ABOVE_ROWS else _MOST_STEPS
        self.matrix, self.sizes = matrix, abs(matrix)
        self.transpose = sparse.csr_array(matrix.T) if sparse.issparse(matrix) else matrix.T.copy()

    @cached_property
    def squares(self) -> Any:
        return self.sizes * self.sizes

    def solved(self, free: Any, diagonal: Vector, right: Vector) -> Vector:
        """The solution of (B Bᵀ + diag(`diagonal`)) u = `right`, for the `free` columns B.

        `free` may also hold a weight for each column, by which B Bᵀ then weighs it.
        """
        used = free.nonzero()[0]
        part = self.transpose[used]
        gram = part.T @ (part if free.dtype == bool else part * free[used, None])
        return gram_solver(gram, diagonal)(right)

    def nearest(
        self, query: Query, start: Vector, accuracy: float, is_patient: bool = False
    ) -> Projection:
        """The answer to a relative `accuracy`, by a search from the multipliers `start`.

        If it `is_patient`, it takes as many steps as on few rows, unless they are very dear.
        """
        A, (v, box, sides, origin) = self.matrix, query
        multipliers = start.copy()
        damping = _SETTINGS.first_damping
        weight = 1.0
        # z and s before clipping are updated, not recomputed, which keeps their digits.
        raw_z = v - self.transpose @ start
        centre = _clip(A @ _clip(raw_z, box), sides)
        raw_s = centre + multipliers
        v_rounding = EPS * largest(v)
        # A step's residual below this is lost both in v and in the point to which it is added.
        lost = accuracy * min(largest(v), origin or 0.0)
        # A long sum holds more rounding than `accuracy` allows, which shows when the steps stall.
        sum_rounding = _SETTINGS.stalled_rounding * EPS * math.sqrt(v.size)
        error, lost_steps = math.inf, 0
        is_affordable = is_patient and start.size <= _MOST_PATIENT_ROWS
        for _ in range(_MOST_STEPS if is_affordable else self.most_steps):
            keep_deadline()
            z = _clip(raw_z, box)
            s, residual, inactive = self._row_state(z, raw_s, sides)
            size = _SETTINGS.point_share * largest(z) + v_rounding
            terms = self.sizes @ np.abs(z) + np.abs(s) + size
            last_error = error
            error = largest(residual / np.maximum(terms, TINY))
            stalled = _SETTINGS.stalled_ratio * last_error < error <= sum_rounding
            lost_steps += largest(residual) <= lost
            is_enough = lost_steps > _SETTINGS.most_lost_steps and largest(residual) <= lost
            feasible = error <= accuracy or stalled or is_enough
            # Complementary slackness: a row strictly between its sides has no multiplier.
            if feasible and largest(multipliers * inactive) <= accuracy * size:
                # What is left of a zero is rounding, and may lie outside a cone.
                nonzero = np.abs(z) > _SETTINGS.zero_margin * accuracy * v_rounding
                return Projection(_clip(z * nonzero, box), multipliers * ~inactive, True)

            if feasible or length(residual) < _SETTINGS.subproblem_tolerance * length(s - centre):
                # The next proximal subproblem starts with no multipliers on the inactive rows.
                centre = s
                weight = max(_SETTINGS.weight_decrease * weight, _SETTINGS.least_regularisation)
                raw_z = raw_z + self.transpose @ (multipliers * inactive)
                multipliers = multipliers * ~inactive
                raw_s = centre + multipliers / weight
                _, residual, inactive = self._row_state(_clip(raw_z, box), raw_s, sides)

            free = (box[0] <= raw_z) & (raw_z <= box[1]) & (box[0] < box[1])
            direction = self.solved(free, damping + inactive / weight, -residual)
            slope = float(direction @ residual)
            if not slope < 0:
                break
            z_change = self.transpose @ direction
            step = _line_search(
                slope, (raw_z, -z_change, box, 1.0), (raw_s, direction / weight, sides, weight)
            )
            damping = _next_damping(damping, step)
            raw_z = raw_z - step * z_change
            raw_s = raw_s + step / weight * direction
            multipliers = multipliers + step * direction
        return Projection(_clip(raw_z, box), multipliers * ~inactive, False)

    def _row_state(self, z: Vector, raw_s: Vector, sides: Sides) -> tuple[Vector, Vector, Any]:
        """The row values s, the residual s - A z, and which rows lie strictly between sides."""
        s = _clip(raw_s, sides)
        return s, s - self.matrix @ z, (sides[0] < raw_s) & (raw_s < sides[1])


def _clip(v: Vector, sides: Sides) -> Vector:
    return np.minimum(np.maximum(v, sides[0]), sides[1])


def _next_damping(damping: float, step: float) -> float:
    """Less damping after a full step and more after a short one, as in Levenberg-Marquardt."""
    if step == 1:
        damping *= _SETTINGS.damping_decrease
    elif not step > _SETTINGS.short_step:
        damping *= _SETTINGS.damping_increase
    return min(max(damping, _SETTINGS.least_regularisation), _SETTINGS.most_damping)


def _line_search(slope: float, *parts: tuple[Vector, Vector, Sides, float]) -> float:
    """A step t in [0, 1] at which the dual's derivative, `slope` at t = 0, has all but vanished.

    Each part is a point p before clipping, its direction d, its bounds and its weight. It adds
    weight · <d, clip(p + t d) - clip(p)> to the derivative, which is thus increasing in t.
    """
    starts = [_clip(point, sides) for point, _, sides, _ in parts]

    def derivatives(t: float) -> tuple[float, float]:
        first, second = slope, 0.0
        for (point, direction, sides, weight), start in zip(parts, starts, strict=True):
            moved = point + t * direction
            end = _clip(moved, sides)
            first += weight * float(direction @ (end - start))
            second += weight * float(direction @ (direction * (end == moved)))
        if t == 1 and first < 0:
            # The full step still descends. Reporting a root makes the search accept it.
            return 0.0, second
        return first, second

    return increasing_root(derivatives, 0.0, 1.0, 1.0, -_SETTINGS.slope_decrease * slope)
