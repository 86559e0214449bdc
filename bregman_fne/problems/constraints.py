"""Constraints lower <= c(x) <= upper, from SciPy's classes or from differentiable functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from geometries.toolkit.inputs import Vector, as_array, require_finite

from .source import Function


@dataclass(frozen=True, eq=False)
class Constraint:
    """c is `matrix` times x, or else `function`, whose derivative is `jacobian`."""

    lower: Vector
    upper: Vector
    matrix: Any = None
    function: Function | None = None
    jacobian: Function | None = None

    def _functions(self) -> dict[str, Function]:
        return {name: f for name in ("function", "jacobian") if (f := getattr(self, name))}

    def _with_functions(self, functions: dict[str, Any]) -> Self:
        return replace(self, **functions)


def _bounds(given: Any, name: str) -> tuple[Vector, Vector]:
    lower, upper = (
        as_array(getattr(given, side), f"{name}.{side}").ravel() for side in ("lb", "ub")
    )
    if 1 not in (lower.size, upper.size) and lower.size != upper.size:
        raise ValueError(
            f"{name} has {lower.size} entries in lb and {upper.size} in ub; make them match"
        )
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} has lb > ub, or a NaN; write -inf or inf for a missing bound")
    if np.any(getattr(given, "keep_feasible", False)):
        raise ValueError(
            f"{name} has keep_feasible, but only the set is kept to throughout; leave it out, or "
            "make the constraint part of the set"
        )
    return lower.copy(), upper.copy()


def _read(
    given: Any, name: str, dim: int, differentiate: Callable[[Function], Any] | None
) -> Constraint:
    if isinstance(given, Constraint):
        return given
    if hasattr(given, "A"):
        if sparse.issparse(given.A):
            matrix = sparse.csr_array(given.A, copy=True)
            matrix.data = require_finite(as_array(matrix.data, f"{name}.A"), f"{name}.A")
        else:
            matrix = require_finite(as_array(given.A, f"{name}.A"), f"{name}.A").copy()
        if matrix.shape[1] != dim:
            raise ValueError(
                f"{name}.A has {matrix.shape[1]} columns; it must have {dim}, as x has entries"
            )
        return Constraint(*_bounds(given, name), matrix)
    if differentiate and (callable(given) or hasattr(given, "fun")):
        model = differentiate(getattr(given, "fun", given))
        at_most_zero = np.array([-np.inf]), np.zeros(1)
        lower, upper = _bounds(given, name) if hasattr(given, "fun") else at_most_zero
        return Constraint(lower, upper, None, model.value, model.jacobian)
    if not hasattr(given, "fun"):
        raise TypeError(
            f"{name} must be a scipy.optimize.LinearConstraint or NonlinearConstraint, got "
            f"{given!r:.60}; plain bounds go in a Box"
        )
    if not callable(given.jac):
        raise TypeError(
            f"{name} has no Jacobian, and differences could not be certified; give "
            "NonlinearConstraint a function as jac=, or use from_jax or from_torch"
        )
    return Constraint(*_bounds(given, name), None, given.fun, given.jac)


def as_constraints(
    given: Any, dim: int, differentiate: Callable[[Function], Any] | None = None
) -> tuple[Constraint, ...]:
    """One constraint or several, checked. `differentiate` makes a model of a function."""
    listed = given if isinstance(given, list | tuple) else () if given is None else [given]
    return tuple(
        _read(item, f"constraints[{i}]", dim, differentiate) for i, item in enumerate(listed)
    )
