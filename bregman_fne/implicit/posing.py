"""What a layer is given beside F: sets, penalties and constraints, any of which may depend on θ."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from geometries import Box, ConvexSet, Euclidean, Geometry, Penalty, ProductGeometry, Reals, Rows
from geometries.penalties.blocks import BlockPenalties
from geometries.structures import Bounds
from geometries.toolkit.inputs import Vector
from geometries.toolkit.krylov import LinearMap

from ..problems.constraints import Constraint, as_constraints
from ..problems.players import penalized
from .players import Player

IN_NUMPY = (
    "A function of theta that returns a set, a penalty or constraints gets NumPy arrays, and in a "
    "batch one sample's."
)


def depends_on_theta(given: object) -> bool:
    return callable(given) and not isinstance(given, Penalty | ConvexSet | Geometry)


def _at(given: Any, theta: Any) -> Any:
    if not depends_on_theta(given):
        return given
    try:
        return given(theta)
    except (AttributeError, TypeError) as error:
        error.add_note(IN_NUMPY)
        raise


@dataclass(frozen=True, eq=False)
class GivenPlayer:
    """The argument `name`, x or y, as it was given, with its `penalty`."""

    name: str
    where: Any
    penalty_name: str
    penalty: Any

    @property
    def moves(self) -> bool:
        return depends_on_theta(self.where) or depends_on_theta(self.penalty)

    def of_sample(self, theta: Any) -> tuple[Geometry, Penalty | None]:
        h = _at(self.penalty, theta)
        return penalized(_at(self.where, theta), h, self.name, self.penalty_name), h

    def stacked(self, samples: Sequence[Any]) -> Player:
        """The player of all the `samples`, each of which is its own θ."""
        sign, count = 1.0 if self.name == "x" else -1.0, len(samples)
        pairs = [self.of_sample(theta) for theta in (samples if self.moves else samples[:1])]
        if count == 1:
            return Player(self.name, *pairs[0], sign)
        geometries, penalties = zip(*pairs * (count // len(pairs)), strict=True)
        if len({g.domain.dim for g in geometries}) > 1:
            raise ValueError(f"{self.name} must give every sample a set of the same dimension")
        geometry = _side_by_side(geometries)
        if penalties[0] is None:
            return Player(self.name, geometry, None, sign)
        shared = None if self.moves else penalties[0].on_rows(geometry)
        return Player(self.name, geometry, shared or BlockPenalties(penalties, geometries), sign)


def _side_by_side(geometries: Sequence[Geometry]) -> Geometry:
    """Their product, in the form that needs no loop if there is one."""
    first = geometries[0]
    is_plain = all(g.is_euclidean for g in geometries)
    if all(g is first or (is_plain and g.domain is first.domain) for g in geometries):
        return Rows(first, len(geometries))
    boxes = [s for g in geometries if isinstance(s := g.domain.structure(), Bounds)]
    if is_plain and len(boxes) == len(geometries):
        return Euclidean(
            Box(
                *(
                    np.concatenate(side)
                    for side in zip(*((b.low, b.high) for b in boxes), strict=True)
                )
            )
        )
    return ProductGeometry(*geometries)


class Sides(Penalty):
    """The support function of the box between `lower` and `upper`.

    As the penalty of multipliers m, it makes the largest <m, c> - h(m) zero if c lies in that box,
    and infinite otherwise. Its prox is what a projection on the box removes.
    """

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper

    def value(self, z: Vector) -> float:
        return float(z @ np.where(z > 0, self.upper, np.where(z < 0, self.lower, 0.0)))

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return theta - np.clip(theta, step * self.lower, step * self.upper)

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap:
        moves = (theta <= step * self.lower) | (theta >= step * self.upper)
        return lambda v: moves * v


@dataclass(frozen=True)
class LinearRows:
    """All samples' linear constraints, lower <= matrix @ x <= upper, with a row of sides each."""

    matrix: Any
    lower: Vector
    upper: Vector


class GivenConstraints:
    """The argument `constraints`, sorted into `functions` c(x, θ) and linear ones."""

    def __init__(self, given: Any) -> None:
        is_several = isinstance(given, Iterable) and not isinstance(
            given, Mapping | str | np.ndarray
        )
        self.functions: list[Callable[..., Any]] = []
        self._sides: list[Any] = []
        self._linear: list[Any] = []
        for item in given if is_several else () if given is None else [given]:
            if isinstance(item, Mapping):
                is_equation = str(item.get("type")).lower() == "eq"
                item = SimpleNamespace(
                    fun=item.get("fun"), lb=0.0, ub=0.0 if is_equation else np.inf
                )
            elif callable(item) and _takes(item, 2) and not _takes(item, 1):
                item = SimpleNamespace(fun=item, lb=-np.inf, ub=0.0)
            if not hasattr(item, "fun"):
                self._linear.append(item)
                continue
            if not callable(item.fun):
                raise TypeError(f"a constraint's fun must be a function, got {item.fun!r:.60}")
            self.functions.append(item.fun if _takes(item.fun, 2) else _without_theta(item.fun))
            self._sides.append(item)
        self.moves = any(map(depends_on_theta, self._linear))

    def sides(self, shapes: Sequence[tuple[int, ...]]) -> list[Vector]:
        """The lower and the upper bounds of the `functions`, whose values have these `shapes`."""
        pairs = [
            Constraint(np.asarray(c.lb, float), np.asarray(c.ub, float)).sides(
                shape, "a constraint"
            )
            for c, shape in zip(self._sides, shapes, strict=True)
        ]
        return [np.concatenate([np.zeros(0), *(pair[k] for pair in pairs)]) for k in (0, 1)]

    def linear(self, samples: Sequence[Any], domain: ConvexSet) -> LinearRows | None:
        """`domain` is that of one sample's x."""
        if not self._linear:
            return None
        rows = [self._rows(theta, domain) for theta in (samples if self.moves else samples[:1])]
        matrices, lowers, uppers = zip(*rows * (len(samples) // len(rows)), strict=True)
        return LinearRows(
            sparse.csr_array(sparse.block_diag(matrices)), np.array(lowers), np.array(uppers)
        )

    def _rows(self, theta: Any, domain: ConvexSet) -> tuple[Any, Vector, Vector]:
        found: list[Constraint] = []
        for item in self._linear:
            made = _at(item, theta)
            parts = made if isinstance(made, list | tuple) else [made]
            if not all(
                hasattr(part, "A") or (hasattr(part, "lb") and not hasattr(part, "fun"))
                for part in parts
            ):
                raise TypeError(
                    "constraints must hold SciPy's constraints, functions c(x, theta) that are to "
                    "be at most zero, or functions of theta alone that return a LinearConstraint; "
                    f"got {made!r:.60}"
                )
            found += as_constraints(parts, domain)
        sides = [c.sides((c.matrix.shape[0],), "a constraint") for c in found]
        lower, upper = map(np.concatenate, zip(*sides, strict=True))
        return sparse.vstack([sparse.csr_array(c.matrix) for c in found]), lower, upper


def multipliers_for(lower: Vector, upper: Vector) -> Player:
    """The player that holds the constraints' multipliers, signed as in a `Result`."""
    return Player(
        "the constraints", Euclidean(Reals(lower.size)), Sides(lower.ravel(), upper.ravel()), -1.0
    )


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    return True


def _without_theta(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, theta: function(x)
