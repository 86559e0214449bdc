"""`method="theory"`: what the main theorem assumes, and the schedule that a run gets."""

import math
from collections.abc import Iterator
from functools import partial

from geometries.toolkit.inputs import Vector

from ...oracle.base import Oracle
from ...oracle.state import State
from ..task import Task
from ..theory import OVERHEAD, Schedule, require_constants, schedule
from .early_stop import early_stop
from .nested import algorithm_4, crude_gap


def admit(oracle: Oracle, task: Task) -> None:
    """Refuse a problem that the theorem does not cover."""
    for name, geometry in (("x", oracle.X), ("y", oracle.adversary)):
        if not geometry.is_euclidean:
            raise ValueError(
                f'method="theory" is proven for Euclidean geometries only, but {name} is '
                f'{geometry!r}; pass its bare set, or use method="adaptive"'
            )
    if any(oracle.penalties):
        raise ValueError('method="theory" is proven without penalties; use method="adaptive"')
    if oracle.adversary.domain.circumradius() == math.inf:
        raise ValueError(
            f'method="theory" needs a bounded set for y, not {oracle.adversary.domain!r}; give it '
            'a Ball or a Box that holds the answer, or use method="auto"'
        )
    require_constants(oracle.lipschitz)
    if "gap" in task.options:
        _affordable_schedule(oracle, task, task.options["gap"])
    elif oracle.X.domain.circumradius() == math.inf and not task.options.get("early_stop"):
        raise ValueError(
            'method="theory" on an unbounded x needs gap=, a bound on how far max over y of F at '
            "the start is above its minimum"
        )


def theory(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    """Algorithm 4, as printed or with `early_stop`."""
    assert oracle.lipschitz is not None
    oracle.constant_check.is_relied_on = True
    start = oracle.state(x, y)
    gap = task.options.get("gap")
    if gap is None:
        gap = crude_gap(oracle, start, oracle.lipschitz.xx or 0.0)
    schedule_for = partial(_affordable_schedule, oracle, task)
    if not task.options.get("early_stop"):
        return algorithm_4(oracle, start, schedule_for(gap))
    if gap < math.inf:
        return early_stop(oracle, start, schedule_for(gap), None)
    return early_stop(oracle, start, schedule_for(0.0), schedule_for)


def _affordable_schedule(oracle: Oracle, task: Task, gap: float) -> Schedule:
    """The theorem's schedule, unless one outer step of it is more than the budget."""
    assert oracle.lipschitz is not None
    radius = oracle.adversary.domain.circumradius()
    modulus = task.options.get("strong_concavity")
    plan = schedule(oracle.lipschitz, radius, gap, task.aims(), strong_concavity=modulus)
    needed = plan.calls_per_step + OVERHEAD
    if needed > task.max_calls and not task.options.get("early_stop"):
        raise ValueError(
            f'method="theory" needs {needed} calls for one outer step (and up to '
            f"{float(plan.calls):.2g} in all), but max_calls is {task.max_calls}; raise "
            'max_calls, loosen tol, pass early_stop=True, or use method="auto"'
        )
    return plan
