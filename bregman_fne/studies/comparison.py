"""Run one problem in several geometries, by several methods, from several starts."""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import Any

from geometries import Euclidean, Geometry, Lp2, ProductGeometry

from ..certificate import Certificate
from ..oracle.connect import as_problem, connect
from ..problems.forms import count_entries
from ..problems.lipschitz import Lipschitz
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.players import Choice
from ..result import Result
from ..run.plans import options_of
from ..run.settings import Settings
from ..solve import solve_with
from .study import Study

_NO_CERTIFICATE = Certificate(*[math.nan] * len(fields(Certificate)))
_SHARED = {"tol", "max_calls", "max_time", "callback", "progress", "criterion", "keep_points"}


@dataclass(frozen=True)
class _Run:
    """One combination. It travels to a worker, so it must pickle."""

    problem: MinMax | Minimization
    x: Choice | None
    y: Choice | None
    method: str
    start: int
    x0: Any
    y0: Any
    settings: Settings


def _name(choice: object) -> str:
    if isinstance(choice, ProductGeometry):
        return " × ".join(dict.fromkeys(map(_name, choice.factors)))
    if isinstance(choice, Lp2) and choice.p != Lp2(choice.domain).p:
        return f"{type(choice).__name__}(p={choice.p:.3g})"
    return getattr(choice, "__name__", type(choice).__name__)


def _failure(run: _Run, error: Exception) -> Result:
    empty = Result(None, None, None, False, "", "", run.method, 0, 0.0, [], _NO_CERTIFICATE)
    result = getattr(error, "partial_result", None) or empty
    return replace(result, status="error", message=f"{type(error).__name__}: {error}")


def _row(
    run: _Run, posed: MinMax | Minimization | None, result: Result
) -> tuple[dict[str, Any], Result]:
    """The record of a run. `posed` is its problem, if the geometries could be built."""
    players: dict[str, Geometry | None] = {"x": posed.x if posed else None}
    if isinstance(run.problem, MinMax):
        players["y"] = posed.y if isinstance(posed, MinMax) else None
    c, notes = result.certificate, [] if result.success else [result.message]
    if "quasi-newton" in result.method and posed and type(posed.x) is not Euclidean:
        notes.insert(0, "quasi-newton steps in x are Euclidean: they do not use x's geometry.")
    record: dict[str, Any] = {
        name: _name(geometry or getattr(run, name) or getattr(run.problem, name))
        for name, geometry in players.items()
    }
    record |= {"method": result.method, "start": run.start, "success": result.success}
    record |= {"status": result.status, "calls": result.calls, "time": result.time}
    record |= {"value": result.fun, "residual": c.residual}
    for name, geometry in players.items():
        record[f"strong_{name}"] = getattr(c, f"strong_{name}")
        record[f"omega_{name}"] = geometry.omega_radius() if geometry else math.nan
    return record | {"note": " ".join(notes)}, result


def _execute(run: _Run) -> tuple[dict[str, Any], Result]:
    problem = run.problem
    posed: MinMax | Minimization | None = None
    try:
        if isinstance(problem, MinMax):
            posed, stated = problem.with_geometry(run.x, run.y), problem.lipschitz
        else:
            posed, stated = problem.with_geometry(run.x), Lipschitz(problem.lipschitz)
        settings = replace(run.settings, judged_by=stated or Lipschitz())
        result = solve_with(settings, posed, run.x0, run.y0, run.method)
    except Exception as error:
        result = _failure(run, error)
    return _row(run, posed, result)


def _several(given: Any, name: str) -> list[Any]:
    choices = list(given) if isinstance(given, list | tuple) else [given]
    if not choices:
        raise ValueError(f"{name} is empty; give at least one choice, or leave it out")
    return choices


def _starts(given: Any, dim: int) -> list[Any]:
    """A list is several starts if each of its items is as large as a start."""
    listed = isinstance(given, list | tuple) and len(given) > 1
    return list(given) if listed and all(count_entries(item) == dim for item in given) else [given]


def compare(
    problem: MinMax | Minimization,
    x: Choice | Sequence[Choice] | None = None,
    y: Choice | Sequence[Choice] | None = None,
    x0: Any = None,
    y0: Any = None,
    method: str | Sequence[str] = "auto",
    *,
    executor: Executor | None = None,
    **arguments: Any,
) -> Study:
    """Solve `problem` for every combination of geometries, methods and starts.

    Every row is judged by the same measure: the Euclidean strong measure with the constants of
    `problem` itself. A method that steps by Lipschitz constants gets them converted to the row's
    norms. A run that fails, even by an exception, is a row with its reason.

    Parameters
    ----------
    problem
        A `MinMax` or a `Minimization`.
    x, y
        Geometries for each player, as classes or instances; by default the problem's own.
    x0, y0
        One start, or a list of starts.
    method
        One name or several.
    executor
        Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. A process pool
        needs functions that pickle.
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
    problem = as_problem(problem)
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
    x_starts, y_starts = _starts(x0, problem.x.domain.dim), [y0]
    if isinstance(problem, MinMax):
        dual = problem.y or connect(problem, x_starts[0], None)[0].adversary
        problem, y_starts = replace(problem, y=dual), _starts(y0, dual.domain.dim)
    starts = list(enumerate(itertools.product(x_starts, y_starts)))
    combinations = itertools.product(_several(x, "x"), _several(y, "y"), methods, starts)
    runs = [
        _Run(problem, a, b, name, index, x_start, y_start, own[name])
        for a, b, name, (index, (x_start, y_start)) in combinations
    ]
    if executor is None:
        rows = list(map(_execute, runs))
    else:
        futures = [executor.submit(_execute, run) for run in runs]
        rows = []
        for run, future in zip(runs, futures, strict=True):
            try:
                rows.append(future.result())
            except Exception as error:
                rows.append(_row(run, None, _failure(run, error)))
    return Study([result for _, result in rows], [record for record, _ in rows])
