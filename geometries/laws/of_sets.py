"""The laws of a set: of its projection and support, and of each capability."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from ..sets.base import ConvexSet
from ..sets.lpball import LpBall
from ..sets.of_forms import set_of
from ..sets.product import Blocks, Product
from ..sets.spectra import Spectrum
from ..sets.structure import NormBound
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import length
from ..toolkit.sampling import extreme_point
from .trials import RTOL, Claims, GeometryReport, Trial, report

_Trial = Trial[ConvexSet]

# A face is tried with moves this share of the points' size long, on which a round one looks flat.
_NEAR = 1e-7
# Beyond this many listed points, only the first are tried.
_MOST_LISTED = 200
# One rival of a projection is a move of this multiple of the dual vector away from it.
_NEAR_RIVAL = 0.01
# `contains` must refuse a point that is this share of the trial's size from the set.
_CLEARLY_OUTSIDE = 1e-3
# `projected_step` is also tried on this multiple of the dual vector, which meets fewer constraints.
_SHORT_STEP = 1e-3
# It must agree with its definition to this share of the trial's size, as certificates rest on it.
_STEP_RTOL = 1e-10
# `clear_of_rounding` may move a point by this share of its norm.
_CLEARING_RTOL = 1e-12
# A projection's normal may have a part along the face of this share of the trial's size.
_NORMAL_RTOL = 1e-6
# A short move on a face may leave the face's directions by this share, for the face's curvature.
_TANGENT_RTOL = 1e-2


def _trial_size(t: _Trial) -> float:
    return length(t.z) + length(t.other) + length(t.zeta)


def _projection(t: _Trial) -> Claims:
    """`project` is pure and idempotent, and meets the variational inequality of a projection."""
    s = t.subject
    v = t.z + t.zeta
    size = _trial_size(t)
    given = v.copy()
    nearest = s.project(given)
    yield length(given - v), 0.0, 0.0, "the change that project made to its argument <= 0"
    again = s.project(nearest)
    yield float(np.shares_memory(again, nearest)), 0.0, 0.0, "project reuses an array: 1 <= 0"
    yield length(again - nearest), 0.0, RTOL * size, "|project(project(v)) - project(v)| <= 0"
    for rival in (t.z, t.other, s.project(nearest + _NEAR_RIVAL * np.roll(t.zeta, 1))):
        angle = float((v - nearest) @ (rival - nearest))
        yield angle, 0.0, RTOL * size**2, "<v - project(v), rival - project(v)> <= 0, v = z + zeta"
    yield float(not s.contains(nearest)), 0.0, 0.0, "contains refuses project(v): 1 <= 0"
    if length(v - nearest) > _CLEARLY_OUTSIDE * size:
        yield float(s.contains(v)), 0.0, 0.0, "contains accepts z + zeta, which is outside: 1 <= 0"


def _support(t: _Trial) -> Claims:
    s = t.subject
    v = t.z + t.zeta
    # Every projection shows one direction in which the support is known, bounded set or not.
    nearest = s.project(v)
    normal = v - nearest
    allowance = RTOL * _trial_size(t) ** 2
    value = s.support(normal)
    if value < math.inf or s.circumradius() < math.inf:
        error = abs(value - float(normal @ nearest))
        yield error, 0.0, allowance, "|support(n) - <n, project(v)>| <= 0, n = v - project(v)"
    for point in (nearest, t.other):
        yield float(t.zeta @ point), s.support(t.zeta), allowance, "<zeta, point> <= support(zeta)"
    if s.circumradius() < math.inf:
        best = s.support_point(t.zeta)
        error = abs(s.support(t.zeta) - float(t.zeta @ best))
        yield error, 0.0, allowance, "|support(zeta) - <zeta, support_point(zeta)>| <= 0"
        outside = float(np.abs(s.project(best) - best).max())
        yield outside, 0.0, RTOL * _trial_size(t), "support_point(zeta) is in the set"


def _radius(t: _Trial) -> Claims:
    s = t.subject
    radius = s.circumradius()
    if radius < math.inf:
        width = (s.support(t.zeta) + s.support(-t.zeta)) / (length(t.zeta) or 1.0)
        ends = extreme_point(s, t.zeta) - extreme_point(s, -t.zeta), t.z - t.other
        widest = max(width, *map(length, ends))
        yield widest, 2 * radius, RTOL * _trial_size(t), "a width of the set <= 2 circumradius()"


def _gradients(t: _Trial) -> Claims:
    """Both reductions of a gradient act on moves within the set as the gradient does."""
    s = t.subject
    move = t.other - t.z
    allowance = RTOL * _trial_size(t) ** 2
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
    yield error, 0.0, RTOL * _trial_size(t) ** 2, "|linear_gap(other, zeta) - its definition| <= 0"


def _step(t: _Trial) -> Claims:
    s = t.subject
    size = _trial_size(t)
    for z in (t.z, t.other):
        for v in (t.zeta, _SHORT_STEP * t.zeta):
            step, push = s.projected_step(z, v)
            plain = s.project(z + v) - z
            yield length(step - plain), 0.0, _STEP_RTOL * size, "|the step - its definition| <= 0"
            error = abs(push * push - float((v - plain) @ plain))
            yield error, 0.0, _STEP_RTOL * size**2, "|push² - its definition| <= 0"


def _clearing(t: _Trial) -> Claims:
    moved = length(t.subject.clear_of_rounding(t.other, t.zeta, 0.0) - t.other)
    yield moved, 0.0, _CLEARING_RTOL * length(t.other), "|clear_of_rounding(other) - other| <= 0"


def _face(t: _Trial) -> Claims:
    """A face's directions form a subspace, which is normal to v - z and holds nearby points."""
    s = t.subject
    v = t.z + t.zeta
    size = _trial_size(t)
    z = s.project(v)
    face = s.face_at(z, z - v)
    if face is None:
        return

    def along(u: Vector) -> Vector:
        return face.extend(face.restrict(u), s.dim)

    part = along(np.roll(t.zeta, 1))
    yield length(along(part) - part), 0.0, RTOL * size, "the normal is no unit vector: error <= 0"
    yield length(along(v - z)), 0.0, _NORMAL_RTOL * size, "the face's part of v - project(v) <= 0"
    near = s.project(v + _NEAR * np.roll(t.zeta, 1))
    beside = s.face_at(near, near - v)
    if beside and face.binds_like(beside):
        off = length(near - z - along(near - z))
        yield (
            off,
            0.0,
            _TANGENT_RTOL * _NEAR * size,
            "the part of a move on the face that it forbids <= 0",
        )
    if face.signs is not None:
        yield float(-(face.signs * z).min()), 0.0, 0.0, "the most by which z breaks its signs <= 0"


