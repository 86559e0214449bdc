"""L-BFGS on the face of the set that a gradient step lands on: a two-metric projection method.

From x, with gradient g, one iteration is

    p = prox(x - a g)           the prox-gradient point, whose face is guessed to be the right one,
    d = -H g along that face, plus p - x across it,
    x <- project(x + t d)       with t from a line search,

where H is the L-BFGS matrix restricted to the face. No rate is proven.

References
----------
D. P. Bertsekas, "Projected Newton Methods for Optimization Problems with Simple Constraints", SIAM
Journal on Control and Optimization, 1982.
"""

import math
from collections.abc import Iterator

from geometries import ConvexSet, Face
from geometries.sets.face import WHOLE_SPACE, CurvedFace
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.composite import Composite
from ..first_step import first_step_size, within_own_sizes
from .memory import CurvatureMemory
from .normal_map import normal_map_steps
from .objective import Objective, Sample
from .sparing import sparing_prox_gradient_point
from .wolfe import Found, Limit, slope_rounding, wolfe_search


def quasi_newton_steps(
    objective: Objective[Sample],
    region: Composite,
    sample: Sample,
    memory: CurvatureMemory,
    limit: Limit | None = None,
) -> Iterator[tuple[Sample, float]]:
    """Yield `sample` and then ever better ones, each with the decrease that its step predicts.

    The steps end when not even a gradient step makes progress. `memory` may come from a related
    objective, and goes on to the next. Once a face is unknown, or links the entries by its curve
    or by general rows, the same memory serves steps on the normal map, which need no face.
    """
    scaling, domain = memory.scaling, region.domain
    while memory.normal is None:
        x, g = sample.x, objective.gradient(sample)
        is_first = not scaling.size
        if is_first:
            if not domain.reduced_gradient(x, g).any():
                yield sample, 0.0
                return
            scaling.size = first_step_size(domain, x, g)
        # A longer step than the safe one could throw a stiff coordinate onto a wrong bound.
        smooth = objective.smooth_gradient(sample)
        point = x
        face: Face | None = WHOLE_SPACE
        if not region.is_free:
            size = memory.safe_size or scaling.size
            point = sparing_prox_gradient_point(region, x, smooth, size)
            face = region.face_at(point, g)
        newton = objective.newton(sample, face)
        face_is_unusable = face is None or isinstance(face, CurvedFace) or face.needs_factorisation
        if face_is_unusable and region.has_euclidean_prox and not limit:
            break
        face = face or WHOLE_SPACE
        tangent = memory.direction(g, face) if newton is None else newton
        if is_first and newton is None and not face.is_slanted:
            tangent = within_own_sizes(x, tangent)
        direction, predicted = _with_move_across(face, x, g, tangent, point)
        yield sample, predicted

        found = wolfe_search(objective, domain, sample, direction, face, tangent, limit)
        if found is None:
            plain = region.step(x, smooth, 1 / scaling.size)[0]
            found = wolfe_search(objective, domain, sample, plain, WHOLE_SPACE, plain, limit)
        if found is None:
            memory.clear()
            return
        step, change = found.step, _change_of_gradient(objective, sample, found, face)
        sample = found.sample
        # Newton's steps need no memory, but the next face is chosen by the curvature that was met.
        is_convex = memory.push(step, change, face) if newton is None else step.dot(change) > 0
        if is_convex:
            memory.safe_size = secant_step_size(domain, step, change)
        elif newton is None and not memory.count:
            # With no curvature seen yet, the next step starts as long as this one grew.
            scaling.size *= max(length(step) / (length(direction) or length(step)), 1.0)
    yield from normal_map_steps(objective, region, sample, memory)


def secant_step_size(domain: ConvexSet, step: Vector, change: Vector) -> float:
    """<s, y> / <y, y>, the shorter of Barzilai and Borwein's two step sizes."""
    size = length(domain.tangent_part(change)) or math.inf
    return float(step.dot(change)) / size / size


def _with_move_across(
    face: Face, x: Vector, g: Vector, tangent: Vector, point: Vector
) -> tuple[Vector, float]:
    """`tangent` plus the part of the move to `point` that leaves the face, and its decrease."""
    predicted = -float(g.dot(tangent))
    if face.is_whole_space:
        return tangent, predicted
    move = point - x
    across = move - face.extend(face.restrict(move), x.size)
    predicted += max(-float(g.dot(across)) - slope_rounding(face, x, g), 0.0)
    return tangent + across, predicted


def _change_of_gradient(
    objective: Objective[Sample], old: Sample, found: Found[Sample], face: Face
) -> Vector:
    """The y of a curvature pair, with the curvature of a round boundary added."""
    change = objective.change(old, found.sample)
    if objective.has_smooth_values:
        change *= found.curvature_ratio
    if (bent := face.bent(found.step)) is not None:
        change += bent
    return change
