"""Run methods exactly as they are written, and trace every point, for figures to publish."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from geometries import Euclidean
from geometries.toolkit.inputs import as_count, as_number

from ..methods.adapter import OwnMethod
from ..methods.catalogue import Method
from ..moreau import MoreauColumn, envelope_constant
from ..oracle.connect import as_problem, connect
from ..problems.by_norm import ByNorm
from ..problems.deferred import as_held
from ..problems.players import Choice
from ..problems.variational import VariationalInequality
from ..run.columns import MEASURES
from ..run.observer import AVERAGE, RESERVED, VALUES, Recording
from ..run.settings import MAX_CALLS
from ..searches import find_method
from .dispatch import carry_out
from .instances import Instance
from .rows import Run, with_rivals_noted
from .runs import Problem, named_problems, planned, several, sweeps_of
from .study import Study

# The iterations of a run that is given no limit at all.
_DEFAULT_ITERATIONS = 1000
# Without `max_calls`, a run may make this many calls an iteration, so that one which never yields
# ends.
_CALLS_PER_ITERATION = 100
_SHARED = {"tol", "max_calls", "max_time", "criterion", "keep_points"}

MOREAU = "moreau"

Metric = Callable[..., Any]


def experiment(
    problem: Problem | Instance | Sequence[Problem | Instance] | Mapping[Any, Problem | Instance],
    x: Choice | Sequence[Choice] | None = None,
    y: Choice | Sequence[Choice] | None = None,
    x0: Any = None,
    y0: Any = None,
    method: str | OwnMethod | Sequence[str | OwnMethod] = "mirror-descent",
    *,
    runs: Mapping[str, Mapping[str, Any]] | None = None,
    iterations: int | None = None,
    metrics: Mapping[str, Metric] | str | Sequence[str | Metric] | None = None,
    every: int = 1,
    measures: bool = True,
    optimum: float | None = None,
    average: bool = False,
    seeds: Iterable[int] | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Run each method as it is written, from exactly the given start, until its budget.

    Nothing polishes, rescues, restarts or diagnoses it. Each result has a `trace`, with a row for
    the start and for every point. Measuring is charged to neither the method's calls nor its time.

    Parameters
    ----------
    problem, x, y, x0, y0, method, runs, grid, executor, progress
        As for `compare`. A hard instance brings its own optimum. "auto" is no single method, and
        is refused.
    iterations
        The points that each run yields. It ends sooner at `max_calls`, `max_time` or `tol`, if
        those are given. Without any of the four it is 1,000.
    metrics
        A dict of further columns, each a function `f(x, y)`, or `f(x)` in a minimisation. Or a list
        of such functions and of built-in names, which are then the only columns. "moreau", the norm
        of the Moreau envelope's gradient, takes a solve for each row, and comes only by name.
    every
        Measure every so many rows, and the last. The others hold NaN, and plots skip them.
    measures
        False leaves out the built-in columns, which cost a gradient and a value at each point.
    optimum
        The optimal value, from which "excess" is measured.
    average
        Also measure the running average, in columns such as "gap_average". It is the method's own
        if it has one, and else the plain mean of its points.
    seeds
        A run for each, whose `oracle.rng` it seeds. By default there is one, with the seed 0.
    **arguments
        `max_calls`, `max_time`, `tol`, `criterion` and `keep_points` as for `solve`, and the
        options of the methods.

    Returns
    -------
    Study
        A result for each combination, whose `trace` has every iterate.

    Examples
    --------
    >>> from bregman_fne.studies import nesterov_worst
    >>> trace = experiment(nesterov_worst(50), method="fgm", iterations=20).results[0].trace
    >>> bool((trace["excess"] <= trace["bound"]).all()), int(trace["calls"][-1])
    (True, 20)
    """
    sweeps = sweeps_of(grid or {}, arguments)
    least = None if optimum is None else as_number(optimum, "optimum")
    built_in, own = _columns(metrics, measures)
    recording = Recording(
        math.inf, built_in, own, least, average=bool(average), every=as_count(every, "every")
    )
    are_chosen = metrics is not None and not isinstance(metrics, Mapping)
    choices, found = {"x": x, "y": y, "x0": x0, "y0": y0, "method": method}, []
    for title, given in named_problems(problem):
        posed, of_problem = _unpacked(given, recording)
        made = planned(posed, runs, choices, sweeps, arguments, _SHARED)
        _admit(posed, made, of_problem, are_chosen)
        of_problem = _with_envelope(of_problem, made[0])
        found += [_limited(replace(run, title=title), of_problem, iterations) for run in made]
    if seeds is not None:
        found = [_seeded(*pair) for pair in itertools.product(found, _seeds(seeds))]
    return carry_out(with_rivals_noted(found), executor, progress)


