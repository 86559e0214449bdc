"""L-BFGS on the face of the set that a gradient step lands on."""

from collections.abc import Iterator

from geometries import ConvexSet
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from .line_search import Objective, Sample, line_search, slope_floor
from .memory import CurvatureMemory

# Knowing nothing, the first step crosses this share of the set.
_FIRST_STEP = 0.1


def first_step_size(domain: ConvexSet, x: Vector, gradient: Vector) -> float:
    """A Euclidean step size that does not depend on the scale of the function."""
    size = length(domain.reduced_gradient(x, gradient))
    return _FIRST_STEP * (extent(domain, x) or 1.0) / size if size else 1.0


def quasi_newton_steps(
    objective: Objective[Sample], domain: ConvexSet, sample: Sample, memory: CurvatureMemory
) -> Iterator[tuple[Sample, float]]:
    """Yield `sample` and then ever better ones, each with the decrease that its step promises.

    The steps end when not even a gradient step makes progress. `memory` may come from a related
    objective, and goes on to the next. This is a heuristic: no rate is proven.
    """
    while True:
        x, g = sample.x, objective.gradient(sample)
        if not memory.scale:
            if not domain.reduced_gradient(x, g).any():
                yield sample, 0.0
                return
            memory.scale = first_step_size(domain, x, g)
        landing = domain.project(x - memory.scale * g)
        face = domain.face_at(landing, g) or WHOLE_SPACE
        direction = tangent = memory.direction(g, face)
        promise = -float(g.dot(tangent))
        if not face.is_whole_space:
            # Across the face, follow the gradient step.
            plain = landing - x
            across = plain - face.extend(face.restrict(plain), x.size)
            direction = tangent + across
            promise += max(-float(g.dot(across)) - slope_floor(face, x, g), 0.0)
        yield sample, promise

        found = line_search(objective, domain, sample, direction, face, tangent)
        if found is None:
            plain = domain.projected_step(x, -memory.scale * g)[0]
            found = line_search(objective, domain, sample, plain, WHOLE_SPACE, plain)
        if found is None:
            memory.clear()
            return
        sample, step = found
        change = objective.gradient(sample) - g
        if face.bend is not None:
            change += face.bend * step
        if not memory.push(step, change) and not memory.count:
            memory.scale *= max(length(step) / (length(direction) or length(step)), 1.0)
