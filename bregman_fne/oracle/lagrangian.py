"""A problem with constraints, as the worst case over its multipliers."""

import math
from typing import Any

import numpy as np

from geometries import Box, Geometry, ProductGeometry
from geometries.toolkit.inputs import Vector, as_array, as_vector, require_finite
from geometries.toolkit.numerics import EPS, largest, length
from geometries.toolkit.sampling import extent, nearby, size_of

from ..engines.arguments import center_of
from ..problems.constraints import Constraint
from ..problems.forms import Form
from ..problems.jacobian import Jacobian, as_matrix, stacked
from .base import NOBODY, Oracle, State
from .multipliers import OnFirstBlock, Weighted

# A constraint's gradient may all but vanish, so its size is taken to fall by this factor at most.
_FADING = 0.3


class Lagrangian(Oracle):
    """F + <multipliers, excesses>, where the excesses are c - upper and lower - c.

    Its y is that of `objective`, or a weight fixed at 1, followed by a multiplier for each equality
    and for each finite side of an inequality. Every call goes through `objective`'s door.
    """

    linear_in_y = value_is_free = has_constraints = True

    def __init__(
        self, objective: Oracle, constraints: tuple[Constraint, ...], x: Vector, y: Vector
    ) -> None:
        own = objective.Y
        super().__init__(objective.X, None, objective.x_form, True, None, objective.penalties)
        self.objective, self.constraints, self.source = objective, constraints, objective.source
        objective.call_through(self)
        self.has_jacobian = own is None or objective.has_jacobian
        self._lead = 1 if own is None else own.domain.dim
        self._kept: dict[str, tuple[Vector, Any]] = {}
        self._forms = [Form(self._values(k, x).shape or (1,)) for k in range(len(constraints))]
        self._sizes = [math.prod(form.shape) for form in self._forms]
        sides = (
            c.sides(self._forms[k].shape, f"constraints[{k}]") for k, c in enumerate(constraints)
        )
        lower, upper = map(np.concatenate, zip(*sides, strict=True))
        equal = lower == upper
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & ~equal)
        self._rows = np.concatenate([above, below])
        self._signs = np.repeat([1.0, -1.0], [above.size, below.size])
        self._bounds, self._equal = np.concatenate([upper[above], lower[below]]), equal[self._rows]
        self._box = Box(np.where(self._equal, -np.inf, 0.0), None) if self._rows.size else None
        self._sized_by = self._row_sizes(x)
        self.Y, self._start = self._balanced(x, y, 1.0), x
        self.boundaries, self.y_form = objective.boundaries, Form((self.Y.domain.dim,))
        if own and objective.penalties[1]:
            self.penalties = objective.penalties[0], OnFirstBlock(objective.penalties[1], own)

    def _row_sizes(self, x: Vector, units: Vector | float = 1.0) -> Vector:
        sizes = self._slopes(x).row_sizes(units)
        return np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)

    def _geometry(self, units: Vector) -> Geometry:
        own = self.objective.Y or Box(1, 1)
        return ProductGeometry(own, *([Weighted(self._box, units)] if self._box else []))

    def _balanced(self, x: Vector, y: Vector, units: Vector | float) -> Geometry:
        sizes = self._row_sizes(x, units)
        pull = _pull(self.objective, x, y, units) or largest(np.append(sizes, 0.0))
        return self._geometry(pull / sizes)

    def balanced(self, x: Vector, y: Vector, units: Vector | float = 1.0) -> Geometry | None:
        unmoved = np.isscalar(units) and np.array_equal(x, self._start)
        return self.Y if unmoved else self._balanced(x, self._own_y(y), units)

    def stiffened(self, x: Vector, stiffness: float) -> Geometry:
        self._sized_by = np.maximum(self._row_sizes(x), _FADING * self._sized_by)
        return self._geometry(math.sqrt(stiffness) / self._sized_by)

    def _values(self, k: int, x: Vector) -> Vector:
        """Those of one constraint, in the shape that it gives them."""
        c, name = self.constraints[k], f"constraints[{k}].fun"
        if c.function is None:
            return as_vector(c.matrix @ x, None, name)
        label = f"the result of {name}"
        return self._ask(
            name,
            c.function,
            lambda raw: require_finite(as_array(raw, label), label).copy(),
            x,
            NOBODY,
        )

    def _derivative(self, k: int, x: Vector) -> Jacobian:
        c, name = self.constraints[k], f"constraints[{k}].jac"
        if c.jacobian is None:
            return Jacobian(c.matrix)

        def read(raw: Any) -> Jacobian:
            matrix = as_matrix(raw, self._forms[k], self.x_form)
            return Jacobian.read(matrix, self._sizes[k], self.x_form.shape, name).explicit()

        return self._ask(name, c.jacobian, read, x, NOBODY)

    def _slopes(self, x: Vector) -> Jacobian:
        """The Jacobian of the excesses."""
        kept = self._kept.get("slopes")
        if kept is None or (kept[0] is not x and any(c.jacobian for c in self.constraints)):
            blocks = [self._derivative(k, x) for k in range(len(self.constraints))]
            kept = self._kept["slopes"] = x, stacked(blocks).signed_rows(self._rows, self._signs)
        slopes: Jacobian = kept[1]
        return slopes

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        own = self.objective
        losses = [own.value(x, NOBODY)] if own.Y is None else own.grad_y(x, y[: self._lead])
        values = np.concatenate(
            [
                as_vector(self._values(k, x).ravel(), size, f"the result of constraints[{k}].fun")
                for k, size in enumerate(self._sizes)
            ]
        )
        excesses = self._signs * (values[self._rows] - self._bounds)
        # A side without a multiplier counts as no farther than a step could matter, or one at
        # 1e20 would drown the others in every norm. No measure depends on that.
        far = -1e3 * (np.abs(values[self._rows]) + self._sized_by * size_of(x))
        idle = (y[self._lead :] == 0) & ~self._equal
        return np.concatenate([losses, np.where(idle, np.maximum(excesses, far), excesses)])

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        return self.objective.grad_x(x, self._own_y(y)) + self.pull(x, y[self._lead :])

    def _own_y(self, y: Vector) -> Vector:
        """The objective's part of `y`, as the same array for the same `y`."""
        if self.objective.Y is None:
            return NOBODY
        if (kept := self._kept.get("y")) is None or kept[0] is not y:
            kept = self._kept["y"] = y, y[: self._lead]
        own: Vector = kept[1]
        return own

    def pull(self, x: Vector, multipliers: Vector) -> Vector:
        """The gradient of <multipliers, excesses>."""
        return self._slopes(x).pull(multipliers)

    def value(self, x: Vector, y: Vector) -> float:
        return float(y @ self._grad_y(x, y))

    def known_value(self, state: State) -> float:
        return float(state.y @ state.grad_y)

    def jacobian(self, x: Vector) -> Jacobian:
        own = self.objective
        top = Jacobian(own.gradient(x)[None]) if own.Y is None else own.jacobian(x).explicit()
        return stacked([top, self._slopes(x)])

    def excesses(self, grad_y: Vector) -> Vector:
        """How far each row is violated, signed for an equality; `grad_y` holds the losses."""
        excesses = grad_y[self._lead :]
        return np.where(self._equal, excesses, np.maximum(excesses, 0.0))

    def misses(self, x: Vector, grad_y: Vector, allowed: float) -> bool:
        """Whether a row is violated by more than `allowed`, and than its own terms' rounding."""
        terms = self._slopes(x).row_sizes(x) + np.abs(self._bounds)
        return bool((np.abs(self.excesses(grad_y)) > np.maximum(allowed, 1e-10 * terms)).any())

    def multiplier_size(self, y: Vector) -> float:
        return length(y[self._lead :])

    def cancellation(self, state: State) -> float:
        """How many times the multipliers' separate pulls on x exceed their sum."""
        multipliers = state.y[self._lead :]
        if not multipliers.any():
            return 1.0
        terms = length(multipliers * self._row_sizes(state.x))
        return terms / (length(self.pull(state.x, multipliers)) or EPS * terms)

    def with_multipliers(self, y: Vector, multipliers: Any = None) -> Vector:
        """The objective's part of `y`, followed by `Result.multipliers`, or else by zeros."""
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
        return np.concatenate([y[: self._lead] if y.size else [1.0], rows])

    def as_called(self, state: State) -> State:
        x = self.boundaries[0].allowed(state.x)
        return state if x is state.x else State(x, state.y, state.grad_x, state.grad_y)

    def restore(self, state: State) -> tuple[Any, Any]:
        return self.objective.restore(State(state.x, state.y[: self._lead], NOBODY, NOBODY))

    def report(self, state: State, value: float | None) -> dict[str, Any]:
        lead, ends = self._lead, np.cumsum(self._sizes)
        signed = np.bincount(self._rows, self._signs * state.y[lead:], ends[-1]).astype(float)
        return {
            "fun": float(state.y[:lead] @ state.grad_y[:lead]) + self.penalty_at(state),
            "multipliers": np.split(signed, ends[:-1]),
            "violation": largest(np.append(self.excesses(state.grad_y), 0.0)),
        }


def _pull(objective: Oracle, x: Vector, y: Vector, units: Vector | float) -> float:
    """The size of the gradient, or of its change for a unit move of y: pieces may cancel."""
    here, Y = units * objective.grad_x(x, y), objective.Y
    if Y is None:
        return length(here)
    rng, center = np.random.default_rng(0), center_of(Y)
    other = 0.5 * (center + nearby(Y.domain, center, extent(Y.domain, center), rng))
    distance = math.sqrt(2 * Y.divergence(y, other)) or math.inf
    return max(length(here), length(units * objective.grad_x(x, other) - here) / distance)
