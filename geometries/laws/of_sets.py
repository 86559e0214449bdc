"""The laws of a set: of its projection and support, and of each capability."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import length
from ..toolkit.sampling import extreme_point
from .trials import RTOL, Claims, GeometryReport, Trial, report

_Trial = Trial[ConvexSet]

# A face is tried with moves this share of the points' size long, on which a round one looks flat.
_NEAR = 1e-7
# Beyond this many listed points, only the first are tried.
_MOST_LISTED = 200


def _reach(t: _Trial) -> float:
    return length(t.z) + length(t.other) + length(t.zeta)


def _projection(t: _Trial) -> Claims:
    s, v, size = t.subject, t.z + t.zeta, _reach(t)
    nearest = s.project(given := v.copy())
    yield length(given - v), 0.0, 0.0, "the change that project made to its argument <= 0"
    again = s.project(nearest)
    yield float(np.shares_memory(again, nearest)), 0.0, 0.0, "project reuses an array: 1 <= 0"
    yield length(again - nearest), 0.0, RTOL * size, "|project(project(v)) - project(v)| <= 0"
    for rival in (t.z, t.other, s.project(nearest + 0.01 * np.roll(t.zeta, 1))):
        angle = float((v - nearest) @ (rival - nearest))
        yield angle, 0.0, RTOL * size**2, "<v - project(v), rival - project(v)> <= 0, v = z + zeta"
    yield float(not s.contains(nearest)), 0.0, 0.0, "contains refuses project(v): 1 <= 0"
    if length(v - nearest) > 1e-3 * size:
        yield float(s.contains(v)), 0.0, 0.0, "contains accepts z + zeta, which is outside: 1 <= 0"


def _support(t: _Trial) -> Claims:
    s, v = t.subject, t.z + t.zeta
    # Every projection shows one direction in which the support is known, bounded set or not.
    nearest = s.project(v)
    normal, allowance = v - nearest, RTOL * _reach(t) ** 2
    if (value := s.support(normal)) < math.inf or s.circumradius() < math.inf:
        error = abs(value - float(normal @ nearest))
        yield error, 0.0, allowance, "|support(n) - <n, project(v)>| <= 0, n = v - project(v)"
    for point in (nearest, t.other):
        yield float(t.zeta @ point), s.support(t.zeta), allowance, "<zeta, point> <= support(zeta)"


def _radius(t: _Trial) -> Claims:
    s, radius = t.subject, t.subject.circumradius()
    if radius < math.inf:
        width = (s.support(t.zeta) + s.support(-t.zeta)) / (length(t.zeta) or 1.0)
        ends = extreme_point(s, t.zeta) - extreme_point(s, -t.zeta), t.z - t.other
        widest = max(width, *map(length, ends))
        yield widest, 2 * radius, RTOL * _reach(t), "a width of the set <= 2 circumradius()"


def _gradients(t: _Trial) -> Claims:
    s, move, allowance = t.subject, t.other - t.z, RTOL * _reach(t) ** 2
    parts = {
        "tangent_part": s.tangent_part(t.zeta),
        "reduced_gradient": s.reduced_gradient(t.other, t.zeta),
    }
    for name, part in parts.items():
        yield (
            abs(float((part - t.zeta) @ move)),
            0.0,
            allowance,
            f"|<{name} - zeta, other - z>| <= 0",
        )


def _gap(t: _Trial) -> Claims:
    gap = t.subject.linear_gap(t.other, t.zeta)
    plain = t.subject.support(t.zeta) - float(t.zeta @ t.other)
    error = 0.0 if gap == plain else abs(gap - plain)
    yield error, 0.0, RTOL * _reach(t) ** 2, "|linear_gap(other, zeta) - its definition| <= 0"


def _step(t: _Trial) -> Claims:
    s, size = t.subject, _reach(t)
    for z in (t.z, t.other):
        for v in (t.zeta, 1e-3 * t.zeta):
            (step, push), plain = s.projected_step(z, v), s.project(z + v) - z
            yield length(step - plain), 0.0, 1e-10 * size, "|the step - its definition| <= 0"
            error = abs(push * push - float((v - plain) @ plain))
            yield error, 0.0, 1e-10 * size**2, "|push² - its definition| <= 0"


def _clearing(t: _Trial) -> Claims:
    moved = length(t.subject.clear_of_rounding(t.other, t.zeta, 0.0) - t.other)
    yield moved, 0.0, 1e-12 * length(t.other), "|clear_of_rounding(other) - other| <= 0"


def _face(t: _Trial) -> Claims:
    s, v, size = t.subject, t.z + t.zeta, _reach(t)
    z = s.project(v)
    if (face := s.face_at(z, z - v)) is None:
        return

    def along(u: Vector) -> Vector:
        return face.extend(face.restrict(u), s.dim)

    part = along(np.roll(t.zeta, 1))
    yield length(along(part) - part), 0.0, RTOL * size, "the normal is no unit vector: error <= 0"
    yield length(along(v - z)), 0.0, 1e-6 * size, "the face's part of v - project(v) <= 0"
    near = s.project(v + _NEAR * np.roll(t.zeta, 1))
    if (beside := s.face_at(near, near - v)) and face.binds_like(beside):
        off = length(near - z - along(near - z))
        yield off, 0.0, 1e-2 * _NEAR * size, "the part of a move on the face that it forbids <= 0"
    if face.signs is not None:
        yield float(-(face.signs * z).min()), 0.0, 0.0, "the most by which z breaks its signs <= 0"


def _listed(t: _Trial) -> Claims:
    s = t.subject
    if s.circumradius() == math.inf or (listed := s.extreme_points()) is None:
        return
    points = list(islice(listed, _MOST_LISTED))
    best = max(points, key=lambda point: float(t.zeta @ point))
    yield float(not s.contains(best)), 0.0, 0.0, "a listed point lies outside the set: 1 <= 0"
    if len(points) < _MOST_LISTED:
        text = "support(zeta) <= the most that a listed point attains"
        yield s.support(t.zeta), float(t.zeta @ best), RTOL * _reach(t) ** 2, text


def _part(t: _Trial) -> Claims:
    s, entries = t.subject, np.arange(0, t.subject.dim, 2)
    if (part := s.restricted(entries)) is not None:
        whole = np.zeros(s.dim)
        whole[entries] = part.project(t.zeta[entries])
        yield float(not s.contains(whole)), 0.0, 0.0, "a point of the part lies outside: 1 <= 0"


SET_LAWS: dict[str, Callable[[_Trial], Claims]] = {
    "project and contains": _projection,
    "support": _support,
    "circumradius": _radius,
    "face_at": _face,
    "tangent_part and reduced_gradient": _gradients,
    "projected_step": _step,
    "linear_gap": _gap,
    "clear_of_rounding": _clearing,
    "restricted": _part,
    "extreme_points": _listed,
}


@quiet
def check_set(domain: ConvexSet, samples: int = 100, seed: int = 0) -> GeometryReport:
    """Try the laws of a set and of its capabilities, on `samples` random points each.

    A failure is a proof, with its counterexample. A pass is evidence only.

    Examples
    --------
    >>> from geometries import Ball
    >>> check_set(Ball(3))
    Ball(3, radius=1): every law held on the points tried
    """
    if not isinstance(domain, ConvexSet):
        raise TypeError(f"domain must be a set, such as Ball(3), got {domain!r}")
    return report(domain, domain, SET_LAWS, samples, seed)
