"""A kernel's mirror map on a polyhedron, by Newton's method on the dual.

For multipliers y of the rows, the Lagrangian is least at z(y) = clip((h')⁻¹(theta - Aᵀ y), box).
The dual function is concave, and is smooth while no multiplier of an inequality changes its sign.
Its gradient r is A z(y) less the side that each sign picks. A step solves

    (A diag(1 / h''(z)) Aᵀ + diag(|r| / reach)) d = r

on the rows that bind or are missed. The second term keeps a step within about `reach` where the
first all but vanishes, as it does at tiny weights, and fades as r does. A multiplier that would
change its sign stops at zero. A widely spread theta is scaled down, and then back up in stages.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry import UndefinedStep
from ..kernels.kernel import Kernel
from ..programs import inner_point
from ..sets.base import ConvexSet
from ..sets.structure import Polyhedral
from ..toolkit.deadline import keep_deadline
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import FEW_ULPS, ROUNDED, TINY, largest
from ..toolkit.work import spend


@dataclass(frozen=True)
class _NewtonSettings:
    """An accuracy is the most by which a row is missed, as a fraction of its terms."""

    # The steps of the first attempt, which are enough after a short mirror step; and of a stage.
    trial_steps: int = 25
    most_steps: int = 100
    # A step, with its line search, counts as so many projections.
    work: float = 10.0
    # The accuracy that the last stage aims at, and that of the others.
    fine_accuracy: float = 2 * FEW_ULPS
    coarse_accuracy: float = 1e-6
    # Below this accuracy, a step that fails to halve it has met rounding.
    stalled_accuracy: float = 1e-12
    # An answer of this accuracy is put in the set by a projection. Any worse one is an error.
    least_accuracy: float = 1e-6
    # This share of the largest entry joins the terms of each row, which may all be near zero.
    point_share: float = 1e-2
    # Each stage multiplies theta by this, and there are at most so many.
    stage_factor: float = 4.0
    most_stages: int = 25
    # The diagonal is raised by this fraction, so that redundant rows do no harm.
    ridge: float = 1e-13
    # The system is solved again at most this many times, less the multipliers that would cross
    # zero.
    most_solves: int = 8
    # A line search ends when the slope is this share of its first value, or after so many trials.
    slope_decrease: float = 0.1
    most_trials: int = 40
    # It takes at most this multiple of Newton's step.
    longest: float = 16.0
    # The reach follows the steps that are taken, by at most this factor.
    adaptation: float = 4.0
    # An interior point's entry may be held on a bound if it is within this share of the largest.
    held_share: float = 1e-9


_SETTINGS = _NewtonSettings()
# A row with this diagonal entry is left out of the system.
_LEFT_OUT = 1e200


def tightened_box(domain: ConvexSet, rows: Polyhedral) -> tuple[Vector, Vector]:
    """The box, with each entry fixed that the rows hold on a bound, where h may have no slope.

    A point of the relative interior shows which those are, and a linear program confirms it.
    """
    form = rows.unit_form
    z = inner_point(form)
    near = _SETTINGS.held_share * largest(z)
    at_low = (form.low < form.high) & (z - form.low <= near)
    at_high = (form.low < form.high) & (form.high - z <= near) & ~at_low
    if (at_low | at_high).any():
        room = domain.support(1.0 * at_low - at_high) - form.low[at_low].sum()
        if room + form.high[at_high].sum() <= ROUNDED * largest(z):
            return np.where(at_high, form.high, form.low), np.where(at_low, form.low, form.high)
    return form.low, form.high


class PolyhedralMap:
    """The mirror map of `kernel` on `domain`, which has these `rows`, within its tightened `box`.

    A typical entry is about `typical`.
    """

    def __init__(
        self,
        kernel: Kernel,
        domain: ConvexSet,
        rows: Polyhedral,
        box: tuple[Vector, Vector],
        typical: float,
    ) -> None:
        self._kernel, self._domain, self._rows = kernel, domain, rows.unit_rows
        form = rows.unit_form
        self._box, self._sides = box, (form.lower, form.upper)
        self._is_equality = form.lower == form.upper
        has_end = np.isfinite([kernel.low, kernel.high]) & ~np.array(kernel.is_steep)
        self._end_mobilities = kernel.mobility(kernel.nodes[[0, -1]]) * has_end
        self._typical_slope = float(kernel.slope(np.array([typical]))[0])
        # The change in a dual point that about doubles a typical entry.
        self._reach = typical * float(kernel.bend(kernel.inside(np.array([typical])))[0])
        if not 0 < self._reach < math.inf:
            self._reach = 1.0

    @quiet
    def __call__(self, theta: Vector) -> tuple[Vector, Vector]:
        """The point and a dual point."""
        zeros = np.zeros(self._is_equality.size)
        theta = np.where(self._box[0] < self._box[1], theta, self._typical_slope)
        dual, _, error = self._newton(theta, zeros, _SETTINGS.fine_accuracy, _SETTINGS.trial_steps)
        if error > _SETTINGS.stalled_accuracy:
            dual, error = min((dual, error), self._in_stages(theta), key=lambda pair: pair[1])
        if not error <= _SETTINGS.least_accuracy:
            raise UndefinedStep(
                f"no mirror point was found on {self._domain!r}; shorten the step, or remove rows "
                "that are nearly parallel"
            )
        z = self._point(dual)
        return z if error <= _SETTINGS.stalled_accuracy else self._domain.project(z), dual

    def _in_stages(self, theta: Vector) -> tuple[Vector, float]:
        # A typical entry's dual point has a mirror point, so the stages begin there.
        factor, base = _SETTINGS.stage_factor, self._typical_slope
        spread = largest(theta - base) / self._reach
        stages = math.ceil(math.log(max(spread, 1.0), factor))
        y = np.zeros(self._is_equality.size)
        dual = base + (theta - base) / factor**stages
        for _ in range(min(stages, _SETTINGS.most_stages)):
            dual, y, _ = self._newton(dual, y, _SETTINGS.coarse_accuracy, _SETTINGS.most_steps)
            dual, y = base + factor * (dual - base), factor * y
        dual, _, error = self._newton(dual, y, _SETTINGS.fine_accuracy, _SETTINGS.most_steps)
        return dual, error

    def _point(self, dual: Vector) -> Vector:
        z = self._kernel.point(dual)
        # The rows imply a finite end of the kernel's interval. Stopping there would flatten the
        # dual.
        beyond = dual - np.clip(dual, self._kernel.slopes[0], self._kernel.slopes[-1])
        z += beyond * np.where(beyond < 0, *self._end_mobilities)
        return np.clip(z, *self._box)

    def _newton(
        self, dual: Vector, y: Vector, accuracy: float, steps: int
    ) -> tuple[Vector, Vector, float]:
        """Improve `y`, and with it `dual`, which is theta - Aᵀ y. Return both, and the accuracy."""
        rows, (lower, upper), reach = self._rows, self._sides, self._reach
        z, error = self._point(dual), math.inf
        for count in range(steps + 1):
            keep_deadline()
            spend(_SETTINGS.work)
            values = rows.matrix @ z
            targets = np.where(y > 0, upper, np.where(y < 0, lower, values.clip(lower, upper)))
            residual = values - targets
            terms = rows.sizes @ np.abs(z) + _SETTINGS.point_share * largest(z) + np.abs(targets)
            last_error, error = error, largest(residual / np.maximum(terms, TINY))
            has_stalled = last_error / 2 < error <= _SETTINGS.stalled_accuracy
            if error <= accuracy or has_stalled or count == steps or not np.isfinite(error):
                break
            mobility = self._kernel.mobility(self._kernel.inside(z))
            mobility *= (self._box[0] < z) & (z < self._box[1])
            damping = np.abs(residual) / reach + _SETTINGS.ridge * (rows.squares @ mobility)
            direction, longest = self._direction(y, residual, mobility, damping)
            if not direction @ residual > 0:
                break
            change = rows.transpose @ direction
            t, z = self._line_search(dual, z, change, float(direction @ residual), longest)
            crosses = ~self._is_equality & (np.abs(y + t * direction) <= FEW_ULPS * np.abs(y))
            dual, y = dual - t * change, np.where(crosses, 0.0, y + t * direction)
            reach *= (
                _SETTINGS.adaptation if t >= min(longest, 1) else max(t, 1 / _SETTINGS.adaptation)
            )
        return dual, y, error if np.isfinite(error) else math.inf

    def _direction(
        self, y: Vector, residual: Vector, mobility: Vector, damping: Vector
    ) -> tuple[Vector, float]:
        """Newton's direction, and the longest step along it that changes no sign.

        A multiplier that would cross zero is sent there, and the others are found again.
        """
        rows, signs = self._rows, np.sign(np.where(y, y, residual)) * ~self._is_equality
        is_working = (self._is_equality | (signs != 0)) & (damping > 0)
        direction, safe = np.zeros(y.size), None
        for _ in range(_SETTINGS.most_solves):
            stopped = -y * (~is_working & (signs != 0))
            right = residual - rows.matrix @ (mobility * (rows.transpose @ stopped))
            found = rows.solved(mobility, np.where(is_working, damping, _LEFT_OUT), right)
            direction = np.where(is_working, found, stopped)
            crosses = is_working & (signs * (y + direction) < 0)
            if safe is None and (crosses & (y == 0)).any():
                crosses &= y == 0
            elif safe is None:
                # This one ascends, though a crossing may cut it short.
                safe = direction
            if not crosses.any():
                break
            is_working &= ~crosses
        if safe is not None and not direction @ residual > 0:
            direction = safe
        direction = np.where((y == 0) & (signs * direction < 0), 0.0, direction)
        shrinks = signs * direction < 0
        return direction, float((-y / direction)[shrinks].min(initial=_SETTINGS.longest))

    def _line_search(
        self, dual: Vector, z: Vector, change: Vector, slope: float, longest: float
    ) -> tuple[float, Vector]:
        """A step at which the dual's `slope` has all but vanished, and the point there."""
        low, high, t = 0.0, math.inf, min(1.0, longest)
        for _ in range(_SETTINGS.most_trials):
            ahead = self._point(dual - t * change)
            left = slope + float(change @ (ahead - z))
            if abs(left) <= _SETTINGS.slope_decrease * slope or (left > 0 and t == longest):
                return t, ahead
            low, high = (t, high) if left > 0 else (low, t)
            t = min(2 * t, longest) if high == math.inf else (low + high) / 2 if low else t / 4
        return low, self._point(dual - low * change)
