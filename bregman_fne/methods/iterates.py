"""Each method's own iterates, with the bound that its theorem gives for them.

`solve` wants the points at which a method took its gradients. An experiment wants the points that
the method's paper calls its iterates, and nothing that was added to make it robust. Every bound
here assumes that the problem is convex, or convex-concave, and that its stated constants are true.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from geometries import Geometry
from geometries.toolkit.inputs import Vector

from ..engines.bregman_gradient import (
    BregmanStep,
    accelerated_bregman_steps,
    bregman_gradient_steps,
)
from ..engines.fast_gradient import algorithm_1
from ..oracle.base import Oracle
from ..oracle.state import NO_Y, State
from .adapter import Adapter
from .baselines.mirror_descent import mirror_steps
from .paper import minimization
from .protocol import MethodOracle
from .task import Task


class Iterate(NamedTuple):
    """A point, as the method gave it.

    Attributes
    ----------
    bound
        What its theorem allows of f(x) - f*, or in a game of the duality gap; infinite if nothing.
    mean, bound_of_mean
        The method's own average of its points, if it has one, and the bound for that.
    """

    x: Vector
    y: Vector = NO_Y
    bound: float = math.inf
    mean: tuple[Vector, Vector] | None = None
    bound_of_mean: float = math.inf


Iterates: TypeAlias = Callable[[Oracle, Vector, Vector, Task], Iterator[Iterate]]


def _known_radius(geometry: Geometry) -> float:
    """Ω, or infinity where it takes a search, which no step needs and which may fall short."""
    return geometry.omega_radius() if geometry.knows_omega_radius() else math.inf


def reach(geometry: Geometry, start: Vector, solution: Vector | None = None) -> float:
    """A bound on D(z*, `start`). From the centre it is Ω. If Ω is infinite, `solution` stands in.

    It is the sum of the largest ω(z) - ω(start) and the largest -<∇ω(start), z - start>.
    """
    radius = _known_radius(geometry)
    if not geometry.domain.contains(start):
        return math.inf
    if radius == math.inf:
        return math.inf if solution is None else geometry.divergence(solution, start)
    above_centre = geometry.omega(start) - geometry.omega(geometry.center())
    bound = radius - above_centre + geometry.domain.linear_gap(start, -geometry.dual_point(start))
    return bound if bound >= 0 and geometry.off_boundary(start) is start else math.inf


def of_states(states: Callable[..., Iterator[State]], *arguments: object) -> Iterator[Iterate]:
    """For a method whose iterates are the points at which it takes its gradients."""
    return (Iterate(state.x, state.y) for state in states(*arguments))


def of_points(
    adapter: Adapter, oracle: Oracle, x: Vector, y: Vector, task: Task
) -> Iterator[Iterate]:
    return (Iterate(*point) for point in adapter.raw_points(oracle, x, y, task))


def with_fixed_steps(
    first_steps: Callable[[MethodOracle, Vector, Any], tuple[float, float]],
    adapter: Adapter,
    oracle: Oracle,
    x: Vector,
    y: Vector,
    task: Task,
) -> Iterator[Iterate]:
    """For a baseline that would otherwise shorten guessed steps, and start again."""
    if not {"steps", "strong_concavity"} & task.options.keys():
        steps = first_steps(MethodOracle(oracle, task, adapter.name), x, None if y is NO_Y else y)
        task.constants["steps"] = steps
        task = replace(task, options={**task.options, "steps": steps})
    return of_points(adapter, oracle, x, y, task)


def fgm(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[Iterate]:
    """Algorithm 1's z[t], for which f - f* <= Ω / A[t], with A[t] = t (t + 3) / 4L."""
    L = minimization.stated_constant(oracle)
    if not L:
        return of_states(minimization.fgm, oracle, x, y, task)
    radius = reach(oracle.X, x, task.solution)
    task.constants["L"] = L
    steps = algorithm_1(oracle.gradient, oracle.X, x, L, penalty=oracle.penalties[0])
    return (Iterate(step.z, bound=radius / step.A) for step in steps)


