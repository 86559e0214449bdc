"""The feasible points of a minimisation, as one system of linear rows."""

import numpy as np
from scipy import sparse

from geometries.toolkit.inputs import Vector
from geometries.toolkit.linear import LinearForm

from ...oracle.state import NO_Y, State
from ..situation import Knowledge, Situation


class FeasibleRows(Knowledge):
    """x's set and the linear constraints together.

    Attributes
    ----------
    objective
        The oracle of f, without the constraints.
    form
        The rows of the set, followed by those of the constraints. It is None unless f is minimised
        without a penalty, everything is linear, and some row has no face in closed form.
    """

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        oracle, start = self.oracle, situation.start
        self.objective = oracle.unconstrained
        self.form: LinearForm | None = None
        self._constraints = oracle.constraints
        if self.objective.Y is not None or oracle.penalties[0]:
            return
        if any(c.matrix is None for c in self._constraints):
            return
        face = oracle.X.domain.face_at(start.x, start.grad_x)
        if not self._constraints and face is not None and not face.needs_factorisation:
            return
        if own := oracle.X.domain.linear_form():
            sides = [[own.lower, own.upper]]
            sides += [c.sides(c.matrix.shape[:1], "constraints") for c in self._constraints]
            blocks = [own.matrix, *(c.matrix for c in self._constraints)]
            matrix = sparse.vstack(list(map(sparse.csr_array, blocks)), format="csr")
            lower, upper = map(np.concatenate, zip(*sides, strict=True))
            self.form = LinearForm(matrix, lower, upper, own.low, own.high)

    def state_at(self, x: Vector, multipliers: Vector) -> State:
        """The run's state at `x`, given a multiplier for each row of `form`."""
        if not self._constraints:
            return self.oracle.state(x, NO_Y)
        ends = np.cumsum([c.matrix.shape[0] for c in self._constraints])
        parts = np.split(multipliers[multipliers.size - ends[-1] :], ends[:-1])
        return self.oracle.state(x, self.oracle.with_multipliers(NO_Y, parts))
