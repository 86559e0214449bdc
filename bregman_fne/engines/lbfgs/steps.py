"""L-BFGS on the face of the set that a gradient step lands on."""

import math
from collections.abc import Iterator

from geometries import ConvexSet
from geometries.sets.face import WHOLE_SPACE, CurvedFace
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from ..composite import Composite
from .line_search import Limit, Objective, Sample, line_search, slope_floor
from .memory import CurvatureMemory
from .normal_map import normal_map_steps
from .sparing import sparing_landing

# Knowing nothing, the first step crosses this share of the set.
_FIRST_STEP = 0.5


def first_step_size(domain: ConvexSet, x: Vector, gradient: Vector) -> float:
    """A Euclidean step size that does not depend on the scale of the function."""
    force, reach = domain.reduced_gradient(x, gradient), extent(domain, x) or 1.0
    if not (size := length(force)):
        return 1.0
    # A set's stated radius may be a loose bound, so the room is measured too.
    room = length(domain.project(x - force / size * (1e3 * reach)) - x)
    return _FIRST_STEP * min(max(room, 0.01 * reach), reach) / size


def quasi_newton_steps(
    objective: Objective[Sample],
    region: Composite,
    sample: Sample,
    memory: CurvatureMemory,
    limit: Limit | None = None,
) -> Iterator[tuple[Sample, float]]:
    """Yield `sample` and then ever better ones, each with the decrease that its step promises.

    The steps end when not even a gradient step makes progress. `memory` may come from a related
    objective, and goes on to the next. Once a face is unknown, or curved in a way that links the
    entries, the steps are on the normal map. This is a heuristic: no rate is proven.
    """
    scaling, domain = memory.scaling, region.domain
    while memory.normal is None:
        x, g = sample.x, objective.gradient(sample)
        if not scaling.size:
            if not domain.reduced_gradient(x, g).any():
                yield sample, 0.0
                return
            scaling.size = first_step_size(domain, x, g)
        # A longer step could throw a stiff coordinate onto a bound where it does not belong.
        smooth = objective.smooth_gradient(sample)
        landing = sparing_landing(region, x, smooth, memory.safe_size or scaling.size)
        face = region.face_at(landing, g)
        newton = objective.newton(sample, face)
        if (
            (face is None or isinstance(face, CurvedFace))
            and region.has_euclidean_prox
            and not limit
        ):
            break
        face = face or WHOLE_SPACE
        direction = tangent = memory.direction(g, face) if newton is None else newton
        promise = -float(g.dot(tangent))
        if not face.is_whole_space:
            # Across the face, follow the gradient step.
            plain = landing - x
            across = plain - face.extend(face.restrict(plain), x.size)
            direction = tangent + across
            promise += max(-float(g.dot(across)) - slope_floor(face, x, g), 0.0)
        yield sample, promise

        found = line_search(objective, domain, sample, direction, face, tangent, limit)
        if found is None:
            plain = region.step(x, smooth, 1 / scaling.size)[0]
            found = line_search(objective, domain, sample, plain, WHOLE_SPACE, plain, limit)
        if found is None:
            memory.clear()
            return
        change = objective.change(sample, found.sample)
        sample, step = found.sample, found.step
        if objective.is_smooth:
            change *= found.stiffening
        if (bent := face.bent(step)) is not None:
            change += bent
        # Newton's steps need no memory, but the next face is chosen by the curvature met.
        if memory.push(step, change, face) if newton is None else step.dot(change) > 0:
            felt = length(domain.tangent_part(change)) or math.inf
            memory.safe_size = float(step.dot(change)) / felt / felt
        elif newton is None and not memory.count:
            scaling.size *= max(length(step) / (length(direction) or length(step)), 1.0)
    yield from normal_map_steps(objective, region, sample, memory)
