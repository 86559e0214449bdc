"""Run one problem in several geometries, by several methods, from several starts."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from geometries import Geometry

from ..auto.route import Policy
from ..methods.adapter import OwnMethod, name_of
from ..oracle.connect import as_problem
from ..problems.forms import count_entries
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.players import Choice
from ..run.settings import Settings
from ..searches import find_method
from .dispatch import carry_out
from .rows import Run
from .study import Study

_SHARED = {"tol", "max_calls", "max_time", "callback", "criterion", "keep_points", "measures"}

Problem = MinMax | Minimization


def _several(given: Any, name: str) -> list[Any]:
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


def compare(
    problem: Problem | Sequence[Problem] | Mapping[Any, Problem],
    x: Choice | Sequence[Choice] | None = None,
    y: Choice | Sequence[Choice] | None = None,
    x0: Any = None,
    y0: Any = None,
    method: str | OwnMethod | Sequence[str | OwnMethod] = "auto",
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Solve `problem` for every combination of geometries, methods and starts.

    Every row is judged by the same measure: the Euclidean strong measure with the constants of
    `problem` itself. A method that steps by Lipschitz constants gets them converted to the row's
    norms. A run that fails, even by an exception, is a row with its reason. Ctrl-C cancels the
    runs that are waiting, and passes through with the finished ones as its `partial_result`.

    Parameters
    ----------
    problem
        A `MinMax` or a `Minimization`; or several, in a list or by name in a dict.
    x, y
        Geometries for each player, as classes or instances; by default the problem's own.
    x0, y0
        One start, or a list of starts.
    method
        One name or generator, or several.
    grid
        For each option, the values to try. A method gets a row for each combination of those that
        it takes. See `Study.best`.
    executor
        Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. A process pool
        needs functions that pickle.
    progress
        Show a bar that counts the runs.
    **arguments
        Passed to `solve`. An option of one method goes to that method only. Here `measures` is on
        by default, which costs a little time.

    Examples
    --------
    >>> from bregman_fne.studies import matrix_game
    >>> from geometries import Entropy, Euclidean
    >>> study = compare(matrix_game([[3, -1], [-2, 1]]), y=[Euclidean, Entropy])
    >>> [round(result.fun, 4) for result in study.results]
    [0.1429, 0.1429]
    """
    if isinstance(problem, Mapping):
        named = _several(list(problem.items()), "problem")
    elif isinstance(problem, list | tuple):
        named = list(enumerate(_several(problem, "problem")))
    else:
        named = [(None, problem)]
    sweeps, arguments = _sweeps(grid or {}, arguments), {"measures": True} | arguments
    runs = [
        replace(run, title=title)
        for title, one in named
        for run in _runs(as_problem(one), x, y, x0, y0, method, sweeps, arguments)
    ]
    return carry_out(runs, executor, progress)


def _sweeps(grid: Any, arguments: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        raise TypeError(f'grid must be a dict, such as {{"step": [0.1, 1]}}, got {grid!r:.60}')
    for name, values in grid.items():
        if name in arguments:
            raise TypeError(f"{name} is both in grid and an argument; give it once")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"grid[{name!r}] must be a list of values to try, got {values!r:.60}")
    return {name: _several(list(values), f"grid[{name!r}]") for name, values in grid.items()}


def _runs(
    problem: Problem,
    x: Any,
    y: Any,
    x0: Any,
    y0: Any,
    method: Any,
    grid: dict[str, list[Any]],
    arguments: dict[str, Any],
) -> list[Run]:
    if isinstance(problem, Minimization) and y is not None:
        raise ValueError("y was given, but a minimisation has no y; leave it out")
    methods = _several(method, "method")
    unused, trials, names = {*arguments, *grid}, [], list(map(name_of, methods))
    for k, one in enumerate(methods):
        chosen = find_method(problem, one)
        own = {key for key in (*arguments, *grid) if key in _SHARED or chosen.takes(key)}
        unused, keys = unused - own, [key for key in grid if key in own]
        name = f"{names[k]} {k}" if callable(one) and names.count(names[k]) > 1 else names[k]
        for values in itertools.product(*(grid[key] for key in keys)):
            swept = dict(zip(keys, values, strict=True))
            settings = Settings.checked(**{k: v for k, v in arguments.items() if k in own} | swept)
            chosen.checked_options(settings.options)
            trials.append((one, name, swept, settings))
    for key in unused:
        raise TypeError(
            f"{key} is not an argument of solve with method {', '.join(map(repr, names))}"
        )
    rivals = any(not isinstance(find_method(problem, one), Policy) for one in methods)
    x_starts = _starts(x0, problem.x)
    y_starts = _starts(y0, problem.y) if isinstance(problem, MinMax) else [y0]
    starts = list(enumerate(itertools.product(x_starts, y_starts)))
    combinations = itertools.product(_several(x, "x"), _several(y, "y"), trials, starts)
    return [
        Run(problem, a, b, one, name, swept, index, start[0], start[1], settings, has_rivals=rivals)
        for a, b, (one, name, swept, settings), (index, start) in combinations
    ]
