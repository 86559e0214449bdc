"""Check that a geometry keeps its promises."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .geometry import Geometry
from .toolkit.inputs import Vector, as_count, quiet
from .toolkit.numerics import largest
from .toolkit.sampling import extent, random_point

# A law fails when it is off by more than this share of the terms it compares.
_RTOL = 1e-8
# Central differences reach only this accuracy on functions as rough as |z|^p.
_DIFFERENCE_RTOL = 1e-3


@dataclass(frozen=True)
class Violation:
    """A law that fails, how, and the `counterexample`: the vectors that show it, by name."""

    law: str
    detail: str
    counterexample: dict[str, Vector]

    def __str__(self) -> str:
        shown = (
            f"\n    {k} = {np.array2string(v, threshold=8)}" for k, v in self.counterexample.items()
        )
        return f"{self.law}: {self.detail}{''.join(shown)}"


@dataclass(frozen=True)
class GeometryReport:
    """What `check_geometry` found. It is true when there are no `failures`."""

    geometry: str
    failures: tuple[Violation, ...]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"{self.geometry}: every law held on the points tried"
        return "\n  ".join([f"{self.geometry} fails:", *map(str, self.failures)])


@dataclass(frozen=True)
class _Trial:
    """Points `z` and `other` of the domain, `z` in its relative interior, and a dual vector."""

    g: Geometry
    z: Vector
    other: Vector
    zeta: Vector


# Each claim reads: left <= right, to within the allowance, or else the text.
_Claims = Iterator[tuple[float, float, float, str]]


def _norms(t: _Trial) -> _Claims:
    g, v, zeta = t.g, t.other - t.z, t.zeta
    size = g.norm(v)
    yield abs(g.norm(-3 * v) - 3 * size), 0.0, _RTOL * size, "|norm(-3 v) - 3 norm(v)| <= 0"
    both = size + g.norm(zeta)
    yield g.norm(v + zeta), both, _RTOL * both, "norm(v + zeta) <= norm(v) + norm(zeta)"
    for u in (v, zeta, np.sign(zeta), zeta * (np.abs(zeta) == largest(zeta))):
        bound = g.dual_norm(zeta) * g.norm(u)
        yield abs(float(zeta @ u)), bound, _RTOL * bound, "<zeta, v> <= dual_norm(zeta) norm(v)"
    # The gradient of a norm has dual norm 1, so a dual norm that is too large shows here.
    if zeta.size <= 200 and np.abs(zeta).min() > (h := 1e-7 * largest(zeta)):
        slopes = [g.norm(zeta + e) - g.norm(zeta - e) for e in h * np.eye(zeta.size)]
        dual = g.dual_norm(np.array(slopes) / (2 * h))
        yield dual, 1.0, _DIFFERENCE_RTOL, "dual_norm(gradient of norm at zeta) <= 1"


def _gradient(t: _Trial) -> _Claims:
    g, v, h = t.g, t.other - t.z, 1e-4
    middle = t.z + 0.37 * v
    ahead, behind = g.omega(middle + h * v), g.omega(middle - h * v)
    rise = ahead - behind
    # Convexity holds the rise between the slopes at the two ends, however rough omega is.
    low, high = (2 * h * float(g.grad_omega(middle + s * h * v) @ v) for s in (-1, 1))
    allowance = 1e-12 * (abs(ahead) + _magnitude(g, middle)) + _RTOL * abs(rise)
    yield low, rise, allowance, "slope behind <= rise of omega, between z and other"
    yield rise, high, allowance, "rise of omega <= slope ahead, between z and other"


def _magnitude(g: Geometry, *points: Vector) -> float:
    """The size of the terms whose rounding a divergence between `points` inherits."""
    return sum(abs(g.omega(z)) + float(np.abs(g.dual_point(z)) @ np.abs(z)) for z in points)


def _plain_divergence(g: Geometry, new: Vector, old: Vector) -> float:
    return float(g.omega(new) - g.omega(old) - g.grad_omega(old) @ (new - old))


def _strong_convexity(t: _Trial) -> _Claims:
    least = 0.5 * t.g.norm(t.other - t.z) ** 2
    allowance = _RTOL * least + 1e-13 * _magnitude(t.g, t.z, t.other)
    yield (
        least,
        _plain_divergence(t.g, t.other, t.z),
        allowance,
        "norm(other - z)² / 2 <= D(other, z)",
    )


def _divergence(t: _Trial) -> _Claims:
    error = abs(t.g.divergence(t.other, t.z) - max(_plain_divergence(t.g, t.other, t.z), 0.0))
    yield error, 0.0, _RTOL * _magnitude(t.g, t.z, t.other), "|divergence - its definition| <= 0"


def _optimal(t: _Trial, theta: Vector, best: Vector, name: str) -> _Claims:
    g = t.g
    yield float(not g.domain.contains(best)), 0.0, 0.0, f"{name} lies outside the domain: 1 <= 0"
    best = g.domain.project(best)
    allowance = 1e-11 * (_magnitude(g, best, t.z) + float(np.abs(theta) @ np.abs(best)))
    reached = float(theta @ best - g.omega(best))
    uphill = g.domain.project(best + theta - g.dual_point(best))
    for rival in (t.z, t.other, uphill):
        for share in (1.0, 1e-1, 1e-3):
            near = best + share * (rival - best)
            text = f"objective at a rival <= objective at {name}"
            yield float(theta @ near - g.omega(near)), reached, allowance, text


def _mirror(t: _Trial) -> _Claims:
    return _optimal(t, t.zeta, t.g.mirror(t.zeta.copy()), "mirror(zeta)")


def _prox(t: _Trial) -> _Claims:
    return _optimal(t, t.g.grad_omega(t.z) - t.zeta, t.g.prox(t.z, t.zeta), "prox(z, zeta)")


_LAWS: dict[str, Callable[[_Trial], _Claims]] = {
    "norm and dual norm": _norms,
    "grad_omega is the gradient of omega": _gradient,
    "1-strong convexity": _strong_convexity,
    "divergence": _divergence,
    "mirror optimality": _mirror,
    "prox optimality": _prox,
}


def _trials(g: Geometry, count: int, rng: np.random.Generator) -> Iterator[_Trial]:
    domain, dim = g.domain, g.domain.dim
    origin = domain.project(np.zeros(dim))
    reach = extent(domain, origin)
    # A mean of many points lies off the boundary, where the gradient of omega may not exist.
    inside = 0.5 * (
        origin + np.mean([random_point(domain, origin, rng) for _ in range(20)], axis=0)
    )
    # Strong convexity in l1 is tightest at a flat point, along a step of alternating signs.
    flat = 1e-3 * inside + 0.999 * domain.project(np.full(dim, reach / dim))
    for index in range(count):
        z = inside + rng.uniform(0, 0.99) * (random_point(domain, inside, rng) - inside)
        other = random_point(domain, z, rng)
        if index % 4 == 0:
            z, signs = flat, rng.permutation(np.resize([1.0, -1.0], dim))
            other = domain.project(z + 10 ** rng.uniform(-2, -0.5) * reach / dim * signs)
        yield _Trial(g, z, other, reach * 10 ** rng.uniform(-2, 2) * rng.standard_normal(dim))


def _violation(law: str, trial: _Trial) -> Violation | None:
    example: dict[str, Any] = {"z": trial.z, "other": trial.other, "zeta": trial.zeta}
    try:
        for left, right, allowance, text in _LAWS[law](trial):
            if not (left <= right + allowance and math.isfinite(allowance)):
                return Violation(law, f"{text} fails: {left:.9g} against {right:.9g}", example)
    except (ArithmeticError, ValueError, TypeError) as error:
        return Violation(law, f"raised {error!r}", example)
    return None


@quiet
def check_geometry(geometry: Geometry, samples: int = 100, seed: int = 0) -> GeometryReport:
    """Try the laws of a geometry on `samples` random points each, faces and vertices included.

    A failure is a proof, with its counterexample. A pass is evidence only.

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
    trials = list(_trials(geometry, as_count(samples, "samples"), np.random.default_rng(seed)))
    found = (next(filter(None, (_violation(law, t) for t in trials)), None) for law in _LAWS)
    return GeometryReport(repr(geometry), tuple(filter(None, found)))
