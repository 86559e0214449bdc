"""The numbers that a convergence plot shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

COSTS = {
    "calls": "calls of the user's functions",
    "own_calls": "the method's own calls",
    "time": "seconds",
}
SHOWN = {
    "residual": "least residual so far",
    "weak": "least weak measure so far",
    "gap": "least gap so far",
    "bregman": "least Bregman measure so far",
    "value": "objective",
    "excess": "distance of the objective from the best found",
}


@dataclass(frozen=True, eq=False)
class Curve:
    """`heights` against `costs`. If it stands for several runs, `band` holds their quartiles."""

    costs: Any
    heights: Any
    success: bool
    band: Any = None


def require_known(against: str, show: str = "residual") -> None:
    for name, given, known in (("against", against, COSTS), ("show", show, SHOWN)):
        if given not in known:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}, got {given!r}")


def best_value(results: Sequence[Any]) -> float:
    """The least final value, among the runs that converged if any did."""
    values = [(not r.success, r.fun) for r in results if r.fun is not None]
    return float(min(values, default=(True, 0.0))[1])


def curve_of(result: Any, against: str, show: str, best: float) -> Curve:
    name = "value" if show == "excess" else show
    history = [r for r in result.history if getattr(r, name) is not None]
    if not history:
        need = "values: give value=, and" if name == "value" else "that measure:"
        raise ValueError(f'show="{show}" needs {need} pass measures=True, as compare does')
    costs = np.array([getattr(record, against) for record in history])
    heights = np.array([getattr(record, name) for record in history])
    if show == "value":
        return Curve(costs, heights, result.success)
    if not np.isfinite(heights).any():
        raise ValueError(f'show="{show}" is infinite here, as a gap is on an unbounded set')
    if show == "excess":
        heights = np.abs(heights - best)
    # With an adversary the value may pass the best one on its way, which is no progress.
    if show != "excess" or (result.y is None and not result.multipliers):
        heights = np.fmin.accumulate(heights)
    # An exact zero has no place on a logarithmic axis.
    floor = 1e-16 * (heights[np.isfinite(heights)].max() or 1.0)
    return Curve(costs, np.where(heights > 0, heights, floor), result.success)


def pooled(curves: Sequence[Curve]) -> Curve:
    """The median of `curves`. One that has ended keeps its last height."""
    if len(curves) == 1:
        return curves[0]
    costs = np.unique(np.concatenate([curve.costs for curve in curves]))
    places = (np.searchsorted(curve.costs, costs, side="right") - 1 for curve in curves)
    table = [curve.heights[k.clip(0)] for curve, k in zip(curves, places, strict=True)]
    low, median, high = np.quantile(table, [0.25, 0.5, 0.75], axis=0)
    return Curve(costs, median, all(curve.success for curve in curves), (low, high))
