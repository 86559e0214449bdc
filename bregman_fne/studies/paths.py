"""Solutions along a list of radii or of penalty weights."""

import inspect
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import L1, Ball, GroupL1, L1Ball, LpBall, Penalty, SortedL1
from geometries.penalties.base import Sum
from geometries.toolkit.inputs import Vector, as_vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import size_of

from ..engines.composite import Composite
from ..oracle.connect import as_problem
from ..plotting.runs import axes
from ..problems.deferred import changed
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.source import posed_on, source_of
from ..result import Record, Result
from ..searches import find_method
from ..solve import solve, with_constants_for


@dataclass(frozen=True, eq=False)
class Path:
    """The solutions of one problem as a parameter varies, which `path` returns.

    Attributes
    ----------
    parameter
        "radius" or "weight".
    values
        The values that the parameter took.
    results
        The `Result` for each value.

    Examples
    --------
    >>> from bregman_fne.studies import least_squares
    >>> path(least_squares(np.eye(2), [3, 1], 1), radii=[1, 3]).coefficients.round(4)
    array([[1. , 0. ],
           [2.5, 0.5]])
    """

    parameter: str
    values: Vector
    results: list[Result]
    # The variables of each solution end to end, if the solutions are trees.
    _variables: list[Vector] | None = None

    @property
    def coefficients(self) -> Vector:
        """The solutions as the rows of an array. Of a tree, the variables lie end to end."""
        return np.array(self._variables or [np.ravel(result.x) for result in self.results])

    def plot(self, ax: Any = None) -> Any:
        """Plot each coefficient that is ever nonzero against the parameter; return the axes."""
        ax, rows, order = axes(ax), self.coefficients, np.argsort(self.values)
        ax.plot(self.values[order], rows[order][:, rows.any(axis=0)], linewidth=1)
        low, middle, high = np.quantile(self.values, [0, 0.5, 1])
        wide = 0 < 30 * low < high and middle < 0.3 * high
        ax.set(xlabel=self.parameter, ylabel="coefficient", xscale="log" if wide else "linear")
        return ax

    def __repr__(self) -> str:
        lines = [f"{self.parameter:>10}  nonzeros     calls  status            value  method"]
        for value, row, r in zip(self.values, self.coefficients, self.results, strict=True):
            counts = f"{value:10.4g}  {np.count_nonzero(row):8}  {r.calls:8,}"
            fun = "-" if r.fun is None else f"{r.fun:.6g}"
            lines.append(f"{counts}  {r.status:10}  {fun:>11}  {r.method}")
        return "\n".join(lines)


def _with_radius(problem: MinMax | Minimization, radius: float) -> MinMax | Minimization:
    domain = problem.x.domain
    if not isinstance(domain, Ball | L1Ball | LpBall):
        raise ValueError(
            f"radii need x on a Ball, an L1Ball or an LpBall, not {domain!r}; try weights="
        )
    ball = _rebuilt(domain, domain.dim, radius=radius)
    return changed(problem, x=_rebuilt(problem.x, ball))


def _rebuilt(old: Any, first: object, **changes: object) -> Any:
    """One of the same class, from this `first` argument. The others are its attributes."""
    names = list(inspect.signature(type(old).__init__).parameters)[2:]
    kept = {name: getattr(old, name) for name in names if hasattr(old, name)}
    return type(old)(first, **kept | changes)


def _times(weight: float, penalty: Penalty) -> Penalty:
    if isinstance(penalty, Sum):
        return Sum([_times(weight, part) for part in penalty.parts])
    if not isinstance(penalty, L1 | GroupL1 | SortedL1):
        raise ValueError(
            f"weights need an L1, a GroupL1, a SortedL1 or a sum of those on x, not {penalty!r}; "
            "call solve in a loop, with the last result as x0"
        )
    new: Penalty = _rebuilt(penalty, weight * penalty.weight)
    new.point_shape = penalty.point_shape  # type: ignore[attr-defined]
    return new


def _with_weight(problem: MinMax | Minimization, weight: float) -> MinMax | Minimization:
    name = "penalty" if isinstance(problem, Minimization) else "penalty_x"
    changes: Any = {name: _times(weight, getattr(problem, name) or L1(1))}
    return changed(problem, **changes)


