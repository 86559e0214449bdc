"""Constraints lower <= c(x) <= upper, in any of SciPy's forms or as differentiable functions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from scipy import sparse

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector, as_array, require_finite

from ..engines.arguments import is_bounds
from .shapes import require_same_order
from .source import Function

# Makes a model, with a value and a Jacobian, of a function.
Differentiate = Callable[[Function], Any] | None


@dataclass(frozen=True, eq=False)
class Constraint:
    """c is `matrix` times x, or else `function`, whose derivative is `jacobian`.

    The bounds keep the shapes in which they were given.
    """

    lower: Vector
    upper: Vector
    matrix: Any = None
    function: Function | None = None
    jacobian: Function | None = None

    def sides(self, shape: tuple[int, ...], name: str) -> list[Vector]:
        """The lower and upper bound of each value, if the values come in this `shape`."""
        size = int(np.prod(shape))
        for side in (self.lower, self.upper):
            if side.size not in (1, size):
                raise ValueError(
                    f"{name} has {size} values, but {side.size} bounds; make them match"
                )
            require_same_order(f"a bound of {name}", side.shape, "its value", shape)
        return [np.broadcast_to(side.ravel(), size) for side in (self.lower, self.upper)]

    def _functions(self) -> dict[str, Function]:
        return {name: f for name in ("function", "jacobian") if (f := getattr(self, name))}

    def _with_functions(self, functions: dict[str, Any]) -> Self:
        return replace(self, **functions)


@dataclass(frozen=True)
class _WithArguments:
    function: Function
    arguments: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.arguments)


def _bounds(given: Any, name: str) -> tuple[Vector, Vector]:
    sides = [as_array(getattr(given, side), f"{name}.{side}").copy() for side in ("lb", "ub")]
    lower, upper = (side.ravel() for side in sides)
    if 1 not in (lower.size, upper.size) and lower.size != upper.size:
        raise ValueError(
            f"{name} has {lower.size} entries in lb and {upper.size} in ub; make them match"
        )
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} has lb > ub, or a NaN; write -inf or inf for a missing bound")
    # As in SciPy, the flag means nothing for an equality.
    if np.any(np.ravel(getattr(given, "keep_feasible", False)).astype(bool) & (lower < upper)):
        raise ValueError(
            f"{name} has keep_feasible, but only the set is kept to throughout; leave it out, or "
            "make the constraint part of the set"
        )
    return sides[0], sides[1]


def _matrix(given: Any, name: str, domain: ConvexSet) -> Any:
    if sparse.issparse(given):
        matrix = sparse.csr_array(given, copy=True)
        matrix.data = require_finite(as_array(matrix.data, name), name)
    else:
        matrix = require_finite(as_array(given, name), name).copy()
    if matrix.shape[1] != domain.dim:
        raise ValueError(
            f"{name} has {matrix.shape[1]} columns; it must have {domain.dim}, as x has entries"
        )
    point = domain.to_point(np.random.default_rng(0).standard_normal(domain.dim))
    if np.iscomplexobj(point):
        imaginary = point.imag.ravel()
        if (complex_ := abs(matrix @ imaginary) > 1e-12 * (abs(matrix) @ abs(imaginary))).any():
            raise ValueError(
                f"row {complex_.argmax()} of {name} has a complex value on {domain!r}; make it "
                "symmetric to bound a real part, and bound an imaginary part by a "
                "NonlinearConstraint"
            )
    return matrix


def _of_dict(given: Mapping[str, Any], name: str) -> Any:
    """The older form of SciPy's, as its classes hold it."""
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise TypeError(f'{name} must be a dict with a "type", "eq" or "ineq", a "fun" and a "jac"')
    extra = tuple(given.get("args", ()))
    fun, jac = (
        _WithArguments(f, extra) if extra and callable(f) else f
        for f in (given["fun"], given.get("jac"))
    )
    return SimpleNamespace(fun=fun, jac=jac, lb=0.0, ub=0.0 if kind == "eq" else np.inf)


def _read(given: Any, name: str, domain: ConvexSet, differentiate: Differentiate) -> Constraint:
    if isinstance(given, Constraint):
        return given
    if isinstance(given, Mapping):
        given = _of_dict(given, name)
    if hasattr(given, "A") or is_bounds(given):
        rows = given.A if hasattr(given, "A") else sparse.eye_array(domain.dim)
        return Constraint(*_bounds(given, name), _matrix(rows, f"{name}.A", domain))
    if differentiate and (callable(given) or hasattr(given, "fun")):
        model = differentiate(getattr(given, "fun", given))
        at_most_zero = np.array([-np.inf]), np.zeros(1)
        lower, upper = _bounds(given, name) if hasattr(given, "fun") else at_most_zero
        return Constraint(lower, upper, None, model.value, model.jacobian)
    if not hasattr(given, "fun"):
        raise TypeError(
            f"{name} must be one of SciPy's: a LinearConstraint, a NonlinearConstraint or a dict, "
            f"got {given!r:.60}"
        )
    if not callable(given.jac):
        raise TypeError(
            f"{name} has no Jacobian, and differences could not be certified; give it a function "
            "as jac, or use from_jax or from_torch"
        )
    return Constraint(*_bounds(given, name), None, given.fun, given.jac)


def as_constraints(
    given: Any, domain: ConvexSet, differentiate: Differentiate = None
) -> tuple[Constraint, ...]:
    """One constraint or several on the points of `domain`, checked."""
    is_several = isinstance(given, Iterable) and not isinstance(given, Mapping | str | np.ndarray)
    listed = given if is_several else () if given is None else [given]
    return tuple(
        _read(item, f"constraints[{i}]", domain, differentiate) for i, item in enumerate(listed)
    )