def _longest_step(t: _Trial) -> Claims:
    """The step ends in the set, and a longer one does not."""
    s, move = t.subject, t.other - t.z
    longest = s.longest_step(t.z, move)
    if longest is None or length(move) <= _STEP_RTOL * _trial_size(t):
        return
    yield 1.0, longest, RTOL, "1 <= longest_step(z, other - z)"
    if longest < math.inf:
        end, beyond = t.z + longest * move, t.z + 2 * longest * move
        yield float(not s.contains(end)), 0.0, 0.0, "the longest step leaves the set: 1 <= 0"
        yield float(s.contains(beyond, 0.0)), 0.0, 0.0, "twice that step stays in it: 1 <= 0"


def _extreme_points(t: _Trial) -> Claims:
    s = t.subject
    listed = None if s.circumradius() == math.inf else s.extreme_points()
    if listed is None:
        return
    points = list(islice(listed, _MOST_LISTED))
    best = max(points, key=lambda point: float(t.zeta @ point))
    yield float(not s.contains(best)), 0.0, 0.0, "a listed point lies outside the set: 1 <= 0"
    if len(points) < _MOST_LISTED:
        text = "support(zeta) <= the most that a listed point attains"
        yield s.support(t.zeta), float(t.zeta @ best), RTOL * _trial_size(t) ** 2, text


def _restriction(t: _Trial) -> Claims:
    s = t.subject
    entries = np.arange(0, s.dim, 2)
    part = s.restricted(entries)
    if part is not None:
        whole = np.zeros(s.dim)
        whole[entries] = part.project(t.zeta[entries])
        yield float(not s.contains(whole)), 0.0, 0.0, "a point of the part lies outside: 1 <= 0"


def _structure(t: _Trial) -> Claims:
    """A built-in set with the stated structure has the same projection."""
    v, twin = t.z + t.zeta, _with_structure(t.subject)
    if twin is not None:
        error = length(twin(v) - t.subject.project(v))
        yield (
            error,
            0.0,
            _NORMAL_RTOL * _trial_size(t),
            "|the structure's projection - project| <= 0",
        )


def _with_structure(s: ConvexSet) -> Callable[[Vector], Vector] | None:
    match parts := s.structure():
        case NormBound(dim, p, radius, center):
            return LpBall(dim, p, radius, center).project
        case Blocks(factors):
            return Product(*factors).project
        case Spectrum():

            def project(v: Vector) -> Vector:
                values, bases = parts.decompose(v)
                return parts.compose(parts.values.project(values), bases)

            return project
    form = parts.linear_form()
    return None if form is None else set_of(form).project


SET_LAWS: dict[str, Callable[[_Trial], Claims]] = {
    "project and contains": _projection,
    "support": _support,
    "circumradius": _radius,
    "face_at": _face,
    "longest_step": _longest_step,
    "tangent_part and reduced_gradient": _gradients,
    "projected_step": _step,
    "linear_gap": _gap,
    "clear_of_rounding": _clearing,
    "restricted": _restriction,
    "structure": _structure,
    "extreme_points": _extreme_points,
}


@quiet
def check_set(domain: ConvexSet, samples: int = 100, seed: int = 0) -> GeometryReport:
    """Try the laws of a set and of its capabilities, on `samples` random points each.

    A failure is a proof, with its counterexample. A pass is evidence only.

    Parameters
    ----------
    domain
        The one to test.
    samples
        How many random points are tried.
    seed
        That of their generator.

    Returns
    -------
    GeometryReport
        It is true if every law held, and prints each failure.

    Examples
    --------
    >>> from geometries import Ball
    >>> check_set(Ball(3))
    Ball(3, radius=1): every law held on the points tried
    """
    if not isinstance(domain, ConvexSet):
        raise TypeError(f"domain must be a set, such as Ball(3), got {domain!r}")
    return report(domain, domain, SET_LAWS, samples, seed)
