"""Each set that the library exports, in each geometry that accepts it, and two bare copies."""

import inspect
import math
from contextlib import suppress

import numpy as np
from scipy import sparse

import geometries
from geometries import ConvexSet, Entropy, Euclidean, Geometry, L1Ball, Reals, Simplex


class Bare(ConvexSet):
    """A copy of a set that has only `project` and `support`, on vectors."""

    def __init__(self, inner):
        super().__init__(inner.dim)
        self.inner = inner

    def project(self, v):
        return self.inner.project(v)

    def support(self, zeta):
        return self.inner.support(zeta)


def _exported(kind):
    found = (getattr(geometries, name) for name in geometries.__all__)
    return [c for c in found if inspect.isclass(c) and issubclass(c, kind) and c is not kind]


def _chain(n):
    return sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def _build(kind, n):
    """A set of about `n` entries. Its arguments are known by name, so a new set needs no line."""
    side = math.isqrt(n)
    known = {"n": n, "d": side, "shape": (side, side), "cap": 5 / n, "radius": 0.5}
    known |= {"lower": np.full(n, -1 / n), "upper": np.full(n, 4 / n), "count": n // 5}
    known |= {"rank": side // 4, "decisions": [(k // 2, 3) for k in range(n // 3)]}
    known |= dict.fromkeys(("rows", "columns"), np.full(side, 1 / side))
    known |= {"p": 1.5, "matrix": _chain(n), "weights": np.linspace(0, 2 / n, n)}
    if kind in (geometries.LpBall, geometries.SecondOrderCone):
        known["d"] = n
    if kind is geometries.Polyhedron:
        A, room = np.random.default_rng(0).standard_normal((6, n)), np.arange(6) // 2 / 50
        return kind(A, A.mean(1) - room, A.mean(1) + room, geometries.Box(0, 4 / n))
    if kind is geometries.Product:
        return kind(L1Ball(n // 2), Simplex(n // 2))
    needed = inspect.signature(kind).parameters.values()
    return kind(*(known[p.name] for p in needed if p.default is p.empty))


def _cosh_sum(z):
    return np.cosh(z).sum()


def _parameters(kind, n):
    """What a geometry takes beside its set."""
    known = {
        "q": 0.5,
        "beta": 1 / n,
        "matrix": _chain(n),
        "h": np.cosh,
        "dh": np.sinh,
        "d2h": np.cosh,
        "omega": _cosh_sum,
        "grad": np.sinh,
        "hessian": np.cosh,
    }
    needed = list(inspect.signature(kind.__init__).parameters.values())[2:]
    return [known[p.name] for p in needed if p.default is p.empty]


def players(n):
    """The geometries by name."""
    sets = {kind.__name__: _build(kind, n) for kind in _exported(ConvexSet)}
    found = {name: Euclidean(where) for name, where in sets.items()}
    for kind in _exported(Geometry):
        for name, where in sets.items():
            if kind not in (Euclidean, geometries.ProductGeometry, geometries.Rows):
                with suppress(TypeError, ValueError):
                    found[f"{kind.__name__}({name})"] = kind(where, *_parameters(kind, where.dim))
    found["ProductGeometry"] = geometries.ProductGeometry(Entropy(Simplex(n - 5)), Reals(5))
    for row in (Euclidean(geometries.Ball(5)), Entropy(Simplex(5))):
        found[f"Rows({row!r})"] = geometries.Rows(row, n // 5)
    for name in ("Simplex", "Spectrahedron"):
        found[f"bare {name}"] = Euclidean(Bare(sets[name]))
    return found
