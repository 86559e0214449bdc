"""A problem from a seed: any sets, geometries, method, scale and degeneracy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bregman_fne import Lipschitz, Minimization, MinMax
from geometries import (
    Ball,
    Box,
    CappedSimplex,
    Entropy,
    Euclidean,
    Geometry,
    L1Ball,
    Lp2,
    Product,
    ProductGeometry,
    Reals,
    Simplex,
)

FAULTS = ["unbounded", "not_concave", "not_linear", "wrong_value", "small_constants", "float32"]
MIN_MAX_METHODS = ["adaptive", "smoothed-gda", "mirror-prox"]
MINIMIZATION_METHODS = ["fgm", "restart", "proximal-point", "steepest", "quasi-newton"]


@dataclass
class Instance:
    """A problem with the arguments to solve it by, and its gradients for the judge."""

    problem: MinMax | Minimization
    arguments: dict
    grad_x: Callable
    grad_y: Callable
    X: Geometry
    Y: Geometry | None
    fault: str | None
    description: str


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_geometry(rng, n, size, bounded, nested=False):
    kinds = ["box", "ball", "l1", "simplex", "capped"] + ["reals", "reals", "half"] * (not bounded)
    kind = pick(rng, *kinds, *["product"] * (n > 1 and not nested))
    if kind == "product":
        cut = int(rng.integers(1, n))
        parts = [random_geometry(rng, k, size, bounded, nested=True) for k in (cut, n - cut)]
        return pick(rng, ProductGeometry(*parts), Euclidean(Product(*(g.domain for g in parts))))
    if kind in ("box", "half"):
        lower = size * rng.uniform(-1, 0.3, n)
        upper = lower + size * rng.uniform(0.2, 2, n) * (rng.random(n) > 0.1)
        return Euclidean(Box(lower, upper if kind == "box" else np.inf))
    if kind == "capped":
        return pick(rng, Euclidean, Entropy)(CappedSimplex(n, pick(rng, 1.0, 1.5, 2.0, 4.0) / n))
    if kind == "simplex":
        return pick(rng, Euclidean, Entropy, Lp2)(Simplex(n, size))
    if kind == "ball":
        return Euclidean(Ball(n, size))
    return pick(rng, Euclidean, Lp2)(Reals(n) if kind == "reals" else L1Ball(n, size))


class Function:
    """scale * [f(u) + <v, c(u)> - h(v)] + shift, where u and v are x and y over their sizes.

    f and the pieces c are nonconvex, and h is convex.
    """

    def __init__(self, rng, n, m, sizes, confine, curved):
        self.sizes, self.confine = sizes, confine
        self.scale = pick(rng, 1.0, 1.0, 10 ** rng.uniform(-6, 6))
        self.shift = self.scale * pick(rng, 0.0, 0.0, 1e3, 1e6)
        # Fewer features than variables leave flat directions.
        k = pick(rng, n, n, max(n // 2, 1))
        self.features = (
            rng.standard_normal((k, n)) / np.sqrt(n) * 10 ** rng.uniform(-0.7, 0.5, (k, 1))
        )
        self.slopes = rng.standard_normal((m, k))
        self.bends = pick(rng, 0.0, 1.0, 1.0) * rng.uniform(-1, 1, (m, k))
        self.waves = pick(rng, 0.0, 0.5) * rng.standard_normal((m, k))
        # Large offsets put the solution at a vertex.
        self.offsets = pick(rng, 0.0, 1.0, 1.0, 20.0) * rng.standard_normal(m)
        if rng.random() < 0.25:
            copies = rng.integers(max(m // 2, 1), size=m)
            for name in ("slopes", "bends", "waves", "offsets"):
                setattr(self, name, getattr(self, name)[copies])
        self.own = pick(rng, 0.0, 1.0) * rng.uniform(-1, 2, k)
        self.uniform = (curved == "uniform") * 10 ** rng.uniform(-1, 1)
        rank = pick(rng, m, max(m // 2, 1)) if curved == "general" else 0
        self.root = rng.standard_normal((rank, m)) * 10 ** rng.uniform(-1, 0.3)
        self.soft = pick(rng, False, True)

    def _features(self, x):
        return self.features @ x / self.sizes[0]

    def pieces(self, x):
        t = self._features(x)
        c = self.slopes @ t + 0.5 * self.bends @ t**2 + self.waves @ np.sin(t) + self.offsets
        return self.scale / self.sizes[1] * c

    def jacobian(self, x):
        t = self._features(x)
        inner = self.slopes + self.bends * t + self.waves * np.cos(t)
        return self.scale / np.prod(self.sizes) * inner @ self.features

    def value(self, x, y):
        t, v = self._features(x), y / self.sizes[1]
        w = self.root @ v
        h = 0.5 * self.uniform * v @ v + (np.logaddexp(w, -w) if self.soft else 0.5 * w**2).sum()
        f = 0.5 * self.own @ t**2 + 0.25 * self.confine * (t**4).sum()
        return self.scale * (f - h) + y @ self.pieces(x) + self.shift

    def grad_x(self, x, y):
        t = self._features(x)
        own = (self.own * t + self.confine * t**3) @ self.features
        return self.scale / self.sizes[0] * own + y @ self.jacobian(x)

    def grad_y(self, x, y):
        v = y / self.sizes[1]
        w = self.root @ v
        h = self.uniform * v + (np.tanh(w) if self.soft else w) @ self.root
        return self.pieces(x) - self.scale / self.sizes[1] * h


def _rounded(function):
    return lambda *points: np.float32(function(*(np.float32(z).astype(float) for z in points)))


def _start(rng, geometry, size):
    """None, a point that is probably infeasible, or one far enough out to land on a vertex."""
    spread = pick(rng, None, 1.0, 100.0 if geometry.domain.circumradius() < np.inf else 3.0)
    return spread and size * spread * rng.standard_normal(geometry.domain.dim)


def instance(seed):
    rng = np.random.default_rng(seed)
    n, m = (int(pick(rng, 1, 2, 3, 5, 8, 15, 30)) for _ in "xy")
    sizes = [pick(rng, 1.0, 1.0, 10 ** rng.uniform(-1.5, 1.5)) for _ in "xy"]
    fault = pick(rng, *FAULTS) if rng.random() < 0.12 else None
    X, Y = random_geometry(rng, n, sizes[0], False), random_geometry(rng, m, sizes[1], True)
    form = pick(rng, "pullback", "jacobian", "linear", "curved", "curved", "minimization")
    if fault == "unbounded":
        X = Euclidean(Reals(n))
    if fault in ("not_concave", "not_linear"):
        form = "curved"
    # A capped simplex has no size of its own, so the function is not stretched across one.
    sizes = [1.0 if "Capped" in repr(g) else size for g, size in zip((X, Y), sizes, strict=True)]
    curved = pick(rng, "uniform", "general", "general") if form == "curved" else None
    unbounded = X.domain.circumradius() == np.inf
    confine = -1.0 if fault == "unbounded" else 1.0 if unbounded else pick(rng, 0.0, 1.0)
    if form in ("pullback", "jacobian") and confine and not isinstance(Y.domain, Simplex):
        form, confine = ("linear", confine) if unbounded else (form, 0.0)
    F = Function(rng, n, m, sizes, confine, curved)
    if fault == "not_concave":
        F.uniform = -3.0
    value, grad_x, grad_y = F.value, F.grad_x, F.grad_y
    if fault == "wrong_value":
        value = lambda x, y: F.value(x, y) + F.scale * x.sum() / sizes[0]  # noqa: E731
    if fault == "float32":
        value, grad_x, grad_y = map(_rounded, (value, grad_x, grad_y))
    small = 1e-3 * F.scale if fault == "small_constants" else None
    arguments = {
        "x0": _start(rng, X, sizes[0]),
        "tol": 1e-6 * F.scale / min(sizes),
        "method": "auto",
    }
    if rng.random() < 0.25:
        methods = MINIMIZATION_METHODS if form == "minimization" else MIN_MAX_METHODS
        arguments |= {"method": pick(rng, *methods), "max_calls": 3000}
    description = (
        f"{form} {curved} x={X!r:.40} y={Y!r:.40} scale={F.scale:.1g} sizes={np.round(sizes, 2)}"
    )
    if form == "minimization":
        fixed = Y.center()
        known = pick(rng, None, lambda x: value(x, fixed), lambda x: value(x, fixed))
        problem = Minimization(known, lambda x: grad_x(x, fixed), X, small)
        return Instance(
            problem, arguments, lambda x, _: grad_x(x, fixed), grad_y, X, None, fault, description
        )
    arguments["y0"] = _start(rng, Y, sizes[1])
    players = {"x": X, "y": Y, "lipschitz": small and Lipschitz(small, small, small)}
    if form in ("pullback", "jacobian") and fault is None:
        problem = _worst_case(F, form, players)
        return Instance(
            problem, arguments, problem.grad_x, problem.grad_y, X, Y, fault, description
        )
    linear = form != "curved" or fault == "not_linear"
    problem = MinMax(
        grad_x, grad_y, pick(rng, value, value, value, None), linear_in_y=linear, **players
    )
    description += " no value" * (problem.value is None)
    return Instance(problem, arguments, grad_x, grad_y, X, Y, fault, description)


def _worst_case(F, form, players):
    """On a simplex, f is shared out among the pieces; elsewhere it is left out."""
    domain = players["y"].domain
    share, zero = 1 / domain.total if isinstance(domain, Simplex) else 0.0, np.zeros(domain.dim)
    F.shift = min(F.shift, 1e3 * F.scale)

    def losses(x):
        return F.pieces(x) + share * F.value(x, zero)

    def jacobian(x):
        return F.jacobian(x) + share * F.grad_x(x, zero)

    if form == "jacobian":
        return MinMax.worst_case(losses, jacobian=jacobian, **players)
    return MinMax.worst_case(losses, lambda x, y: y @ jacobian(x), **players)
