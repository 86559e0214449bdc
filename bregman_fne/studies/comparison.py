"""Run one problem in several geometries, by several methods, from several starts."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ..methods.adapter import OwnMethod
from ..oracle.connect import as_problem
from ..problems.players import Choice
from .dispatch import carry_out
from .instances import Instance
from .rows import with_rivals_noted
from .runs import Problem, named_problems, planned, sweeps_of
from .study import Study

_SHARED = {"tol", "max_calls", "max_time", "callback", "criterion", "keep_points", "measures"}


def compare(
    problem: Problem | Instance | Sequence[Problem | Instance] | Mapping[Any, Problem | Instance],
    x: Choice | Sequence[Choice] | None = None,
    y: Choice | Sequence[Choice] | None = None,
    x0: Any = None,
    y0: Any = None,
    method: str | OwnMethod | Sequence[str | OwnMethod] = "auto",
    *,
    runs: Mapping[str, Mapping[str, Any]] | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Solve `problem` for every combination of geometries, methods and starts.

    It shows who certifies soonest, with the help that `solve` gives, and marks each row that had
    some. For the methods' own iterates, use `experiment`.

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
    runs
        Named runs, each with its own `method`, `x`, `y`, `x0`, `y0` and options, as in
        `{"OMWU": {"method": "optimistic", "x": Entropy, "steps": 0.3}}`. What one leaves out comes
        from the other arguments.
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

    Returns
    -------
    Study
        A result and a row for each combination.

    Examples
    --------
    >>> from bregman_fne.studies import matrix_game
    >>> from geometries import Entropy, Euclidean
    >>> study = compare(matrix_game([[3, -1], [-2, 1]]), y=[Euclidean, Entropy])
    >>> [round(result.fun, 4) for result in study.results]
    [0.1429, 0.1429]
    """
    sweeps, arguments = sweeps_of(grid or {}, arguments), {"measures": True} | arguments
    choices, found = {"x": x, "y": y, "x0": x0, "y0": y0, "method": method}, []
    for title, given in named_problems(problem):
        posed = as_problem(given.problem if isinstance(given, Instance) else given)
        own = planned(posed, runs, choices, sweeps, arguments, _SHARED)
        found += [replace(run, title=title) for run in own]
    return carry_out(with_rivals_noted(found), executor, progress)
