"""L-BFGS that needs only a projection or a prox, on Robinson's normal map.

A point x carries a normal n of the set there, or a subgradient of the penalty. Then x = prox(u) for
u = x + γ n and any γ, and x is stationary where the map from u to n + ∇f(x) is zero.
"""

import math
from collections import deque
from collections.abc import Iterator

from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import EPS, length

from ..composite import Composite
from .line_search import DECREASE, MOST_TRIALS, Objective, Sample
from .memory import CurvatureMemory

# A step must end below the worst of so many values, and γ moves this share of the way to each fit.
_RECENT, _DRIFT = 5, 0.1


def normal_map_steps(
    objective: Objective[Sample], region: Composite, sample: Sample, memory: CurvatureMemory
) -> Iterator[tuple[Sample, float]]:
    """As `quasi_newton_steps`, but the values need not fall at every step."""
    tangent, size = region.domain.tangent_part, memory.safe_size or memory.scaling.size
    heights, least, waited = deque([0.0], _RECENT), math.inf, 0
    g = tangent(objective.smooth_gradient(sample))
    known = memory.normal is not None and memory.normal[0] is sample.x
    normal = memory.normal[1] if memory.normal and known else 0 * g
    while waited < MOST_TRIALS:
        x, residual, bold = sample.x, g + normal, known and memory.count
        direction = memory.direction(residual, WHOLE_SPACE) if bold else -size * residual
        yield sample, -float(residual @ direction)
        floor = 10 * EPS * length(objective.smooth_gradient(sample)) * length(x)
        # The quasi-Newton step, a mix of it with the plain one, and ever shorter plain ones.
        for mix in [1.0, 0.3] * bool(bold) + [0.0] * MOST_TRIALS:
            force = (1 - mix) * g - mix * (normal + direction / size)
            try:
                step = (trial := region.landing(x, force, size)) - x
                new = objective.at(trial) if step.any() else sample
                rise, error = objective.rise(sample, new, step)
                wanted = DECREASE * length(step) * (length(step) / size)
                if heights[-1] + rise + wanted <= max(heights) + error + floor:
                    ahead = tangent(objective.smooth_gradient(new))
                    break
            except NonFiniteError:
                pass
            size *= 1.0 if mix else 0.3
        else:
            break
        turn, change = -force - step / size - normal, ahead - g
        if known:
            memory.push(step + size * turn, turn + change)
        sample, g, normal, known = new, ahead, normal + turn, True
        heights.append(heights[-1] + rise)
        if (curvature := float(step @ change)) > 0:
            fit = curvature / length(change) / length(change)
            size *= (fit / size) ** (_DRIFT if memory.count else 1)
        elif step.any():
            size *= 2
        memory.normal, memory.safe_size = (sample.x, normal), size
        gained = rise < -error - floor or length(g + normal) < least
        least, waited = min(least, length(g + normal)), 0 if gained else waited + 1
        if not (step.any() or turn.any()):
            break
    memory.clear()