def _with_envelope(recording: Recording, run: Run) -> Recording:
    """All runs on a problem share the constant of its envelope, whatever their geometries."""
    if MOREAU not in recording.built_in:
        return recording
    if isinstance(run.problem, VariationalInequality):
        raise ValueError("the metric 'moreau' needs a primal function, and a field has none")
    is_by_norm = isinstance(as_held(run.problem), ByNorm)
    problem = run.problem.with_geometry(Euclidean) if is_by_norm else run.problem
    with connect(problem, run.x0, None) as (oracle, _, _):
        return replace(recording, derived={MOREAU: MoreauColumn(envelope_constant(oracle))})


def _limited(run: Run, recording: Recording, iterations: int | None) -> Run:
    """With its recording, and with the limits that end it if it was given none."""
    settings = run.settings
    if iterations is not None:
        count: float = as_count(iterations, "iterations", least=0)
    else:
        count = math.inf if run.stated & {"max_calls", "max_time", "tol"} else _DEFAULT_ITERATIONS
    if "max_calls" not in run.stated and count < math.inf:
        settings = replace(settings, max_calls=max(MAX_CALLS, _CALLS_PER_ITERATION * int(count)))
    recording = replace(recording, iterations=count)
    return replace(run, settings=settings, recording=recording, has_rivals=False)


def _unpacked(given: Problem | Instance, recording: Recording) -> tuple[Problem, Recording]:
    """The problem, and the recording with what an instance knows of its solution."""
    if not isinstance(given, Instance):
        return as_problem(given), recording
    optimum = given.optimum if recording.optimum is None else recording.optimum
    return given.problem, replace(recording, optimum=optimum, solution=given.x)


def _seeded(run: Run, seed: int) -> Run:
    return replace(run, swept=run.swept | {"seed": seed}, settings=replace(run.settings, seed=seed))


def _seeds(given: Any) -> list[int]:
    if not isinstance(given, Iterable):
        raise TypeError(f"seeds must be several whole numbers, such as range(10), got {given!r}")
    return [as_count(seed, "each of seeds", least=0) for seed in several(list(given), "seeds")]


def _columns(metrics: Any, measures: bool) -> tuple[tuple[str, ...], dict[str, Metric]]:
    """The built-in columns, and the user's own."""
    usual = (*MEASURES, *VALUES)
    known = (*usual, MOREAU)
    if metrics is None or isinstance(metrics, Mapping):
        built_in, own = usual if measures else (), dict(metrics or {})
    else:
        listed = several(metrics, "metrics")
        built_in = tuple(item for item in listed if not callable(item))
        own = {getattr(item, "__name__", "metric"): item for item in listed if callable(item)}
    for name in built_in:
        if name not in known:
            raise ValueError(
                f"the metric {name!r} is unknown; give a function, or use one of "
                + ", ".join(map(repr, known))
            )
    for name, metric in own.items():
        if not callable(metric):
            raise TypeError(
                f"the metric {name!r} must be a function of the point, got {metric!r:.60}"
            )
        if name in (*RESERVED, *built_in) or str(name).endswith(AVERAGE):
            raise ValueError(f"the metric {name!r} has the name of a built-in column; rename it")
    return built_in, own


def _admit(problem: Problem, runs: list[Run], recording: Recording, are_chosen: bool) -> None:
    """Refuse what no row could do. Columns that `are_chosen` by name must be possible."""
    for run in runs:
        if run.settings.criterion == MOREAU:
            raise ValueError('criterion must be "nash", "gap" or "bregman" here, got \'moreau\'')
        if not isinstance(chosen := find_method(problem, run.method), Method):
            raise ValueError(
                f"method {chosen.name!r} hands over between several algorithms, so it has no "
                "iterates of its own; name one method, or use compare"
            )
    for name in VALUES if are_chosen else ():
        if name in recording.built_in and problem.value is None:
            raise ValueError(f"the metric {name!r} needs the problem's value; give it value=")
    if are_chosen and "excess" in recording.built_in and recording.optimum is None:
        raise ValueError("the metric 'excess' needs optimum=")
