"""The runs of a study: every combination of geometries, methods, options and starts."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from geometries import Geometry

from ..auto.route import Policy
from ..methods.adapter import name_of
from ..problems.forms import count_entries
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..run.settings import Settings
from ..searches import find_method
from .rows import Run

Problem = MinMax | Minimization


def several(given: Any, name: str) -> list[Any]:
    choices = list(given) if isinstance(given, list | tuple) else [given]
    if not choices:
        raise ValueError(f"{name} is empty; give at least one choice, or leave it out")
    return choices


def _starts(given: Any, player: Geometry | None) -> list[Any]:
    """A list is several starts if each of its items is as large as a start."""
    if not isinstance(given, list | tuple) or len(given) < 2:
        return [given]
    dim = player.domain.dim if player else max(count_entries(given[0]), 2)
    return list(given) if all(count_entries(item) == dim for item in given) else [given]


def named_problems(problem: Any) -> list[tuple[Any, Any]]:
    """Each problem with its title, which is None for a lone one."""
    if isinstance(problem, Mapping):
        return several(list(problem.items()), "problem")
    if isinstance(problem, list | tuple):
        return list(enumerate(several(problem, "problem")))
    return [(None, problem)]


def sweeps_of(grid: Any, arguments: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        raise TypeError(f'grid must be a dict, such as {{"step": [0.1, 1]}}, got {grid!r:.60}')
    for name, values in grid.items():
        if name in arguments:
            raise TypeError(f"{name} is both in grid and an argument; give it once")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"grid[{name!r}] must be a list of values to try, got {values!r:.60}")
    return {name: several(list(values), f"grid[{name!r}]") for name, values in grid.items()}


def runs_of(
    problem: Problem,
    x: Any,
    y: Any,
    x0: Any,
    y0: Any,
    method: Any,
    grid: dict[str, list[Any]],
    arguments: dict[str, Any],
    shared: set[str],
) -> list[Run]:
    """A run for each combination. The `shared` arguments go to every method."""
    if isinstance(problem, Minimization) and y is not None:
        raise ValueError("y was given, but a minimisation has no y; leave it out")
    methods = several(method, "method")
    unused, trials, names = {*arguments, *grid}, [], list(map(name_of, methods))
    for k, one in enumerate(methods):
        chosen = find_method(problem, one)
        own = {key for key in (*arguments, *grid) if key in shared or chosen.takes(key)}
        unused, keys = unused - own, [key for key in grid if key in own]
        name = f"{names[k]} {k}" if callable(one) and names.count(names[k]) > 1 else names[k]
        for values in itertools.product(*(grid[key] for key in keys)):
            swept = dict(zip(keys, values, strict=True))
            settings = Settings.checked(**{k: v for k, v in arguments.items() if k in own} | swept)
            chosen.checked_options(settings.options)
            trials.append((one, name, swept, settings))
    for key in unused:
        raise TypeError(f"{key} is not an argument here with method {', '.join(map(repr, names))}")
    rivals = any(not isinstance(find_method(problem, one), Policy) for one in methods)
    x_starts = _starts(x0, problem.x)
    y_starts = _starts(y0, problem.y) if isinstance(problem, MinMax) else [y0]
    starts = list(enumerate(itertools.product(x_starts, y_starts)))
    combinations = itertools.product(several(x, "x"), several(y, "y"), trials, starts)
    stated = frozenset([*grid, *(key for key, v in arguments.items() if v is not None)])
    return [
        Run(problem, a, b, one, name, swept, index, u, v, settings, stated, has_rivals=rivals)
        for a, b, (one, name, swept, settings), (index, (u, v)) in combinations
    ]


def planned(
    problem: Problem,
    runs: Any,
    choices: dict[str, Any],
    grid: dict[str, list[Any]],
    arguments: dict[str, Any],
    shared: set[str],
) -> list[Run]:
    """The runs of `runs_of`, for the `choices` x, y, x0, y0 and method, and for each of `runs`.

    What one of `runs` states takes the place of a choice, an argument or a sweep of the same name.
    """
    if runs is None:
        return runs_of(problem, **choices, grid=grid, arguments=arguments, shared=shared)
    if not (
        isinstance(runs, Mapping) and runs and all(isinstance(r, Mapping) for r in runs.values())
    ):
        raise TypeError(
            'runs must be a dict of dicts, such as {"MWU": {"method": "gda", "x": Entropy}}, '
            f"got {runs!r:.60}"
        )
    found, unused = [], {*arguments, *grid} - shared
    for label, stated in runs.items():
        own = {key: stated.get(key, usual) for key, usual in choices.items()}
        methods = [find_method(problem, one) for one in several(own["method"], "method")]
        taken = {key for key in (*arguments, *grid) if any(m.takes(key) for m in methods)}
        inherited, unused = (shared | taken) - stated.keys(), unused - taken
        options = {key: v for key, v in arguments.items() if key in inherited}
        options |= {key: v for key, v in stated.items() if key not in choices}
        sweeps = {key: values for key, values in grid.items() if key in inherited}
        try:
            made = runs_of(problem, **own, grid=sweeps, arguments=options, shared=shared)
        except (TypeError, ValueError) as error:
            raise type(error)(f"in runs[{label!r}], {error}") from None
        found += [replace(run, label=str(label)) for run in made]
    for key in unused:
        raise TypeError(f"{key} is not an argument here with the method of any of runs")
    rivals = any(run.has_rivals for run in found)
    return [replace(run, has_rivals=rivals) for run in found]
