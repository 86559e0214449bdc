"""The laws of a penalty in a geometry."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..penalties.base import Penalty
from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector, quiet
from .trials import RIVAL_SHARES, RTOL, Claims, GeometryReport, Trial, report

# The prox is tried with steps for which the penalty matters little, somewhat and most.
_STEPS = (0.03, 1.0, 30.0)
# A rival may beat the prox by this share of the objective's terms.
_OPTIMALITY_RTOL = 1e-10
# A plane is also tried this share of the way to the other point, where a wrong slope shows.
_NEAR = 0.001
# On a slanted face, the gradient may seem to jump by this share of its size.
_JUMP_RTOL = 1e-9


@dataclass(frozen=True)
class _Pairing:
    h: Penalty
    g: Geometry

    def __repr__(self) -> str:
        return f"{self.h!r} in {self.g!r}"


_Trial = Trial[_Pairing]


def _size(t: _Trial) -> float:
    h, points = t.subject.h, (t.z, t.other)
    return sum(abs(h.value(z)) + float(np.abs(t.zeta) @ np.abs(z)) for z in points)


def _convexity(t: _Trial) -> Claims:
    value = t.subject.h.value
    mean = 0.5 * (value(t.z) + value(t.other))
    yield value(0.5 * (t.z + t.other)), mean, RTOL * _size(t), "h(midpoint) <= the mean of h"


def _prox(t: _Trial) -> Claims:
    """No rival beats the prox in its own objective."""
    h, g = t.subject.h, t.subject.g
    theta = g.dual_point(t.z)
    # Without strong convexity the mirror map may be undefined at any other dual point.
    if g.strongly_convex:
        theta = theta + t.zeta
    for step in _STEPS:

        def objective(z: Vector, step: float = step) -> float:
            return float(theta @ z) - g.omega(z) - step * h.value(z)

        best = g.mirror(h.prox(theta.copy(), step, g))
        terms = abs(objective(best)) + abs(g.omega(best)) + (1 + step) * _size(t)
        text = "objective at a rival <= at the prox"
        for rival in (t.z, t.other, g.domain.project(0 * best), g.domain.project(2 * best)):
            for share in RIVAL_SHARES:
                near = (1 - share) * best + share * rival
                yield objective(near), objective(best), _OPTIMALITY_RTOL * terms, text


def _planes(t: _Trial) -> Claims:
    """The planes that `tangent` and `gradient` give lie below h."""
    h, plain = t.subject.h, Euclidean(t.subject.g.domain)
    for z, rival in ((t.z, t.other), (t.other, t.z), (t.z, (1 - _NEAR) * t.z + _NEAR * t.other)):
        planes = {
            "tangent": h.tangent(z, t.zeta, 1.0, plain),
            "gradient": (h.gradient(z, t.zeta, plain), 0.0),
        }
        for name, (slope, above) in planes.items():
            if slope is not None:
                plane = h.value(z) - above + float(slope @ (rival - z))
                yield plane, h.value(rival), RTOL * _size(t), f"the plane of {name} <= h"


def _face(t: _Trial) -> Claims:
    """Along its face h is smooth, so the gradient there does not depend on zeta."""
    h, plain = t.subject.h, Euclidean(t.subject.g.domain)
    z = t.subject.g.mirror(h.prox(t.subject.g.dual_point(t.z), 1.0, t.subject.g))
    slopes = [h.gradient(z, sign * t.zeta, plain) for sign in (1, -1)]
    if slopes[0] is not None and slopes[1] is not None:
        face = h.face_at(z, plain)
        jump = slopes[0] - slopes[1] if face is None else face.restrict(slopes[0] - slopes[1])
        # Only a face that fixes entries can be met exactly.
        allowance = _JUMP_RTOL * float(np.abs(slopes[0]).sum()) if face and face.is_slanted else 0.0
        yield float(np.abs(jump).sum()), 0.0, allowance, "the jump of the gradient on the face <= 0"


def _longest_step(t: _Trial) -> Claims:
    """The step to the next kink is one that can be taken."""
    h, plain, move = t.subject.h, Euclidean(t.subject.g.domain), t.other - t.z
    longest = h.longest_step(t.z, move, plain)
    if longest is not None:
        yield float(not longest > 0), 0.0, 0.0, "longest_step is not positive: 1 <= 0"


_LAWS: dict[str, Callable[[_Trial], Claims]] = {
    "convexity": _convexity,
    "prox optimality": _prox,
    "tangent and gradient": _planes,
    "face_at": _face,
    "longest_step": _longest_step,
}


@quiet
def check_penalty(
    penalty: Penalty, geometry: Geometry | ConvexSet, samples: int = 100, seed: int = 0
) -> GeometryReport:
    """Try the laws of a penalty and of its capabilities, in a geometry or on a bare set.

    Parameters
    ----------
    penalty
        The one to test.
    geometry
        A geometry, or a set for the Euclidean one.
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
    >>> from geometries import L1, Ball
    >>> check_penalty(L1(0.5), Ball(3))
    L1(0.5) in Euclidean(Ball(3, radius=1)): every law held on the points tried
    """
    if not isinstance(penalty, Penalty):
        raise TypeError(f"penalty must be a Penalty, such as L1(0.1), got {penalty!r}")
    g = geometry if isinstance(geometry, Geometry) else Euclidean(geometry)
    if not penalty.suits(g):
        raise ValueError(f"{penalty!r} does not claim to suit {g!r}; check it in one that it does")
    return report(_Pairing(penalty, g), g.domain, _LAWS, samples, seed)
