"""The engines as methods of `minimize`. Each engine's file states its iteration and its rate."""

import math
from collections.abc import Iterator

from geometries.toolkit.inputs import Vector

from ...engines import restart
from ...engines.arguments import require_norm
from ...engines.backtracking import Step, backtracking_fgm_steps
from ...engines.bregman_gradient import (
    BregmanStep,
    accelerated_bregman_steps,
    bregman_gradient_steps,
)
from ...engines.fast_gradient import FgmStep, algorithm_1
from ...engines.proximal_point import proximal_point_steps, steepest_descent_steps
from ...oracle.base import Oracle
from ...oracle.state import NO_Y, State
from ..task import Task


def states_of(steps: Iterator[Step | FgmStep | BregmanStep]) -> Iterator[State]:
    """The point of each step at which it took a gradient, so that judging it costs no call."""
    for step in steps:
        yield State(step.v if isinstance(step, FgmStep) else step.z, NO_Y, step.gradient, NO_Y)


def stated_constant(oracle: Oracle) -> float | None:
    return (oracle.lipschitz and oracle.lipschitz.xx) or None


def _relied_on_constant(oracle: Oracle, task: Task) -> float | None:
    """The stated constant, whose disproof from now on ends the run."""
    oracle.constant_check.is_relied_on = True
    L = stated_constant(oracle)
    task.constants["L"] = L or "estimated"
    return L


def fgm(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    """Algorithm 1 with the stated constant; without one, FGM with backtracking."""
    X, h = oracle.X, oracle.penalties[0]
    if L := _relied_on_constant(oracle, task):
        return states_of(algorithm_1(oracle.gradient, X, x, L, penalty=h))
    return states_of(backtracking_fgm_steps(oracle.gradient, X, x, penalty=h, restart=False))


def admit_restart(oracle: Oracle, task: Task) -> None:
    require_norm(oracle.X, 'method="restart"')
    if task.options and not stated_constant(oracle):
        raise ValueError(
            "strong_convexity and radius set a schedule only beside lipschitz; give it too"
        )
    if task.options and not _can_recentre(oracle):
        options = " and ".join(task.options)
        reason = f"{oracle.X!r:.40} cannot be re-centred, or not with a penalty"
        if task.is_experiment:
            raise ValueError(f"{options} cannot apply, since {reason}; leave it out")
        task.notes["unused"] = f"The restarts were adaptive, and {options} was not used: {reason}."


def _can_recentre(oracle: Oracle) -> bool:
    return oracle.X.growth is not None and (oracle.penalties[0] is None or oracle.X.is_euclidean)


def restarted(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    """Algorithm 2 given `strong_convexity`, or the regularised search given `radius`.

    Both re-centre omega. Where that cannot be done, or neither option is given, it is FGM with
    backtracking, restarted whenever its momentum points uphill.
    """
    X, h, L = oracle.X, oracle.penalties[0], stated_constant(oracle)
    if not (L and task.options and _can_recentre(oracle)):
        task.constants.update(L="estimated", restarts="adaptive")
        return states_of(backtracking_fgm_steps(oracle.gradient, X, x, L, penalty=h))
    _relied_on_constant(oracle, task)
    if "strong_convexity" in task.options:
        T = restart.epoch_length(X, L, task.options["strong_convexity"])
        task.constants["epoch"] = T
        return (oracle.state(z, NO_Y) for z in restart.algorithm_2(oracle.gradient, X, x, L, T, h))
    # The search bounds the gradient's dual norm, which may be this much below its Euclidean norm.
    tol = task.aims[0] / (1.0 if X.is_euclidean else math.sqrt(x.size))
    radius = task.options["radius"]
    return states_of(
        restart.near_stationary_steps(oracle.gradient, X, x, L, tol, radius, penalty=h)
    )


def admit_proximal_point(oracle: Oracle, task: Task) -> None:
    require_norm(oracle.X, 'method="proximal-point"')
    if task.options.get("recenter"):
        # A geometry that cannot be re-centred says so here, before any call.
        oracle.X.recentered(oracle.X.center())


def proximal_point(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    L, recenter = _relied_on_constant(oracle, task), bool(task.options.get("recenter"))
    return states_of(
        proximal_point_steps(
            oracle.gradient, oracle.X, x, L, recenter=recenter, penalty=oracle.penalties[0]
        )
    )


def steepest(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    L, h = _relied_on_constant(oracle, task), oracle.penalties[0]
    task.constants["steps in"] = "the norm" if oracle.X.growth is not None and not h else "D"
    return states_of(steepest_descent_steps(oracle.gradient, oracle.X, x, L, penalty=h))


def bregman_gradient(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    L, h = task.options.get("relative_smoothness"), oracle.penalties[0]
    return states_of(bregman_gradient_steps(oracle.gradient, oracle.X, x, L, penalty=h))


def accelerated_bregman(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
    """The accelerated engine, started afresh whenever its momentum points uphill."""
    L, region = task.options.get("relative_smoothness"), oracle.regions[0]
    while True:
        steps = accelerated_bregman_steps(oracle.gradient, oracle.X, x, L, penalty=region.penalty)
        for step in steps:
            yield State(step.z, NO_Y, step.gradient, NO_Y)
            slope = float(step.gradient @ (step.z - x)) + (region.value(step.z) - region.value(x))
            x, L = step.z, step.L
            if step.t > 1 and slope > 0:
                break
        else:
            return
