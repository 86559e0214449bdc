"""What x minimises when y answers each of its moves, so that a probe moves both players together.

With y held still, x may gain by a move that y would punish, or that breaks a constraint. So y takes
a long proximal step from its place y₀ at each x, and x minimises the augmented Lagrangian

    Φ(x) = F(x, y₀) + max over y of  <∇_y F(x, y₀), y - y₀> - h(y) - |y - y₀|² / (2 σ).

Constraints on a polyhedral set are instead linearised, and become rows of the set, whose faces the
probe can enter and leave. Then x minimises the Lagrangian less the linear part of the constraints,
as in Robinson's method, and its value is charged σ |violations|² / 2 for their curves.

References
----------
S. M. Robinson, "A quadratically-convergent algorithm for general nonlinear programming problems",
Mathematical Programming 3, 1972.
"""

import numpy as np
from scipy import sparse

from geometries.sets.polyhedron import polyhedron_of
from geometries.toolkit.inputs import Vector
from geometries.toolkit.linear import LinearForm
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import size_of

from ..engines.composite import Composite
from ..oracle.base import Oracle
from .conjugate import Scales
from .landscape import Landscape
from .neighbourhood import Neighbourhood

# y's answer curves Φ about this many times more than F is curved. That is enough to hide any
# negative curvature that y punishes, and leaves a gain along a curved ridge visible.
_STIFFNESS = 1e3


class Joint:
    """The problem about the point of `near`.

    Attributes
    ----------
    has_rows
        Whether there are constraints, and they have become rows of the set.
    has_answers
        Whether anything of y is left to answer, besides the multipliers of such rows.
    """

    def __init__(self, near: Neighbourhood, scales: Scales) -> None:
        self._oracle = oracle = near.oracle
        self._state = state = near.state
        self._weight = _STIFFNESS * scales.terms
        self._region, self._pull = oracle.regions[0], np.zeros(state.x.size)
        self._own: Composite | None = oracle.regions[1] if oracle.Y else None
        self._first, self.has_rows = state.y.size, False
        if oracle.constraints:
            self._first -= oracle.multipliers(state.y).size
            self._own = oracle.unconstrained.regions[1] if oracle.unconstrained.Y else None
            self._row_steps = self._weight / oracle.row_sizes(state.x, scales.units) ** 2
            self._linearise(oracle)
        # How much y's gradient changes when x moves by its own size, or else a guess at that.
        own = slice(self._first)
        response = length((near.first[1].gradient * near.players[1].is_free)[own])
        response = response or scales.terms / size_of(state.y[own])
        self._sigma = self._weight / response / response
        self.has_answers = self._own is not None or (oracle.has_constraints and not self.has_rows)

    def _linearise(self, oracle: Oracle) -> None:
        own, state = oracle.X.domain.linear_form(), self._state
        slopes, lower, upper = oracle.linearised_rows(state)
        if own is None or oracle.penalties[0] or slopes.is_operator or not lower.size:
            return
        stack = (
            sparse.vstack if any(map(sparse.issparse, (own.matrix, slopes.matrix))) else np.vstack
        )
        matrix = stack([own.matrix, slopes.matrix]) if own.lower.size else slopes.matrix
        matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
        sides = np.append(own.lower, lower), np.append(own.upper, upper)
        self._region = Composite(polyhedron_of(LinearForm(matrix, *sides, own.low, own.high)))
        self._pull = slopes.pull(oracle.multipliers(state.y))
        self.has_rows = True

    def landscape(self, y_answers: bool) -> Landscape:
        """That of Φ, or else that of F with y held still."""
        oracle, state, pull = self._oracle, self._state, self._pull
        still = Landscape.of_player(oracle, state, 0)
        if not (y_answers or self.has_rows):
            return still

        def gradient_at(x: Vector) -> Vector:
            y = self.answer(x, oracle.grad_y(x, state.y))[0] if y_answers else state.y
            return oracle.grad_x(x, y) - pull

        def value_at(x: Vector, slopes: Vector | None = None) -> float:
            value = oracle.value(x, state.y) if slopes is None else still.value or 0.0
            slopes = oracle.grad_y(x, state.y) if slopes is None else slopes
            gain = self.answer(x, slopes)[1] if y_answers else 0.0
            return value + gain + self._charge(slopes) - float(pull @ (x - state.x))

        value = None if still.value is None else value_at(state.x, state.grad_y)
        gradient = gradient_at(state.x) if y_answers else state.grad_x - pull
        return Landscape(
            self._region, state.x, gradient, value, gradient_at, value_at, still.metric
        )

    def answer(self, x: Vector, slopes: Vector) -> tuple[Vector, float]:
        """The y that maximises, given its gradient at `x`, and what it adds to F."""
        oracle, start, first, gain = self._oracle, self._state.y, self._first, 0.0
        y = start.copy()
        if self._own is not None:
            sigma = self._sigma
            own = self._own.domain.reduced_gradient(start[:first], -slopes[:first])
            y[:first] = self._own.prox_gradient_point(start[:first], own, sigma)
            step = y[:first] - start[:first]
            gain -= float(own @ step) + float(step @ step) / (2 * sigma)
            gain -= self._own.value(y[:first]) - self._own.value(start[:first])
        if oracle.constraints and not self.has_rows:
            y[first:] = oracle.stepped_multipliers(start, self._row_steps * slopes[first:])
            step = y[first:] - start[first:]
            gain += float(step @ (slopes[first:] - step / (2 * self._row_steps)))
        return y, gain

    def _charge(self, slopes: Vector) -> float:
        if not self.has_rows:
            return 0.0
        return 0.5 * float(self._row_steps @ self._oracle.violations(slopes) ** 2)
