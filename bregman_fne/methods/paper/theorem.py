"""`method="theory"`: what the main theorem assumes, and the schedule that a run gets."""

import math
from collections.abc import Iterator
from dataclasses import astuple
from functools import partial

from geometries.toolkit.inputs import Vector

from ...measures import BREGMAN_MULTIPLES
from ...oracle.base import Oracle
from ...oracle.state import State
from ...problems.lipschitz import Lipschitz
from ..bregman_theory import BregmanSchedule, bregman_schedule, require_geometry
from ..task import Task
from ..theory import OVERHEAD, Schedule, require_constants, schedule
from .any_geometry import in_any_geometry
from .early_stop import early_stop
from .nested import algorithm_4, crude_gap
from .without_constants import without_constants


def _is_the_papers_case(oracle: Oracle) -> bool:
    return oracle.X.is_euclidean and oracle.adversary.is_euclidean and not any(oracle.penalties)


def _lacks_constants(oracle: Oracle) -> bool:
    return None in astuple(oracle.lipschitz or Lipschitz())


def _takes_the_general_method(oracle: Oracle, task: Task) -> bool:
    is_general = task.criterion == "bregman" or not _is_the_papers_case(oracle)
    is_general = is_general or _lacks_constants(oracle)
    return is_general and bool(task.options.get("early_stop"))


def admit(oracle: Oracle, task: Task) -> None:
    """Refuse a problem that neither theorem covers."""
    require_geometry(oracle.X, "x")
    require_geometry(oracle.adversary, "y")
    if _takes_the_general_method(oracle, task):
        stated = None if _lacks_constants(oracle) else oracle.lipschitz
        _general_schedule(oracle, task, stated or Lipschitz(1, 1, 1), 1.0)
        return
    for name, geometry in (("x", oracle.X), ("y", oracle.adversary)):
        if not geometry.is_euclidean:
            raise ValueError(
                f"the printed schedule is proven for Euclidean geometries only, but {name} is "
                f"{geometry!r}; pass early_stop=True, or its bare set"
            )
    if any(oracle.penalties):
        raise ValueError("the printed schedule is proven without penalties; pass early_stop=True")
    require_constants(oracle.lipschitz)
    if "gap" in task.options:
        _affordable_schedule(oracle, task, task.options["gap"])
    elif oracle.X.domain.circumradius() == math.inf and not task.options.get("early_stop"):
        raise ValueError(
            'method="theory" on an unbounded x needs gap=, a bound on how far max over y of F at '
            "the start is above its minimum"
        )


def theory(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    """Algorithm 4, as printed or with `early_stop`; or the method for any geometry or constants."""
    plan_for = partial(_general_schedule, oracle, task)
    if _lacks_constants(oracle):
        return without_constants(oracle, oracle.state(x, y), plan_for, task.constants)
    assert oracle.lipschitz is not None
    oracle.constant_check.is_relied_on = True
    start = oracle.state(x, y)
    gap = task.options.get("gap")
    if _takes_the_general_method(oracle, task):
        if gap is not None and task.criterion == "bregman":
            task.constants["most calls"] = plan_for(oracle.lipschitz, 1.0).calls
        return in_any_geometry(oracle, start, partial(plan_for, oracle.lipschitz))
    if gap is None:
        gap = crude_gap(oracle, start, oracle.lipschitz.xx or 0.0)
    schedule_for = partial(_affordable_schedule, oracle, task)
    if not task.options.get("early_stop"):
        return algorithm_4(oracle, start, schedule_for(gap))
    if gap < math.inf:
        return early_stop(oracle, start, schedule_for(gap), None)
    return early_stop(oracle, start, schedule_for(0.0), schedule_for)


def _general_schedule(
    oracle: Oracle, task: Task, constants: Lipschitz, multiple: float
) -> BregmanSchedule:
    """That for a `multiple` of the tolerances. The gap enters only the count."""
    return bregman_schedule(
        constants,
        oracle.adversary,
        task.options.get("gap", 0.0),
        [multiple * aim for aim in task.aims],
        strong_concavity=task.options.get("strong_concavity"),
    )


def _affordable_schedule(oracle: Oracle, task: Task, gap: float) -> Schedule:
    """The theorem's schedule, unless one outer step of it is more than the budget."""
    assert oracle.lipschitz is not None
    radius = oracle.adversary.domain.circumradius()
    modulus = task.options.get("strong_concavity")
    tol = list(task.aims)
    if task.criterion == "bregman":
        # That criterion has larger constants, and S grows no faster than their square roots.
        tol = [aim / math.sqrt(k) for aim, k in zip(tol, BREGMAN_MULTIPLES, strict=True)]
    plan = schedule(oracle.lipschitz, radius, gap, tol, strong_concavity=modulus)
    needed = plan.calls_per_step + OVERHEAD
    if needed > task.max_calls and not task.options.get("early_stop"):
        raise ValueError(
            f'method="theory" needs {needed} calls for one outer step (and up to '
            f"{float(plan.calls):.2g} in all), but max_calls is {task.max_calls}; raise "
            'max_calls, loosen tol, pass early_stop=True, or use method="auto"'
        )
    return plan
