"""Check that a geometry keeps its promises."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..geometry import Geometry, offers
from ..sets.base import ConvexSet
from ..toolkit.inputs import NonFiniteError, Vector, quiet
from ..toolkit.numerics import largest
from .of_sets import SET_LAWS
from .trials import RIVAL_SHARES, RTOL, Claims, GeometryReport, Trial, report

# Central differences reach only this accuracy on functions as rough as |z|^p.
_DIFFERENCE_RTOL = 1e-3
# The norm's gradient is taken by differences up to this dimension, at two norms a coordinate.
_MOST_DIFFERENCED = 200
# The step of those differences, relative to the vector's largest entry.
_NORM_STEP = 1e-7
# omega's slope is tried this share of the way between two points: an arbitrary one, since the
# midpoint of symmetric points may be a kink.
_GENERIC_SHARE = 0.37
# The step of that difference, as a share of the same way.
_OMEGA_STEP = 1e-4
# The rounding that is allowed in that difference, relative to omega's terms.
_RISE_RTOL = 1e-12
# The rounding that is allowed in a divergence that is taken from its definition, likewise.
_DIVERGENCE_RTOL = 1e-13
# A rival may beat a mirror point by this share of the objective's terms.
_OPTIMALITY_RTOL = 1e-11
# `off_boundary` may move a point by this share of the points' size.
_OFF_BOUNDARY_RTOL = 1e-11
# Two ways to compute one point may differ by this share, since a mirror map may be a search.
_POINT_RTOL = 1e-6
# Half the step of the central difference in a chart's coordinates.
_CHART_STEP = 1e-6
# It is a share of a move that is cut to at most this many times the coordinates.
_CHART_REACH = 100.0
# A point at which omega is infinite is moved this share of the way to the interior one.
_INWARD = 0.01
# A dual vector is divided by this until the mirror map is defined on both sides.
_SHORTENING = 4
# A mirror point with an entry beyond this counts as undefined, since its powers would overflow.
_LARGEST_POINT = 1e100
# The multiples t of the centre's pull at which `dual_radius` is tried.
_PULLS = (0.01, 1.0)


_Trial = Trial[Geometry]


def _norms(t: _Trial) -> Claims:
    """The norm is homogeneous and subadditive, and the dual norm meets Hölder's bound tightly."""
    g, zeta = t.subject, t.zeta
    v = t.other - t.z
    size = g.norm(v)
    yield abs(g.norm(-3 * v) - 3 * size), 0.0, RTOL * size, "|norm(-3 v) - 3 norm(v)| <= 0"
    both = size + g.norm(zeta)
    yield g.norm(v + zeta), both, RTOL * both, "norm(v + zeta) <= norm(v) + norm(zeta)"
    for u in (v, zeta, np.sign(zeta), zeta * (np.abs(zeta) == largest(zeta))):
        bound = g.dual_norm(zeta) * g.norm(u)
        yield abs(float(zeta @ u)), bound, RTOL * bound, "<zeta, v> <= dual_norm(zeta) norm(v)"
    # The gradient of a norm has dual norm 1, so a dual norm that is too large shows here.
    h = _NORM_STEP * largest(zeta)
    if zeta.size <= _MOST_DIFFERENCED and np.abs(zeta).min() > h:
        slopes = [g.norm(zeta + e) - g.norm(zeta - e) for e in h * np.eye(zeta.size)]
        dual = g.dual_norm(np.array(slopes) / (2 * h))
        yield dual, 1.0, _DIFFERENCE_RTOL, "dual_norm(gradient of norm at zeta) <= 1"


def _gradient(t: _Trial) -> Claims:
    g = t.subject
    v = t.other - t.z
    h = _OMEGA_STEP
    middle = t.z + _GENERIC_SHARE * v
    ahead, behind = g.omega(middle + h * v), g.omega(middle - h * v)
    rise = ahead - behind
    # Convexity holds the rise between the slopes at the two ends, however rough omega is.
    low, high = (2 * h * float(g.grad_omega(middle + s * h * v) @ v) for s in (-1, 1))
    allowance = _RISE_RTOL * (abs(ahead) + _magnitude(g, middle)) + RTOL * abs(rise)
    yield low, rise, allowance, "slope behind <= rise of omega, between z and other"
    yield rise, high, allowance, "rise of omega <= slope ahead, between z and other"


def _magnitude(g: Geometry, *points: Vector) -> float:
    """The size of the terms whose rounding a divergence between `points` inherits."""
    return sum(abs(g.omega(z)) + float(np.abs(g.dual_point(z)) @ np.abs(z)) for z in points)


def _plain_divergence(g: Geometry, new: Vector, old: Vector) -> float:
    return float(g.omega(new) - g.omega(old) - g.grad_omega(old) @ (new - old))


