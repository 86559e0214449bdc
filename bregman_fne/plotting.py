"""Convergence plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geometries.toolkit.extras import require

_LABELS = {"calls": "calls of the user's functions", "time": "seconds"}
# Runs whose lengths differ by more than this factor share a logarithmic axis.
_LOG_BEYOND = 20
# A longer legend would hide the curves, and goes below them.
_MOST_INSIDE = 4


def axes(ax: Any) -> Any:
    """`ax`, or the axes of a new figure."""
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def plot_histories(runs: Sequence[tuple[str, Sequence[Any]]], against: str, ax: Any) -> Any:
    """Draw the least residual so far of each labelled history, and return the axes."""
    if against not in _LABELS:
        raise ValueError(f'against must be "calls" or "time", got {against!r}')
    ax = axes(ax)
    ends = []
    for index, (label, history) in enumerate(runs):
        cost = [getattr(record, against) for record in history]
        least = np.minimum.accumulate([record.residual for record in history])
        # An exact zero has no place on a logarithmic axis.
        shown = np.where(least > 0, least, 1e-16 * (least[0] or 1.0))
        ax.plot(
            cost, shown, ["-", "--", ":"][index // 10 % 3], marker="o", markevery=[-1], label=label
        )
        ends.append(cost[-1])
    wide = ends and max(ends) > _LOG_BEYOND * min(ends)
    ax.set(xlabel=_LABELS[against], ylabel="least residual so far (strong measure)")
    ax.set(xscale="log" if wide else "linear", yscale="log")
    ax.grid(alpha=0.3)
    if len(runs) > _MOST_INSIDE:
        ax.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.18))
    elif runs:
        ax.legend(fontsize="small")
    return ax
