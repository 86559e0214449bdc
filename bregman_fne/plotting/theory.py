"""Figures for theory: how the cost grows, and where the points go."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .curves import fitted_slope
from .runs import axes, look_of

# The corners of the triangle that stands for a simplex of three weights.
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, math.sqrt(3) / 2]])


def plot_growth(
    lines: Mapping[str, tuple[Any, Any]], xlabel: str, ylabel: str, ax: Any, inverts_x: bool
) -> Any:
    """Draw each line on logarithmic axes, with its slope. An infinite cost leaves a gap."""
    ax = axes(ax)
    for k, (name, (xs, costs)) in enumerate(lines.items()):
        slope = fitted_slope(np.asarray(xs, float), np.asarray(costs, float), last_share=1.0)
        label = name if math.isnan(slope) else f"{name} (slope {slope:.2f})"
        ax.plot(xs, np.where(np.isfinite(costs), costs, np.nan), label=label, **look_of(k))
    ax.set(xlabel=xlabel, ylabel=ylabel, xscale="log", yscale="log")
    ax.xaxis.set_inverted(inverts_x)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def plot_paths(paths: Mapping[str, Any], labels: Sequence[str], on_triangle: bool, ax: Any) -> Any:
    """Draw each path of points, from a hollow marker to a full one. `labels` name the entries."""
    ax = axes(ax)
    for k, (name, points) in enumerate(paths.items()):
        if on_triangle:
            points = points / points.sum(axis=1, keepdims=True) @ _CORNERS
        look = look_of(k) | {"linewidth": 0.8, "markersize": 7}
        ax.plot(*points.T, label=name, markevery=[0], **look)
        ax.scatter(*points[-1], 45, look["color"], marker=look["marker"], zorder=3)
    if on_triangle:
        ax.fill(*_CORNERS.T, fill=False, edgecolor="0.4", linewidth=1)
        for corner, label, side in zip(_CORNERS, labels, ("top", "top", "bottom"), strict=True):
            ax.text(
                *corner + np.array([0, 0.015 if side == "bottom" else -0.015]),
                label,
                ha="center",
                va=side,
            )
        ax.set_axis_off()
    else:
        ax.set(xlabel=labels[0], ylabel=labels[1])
        ax.grid(alpha=0.3)
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(fontsize="small", loc="upper right")
    return ax
