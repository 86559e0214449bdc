"""`worst_case_rate`: trace a method, solve its program, and check the instance that results."""

import inspect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries import Reals
from geometries.toolkit.inputs import as_count, as_positive

from ...measures import strong_measure, weak_measure
from ...methods.adapter import OwnMethod
from ...methods.catalogue import Method, methods_for
from ...problems.min_max import MinMax
from ...problems.minimization import Minimization
from ...problems.variational import VariationalInequality
from ...searches import find_method
from ...studies.experiments import experiment
from ...studies.instances import Instance
from .posed import Posed
from .tracing import Traced

# The measures of each class. The first is its default.
_MEASURES = {
    "convex": ("excess", "distance", "strong", "weak"),
    "strongly-convex": ("excess", "distance", "strong", "weak"),
    "nonconvex": ("strong", "weak"),
    "relatively-smooth": ("excess",),
    "monotone": ("gap", "distance", "strong", "weak"),
}
_DEFAULT_MODULUS = 0.1
# An instance attains the value if a run on it comes this close.
_ATTAINED = 1e-3
_NO_INSTANCE = {
    "relatively-smooth": "The worst case is a limit of geometries that are not differentiable, so "
    "no instance is rebuilt.",
    "monotone": "The conditions on a monotone Lipschitz field are only necessary, so this is an "
    "upper bound, and no instance is rebuilt.",
}
_RELAXED = (
    "On a set, the bound on a nonconvex function's least value is only necessary, so this is an "
    "upper bound, and no instance is rebuilt."
)


@dataclass(frozen=True, eq=False)
class WorstCase:
    """What `worst_case_rate` finds.

    Attributes
    ----------
    value, measure
        The worst case, and what it measures.
    instance
        A problem on which `experiment` attains it, from the default start; or None.
    note
        Why there is no instance, and whether the value is then only an upper bound.

    Examples
    --------
    >>> worst_case_rate("mirror-descent", 2, step=1).measure
    'excess'
    """

    value: float
    measure: str
    instance: Instance | None
    note: str = ""

    def __repr__(self) -> str:
        return f"The worst {self.measure} is {self.value:.6g}. {self.note}".strip()


def worst_case_rate(
    method: str | OwnMethod,
    iterations: int,
    over: str = "convex",
    constrained: bool = False,
    *,
    measure: str | None = None,
    modulus: float | None = None,
    **options: Any,
) -> WorstCase:
    """The exact worst case of a method over a class of problems, in every dimension.

    The generator that `experiment` would run is traced, and its worst case is a semidefinite
    program. L is 1. The start is within a distance 1 of a solution; or within a divergence 1, if f
    is relatively smooth; or has an excess of at most 1, if f is nonconvex.

    Parameters
    ----------
    method
        A generator, or the name of a method with fixed steps. It must be linear in the answers.
    iterations
        The number of points that it yields.
    over
        "convex", "strongly-convex", "nonconvex", "relatively-smooth" or "monotone". The last is for
        fields, and takes methods of one player or of two.
    constrained
        Whether the worst case is also over all convex sets that hold the start. If the method
        asks for vertices, as Frank-Wolfe does, their diameter is at most 1.
    measure
        The last point's "excess" or "distance" to the solution, or the least "strong" or "weak"
        measure, the start's included. For a field, "gap" is the largest <field(u), x - u> over the
        feasible u within 1 of the start. The default is "excess", or else "strong" or "gap".
    modulus
        That of strong convexity, below 1. By default it is 0.1.
    **options
        For the method.

    Returns
    -------
    WorstCase
        Its `value` is right to about five digits.

    Raises
    ------
    ValueError
        If the method is not linear, the worst case is unbounded, or the program too large.
    RuntimeError
        If the program could not be solved accurately.

    References
    ----------
    Y. Drori and M. Teboulle, "Performance of first-order methods for smooth convex minimization: a
    novel approach", arXiv:1206.3209.

    Examples
    --------
    >>> round(1 / worst_case_rate("mirror-descent", 3, step=1).value, 3)  # 4 N + 2
    14.0
    """
    if over not in _MEASURES:
        raise ValueError(f"over must be one of {', '.join(map(repr, _MEASURES))}, got {over!r}")
    if (measure := measure or _MEASURES[over][0]) not in _MEASURES[over]:
        known = ", ".join(map(repr, _MEASURES[over]))
        raise ValueError(f"with over={over!r}, measure must be one of {known}, got {measure!r}")
    count, least = as_count(iterations, "iterations"), _least_curvature(over, modulus)
    if method == "bregman-gradient" and (L := options.get("relative_smoothness", 1.0)) >= 1:
        # It tests its constant, and within these classes that test never fails.
        options.pop("relative_smoothness", None)
        method, options = "mirror-descent", options | {"step": 1 / L}
    chosen, players = _chosen(method, over, options)
    is_bregman = over == "relatively-smooth"
    symbols = Traced(chosen, options, count, players, bool(constrained), is_bregman).symbols()
    posed = Posed(symbols, over, measure, least)
    found = posed.solved()
    value = found.value if measure in ("excess", "gap") else math.sqrt(found.value)
    note = _RELAXED if over == "nonconvex" and constrained else _NO_INSTANCE.get(over, "")
    if note or posed.depends_on_origin:
        note = note or "The method depends on the origin, so no instance is rebuilt."
        return WorstCase(value, measure, None, note)
    instance = posed.instance(found)
    reached = _measured(instance, method, count, measure, options)
    if abs(reached - value) <= _ATTAINED * abs(value):
        return WorstCase(value, measure, instance)
    note = f"No instance is given: the one rebuilt from the program's solution gave {reached:.6g}."
    return WorstCase(value, measure, None, note)


