"""Convergence plots and performance profiles."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from geometries.toolkit.extras import require

COSTS = {"calls": "calls of the user's functions", "time": "seconds"}
_SHOWN = {
    "residual": "least residual so far",
    "value": "objective",
    "excess": "distance of the objective from the best found",
}
# Runs whose lengths differ by more than this factor share a logarithmic axis.
_LOG_BEYOND = 20
# Each colour comes with a marker, which tells it apart in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dvp"
_DASHES = ("-", "--", ":", "-.")
# A legend with this label leaves an artist out, even when it is given a list of labels.
_UNLISTED = "_nolegend_"


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot")


def axes(ax: Any) -> Any:
    """`ax`, or the axes of a new figure."""
    return ax or _pyplot().subplots(layout="constrained")[1]


def _look(colour: int, dash: int = 0) -> dict[str, Any]:
    return {
        "color": _COLOURS[colour % len(_COLOURS)],
        "marker": _MARKERS[colour % len(_MARKERS)],
        "linestyle": _DASHES[dash % len(_DASHES)],
        "markersize": 4,
        "markerfacecolor": "white",
        "linewidth": 1.2,
    }


def _curve(result: Any, against: str, show: str, best: float) -> tuple[Any, Any]:
    history = [r for r in result.history if show == "residual" or r.value is not None]
    if not history:
        raise ValueError(f'show="{show}" needs values, which this run did not get; give value=')
    cost = np.array([getattr(record, against) for record in history])
    if show == "residual":
        heights = np.minimum.accumulate([record.residual for record in history])
    else:
        heights = np.array([record.value for record in history])
        if show == "value":
            return cost, heights
        heights = np.abs(heights - best)
        if result.y is None and not result.multipliers:
            # With an adversary the value may pass the best one on its way, which is no progress.
            heights = np.minimum.accumulate(heights)
    # An exact zero has no place on a logarithmic axis.
    return cost, np.where(heights > 0, heights, 1e-16 * (heights.max() or 1.0))


def _draw(ax: Any, result: Any, curve: tuple[Any, Any], show: str, **look: Any) -> None:
    # Markers are staggered from one curve to the next, so that identical curves all show.
    ax.plot(*curve, markevery=(0.618 * len(ax.lines) % 1 * 0.2, 0.2), **look)
    end = look["marker"] if result.success else "x"
    ax.scatter(curve[0][-1], curve[1][-1], 40, look["color"], marker=end, zorder=3, label=_UNLISTED)
    c = result.certificate
    if show == "residual" and (tol := max(c.tol_x or 0.0, c.tol_y or 0.0)) > 0:
        line = require("matplotlib.collections", "plot").LineCollection(
            [[(0, tol), (1, tol)]], colors="0.6", linewidths=0.8, label=_UNLISTED
        )
        line.set_transform(ax.get_yaxis_transform())
        ax.add_collection(line, autolim=False)
        ax.update_datalim([(curve[0][-1], tol)])


def _finish(panels: Sequence[Any], against: str, show: str) -> None:
    lines = (line for ax in panels for line in ax.lines if line.get_transform() == ax.transData)
    ends = [np.nanmax(costs) for line in lines if np.size(costs := line.get_xdata(orig=False))]
    wide = ends and max(ends) > _LOG_BEYOND * min(ends)
    for ax in panels:
        ax.set(xlabel=COSTS[against], ylabel=_SHOWN[show], xscale="log" if wide else "linear")
        ax.set(yscale="linear" if show == "value" else "log")
        ax.grid(alpha=0.3)
        ax.autoscale_view()
        if len(panels) > 1:
            ax.label_outer()


def require_known(against: str, show: str = "residual") -> None:
    if against not in COSTS:
        raise ValueError(f'against must be "calls" or "time", got {against!r}')
    if show not in _SHOWN:
        raise ValueError(f'show must be "residual", "value" or "excess", got {show!r}')


def _best(results: Sequence[Any]) -> float:
    """The least final value, among the runs that converged if any did."""
    values = [(not r.success, r.fun) for r in results if r.fun is not None]
    return float(min(values, default=(True, 0.0))[1])


def plot_run(result: Any, against: str, ax: Any, show: str, label: str) -> Any:
    """Add one run to `ax`, in the next colour."""
    require_known(against, show)
    curve, ax = _curve(result, against, show, _best([result])), axes(ax)
    _draw(ax, result, curve, show, label=label, **_look(len(ax.lines)))
    _finish([ax], against, show)
    ax.legend(fontsize="small")
    return ax


def _roles(choices: Sequence[Mapping[str, Any]], panels: bool) -> list[list[str]]:
    """The keys that colour, dash and panel stand for."""
    counts = {key: len({c.get(key) for c in choices}) for c in choices for key in c}
    varied = [key for key, count in counts.items() if count > 1] or ["method"]
    panel = [key for key in varied if key == "problem" and panels]
    rest = sorted((k for k in varied if k not in panel), key=lambda k: k == "start") or ["method"]
    dash = [key for key in rest[1:] if counts[key] <= len(_DASHES)][:1]
    others = [key for key in rest[1:] if key not in dash]
    return [rest[:1], dash, panel + others] if panels else [rest[:1] + others, dash, []]


def plot_runs(
    choices: Sequence[Mapping[str, Any]], results: Sequence[Any], against: str, ax: Any, show: str
) -> Any:
    """Draw runs so that colour, dash and panel each stand for a choice; return the first axes."""
    require_known(against, show)
    if not results:
        return axes(ax)
    names = [
        [", ".join(f"{key}: {c.get(key)}" for key in keys) for c in choices]
        for keys in _roles(choices, panels=ax is None)
    ]
    colours, dashes, titles = (list(dict.fromkeys(role)) for role in names)
    panels = [ax] if ax else _panels(titles)
    for choice, result, colour, dash, title in zip(choices, results, *names, strict=True):
        rivals = zip(choices, results, strict=True)
        best = _best([r for c, r in rivals if c.get("problem") == choice.get("problem")])
        look = _look(colours.index(colour), dashes.index(dash))
        label, curve = ", ".join(filter(None, (colour, dash))), _curve(result, against, show, best)
        _draw(panels[titles.index(title)], result, curve, show, label=label, **look)
    _finish(panels, against, show)
    key = {name: _look(k) for k, name in enumerate(colours)}
    key |= {
        n: {"color": "0.4", "linestyle": _look(0, k)["linestyle"]}
        for k, n in enumerate(dashes)
        if n
    }
    if not all(result.success for result in results):
        key["did not converge"] = {"color": "0.4", "marker": "x", "linestyle": ""}
    handles = [_pyplot().Line2D([], [], label=name, **look) for name, look in key.items()]
    if ax:
        ax.legend(handles=handles, fontsize="small")
    else:
        panels[0].figure.legend(handles=handles, loc="outside right upper", fontsize="small")
    return panels[0]


def _panels(titles: Sequence[str]) -> list[Any]:
    columns = math.ceil(math.sqrt(len(titles)))
    rows = math.ceil(len(titles) / columns)
    size = (2.5 + 3.2 * max(columns, 1.7), 2.8 * max(rows, 1.7))
    figure = _pyplot().figure(figsize=size, layout="constrained")
    panels: list[Any] = []
    for k, title in enumerate(titles, start=1):
        first = panels[0] if panels else None
        panels.append(figure.add_subplot(rows, columns, k, sharex=first, sharey=first))
        panels[-1].set_title(title, fontsize="medium")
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
        ax.step(factors, shares, where="post", label=name, **_look(k, k))
    ax.set(xlabel=f"{COSTS[against]}, over the least", ylabel="share of problems solved")
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    ax.legend(fontsize="small")
    return ax
