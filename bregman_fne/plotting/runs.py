"""Draw runs, and performance profiles."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from geometries.toolkit.extras import require

from .curves import COSTS, Curve, View, curve_of, pooled, power_of, reference_of, require_known

# Runs whose lengths differ by more than this factor share a logarithmic axis.
_LOG_BEYOND = 20
# A panel in a grid is as high as this many characters of its label.
_PANEL_LABEL = 32
# Each colour comes with a marker, which tells it apart in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dvp"
_DASHES = ("-", "--", ":", "-.")
_BOUND = {"linestyle": (0, (4, 3)), "linewidth": 1.0}
# A legend with this label leaves an artist out, even when it is given a list of labels.
_UNLISTED = "_nolegend_"


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot")


def axes(ax: Any) -> Any:
    """`ax`, or the axes of a new figure."""
    if ax is None:
        return _pyplot().subplots(layout="constrained")[1]
    if np.size(ax) != 1:
        raise ValueError(f"ax holds {np.size(ax)} axes, and this plot needs one; pass ax[0]")
    return np.ravel(ax)[0]


def label_of(choice: Mapping[str, Any], keys: Iterable[str]) -> str:
    """A run's own name stands alone."""
    return ", ".join(f"{key}: " * (key != "run") + str(choice.get(key)) for key in keys)


def look_of(colour: int, dash: int = 0) -> dict[str, Any]:
    return {
        "color": _COLOURS[colour % len(_COLOURS)],
        "marker": _MARKERS[colour % len(_MARKERS)],
        "linestyle": _DASHES[dash % len(_DASHES)],
        "markersize": 4,
        "markerfacecolor": "white",
        "linewidth": 1.2,
    }


def _draw(ax: Any, result: Any, curve: Curve, show: str, **look: Any) -> None:
    # Markers are staggered from one curve to the next, so that identical curves all show.
    ax.plot(curve.costs, curve.heights, markevery=(0.618 * len(ax.lines) % 1 * 0.2, 0.2), **look)
    colour, end = look["color"], "x" if curve.has_failed else look["marker"]
    if curve.band is not None:
        ax.fill_between(curve.costs, *curve.band, color=colour, alpha=0.15, lw=0, label=_UNLISTED)
    if curve.bound is not None:
        ax.plot(curve.costs, curve.bound, color=colour, label=_UNLISTED, **_BOUND)
    for last in np.flatnonzero(np.isfinite(curve.heights))[-1:]:
        place = curve.costs[last], curve.heights[last]
        ax.scatter(*place, 40, colour, marker=end, zorder=3, label=_UNLISTED)
    c = result.certificate
    if show == "residual" and (tol := max(c.tol_x or 0.0, c.tol_y or 0.0)) > 0:
        line = require("matplotlib.collections", "plot").LineCollection(
            [[(0, tol), (1, tol)]], colors="0.6", linewidths=0.8, label=_UNLISTED
        )
        line.set_transform(ax.get_yaxis_transform())
        ax.add_collection(line, autolim=False)
        ax.update_datalim([(curve.costs[-1], tol)])


def _finish(panels: Sequence[Any], view: View, curves: Sequence[Curve], shows_rates: bool) -> None:
    lines = (line for ax in panels for line in ax.lines if line.get_transform() == ax.transData)
    ends = [np.nanmax(costs) for line in lines if np.size(costs := line.get_xdata(orig=False))]
    wide = shows_rates or (ends and max(ends) > _LOG_BEYOND * min(ends))
    is_signed = view.show == "value" or any((curve.heights < 0).any() for curve in curves)
    label = textwrap.fill(curves[0].label, _PANEL_LABEL) if len(panels) > 2 else curves[0].label
    for ax in panels:
        ax.set(xlabel=COSTS[view.against], ylabel=label, yscale="linear" if is_signed else "log")
        if wide:
            # The start has cost nothing, and so has no place on this axis.
            ax.set_xscale("log", nonpositive="mask")
        else:
            ax.set_xscale("linear")
        ax.grid(alpha=0.3)
        ax.autoscale_view()
        if len(panels) > 1:
            ax.label_outer()


def plot_run(result: Any, view: View, ax: Any, label: str) -> Any:
    """Add one run to `ax`, in the next colour."""
    require_known(view.against, view.show, [result])
    curve, ax = curve_of(result, view, reference_of([result], view.optimum)), axes(ax)
    # Matplotlib leaves out of a legend any label that begins with an underscore.
    label = " " * label.startswith("_") + label
    count = sum(line.get_label() != _UNLISTED for line in ax.lines)
    # A study's legend is its figure's, and its entries are not the lines themselves.
    holder = ax.figure if ax.figure.legends else ax
    legend = ax.figure.legends[-1] if ax.figure.legends else ax.get_legend()
    used = {line.get_color() for panel in ax.figure.axes for line in panel.lines}
    colour = next((k for k, own in enumerate(_COLOURS) if own not in used), len(ax.lines))
    _draw(
        ax,
        result,
        curve,
        view.show,
        label=label,
        **look_of(colour if holder is ax.figure else count),
    )
    _finish([ax], view, [curve], curve.bound is not None)
    handles, labels = ax.get_legend_handles_labels()
    if legend is not None:
        handles = [*legend.legend_handles, handles[-1]]
        labels = [*(text.get_text() for text in legend.get_texts()), label]
        legend.remove()
    _legend(holder, handles, labels)
    return ax