def _least_curvature(over: str, modulus: float | None) -> float:
    if over != "strongly-convex":
        if modulus is not None:
            raise TypeError('modulus needs over="strongly-convex"')
        return -1.0 if over == "nonconvex" else 0.0
    least = _DEFAULT_MODULUS if modulus is None else as_positive(modulus, "modulus")
    if least >= 1:
        raise ValueError(f"modulus must be below L, which is 1, got {least:g}")
    return least


def _chosen(method: str | OwnMethod, over: str, options: dict[str, Any]) -> tuple[Method, int]:
    """The method, and its number of players. With equal steps, two are as one."""
    one = Reals(1)
    alone = VariationalInequality(abs, one) if over == "monotone" else Minimization(None, abs, one)
    if callable(method):
        needed = [p for p in inspect.signature(method).parameters.values() if p.default is p.empty]
        named = [p for p in needed if p.name not in options and p.kind is p.POSITIONAL_OR_KEYWORD]
        has_y = len(named) > 2
        if has_y and over != "monotone":
            raise ValueError('a method of two players needs over="monotone"')
    else:
        is_uneven = np.ptp(options.get("steps") or 0) > 0
        has_y = over == "monotone" and (is_uneven or method not in methods_for(alone))
    chosen = find_method(MinMax(max, max, x=one, y=one) if has_y else alone, method)
    if not isinstance(chosen, Method):
        raise ValueError(f"method {method!r} chooses among several algorithms; name one")
    return chosen, 1 + has_y


def _measured(
    instance: Instance, method: str | OwnMethod, count: int, measure: str, options: dict[str, Any]
) -> float:
    """What a real run on the instance gives."""
    problem = instance.problem
    assert isinstance(problem, Minimization) and problem.value is not None
    study = experiment(
        instance, method=method, iterations=count, measures=False, keep_points=True, **options
    )
    points = study[0].trace.get("x", ())
    if len(points) <= count:
        return math.nan
    if measure == "excess":
        return float(problem.value(points[-1])[0])
    if measure == "distance":
        return float(np.linalg.norm(points[-1] - instance.x))
    of_point = strong_measure if measure == "strong" else weak_measure
    inside = filter(problem.x.domain.contains, points)
    return min(of_point(problem.x, x, problem.value(x)[1]) for x in inside)
