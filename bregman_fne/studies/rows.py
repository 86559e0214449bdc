"""One run of a study, and its row in the table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

from geometries import Euclidean, Geometry

from ..auto.route import Policy
from ..certificate import Certificate
from ..methods.adapter import OwnMethod
from ..methods.catalogue import Method
from ..oracle.connect import connect
from ..problems.by_norm import ByNorm
from ..problems.deferred import as_held
from ..problems.lipschitz import Lipschitz
from ..problems.min_max import MinMax, pieces_of
from ..problems.minimization import Minimization
from ..problems.players import Choice
from ..problems.source import source_of
from ..result import ADVICE, Result
from ..run.as_written import run_as_written
from ..run.observer import MetricError, Recording
from ..run.settings import Settings
from ..searches import find_method
from ..solve import solve_with

Row: TypeAlias = tuple[dict[str, Any], Result]

_NO_CERTIFICATE = Certificate(*[math.nan] * len(fields(Certificate)))


@dataclass(frozen=True)
class Run:
    """One combination. It travels to a worker, so it must pickle."""

    problem: MinMax | Minimization
    x: Choice | None
    y: Choice | None
    method: str | OwnMethod
    # The method's name, and the options that a grid chose for it.
    name: str
    swept: dict[str, Any]
    start: int
    x0: Any
    y0: Any
    settings: Settings
    # The arguments that the user gave for it.
    stated: frozenset[str] = frozenset()
    # Its name among `runs`, if it has one.
    label: str | None = None
    # The problem's name, if there are several.
    title: object = None
    # Whether other methods in the study get only gradients.
    has_rivals: bool = False
    # Whether some get only samples of them.
    has_sampling_rivals: bool = False
    # What it records, if it is part of an experiment.
    recording: Recording | None = None


def _name(choice: object) -> str:
    if isinstance(choice, Geometry):
        return choice.label
    return getattr(choice, "__name__", type(choice).__name__)


def _shown(option: Any, digits: int = 12) -> str:
    if isinstance(option, tuple | list):
        return f"({', '.join(_shown(part, digits) for part in option)})"
    return (
        f"{option:.{digits}g}"
        if isinstance(option, float)
        else str(getattr(option, "__name__", option))
    )


def _has_matrix(problem: MinMax | Minimization) -> bool:
    if isinstance(problem, Minimization):
        return source_of(problem).matrix is not None
    return bool((pieces := pieces_of(problem)) and pieces.jacobian)


def _may_sample(problem: MinMax | Minimization, method: str | OwnMethod) -> bool:
    chosen = find_method(problem, method)
    return chosen.is_own or chosen.takes_samples


def with_rivals_noted(runs: Sequence[Run]) -> list[Run]:
    """Each run, knowing whether another in its study may step by samples."""
    some = any(run.problem.sample and _may_sample(run.problem, run.method) for run in runs)
    return [replace(run, has_sampling_rivals=some) for run in runs]


def failure(run: Run, error: Exception) -> Result:
    empty = Result(None, None, None, False, "", "", run.name, 0, 0.0, {}, _NO_CERTIFICATE)
    result = getattr(error, "partial_result", None) or empty
    message = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
    return replace(result, status="error", message=message)


def row_of(run: Run, posed: MinMax | Minimization | None, result: Result) -> Row:
    """The record of a run. `posed` is its problem, if the geometries could be built."""
    players: dict[str, Geometry | None] = {"x": posed.x if posed else None}
    if isinstance(run.problem, MinMax):
        players["y"] = posed.y if isinstance(posed, MinMax) else None
    c = result.certificate
    is_plain = result.success or result.message == ADVICE["max_iterations"]
    notes = [] if is_plain else [result.message]
    marks = []
    if posed and isinstance(find_method(posed, run.method), Policy):
        if "+faces" in result.method and not posed.x.chart():
            marks.append("Euclidean steps in x")
            notes.insert(
                0, "x's geometry has no chart, and was set aside for some Euclidean steps."
            )
        if run.has_rivals and _has_matrix(posed):
            marks.append("given the matrix")
            notes.insert(
                0, "This method is given the matrix, and so needs few calls; compare seconds."
            )
    elif helpers := [name for name in result.routes[1:] if name != run.name]:
        marks.append(f"helped by {' and '.join(helpers)}")
        notes.insert(0, f"solve added {' and '.join(helpers)}; experiment runs the method alone.")
    if posed and posed.sample and run.has_sampling_rivals and not _may_sample(posed, run.method):
        marks.append("exact gradients")
        notes.insert(0, "This method takes exact gradients, where others take samples.")
    record: dict[str, Any] = {} if run.title is None else {"problem": run.title}
    record |= {} if run.label is None else {"run": run.label}
    record |= {
        name: _name(geometry or getattr(run, name) or getattr(run.problem, name) or Euclidean)
        for name, geometry in players.items()
    }
    record |= {"method": result.method, "start": run.start, "success": result.success}
    record |= {"status": result.status, "calls": result.calls, "time": result.time}
    record["own_calls"] = result.own_calls
    record |= {"value": result.fun, "residual": c.residual}
    if result.status != "error":
        record["measured by"] = f"L_x={c.L_x:.3g}, L_y={c.L_y:.3g}"
    if run.settings.criterion == "gap" or run.recording:
        record["gap"] = c.gap_x + c.gap_y
    if run.settings.criterion == "bregman":
        record["bregman"] = max(c.bregman_x, c.bregman_y)
    if posed:
        record["dimension"] = posed.x.domain.dim
    used = {key: v for key, v in run.settings.options.items() if key not in run.swept}
    if used := used | dict(result.constants or {}):
        record["constants"] = ", ".join(f"{key}={_shown(v, 4):.30}" for key, v in used.items())
    if isinstance(L := used.get("L"), float):
        record["L"] = L
    if run.recording and result.is_experiment:
        record["iterations"] = len(result.trace["calls"]) - 1
        own = [
            name
            for name in ("excess", *run.recording.derived, *run.recording.metrics)
            if name in result.trace
        ]
        record["metrics"] = ", ".join(f"{name}={result.trace[name][-1]:.3g}" for name in own)
        record = {name: float(result.trace[name][-1]) for name in own} | record
    for name, geometry in players.items():
        record[f"strong_{name}"] = getattr(c, f"strong_{name}")
        record[f"omega_{name}"] = (
            geometry.omega_radius() if geometry and geometry.knows_omega_radius() else math.nan
        )
    record |= {"note": " ".join(notes), "asked": run.name, "mark": ", ".join(marks)}
    if options := [f"{key}={_shown(v)}" for key, v in run.swept.items() if key != "seed"]:
        record["options"] = ", ".join(options)
    return record | {key: v for key, v in run.swept.items() if key not in record}, result


def execute(run: Run) -> Row:
    problem = run.problem
    posed: MinMax | Minimization | None = None
    try:
        if isinstance(problem, MinMax):
            if problem.y is None:
                with connect(problem, run.x0, None) as (oracle, _, _):
                    problem = replace(problem, y=oracle.adversary)
            posed = problem.with_geometry(run.x, run.y)
        else:
            posed = problem.with_geometry(run.x)
        settings = replace(run.settings, judged_by=_common_constants(problem))
        if run.recording is None:
            result = solve_with(settings, posed, run.x0, run.y0, run.method)
        else:
            method = find_method(posed, run.method)
            assert isinstance(method, Method)
            settings = replace(settings, options=method.checked_options(settings.options))
            result = run_as_written(posed, run.x0, run.y0, method, settings, run.recording)
    except MetricError:
        raise
    except Exception as error:
        result = failure(run, error)
    return row_of(run, posed, result)


def _common_constants(problem: MinMax | Minimization) -> Lipschitz:
    """Those of every row's measures: the problem's own, or its Euclidean ones if it has several."""
    if isinstance(problem, MinMax):
        is_by_norm = isinstance(as_held(problem), ByNorm)
        stated = (problem.with_geometry(Euclidean, Euclidean) if is_by_norm else problem).lipschitz
        return stated or Lipschitz()
    if isinstance(as_held(problem), ByNorm):
        problem = problem.with_geometry(Euclidean)
    return Lipschitz(problem.lipschitz)
