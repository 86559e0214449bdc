"""A problem with constraints, as the worst case over its multipliers."""

import math
from typing import Any

import numpy as np

from geometries import L1, Box, Euclidean, Geometry, ProductGeometry
from geometries.penalties.blocks import BlockPenalties
from geometries.toolkit.inputs import Vector, as_array, as_vector, require_finite
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent, nearby, size_of

from ..engines.arguments import as_geometry, center_of
from ..problems.constraints import Constraint
from ..problems.forms import Form
from ..problems.jacobian import Jacobian, as_matrix, stacked
from .base import Oracle
from .multipliers import Weighted
from .state import NO_Y, State

# A slack row counts as at most this many times its own terms away from its bound.
_LARGEST_SLACK = 1e3
# A row is met if it is missed by at most this fraction of its own terms.
_ROW_ROUNDING = 1e-10


class Lagrangian(Oracle):
    """F(x, y) + <multipliers, excesses(x)>, where the excesses are c - upper and lower - c.

    It has a row, with a multiplier, for each equality and for each finite side of an inequality.
    Its y is that of the `unconstrained` problem, or else one weight that is fixed at 1, followed
    by the multipliers. So grad_y holds the losses, or the objective, followed by the excesses.
    """

    has_constraints = True
    linear_in_y = True
    value_is_free = True

    def __init__(
        self, unconstrained: Oracle, constraints: tuple[Constraint, ...], x: Vector, y: Vector
    ) -> None:
        inner = unconstrained
        super().__init__(inner.X, None, inner.penalties, inner.caller, inner.forms)
        self._inner = inner
        self.constraints = constraints
        self.source = inner.source
        self.start_was_chosen = inner.start_was_chosen
        self.has_jacobian = inner.Y is None or inner.has_jacobian
        # The multipliers follow this many entries of y.
        self._first = 1 if inner.Y is None else inner.Y.domain.dim
        self._last_slopes: tuple[Vector, Jacobian] | None = None
        self._last_weights: tuple[Vector, Vector] | None = None
        self._read_rows(x)
        self.first_x = x
        self._first_row_sizes = self.row_sizes(x)
        self.Y = self._balanced(x, y, 1.0)
        self.boundaries = inner.boundaries
        if inner.Y and (h := inner.penalties[1]) and self._box:
            blocks = [inner.Y, Euclidean(self._box)]
            self.penalties = inner.penalties[0], BlockPenalties([h, L1(0)], blocks)

    def _read_rows(self, x: Vector) -> None:
        """Learn each constraint's shape from its values at `x`, and list the finite sides."""
        count = len(self.constraints)
        self._forms = [Form(self._values(k, x).shape or (1,)) for k in range(count)]
        self._sizes = [math.prod(form.shape) for form in self._forms]
        sides = (
            c.sides(self._forms[k].shape, f"constraints[{k}]")
            for k, c in enumerate(self.constraints)
        )
        lower, upper = map(np.concatenate, zip(*sides, strict=True))
        equal = lower == upper
        above = np.flatnonzero(upper < np.inf)
        below = np.flatnonzero((lower > -np.inf) & ~equal)
        self._rows = np.concatenate([above, below])
        self._signs = np.repeat([1.0, -1.0], [above.size, below.size])
        self._bounds = np.concatenate([upper[above], lower[below]])
        self._equal = equal[self._rows]
        self._box = Box(np.where(self._equal, -np.inf, 0.0), None) if self._rows.size else None

    @property
    def unconstrained(self) -> Oracle:
        return self._inner

    # The value and its derivatives.

    def value(self, x: Vector, y: Vector) -> float:
        return float(y @ self._grad_y(x, y))

    def known_value(self, state: State) -> float:
        return float(state.y @ state.grad_y)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        own = self.unconstrained.grad_x(x, self.own_part(y))
        return own + self.constraint_gradient(x, self.multipliers(y))

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        inner = self.unconstrained
        losses = [inner.value(x, NO_Y)] if inner.Y is None else inner.grad_y(x, y[: self._first])
        values = np.concatenate(
            [
                as_vector(self._values(k, x).ravel(), size, f"the result of constraints[{k}].fun")
                for k, size in enumerate(self._sizes)
            ]
        )[self._rows]
        excesses = self._signs * (values - self._bounds)
        # A bound at 1e20 would drown the other rows in every norm, so the slack of a row without a
        # multiplier is capped. No measure depends on it.
        floor = -_LARGEST_SLACK * (np.abs(values) + self._first_row_sizes * size_of(x))
        inactive = (self.multipliers(y) == 0) & ~self._equal
        return np.concatenate([losses, np.where(inactive, np.maximum(excesses, floor), excesses)])

    def jacobian(self, x: Vector) -> Jacobian:
        inner = self.unconstrained
        top = Jacobian(inner.gradient(x)[None]) if inner.Y is None else inner.jacobian(x).explicit()
        return stacked([top, self._slopes(x)])

    def constraint_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        return self._slopes(x).pull(multipliers)

    def linearised_rows(self, state: State) -> tuple[Jacobian, Vector, Vector]:
        slopes, excesses = self._slopes(state.x), self.multipliers(state.grad_y)
        values = slopes.push(state.x)
        slack = np.where(self._equal | (self.multipliers(state.y) > 0), 0.0, -excesses.clip(max=0))
        return slopes, np.where(self._equal, values, -np.inf), values + slack

    def stepped_multipliers(self, y: Vector, step: Vector) -> Vector:
        moved = self.multipliers(y) + step
        return np.where(self._equal, moved, np.maximum(moved, 0.0))

    def pulls(self, x: Vector, y: Vector) -> Vector:
        parts = enumerate(self.multipliers_by_constraint(y))
        return np.array([self._derivative(k, x).pull(multipliers) for k, multipliers in parts])

    def _values(self, k: int, x: Vector) -> Vector:
        """The values of constraint `k`, in the shape that it gives them."""
        c, name = self.constraints[k], f"constraints[{k}].fun"
        if c.function is None:
            return as_vector(c.matrix @ x, None, name)

        def read(raw: Any) -> Vector:
            label = f"the result of {name}"
            return require_finite(as_array(raw, label), label).copy()

        return self._ask(name, c.function, read, x, NO_Y)

    def _derivative(self, k: int, x: Vector) -> Jacobian:
        c, name = self.constraints[k], f"constraints[{k}].jac"
        if c.jacobian is None:
            return Jacobian(c.matrix)

        def read(raw: Any) -> Jacobian:
            matrix = as_matrix(raw, self._forms[k], self.forms.x)
            return Jacobian.read(matrix, self._sizes[k], self.forms.x.shape, name).explicit()

        return self._ask(name, c.jacobian, read, x, NO_Y)

    def _slopes(self, x: Vector) -> Jacobian:
        """The Jacobian of the excesses. That of linear constraints is built only once."""
        last = self._last_slopes
        if last is None or (last[0] is not x and any(c.jacobian for c in self.constraints)):
            blocks = [self._derivative(k, x) for k in range(len(self.constraints))]
            last = self._last_slopes = x, stacked(blocks).signed_rows(self._rows, self._signs)
        return last[1]

    # The parts of y and of grad_y.

    def own_part(self, y: Vector) -> Vector:
        if self.unconstrained.Y is None:
            return NO_Y
        if self._last_weights is None or self._last_weights[0] is not y:
            self._last_weights = y, y[: self._first]
        return self._last_weights[1]

    def multipliers(self, y: Vector) -> Vector:
        return y[self._first :]

    def with_multipliers(self, y: Vector, multipliers: Any = None) -> Vector:
        rows = np.zeros(self._rows.size)
        if multipliers is not None:
            if len(multipliers) != len(self._sizes):
                raise ValueError(
                    f"multipliers must hold {len(self._sizes)} arrays, one for each constraint"
                )
            parts = [
                as_vector(m, n, "multipliers")
                for m, n in zip(multipliers, self._sizes, strict=True)
            ]
            rows = self._signs * np.concatenate(parts)[self._rows]
            rows = np.where(self._equal, rows, np.maximum(rows, 0.0))
        return np.concatenate([y[: self._first] if y.size else [1.0], rows])

    def multipliers_by_constraint(self, y: Vector) -> list[Vector]:
        ends = np.cumsum(self._sizes)
        signed = np.bincount(self._rows, self._signs * self.multipliers(y), ends[-1])
        return np.split(signed.astype(float), ends[:-1])

    def violations(self, grad_y: Vector) -> Vector:
        excesses = grad_y[self._first :]
        return np.where(self._equal, excesses, np.maximum(excesses, 0.0))

    def row_terms(self, x: Vector) -> Vector:
        return self._slopes(x).row_sizes(x)

    def is_violated(self, state: State, allowed: Vector | float) -> bool:
        terms = self.row_terms(state.x) + np.abs(self._bounds)
        missed = np.abs(self.violations(state.grad_y))
        return bool((missed > np.maximum(allowed, _ROW_ROUNDING * terms)).any())

    def objective(self, state: State, value: float | None = None) -> float:
        first = self._first
        return float(state.y[:first] @ state.grad_y[:first]) + self.penalty_at(state)

    def as_called(self, state: State) -> State:
        x = self.boundaries[0].allowed(state.x)
        return state if x is state.x else State(x, state.y, state.grad_x, state.grad_y)

    # The geometry of the multipliers.

    def row_sizes(self, x: Vector, units: Vector | float = 1.0) -> Vector:
        sizes = self._slopes(x).row_sizes(units)
        known = sizes[sizes > 0]
        if known.size == sizes.size:
            return sizes
        return np.where(sizes > 0, sizes, np.median(known) if known.size else 1.0)

    def geometry_in(self, multiplier_units: Vector) -> Geometry:
        weights = self.unconstrained.Y or Box(1, 1)
        if self._box is None:
            return as_geometry(weights, "y")
        return ProductGeometry(weights, Weighted(self._box, multiplier_units))

    def balanced_geometry(self, state: State, units: Vector | float = 1.0) -> Geometry:
        if np.isscalar(units) and np.array_equal(state.x, self.first_x):
            return self.adversary
        return self._balanced(state.x, self.own_part(state.y), units)

    def _balanced(self, x: Vector, weights: Vector, units: Vector | float) -> Geometry:
        sizes = self.row_sizes(x, units)
        force = _gradient_size(self.unconstrained, x, weights, units)
        return self.geometry_in((force or largest(np.append(sizes, 0.0))) / sizes)


def _gradient_size(oracle: Oracle, x: Vector, y: Vector, units: Vector | float) -> float:
    """The length of grad_x, or of its change for a unit move of y, since losses may cancel."""
    here, Y = units * oracle.grad_x(x, y), oracle.Y
    if Y is None:
        return length(here)
    centre = center_of(Y)
    beside = nearby(Y.domain, centre, extent(Y.domain, centre), np.random.default_rng(0))
    other = 0.5 * (centre + beside)
    distance = math.sqrt(2 * Y.divergence(y, other)) or math.inf
    return max(length(here), length(units * oracle.grad_x(x, other) - here) / distance)
