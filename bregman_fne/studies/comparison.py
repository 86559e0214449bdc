"""Run one problem in several geometries, by several methods, from several starts."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from geometries import Geometry

from ..oracle.connect import as_problem
from ..problems.forms import count_entries
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.players import Choice
from ..run.plans import options_of
from ..run.settings import Settings
from .dispatch import carry_out
from .rows import Run
from .study import Study

_SHARED = {"tol", "max_calls", "max_time", "callback", "criterion", "keep_points"}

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
    method: str | Sequence[str] = "auto",
    *,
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
        One name or several.
    executor
        Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. A process pool
        needs functions that pickle.
    progress
        Show a bar that counts the runs.
    **arguments
        Passed to `solve`. An option of one method goes to that method only.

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
    runs = [
        replace(run, title=title)
        for title, one in named
        for run in _runs(as_problem(one), x, y, x0, y0, method, arguments)
    ]
    return carry_out(runs, executor, progress)


def _runs(
    problem: Problem, x: Any, y: Any, x0: Any, y0: Any, method: Any, arguments: dict[str, Any]
) -> list[Run]:
    if isinstance(problem, Minimization) and y is not None:
        raise ValueError("y was given, but a minimisation has no y; leave it out")
    methods = _several(method, "method")
    accepted = {name: _SHARED | set(options_of(problem, name)) for name in methods}
    for name in arguments.keys() - set().union(*accepted.values()):
        raise TypeError(f"{name} is not an argument of solve with method {method!r}")
    own = {
        name: Settings.checked(**{k: v for k, v in arguments.items() if k in accepted[name]})
        for name in methods
    }
    x_starts = _starts(x0, problem.x)
    y_starts = _starts(y0, problem.y) if isinstance(problem, MinMax) else [y0]
    starts = list(enumerate(itertools.product(x_starts, y_starts)))
    combinations = itertools.product(_several(x, "x"), _several(y, "y"), methods, starts)
    return [
        Run(problem, a, b, name, index, x_start, y_start, own[name])
        for a, b, name, (index, (x_start, y_start)) in combinations
    ]
