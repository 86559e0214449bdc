"""What a solver may ask about a problem's constraints, with the answers of one that has none."""

from typing import Any

import numpy as np

from geometries.toolkit.inputs import Vector

from ..problems.constraints import Constraint
from ..problems.jacobian import Jacobian
from .state import State

_NONE: Vector = np.zeros(0)


class ConstraintRows:
    """A row is an equality, or a finite side of an inequality. Its multiplier is an entry of y.

    `Lagrangian` has the answers of a problem with constraints.

    Attributes
    ----------
    constraints
        Those whose rows it answers for. An oracle that only passes questions on has none.
    first_x
        With constraints, the point at which the rows were first read.
    """

    constraints: tuple[Constraint, ...] = ()
    first_x: Vector

    def multipliers(self, y: Vector) -> Vector:
        """The multiplier of each row, as a view of `y`."""
        return y[:0]

    def own_part(self, y: Vector) -> Vector:
        """The unconstrained problem's y: the same array for the same `y`, as the memory needs."""
        return y

    def with_multipliers(self, y: Vector, multipliers: Any = None) -> Vector:
        """The weights of `y`, followed by a `Result`'s `multipliers`, or else by zeros."""
        return y

    def stepped_multipliers(self, y: Vector, step: Vector) -> Vector:
        """The multipliers of `y` after this `step`, within their bounds."""
        return _NONE

    def multipliers_by_constraint(self, y: Vector) -> list[Vector]:
        """The multipliers as a `Result` holds them: signed, with an array for each constraint."""
        return []

    def violations(self, grad_y: Vector) -> Vector:
        """By how much each row is missed. That of an equality has a sign."""
        return _NONE

    def violation(self, state: State) -> float:
        """The most by which any row is missed."""
        return float(np.abs(self.violations(state.grad_y)).max(initial=0.0))

    def is_violated(self, state: State, allowed: Vector | float) -> bool:
        """Whether a row is missed by more than `allowed`, and by more than its own rounding."""
        return False

    def row_sizes(self, x: Vector, units: Vector | float = 1.0) -> Vector:
        """The length of each row's gradient in x / `units`; the median for one that vanishes."""
        return _NONE

    def row_terms(self, x: Vector) -> Vector:
        """The length of each row's gradient times `x`, entry by entry."""
        return _NONE

    def constraint_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        """The gradient of <multipliers, excesses>."""
        return np.zeros(x.size)

    def pulls(self, x: Vector, y: Vector) -> Vector:
        """Each constraint's part of grad_x, as a row."""
        return np.zeros((0, x.size))

    def linearised_rows(self, state: State) -> tuple[Jacobian, Vector, Vector]:
        """The constraints to first order about `state`, as lower <= matrix @ z <= upper.

        A row that is missed, or has a multiplier, is taken to hold with no slack.
        """
        return Jacobian(np.zeros((0, state.x.size))), _NONE, _NONE