def _bregman(
    engine: Callable[..., Iterator[BregmanStep]], oracle: Oracle, x: Vector, task: Task
) -> Iterator[Iterate]:
    radius, L = reach(oracle.X, x, task.solution), task.options.get("relative_smoothness")
    for step in engine(oracle.gradient, oracle.X, x, L, penalty=oracle.penalties[0]):
        task.constants["last L"] = step.L
        yield Iterate(step.z, bound=radius / step.A)


def bregman_gradient(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[Iterate]:
    """f - f* <= Ω / Σ (1 / L[t])."""
    return _bregman(bregman_gradient_steps, oracle, x, task)


def accelerated_bregman(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[Iterate]:
    """f - f* <= Ω / A[t], without the restarts that `solve` gives it."""
    return _bregman(accelerated_bregman_steps, oracle, x, task)


def frank_wolfe(
    adapter: Adapter, oracle: Oracle, x: Vector, y: Vector, task: Task
) -> Iterator[Iterate]:
    """f - f* <= 2 L D² / (t + 2). Strong convexity of ω bounds D² by 8 Ω."""
    L, numerator = minimization.stated_constant(oracle), math.inf
    if L and oracle.X.strongly_convex and oracle.X.domain.contains(x):
        task.constants["L"] = L
        numerator = 16 * L * _known_radius(oracle.X)
    for t, point in enumerate(adapter.raw_points(oracle, x, y, task), start=1):
        yield Iterate(*point, bound=numerator / (t + 2))


def mirror_descent(oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[Iterate]:
    """The mean's excess is at most (Ω + Σ γ² |g|² / 2) / Σ γ.

    With noise that holds in expectation, and only for a constant step: the default one depends on
    the samples. In a game it bounds the duality gap, which is the trace's only if F is bilinear.
    """
    radius, point = reach(oracle.X, x, task.solution), [x]
    if oracle.Y is not None:
        point.append(y)
        # With noise, the gap's maximum has a further term.
        is_covered = _is_bilinear(oracle) and not oracle.has_samples
        radius = radius + reach(oracle.Y, y) if is_covered and _is_bounded(oracle) else math.inf
    if not oracle.has_potential:
        radius = math.inf
    has_random_steps = oracle.has_samples and not task.options.get("step")
    if has_random_steps or any(oracle.penalties) or not _is_strongly_convex(oracle):
        radius = math.inf
    public = MethodOracle(oracle, task, "mirror-descent")
    for step in mirror_steps(public, point, task.options.get("step")):
        bound = (radius + step.total_error) / step.total_step
        mean = step.mean[0], step.mean[1] if oracle.Y else NO_Y
        if task.options.get("mean"):
            yield Iterate(*mean, bound)
        else:
            yield Iterate(step.point[0], step.point[1] if oracle.Y else NO_Y, math.inf, mean, bound)


def mirror_prox(
    adapter: Adapter, oracle: Oracle, x: Vector, y: Vector, task: Task
) -> Iterator[Iterate]:
    """With steps for which a b L_xy² <= 1, the mean's gap is at most (Ω_x/a + Ω_y/b) / t."""
    steps, numerator = task.options.get("steps"), math.inf
    xy = oracle.lipschitz and oracle.lipschitz.xy
    is_covered = _is_bilinear(oracle) and _is_bounded(oracle) and not any(oracle.penalties)
    is_covered = is_covered and _is_strongly_convex(oracle) and bool(task.options.get("mean"))
    if is_covered and steps and xy and steps[0] * steps[1] * xy**2 <= 1:
        task.constants["L_xy"] = xy
        numerator = reach(oracle.X, x) / steps[0] + reach(oracle.adversary, y) / steps[1]
    for t, point in enumerate(adapter.raw_points(oracle, x, y, task), start=1):
        yield Iterate(*point, bound=numerator / t)


def _is_bilinear(oracle: Oracle) -> bool:
    return oracle.lipschitz is not None and oracle.lipschitz.xx == oracle.lipschitz.yy == 0


def _is_strongly_convex(oracle: Oracle) -> bool:
    return oracle.X.strongly_convex and (oracle.Y is None or oracle.Y.strongly_convex)


def _is_bounded(oracle: Oracle) -> bool:
    return all(region.domain.circumradius() < math.inf for region in oracle.regions)