def _strong_convexity(t: _Trial) -> Claims:
    g = t.subject
    # A geometry that claims no strong convexity must still be convex.
    modulus = 1.0 if g.strongly_convex else 0.0
    least = 0.5 * g.norm(t.other - t.z) ** 2 * modulus
    allowance = RTOL * least + _DIVERGENCE_RTOL * _magnitude(g, t.z, t.other)
    divergence = _plain_divergence(g, t.other, t.z)
    yield least, divergence, allowance, "norm(other - z)² / 2 <= D(other, z)"


def _divergence(t: _Trial) -> Claims:
    g = t.subject
    error = abs(g.divergence(t.other, t.z) - max(_plain_divergence(g, t.other, t.z), 0.0))
    yield error, 0.0, RTOL * _magnitude(g, t.z, t.other), "|divergence - its definition| <= 0"


def _optimal(t: _Trial, theta: Vector, best: Vector, name: str) -> Claims:
    """`best` is feasible, and no rival has a larger <theta, .> - omega."""
    g = t.subject
    yield float(not g.domain.contains(best)), 0.0, 0.0, f"{name} lies outside the domain: 1 <= 0"
    best = g.domain.project(best)
    allowance = _OPTIMALITY_RTOL * (_magnitude(g, best, t.z) + float(np.abs(theta) @ np.abs(best)))
    reached = float(theta @ best - g.omega(best))
    uphill = g.domain.project(best + theta - g.dual_point(best))
    for rival in (t.z, t.other, uphill):
        for share in RIVAL_SHARES:
            near = (1 - share) * best + share * rival
            text = f"objective at a rival <= objective at {name}"
            yield float(theta @ near - g.omega(near)), reached, allowance, text


def _mirror(t: _Trial) -> Claims:
    return _optimal(t, t.zeta, t.subject.mirror(t.zeta.copy()), "mirror(zeta)")


def _prox(t: _Trial) -> Claims:
    return _optimal(
        t, t.subject.grad_omega(t.z) - t.zeta, t.subject.prox(t.z, t.zeta), "prox(z, zeta)"
    )


def _dual_points(t: _Trial) -> Claims:
    g, boundary = t.subject, t.other
    error = largest(g.dual_point(t.z) - g.grad_omega(t.z))
    allowance = largest(g.grad_omega(t.z))
    yield error, 0.0, RTOL * allowance, "|dual_point(z) - grad_omega(z)| <= 0"
    infinite = float((~np.isfinite(g.dual_point(boundary))).sum())
    yield infinite, 0.0, 0.0, "entries of dual_point(other) that are not finite <= 0"
    inside = g.off_boundary(boundary)
    allowance = _OFF_BOUNDARY_RTOL * (largest(boundary) + largest(t.z) + largest(g._center))
    yield largest(inside - boundary), 0.0, allowance, "|off_boundary(other) - other| <= 0"
    infinite = float((~np.isfinite(g.grad_omega(inside))).sum())
    yield infinite, 0.0, 0.0, "entries of grad_omega(off_boundary(other)) that are not finite <= 0"
    z, dual = g.mirror_pair(t.zeta.copy())
    allowance = _POINT_RTOL * (largest(z) + largest(t.z))
    error = largest(z - g.mirror(t.zeta.copy()))
    yield error, 0.0, allowance, "|mirror_pair's point - mirror| <= 0"
    error = largest(z - g.mirror(dual))
    yield error, 0.0, allowance, "|mirror_pair's point - mirror(its dual)| <= 0"


def _measures(t: _Trial) -> Claims:
    g = t.subject
    ahead = g.prox(t.z, t.zeta)
    strong, weak = g.prox_measures(t.z, t.zeta)
    gain = float(t.zeta @ (t.z - ahead)) - _plain_divergence(g, ahead, t.z)
    size = _magnitude(g, ahead, t.z) + float(np.abs(t.zeta) @ (np.abs(t.z) + np.abs(ahead)))
    yield abs(strong**2 / 2 - gain), 0.0, RTOL * size, "|S² / 2 - the gain of the prox| <= 0"
    yield (
        abs(weak - g.norm(ahead - t.z)),
        0.0,
        _POINT_RTOL * size**0.5,
        "|W - the prox's length| <= 0",
    )


def _dual_radius(t: _Trial) -> Claims:
    g = t.subject
    # The default rests on Ω, and is right if Ω is. A search for that is too slow to repeat.
    if not (offers(g, "dual_radius") and g.knows_omega_radius() and g.strongly_convex):
        return
    V = g.dual_radius()
    if math.inf == V:
        return
    pull = g.dual_point(t.z) - g.dual_point(g._center)
    for size in _PULLS:
        strong = g.prox_measures(t.z, -size * pull)[0]
        allowance = _POINT_RTOL * math.sqrt(_magnitude(g, t.z))
        yield strong, size * V, allowance, "S of the centre's pull on z <= t dual_radius()"


