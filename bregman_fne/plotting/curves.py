"""The numbers that a convergence plot shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

COSTS = {
    "calls": "oracle calls",
    "own_calls": "oracle calls of the method",
    "passes": "passes over the data",
    "time": "seconds",
    "iteration": "iterations",
}
_NAMES = {
    "residual": "residual",
    "weak": "weak measure",
    "gap": "gap",
    "bregman": "Bregman measure",
    "value": "objective",
    "moreau": "norm of the Moreau envelope's gradient",
}
_NO_METRICS = {*COSTS, "feasible", "source", "bound", "x", "y"}
# An exact zero has no place on a logarithmic axis, and is drawn at this fraction of the top.
_FLOOR = 1e-16
# A slope is fitted at this many costs, which are evenly spaced in their logarithms.
_FITTED_POINTS = 50
# A rate is linear if the slope is below this, and its second half is so many times its first.
_STEEP, _STEEPENING = -1.0, 2.0


@dataclass(frozen=True)
class View:
    """What a plot shows: the metric `show` against a cost, as for `Study.plot`."""

    against: str = "calls"
    show: str = "residual"
    least: bool | None = None
    average: bool = False
    optimum: float | None = None

    @property
    def column(self) -> str:
        return self.show + "_average" * self.average


class Reference(NamedTuple):
    """The `value` from which an excess is measured, and the excess below which it says nothing."""

    value: float
    accuracy: float = 0.0
    is_optimum: bool = False


@dataclass(frozen=True, eq=False)
class Curve:
    """`heights` against `costs`, with the `label` of that axis.

    Attributes
    ----------
    has_failed
        Whether the run had a tolerance to meet or a budget to use, and ended before that.
    band, bound
        The quartiles, if it stands for several runs; and the theorem's bound, if there is one.
    """

    costs: Any
    heights: Any
    has_failed: bool
    label: str
    band: Any = None
    bound: Any = None


def name_of(column: str) -> str:
    return _NAMES.get(column, column)


def require_known(against: str, show: str = "residual", results: Sequence[Any] = ()) -> None:
    own = [name for r in results if r.is_experiment for name in r.trace if name not in _NO_METRICS]
    metrics = dict.fromkeys([*_NAMES, "excess", *(n for n in own if not n.endswith("_average"))])
    if show == "bound" and show not in metrics:
        raise ValueError(
            'show="bound" needs an experiment whose method has a bound on this problem; the '
            "manual's page on experiments lists what each bound needs"
        )
    for name, given, known in (("against", against, COSTS), ("show", show, metrics)):
        if given not in known:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}, got {given!r}")
    if against == "passes" and any(r.passes is None for r in results if r.trace):
        raise ValueError('against="passes" needs a problem that was given data=')
    if against == "iteration" and not all(r.is_experiment for r in results if r.trace):
        raise ValueError('against="iteration" needs an experiment, since solve skips points')


def reference_of(results: Sequence[Any], optimum: float | None) -> Reference:
    """The `optimum`; or else the least final value, among the runs that converged if any did."""
    if optimum is not None:
        return Reference(optimum, is_optimum=True)
    valued = [result for result in results if result.fun is not None]
    if not valued:
        return Reference(0.0)
    best = min(valued, key=lambda result: (not result.success, result.fun))
    values = [value for value in best.trace.get("value", ()) if not math.isnan(value)]
    if best.success or not values:
        return Reference(best.fun)
    # A run that is still going may yet gain as much again as it did in its second half.
    return Reference(best.fun, abs(values[len(values) // 2] - best.fun))


def curve_of(result: Any, view: View, reference: Reference) -> Curve:
    trace, show = result.trace, view.show
    has_own_excess = view.column in trace and view.optimum is None
    column = view.column if has_own_excess else view.column.replace("excess", "value")
    if column not in trace or (np.isnan(trace[column]).all() and not result.is_experiment):
        raise ValueError(_what_is_missing(view, result))
    costs = trace[view.against if view.against in trace else "calls"]
    heights, label = trace[column], name_of(show)
    has_y = result.y is not None or bool(result.multipliers)
    if show == "excess":
        heights = np.abs(heights if has_own_excess else heights - reference.value)
        is_known = has_own_excess or reference.is_optimum
        label = f"distance of the objective from the {'optimum' if is_known else 'best found'}"
        if reference.accuracy and not is_known:
            heights = np.where(heights >= reference.accuracy, heights, np.nan)
    # An experiment shows a break at a point that is infeasible. Another NaN was not measured.
    shown = ~np.isnan(heights) | ~trace.get("feasible", np.True_)
    costs, heights = costs[shown], heights[shown]
    if np.isinf(heights).all() and heights.size:
        raise ValueError(f'show="{show}" is infinite here, as a gap is on an unbounded set')

    # With an adversary the value may pass the best one on its way, which is no progress.
    usually_least = (
        not result.is_experiment and show != "value" and not (show == "excess" and has_y)
    )
    if usually_least if view.least is None else view.least:
        heights = np.where(np.isnan(heights), np.nan, np.fmin.accumulate(heights))
        label = label if show == "excess" else f"least {label} so far"
    if show != "value" and not (heights < 0).any():
        floor = _FLOOR * (heights[np.isfinite(heights)].max(initial=0.0) or 1.0)
        heights = np.where(heights == 0, floor, heights)
    is_bounded = show == ("gap" if has_y else "excess")
    bound = trace.get("bound" + "_average" * view.average) if is_bounded else None
    ran_its_course = result.is_experiment and result.status.startswith("max_")
    has_failed = not result.success and not (ran_its_course and result.certificate.tol_x is None)
    return Curve(costs, heights, has_failed, label + " at the average" * view.average, bound=bound)


def _what_is_missing(view: View, result: Any) -> str:
    if view.average:
        return f'show="{view.show}" at the average needs experiment(..., average=True)'
    if result.is_experiment:
        return f'show="{view.show}" was not recorded; add it to metrics, or give the problem value='
    need = "values: give value=, and" if view.show in ("value", "excess") else "that measure:"
    return f'show="{view.show}" needs {need} pass measures=True, as compare does'


def pooled(curves: Sequence[Curve]) -> Curve:
    """The median of `curves`. One that has ended keeps its last height."""
    if len(curves) == 1:
        return curves[0]
    costs = np.unique(np.concatenate([curve.costs for curve in curves]))
    places = [(np.searchsorted(c.costs, costs, side="right") - 1).clip(0) for c in curves]
    table = [curve.heights[k] for curve, k in zip(curves, places, strict=True)]
    low, median, high = np.quantile(table, [0.25, 0.5, 0.75], axis=0)
    bound = None
    if all(curve.bound is not None for curve in curves):
        # A stochastic method's bound is one on expectations.
        bound = np.mean([curve.bound[k] for curve, k in zip(curves, places, strict=True)], axis=0)
    has_failed = any(curve.has_failed for curve in curves)
    return Curve(costs, median, has_failed, curves[0].label, (low, high), bound)


def fitted_slope(costs: Any, heights: Any, last_share: float = 0.5) -> float:
    """The least-squares slope on logarithmic axes, over this last share of the axis of costs."""
    usable = (costs > 0) & (heights > 0) & np.isfinite(heights)
    order = np.argsort(costs[usable])
    xs, ys = np.log(costs[usable][order]), np.log(heights[usable][order])
    if xs.size < 2 or xs[0] == xs[-1]:
        return math.nan
    grid = np.linspace(xs[-1] - last_share * (xs[-1] - xs[0]), xs[-1], _FITTED_POINTS)
    return float(np.polyfit(grid, np.interp(grid, xs, ys), 1)[0])


def power_of(costs: Any, heights: Any) -> float:
    """`fitted_slope`, or NaN if the curve steepens as that of a linear rate does."""
    slope, lately = fitted_slope(costs, heights), fitted_slope(costs, heights, last_share=0.25)
    # The two halves' slopes have about the whole's as their mean.
    return math.nan if slope < _STEEP and lately < _STEEPENING * (2 * slope - lately) else slope
