"""The engines as methods of `minimize`: each turns its steps into states."""

from collections.abc import Callable, Iterator
from typing import Any

from geometries.toolkit.inputs import Vector

from ..engines import restart
from ..engines.backtracking import Step, backtracking_fgm_steps, guess_constant, revived
from ..engines.bregman_gradient import (
    BregmanStep,
    accelerated_bregman_steps,
    bregman_gradient_steps,
)
from ..engines.fast_gradient import FgmStep, algorithm_1
from ..engines.proximal_point import proximal_point_steps, steepest_descent_steps
from ..oracle.base import NOBODY, Oracle, State
from .task import Task


def _states(steps: Iterator[Step | FgmStep | BregmanStep]) -> Iterator[State]:
    for step in steps:
        yield State(step.v if isinstance(step, FgmStep) else step.z, NOBODY, step.gradient, NOBODY)


def _run(
    engine: Callable[..., Any], oracle: Oracle, start: State, task: Task, L: Any, **options: Any
) -> Iterator[State]:
    z, h = _origin(oracle, start, task), oracle.penalties[0]
    return _states(engine(oracle.gradient, task.traits.X, z, L, penalty=h, **options))


def _origin(oracle: Oracle, start: State, task: Task) -> Vector:
    """The start, moved off any boundary that would trap the geometry's steps."""
    L = guess_constant(task.traits.X, start.x, start.grad_x)
    return revived(task.traits.X, start.x, oracle.regions[0].force(start.x, start.grad_x, L) / -L)


def stated_constant(oracle: Oracle) -> float | None:
    return (oracle.lipschitz and oracle.lipschitz.xx) or None


def backtracking(oracle: Oracle, start: State, task: Task, restart: bool = True) -> Iterator[State]:
    L = stated_constant(oracle)
    return _run(backtracking_fgm_steps, oracle, start, task, L, restart=restart)


def fgm(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    if L := stated_constant(oracle):
        oracle.rely_on_constants()
        return _run(algorithm_1, oracle, start, task, L)
    return backtracking(oracle, start, task, restart=False)


def restarted(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    L, X, options = stated_constant(oracle), task.traits.X, task.options
    h = oracle.penalties[0]
    if not (L and X.growth and options) or (h and not X.is_euclidean):
        return backtracking(oracle, start, task)
    oracle.rely_on_constants()
    if "strong_convexity" in options:
        T = restart.epoch_length(X, L, options["strong_convexity"])
        return (
            oracle.state(z, NOBODY)
            for z in restart.algorithm_2(oracle.gradient, X, start.x, L, T, h)
        )
    # The search bounds the gradient's dual norm, which may be this much below its Euclidean norm.
    tol = task.tol()[0] / (1.0 if X.is_euclidean else start.x.size**0.5)
    return _states(
        restart.near_stationary_steps(
            oracle.gradient, X, start.x, L, tol, options["radius"], penalty=h
        )
    )


def proximal_point(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    oracle.rely_on_constants()
    L, recenter = stated_constant(oracle), bool(task.options.get("recenter"))
    return _run(proximal_point_steps, oracle, start, task, L, recenter=recenter)


def steepest(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    oracle.rely_on_constants()
    return _run(steepest_descent_steps, oracle, start, task, stated_constant(oracle))


def bregman_gradient(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    L = task.options.get("relative_smoothness")
    return _run(bregman_gradient_steps, oracle, start, task, L)


def accelerated_bregman(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """The engine, started afresh whenever its momentum points uphill."""
    z, L = _origin(oracle, start, task), task.options.get("relative_smoothness")
    value = oracle.regions[0].value
    while True:
        for step in accelerated_bregman_steps(
            oracle.gradient, task.traits.X, z, L, penalty=oracle.penalties[0]
        ):
            yield State(step.z, NOBODY, step.gradient, NOBODY)
            rise = float(step.gradient @ (step.z - z)) + (value(step.z) - value(z))
            uphill = step.t > 1 and rise > 0
            z, L = step.z, step.L
            if uphill:
                break
        else:
            return