def _least_weight(problem: MinMax | Minimization, arguments: dict[str, Any]) -> float:
    """The least weight at which every penalised entry is zero."""
    seen: list[Record] = []

    def region(weight: float) -> Composite:
        posed = _with_weight(problem, weight)
        own = posed.penalty if isinstance(posed, Minimization) else posed.penalty_x
        return Composite(problem.x.domain, own)

    def note(record: Record, stop: bool) -> bool:
        seen[:] = [record]
        return stop

    def last(weight: float, stop: bool) -> tuple[Vector, Vector]:
        posed = _with_weight(problem, weight)
        watched: dict[str, Any] = arguments | {"callback": partial(note, stop=stop)}
        solve(posed, **watched)
        return _flat(posed, seen[0].x), seen[0].grad_x

    # The other entries, and y, first settle under a weight that leaves no doubt.
    unit = region(1.0)
    if not isinstance(unit.penalty, L1 | GroupL1 | SortedL1):
        raise ValueError("a sum of penalties has no default weights; give path weights=")
    lightest = unit.penalty.weight.min(where=unit.penalty.weight > 0, initial=np.inf)
    high = 1e8 * (length(last(1.0, True)[1]) or 1.0) / lightest
    x, gradient = last(high, False)
    low, size = 1e-40 * high, 1e-6 * size_of(x) / (length(gradient) or 1.0)
    if unit.value(x) or not unit.value(region(low).prox_gradient_point(x, gradient, size)):
        raise ValueError("no least weight gives zero on this problem; give path weights= or radii=")
    while high > (1 + 1e-12) * low:
        middle = math.sqrt(low) * math.sqrt(high)
        wakes = unit.value(region(middle).prox_gradient_point(x, gradient, size))
        low, high = (middle, high) if wakes else (low, middle)
    return float(high)


def _flat(problem: MinMax | Minimization, x: Any) -> Vector:
    return np.ravel(source_of(problem).for_run(problem.x.domain, x, "x")[2])


def path(
    problem: MinMax | Minimization,
    *,
    radii: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    **arguments: Any,
) -> Path:
    """Solve `problem` for each radius or weight in turn, starting each run where the last ended.

    Parameters
    ----------
    radii
        For x's `Ball` or `L1Ball`.
    weights
        Factors that multiply x's penalty, or `L1(1)` if it has none. It may be an `L1`, a
        `GroupL1`, a `SortedL1` or a sum of those. With neither list, 100 weights fall evenly in
        logarithms from the least that gives zero to a hundredth of it.
    **arguments
        Passed to `solve`. An order that begins with the sparsest solution is the quickest.

    Returns
    -------
    Path
        A result for each radius or weight.

    Examples
    --------
    >>> from bregman_fne.studies import least_squares
    >>> path(least_squares(np.eye(2), [3, 1], 1), radii=[1, 3]).coefficients.round(4)
    array([[1. , 0. ],
           [2.5, 0.5]])
    """
    problem = as_problem(problem)
    if radii is not None and weights is not None:
        raise TypeError("path takes either radii= or weights=; give exactly one, or neither")
    if radii is None and weights is None:
        weights = _least_weight(problem, arguments) * np.geomspace(1, 0.01, 100)
    name = "radii" if weights is None else "weights"
    values = as_vector(radii if weights is None else weights, None, name).copy()
    if not values.size or values.min() < 0:
        raise ValueError(f"{name} must hold at least one number, and none below zero")
    method = find_method(problem, arguments.get("method", "auto"))
    problem = with_constants_for(problem, method, arguments.get("criterion", "nash"))
    problem = posed_on(source_of(problem).for_series(), problem)
    problems = [(_with_radius if weights is None else _with_weight)(problem, v) for v in values]
    variables: list[Vector] = []
    found = Path("radius" if weights is None else "weight", values, [], variables)
    for posed in problems:
        try:
            found.results.append(result := solve(posed, **arguments))
        except BaseException as error:
            done = replace(found, values=values[: len(found.results)])
            error.partial_result = done  # type: ignore[attr-defined]
            raise
        variables.append(_flat(posed, result.x))
        arguments |= {"x0": result, "y0": None}
    return found