def _legend(holder: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    place = "best" if hasattr(holder, "plot") else "outside right upper"
    holder.legend(handles, labels, loc=place, fontsize="small")


def _roles(choices: Sequence[Mapping[str, Any]], panels: bool, dashes: bool) -> list[list[str]]:
    """The keys that colour, dash and panel stand for."""
    counts = {key: len({c.get(key) for c in choices}) for c in choices for key in c}
    alone = ["run" if "run" in counts else "method"]
    varied = [key for key, count in counts.items() if count > 1] or alone
    panel = [key for key in varied if key == "problem" and panels]
    # Colours go first to a choice that has too many values for dashes.
    rest = [key for key in varied if key not in panel]
    rest = sorted(rest, key=lambda k: (k == "start", counts[k] <= len(_DASHES))) or alone
    dash = [key for key in rest[1:] if counts[key] <= len(_DASHES) and dashes][:1]
    others = [key for key in rest[1:] if key not in dash]
    return [rest[:1], dash, panel + others] if panels else [rest[:1] + others, dash, []]


def plot_runs(
    choices: Sequence[Mapping[str, Any]],
    groups: Sequence[Sequence[Curve]],
    results: Sequence[Any],
    marks: Sequence[str],
    view: View,
    ax: Any,
    slopes: bool,
) -> Any:
    """Draw a curve for each choice, and return the first axes.

    Colour, dash and panel each stand for one thing that varies. A choice has a group of curves, one
    of their results, and a mark: what the legend must say of it, if anything.
    """
    if not results:
        return axes(ax)
    curves, remarks = list(map(pooled, groups)), {}
    # Dashes are left to the bounds, if there are any.
    has_bounds = any(curve.bound is not None for curve in curves)
    names = [
        [label_of(c, keys) for c in choices]
        for keys in _roles(choices, panels=ax is None or np.size(ax) > 1, dashes=not has_bounds)
    ]
    colours, dashes, titles = (list(dict.fromkeys(role)) for role in names)
    panels = _panels(titles) if ax is None else list(np.ravel(ax))
    if len(panels) < len(titles):
        raise ValueError(f"ax holds {len(panels)} axes, and the study needs {len(titles)}, or one")
    for panel, title in zip(panels := panels[: len(titles)], titles, strict=True):
        if title:
            panel.set_title(title, fontsize="medium")
    for curve, result, mark, colour, dash, title in zip(
        curves, results, marks, *names, strict=True
    ):
        look = look_of(colours.index(colour), dashes.index(dash))
        label = ", ".join(filter(None, (colour, dash)))
        if slopes:
            power = power_of(curve.costs, curve.heights)
            slope = "no power law" if math.isnan(power) else f"slope {power:.2f}"
            mark = ", ".join(filter(None, (mark, slope)))
        if mark:
            label = f"{label} ({mark})"
            remarks[", ".join(filter(None, (title, label))).replace(" (", "\n(")] = look
        _draw(panels[titles.index(title)], result, curve, view.show, label=label, **look)
    _finish(panels, view, curves, has_bounds or slopes)
    key = {name: look_of(k) for k, name in enumerate(colours)}
    key |= {
        n: {"color": "0.4", "linestyle": look_of(0, k)["linestyle"]}
        for k, n in enumerate(dashes)
        if n
    }
    key = {
        name: look
        for name, look in key.items()
        if look not in remarks.values() or any(dashes) or any(titles)
    } | remarks
    if any(curve.band is not None for curve in curves):
        key["median, in a band of quartiles"] = {"color": "0.4", "alpha": 0.2, "linewidth": 6}
    if has_bounds:
        key["the theorem's bound"] = {"color": "0.4", **_BOUND}
    if any(curve.has_failed for curve in curves):
        key["did not converge"] = {"color": "0.4", "marker": "x", "linestyle": ""}
    handles = [_pyplot().Line2D([], [], **look) for look in key.values()]
    _legend(panels[0].figure if ax is None else panels[0], handles, list(key))
    return panels[0]


def _panels(titles: Sequence[str]) -> list[Any]:
    columns = math.ceil(math.sqrt(len(titles)))
    rows = math.ceil(len(titles) / columns)
    size = (2.5 + 3.2 * max(columns, 1.7), 2.8 * max(rows, 1.7))
    figure = _pyplot().figure(figsize=size, layout="constrained")
    panels: list[Any] = []
    for k in range(1, len(titles) + 1):
        first = panels[0] if panels else None
        panels.append(figure.add_subplot(rows, columns, k, sharex=first, sharey=first))
    return panels


def plot_profile(costs: Mapping[str, Sequence[float]], against: str, ax: Any) -> Any:
    """Draw the share of problems that each solver finishes within a factor of the least cost."""
    ax, table = axes(ax), np.array(list(costs.values()), dtype=float)
    least = table.min(axis=0)
    ratios = table / np.where(np.isfinite(least), least, 1.0)
    end = 1.5 * ratios[np.isfinite(ratios)].max(initial=1.0)
    for k, (name, own) in enumerate(zip(costs, ratios, strict=True)):
        factors = np.unique([1.0, *own[np.isfinite(own)], end])
        shares = (own <= factors[:, None]).mean(axis=1)
        ax.step(factors, shares, where="post", label=name, **look_of(k, k))
    ax.set(xlabel=f"{COSTS[against]}, over the least", ylabel="share of problems solved")
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    ax.legend(fontsize="small")
    return ax