def _chart(t: _Trial) -> Claims:
    """`point` inverts `coordinates`, stays in the domain, and has the chart's `gradient`."""
    chart = t.subject.chart()
    if chart is None:
        return
    u = chart.coordinates(t.z)
    size = largest(t.z) + largest(t.other)
    yield largest(chart.point(u) - t.z), 0.0, RTOL * size, "|point(coordinates(z)) - z| <= 0"
    # The factors here are arbitrary. They lead to coordinates that `coordinates` would not give.
    direction = chart.domain.project(0.7 * chart.coordinates(t.other) + 0.1 * np.roll(u, 1)) - u
    error = largest(chart.point(chart.aligned(u, u + 0.5 * direction)) - t.z)
    yield error, 0.0, RTOL * size, "|point(aligned(u, near)) - point(u)| <= 0"
    outside = not t.subject.domain.contains(chart.point(u + 0.3 * direction))
    yield float(outside), 0.0, 0.0, "a point of the chart lies outside the domain: 1 <= 0"

    # A chart may stretch far points exponentially, so the step is also short beside u.
    h = _CHART_STEP * min(1.0, _CHART_REACH * (largest(u) or 1.0) / (largest(direction) or 1.0))
    rise = float(t.zeta @ (chart.point(u + 2 * h * direction) - chart.point(u))) / (2 * h)
    slopes = chart.gradient(u + h * direction, t.zeta) * direction
    rounding = RTOL * size * float(np.abs(t.zeta).sum())
    allowance = _DIFFERENCE_RTOL * float(np.abs(slopes).sum()) + rounding
    text = "|the slope of <zeta, point> - the chart's gradient| <= 0"
    yield abs(rise - slopes.sum()), 0.0, allowance, text


def _where_defined(law: Callable[[_Trial], Claims]) -> Callable[[_Trial], Claims]:
    """`law`, off any boundary on which omega is infinite, and for steps that are defined."""

    def tried(t: _Trial) -> Claims:
        g = t.subject
        other = t.other if g.omega(t.other) < math.inf else t.other + _INWARD * (t.z - t.other)
        # Only without strong convexity can the mirror map be undefined.
        if g.strongly_convex:
            yield from law(replace(t, other=other))
            return
        theta = g.dual_point(t.z)
        zeta = t.zeta
        while not (_has_mirror(g, theta - zeta) and _has_mirror(g, theta + zeta)) and zeta.any():
            zeta = zeta / _SHORTENING
        # These two laws read zeta as a dual point, and the others as a step from theta.
        if law in (_mirror, _dual_points):
            zeta = theta + zeta
        yield from law(replace(t, other=other, zeta=zeta))

    return tried


def _has_mirror(g: Geometry, theta: Vector) -> bool:
    try:
        return largest(g.mirror(theta.copy())) < _LARGEST_POINT
    except NonFiniteError:
        return False


def _on_domain(law: Callable[[Trial[ConvexSet]], Claims]) -> Callable[[_Trial], Claims]:
    return lambda t: law(Trial(t.subject.domain, t.z, t.other, t.zeta))


_LAWS: dict[str, Callable[[_Trial], Claims]] = {
    "norm and dual norm": _norms,
    "grad_omega is the gradient of omega": _gradient,
    "1-strong convexity": _strong_convexity,
    "divergence": _divergence,
    "mirror optimality": _mirror,
    "prox optimality": _prox,
    "dual_point, off_boundary and mirror_pair": _dual_points,
    "prox_measures": _measures,
    "dual_radius": _dual_radius,
    "chart": _chart,
}


@quiet
def check_geometry(geometry: Geometry, samples: int = 100, seed: int = 0) -> GeometryReport:
    """Try the laws of a geometry on `samples` random points each, faces and vertices included.

    The laws of its set and of its capabilities are among them. A failure is a proof,
    with its counterexample. A pass is evidence only.

    Parameters
    ----------
    geometry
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
    >>> from geometries import Entropy, Simplex
    >>> check_geometry(Entropy(Simplex(4)))
    Entropy(Simplex(4, total=1)): every law held on the points tried
    """
    if not isinstance(geometry, Geometry):
        raise TypeError(
            f"geometry must be a Geometry, such as Euclidean(Ball(3)), got {geometry!r}"
        )
    laws = {name: _on_domain(law) for name, law in SET_LAWS.items()}
    laws |= {name: _where_defined(law) for name, law in _LAWS.items()}
    return report(geometry, geometry.domain, laws, samples, seed)
