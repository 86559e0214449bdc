"""L-BFGS that needs only a projection or a prox, on Robinson's normal map.

A point x carries a normal n of the set there, or a subgradient of the penalty. Then x = prox(u)
for u = x + γ n and any γ > 0, and x is stationary where the normal map

    N(u) = gradient(prox(u)) + (u - prox(u)) / γ = gradient(x) + n

is zero. Each iteration is u <- u - H N(u), with H the L-BFGS matrix of N. If that fails a
nonmonotone test on the values, it falls back on the prox-gradient step, which is H = γ I.

References
----------
S. M. Robinson, "Normal Maps Induced by Linear Transformations", Mathematics of Operations
Research, 1992.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic

from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length

from ...engines.composite import Composite
from ..line_search import ARMIJO, Backtracking, Retry, search
from .memory import CurvatureMemory
from .objective import Objective, Sample


@dataclass(frozen=True)
class NormalMapRule:
    # A step must end below the worst of this many recent values.
    recent_values: int = 5
    # The weights of the quasi-Newton step, beside the prox-gradient step, that are tried in turn.
    blends: tuple[float, ...] = (1.0, 0.3, 0.03)
    # After those, γ is cut by this rule until the prox-gradient step passes.
    backtracking: Backtracking = Backtracking(shortest_cut=0.3)
    # N depends on γ, so γ moves only this fraction of the way to each new estimate, in logarithms.
    adaptation: float = 0.1
    # Where the function is not convex along a step, γ grows by this factor.
    concave_growth: float = 2.0
    # The points miss the set by about this many rounding errors.
    rounding_errors: float = 10.0
    # The steps end after this many in a row that lower neither the value nor the norm of N.
    most_idle_steps: int = 30


@dataclass(frozen=True, slots=True, eq=False)
class _Accepted(Generic[Sample]):
    """The step of size `gamma` against `force` that led to `sample`, and what it gained."""

    sample: Sample
    gradient: Vector
    step: Vector
    force: Vector
    gamma: float
    rise: float
    rise_error: float


def normal_map_steps(
    objective: Objective[Sample],
    region: Composite,
    sample: Sample,
    memory: CurvatureMemory,
    rule: NormalMapRule = NormalMapRule(),
) -> Iterator[tuple[Sample, float]]:
    """As `quasi_newton_steps`, but the values need not fall at every step."""
    gamma = memory.safe_size or memory.scaling.size
    g = region.domain.tangent_part(objective.smooth_gradient(sample))
    knows_normal = memory.normal is not None and memory.normal[0] is sample.x
    normal = memory.normal[1] if memory.normal and knows_normal else 0 * g
    # The recent values, less the first.
    values = deque([0.0], rule.recent_values)
    least_residual, idle = math.inf, 0
    while idle < rule.most_idle_steps:
        residual = g + normal
        if knows_normal and memory.count:
            direction = memory.direction(residual, WHOLE_SPACE)
            forces = [(1 - b) * g - b * (normal + direction / gamma) for b in rule.blends]
        else:
            direction, forces = -gamma * residual, []
        yield sample, -float(residual @ direction)

        found = _step(objective, region, sample, g, forces, gamma, max(values) - values[-1], rule)
        if found is None:
            break
        step, gamma = found.step, found.gamma
        change_of_normal = -found.force - step / gamma - normal
        change_of_gradient = found.gradient - g
        if knows_normal:
            memory.push(step + gamma * change_of_normal, change_of_normal + change_of_gradient)
        sample, g, normal = found.sample, found.gradient, normal + change_of_normal
        knows_normal = True
        values.append(values[-1] + found.rise)

        if (curvature := float(step @ change_of_gradient)) > 0:
            estimate = curvature / length(change_of_gradient) / length(change_of_gradient)
            gamma *= (estimate / gamma) ** (rule.adaptation if memory.count else 1)
        elif step.any():
            gamma *= rule.concave_growth
        memory.normal, memory.safe_size = (sample.x, normal), gamma

        size = length(g + normal)
        idle = 0 if found.rise < -found.rise_error or size < least_residual else idle + 1
        least_residual = min(least_residual, size)
        if not (step.any() or change_of_normal.any()):
            break
    memory.clear()


def _step(
    objective: Objective[Sample],
    region: Composite,
    sample: Sample,
    g: Vector,
    forces: list[Vector],
    gamma: float,
    allowed_rise: float,
    rule: NormalMapRule,
) -> _Accepted[Sample] | None:
    """The first prox step that passes: against each of `forces`, then ever shorter against `g`."""
    x = sample.x
    rounding = rule.rounding_errors * EPS * length(objective.smooth_gradient(sample)) * length(x)

    def tried(force: Vector, size: float) -> _Accepted[Sample] | None:
        try:
            point = region.prox_gradient_point(x, force, size)
            step = point - x
            new = objective.at(point) if step.any() else sample
            rise, error = objective.rise(sample, new, step)
            wanted = ARMIJO.sufficient_decrease * length(step) * (length(step) / size)
            if not rise + wanted <= allowed_rise + error + rounding:
                return None
            gradient = region.domain.tangent_part(objective.smooth_gradient(new))
        except NonFiniteError:
            return None
        return _Accepted(new, gradient, step, force, size, rise, error + rounding)

    def attempt(size: float) -> _Accepted[Sample] | Retry:
        return tried(g, size) or Retry(rule.backtracking.shortest_cut * size)

    for force in forces:
        if found := tried(force, gamma):
            return found
    return search(attempt, gamma, rule.backtracking)
