"""A search for the least constant c for which left <= c · right."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, overload

import numpy as np

from .euclidean import Euclidean
from .geometry import Geometry
from .sets.base import ConvexSet
from .toolkit.extras import require
from .toolkit.inputs import NonFiniteError, Vector, as_count, quiet
from .toolkit.numerics import largest
from .toolkit.sampling import extent

Quantity = Callable[..., float]

# The right side is kept above these shares of its typical size, in turn, to stay clear of 0 / 0.
_FLOORS = (1e-2, 1e-4)
# A ratio that grows by this factor when the floor is lowered is called unbounded.
_UNBOUNDED = 3.0
# A ratio is believed if it moves by less than the second share when its input moves by the first.
_JITTER, _STEADY = 1e-11, 1e-4
# L, and the dual vector's size in units of the set, stay within this factor of 1.
_RANGE = 30.0
_CLIMBS = 6
# A witness is followed towards a limit to these shares of its distance: each the last one squared.
_SHARES = 10.0 ** -(2.0 ** np.arange(9))
_FIELDS = ("z", "other", "zeta", "L")


@dataclass(frozen=True, eq=False)
class Witness:
    """Two feasible points, a dual vector and a constant: what a quantity may depend on."""

    z: Vector
    other: Vector
    zeta: Vector
    L: float


@dataclass(frozen=True, eq=False)
class Tightest:
    """The largest `ratio` found, which its `witness` attains, and whether it seems `unbounded`."""

    geometry: Geometry
    ratio: float
    unbounded: bool
    witness: Witness

    def __repr__(self) -> str:
        return (
            f"{self.geometry!r}: {self.ratio:.4g}" + ", and growing without bound" * self.unbounded
        )


@dataclass(frozen=True, eq=False)
class Growth:
    """A `Tightest` in `results` for each of the `dimensions`. Printing it gives a table."""

    dimensions: list[int]
    results: list[Tightest]

    def plot(self, ax: Any = None) -> Any:
        """Plot the ratio against the dimension, with arrows where unbounded; return the axes."""
        ax = ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        ax.loglog(self.dimensions, [found.ratio for found in self.results], "o-")
        for d, found in zip(self.dimensions, self.results, strict=True):
            if found.unbounded:
                ax.annotate("↑", (d, found.ratio), (0, 6), textcoords="offset points", ha="center")
        ax.set(xlabel="dimension", ylabel="largest ratio found")
        ax.set_xticks(self.dimensions, map(str, self.dimensions))
        ax.set_xticks([], minor=True)
        return ax

    def __repr__(self) -> str:
        rows = zip(self.dimensions, self.results, strict=True)
        lines = (f"{d:9}  {r.ratio:.4g}" + " (unbounded)" * r.unbounded for d, r in rows)
        return "\n".join(["dimension  ratio", *lines])


def _by_name(quantity: Quantity, name: str) -> list[str]:
    """The names of the arguments that `quantity` takes."""
    known = ("geometry", *_FIELDS)
    if not callable(quantity):
        raise TypeError(f"{name} must be a function of some of {', '.join(known)}")
    parameters = inspect.signature(quantity).parameters.values()
    for p in parameters:
        if p.name not in known and p.default is p.empty:
            raise TypeError(f"{name} takes {p.name!r}; name its arguments {', '.join(known)}")
    return [p.name for p in parameters if p.name in known]


def _scaled(w: Witness, of_zeta: int, of_L: int, share: float) -> Witness:
    return replace(w, zeta=w.zeta * share**of_zeta, L=w.L * share**of_L)


def _closer(w: Witness, z: Vector, other: Vector, share: float) -> Witness:
    """Entries that are zero at the two ends keep their digits however small they get."""
    return replace(w, z=z + share * (w.z - z), other=other + share * (w.other - other))


class _Search:
    def __init__(self, left: Quantity, right: Quantity, geometry: Geometry, seed: int) -> None:
        self.geometry, self.domain = geometry, geometry.domain
        self.rng = np.random.default_rng(seed)
        self.sides = (left, _by_name(left, "left")), (right, _by_name(right, "right"))
        self.fields = [f for f in _FIELDS if any(f in names for _, names in self.sides)]
        self.center = geometry._center
        self.size = extent(self.domain, self.center) or 1.0

    def values(self, w: Witness) -> list[float]:
        given = {"geometry": self.geometry, **vars(w)}
        try:
            return [float(f(**{name: given[name] for name in names})) for f, names in self.sides]
        except (NonFiniteError, OverflowError, ZeroDivisionError):
            return [math.nan] * 2

    def ratio(self, w: Witness, floor: float) -> float:
        left, right = self.values(w)
        return left / right if math.isfinite(left) and floor < right < math.inf else -math.inf

    def is_steady(self, w: Witness, ratio: float, twins: int = 2) -> bool:
        """Whether `ratio` is more than an accident of rounding."""

        def shaken(v: Vector) -> Vector:
            return v * (1 + _JITTER * self.rng.standard_normal(v.size))

        near = (Witness(shaken(w.z), shaken(w.other), shaken(w.zeta), w.L) for _ in range(twins))
        return all(abs(self.ratio(twin, 0.0) - ratio) <= _STEADY * abs(ratio) for twin in near)

    def direction(self) -> Vector:
        """Dense or sparse, and with entries of one size or of many."""
        rng, n = self.rng, self.domain.dim
        v = (
            rng.standard_normal(n)
            if rng.random() < 0.6
            else rng.permutation((-1.0) ** np.arange(n))
        )
        kept = rng.choice([1, 2, n, n, int(rng.integers(n)) + 1])
        return np.where(rng.permutation(n) < kept, v, 0.0)

    def near(self, z: Vector, least: float, most: float) -> Vector:
        reach = self.size * 10 ** self.rng.uniform(least, most)
        return self.domain.project(z + reach * self.direction())

    def inside(self, z: Vector) -> Vector:
        """`z`, or a point beside it if omega has no gradient there, as a prox needs one."""
        if self.geometry.off_boundary(z) is z:
            return z
        return self.geometry.toward_center(z, 10 ** self.rng.uniform(-6, -2))

    def sample(self) -> Witness:
        """Long moves end on faces and vertices."""
        z = self.inside(self.near(self.center, -2, 1)) if self.rng.random() < 0.8 else self.center
        zeta, L = _RANGE ** self.rng.uniform(-1, 1, 2)
        return Witness(z, self.near(z, -2, 1), self.size * zeta * self.direction(), float(L))

    def moved(self, w: Witness) -> Witness:
        rng, field = self.rng, self.rng.choice(self.fields)
        factor = math.exp(rng.standard_normal() * 10 ** rng.uniform(-1.5, 0.3))
        if field == "L":
            return replace(w, L=min(max(w.L * factor, 1 / _RANGE), _RANGE))
        # Each vector is changed as an offset: scaled, in whole or in part, levelled or nudged.
        origin = {"z": self.center, "other": w.z, "zeta": 0 * w.z}[field]
        v, part = getattr(w, field) - origin, self.direction()
        nudge = (largest(v) or 0.01 * self.size) * 10 ** rng.uniform(-3, 0) * part
        moves = factor * v, np.where(part, factor * v, v), v * (part == 0), v + nudge, v + nudge
        v = (*moves, np.sign(v) * np.abs(v).mean())[rng.integers(len(moves) + 1)]
        if field == "zeta":
            return replace(w, zeta=v / max(largest(v) / (_RANGE * self.size), 1.0))
        point = self.domain.project(origin + v)
        if field == "other":
            return replace(w, other=point)
        carried = self.domain.project(w.other + point - w.z) if rng.random() < 0.7 else w.other
        return replace(w, z=self.inside(point), other=carried)

    def climb(self, ratio: float, w: Witness, floor: float, steps: int) -> tuple[float, Witness]:
        for _ in range(steps):
            found = self.ratio(trial := self.moved(w), floor)
            if found > ratio and self.is_steady(trial, found):
                ratio, w = found, trial
        return ratio, w

    def rays(self, w: Witness) -> Iterator[Callable[[float], Witness]]:
        """Ways from `w` to a face, to z, and to extreme L and zeta, by the share that is left."""
        for a, b in itertools.product((-1, 0, 1), repeat=2):
            if (a or b) and (not a or "zeta" in self.fields) and (not b or "L" in self.fields):
                yield partial(_scaled, w, a, b)
        yield partial(_closer, w, w.z, w.z)
        ends = [
            [self.domain.project(z + reach * (z - self.center)) for reach in (1e-3, 0.1, 1, 1e3)]
            for z in (w.z, w.other)
        ]
        for z, other in zip(*ends, strict=True):
            for pair in ((z, w.other), (w.z, other), (z, other)):
                yield partial(_closer, w, *pair)

    def follow(self, w: Witness, ray: Callable[[float], Witness]) -> tuple[bool, float, Witness]:
        """Whether the ratio grows without bound along `ray`, and the last point at which it rose.

        Even a logarithm's rises do not shrink from one share to the next, and a bounded ratio's do.
        """
        ratios = [self.ratio(w, 0.0)]
        for trial in map(ray, _SHARES.tolist()):
            ratio = self.ratio(trial, 0.0)
            if not (ratios[-1] < ratio < math.inf and self.is_steady(trial, ratio, twins=5)):
                if self.is_steady(trial, ratio):
                    return False, ratios[-1], w
                break
            ratios.append(ratio)
            w = trial
        rises = np.diff(ratios)
        return len(rises) > 2 and rises[-1] > max(rises[-2], 0.02 * ratios[-1]), ratios[-1], w

    def embedded(self, found: Tightest) -> Iterator[Witness]:
        """A witness in fewer dimensions, padded with zeros, if that fits this set."""
        small, w = found.geometry.domain, found.witness
        shape = np.shape(self.domain.to_point(self.center))
        points = [small.to_point(v) for v in (w.z, w.other, w.zeta)]
        room = np.subtract(shape, points[0].shape) if points[0].ndim == len(shape) else [-1]
        if min(room) >= 0:
            z, other, zeta = (
                self.domain.to_vector(np.pad(p, [(0, k) for k in room]), "witness") for p in points
            )
            z, other = (
                v if self.domain.contains(v) else self.domain.project(v) for v in (z, other)
            )
            for share in (0.0, 1e-300, 1e-12):
                yield Witness(
                    z + share * (self.center - z), other + share * (self.center - other), zeta, w.L
                )

    @quiet
    def run(self, samples: int, last: Tightest | None = None) -> Tightest:
        """The search, which the `last` dimension's witness joins."""
        drawn = [self.sample() for _ in range(samples)]
        rights = [right for _, right in map(self.values, drawn) if 0 < right < math.inf]
        if not rights or not self.fields:
            raise ValueError("right was never positive, or neither side takes z, other, zeta or L")
        high, low = (share * float(np.median(rights)) for share in _FLOORS)
        ranked = sorted(((self.ratio(w, high), w) for w in drawn), key=lambda pair: -pair[0])
        steady = (pair for pair in ranked if self.is_steady(pair[1], pair[0]))
        climbs = [
            self.climb(*pair, high, samples)
            for pair, _ in zip(steady, range(_CLIMBS), strict=False)
        ]
        if not climbs:
            raise ValueError("left / right never gave the same finite number at two close points")
        carried = [(self.ratio(w, 0.0), w) for w in self.embedded(last)] if last else []
        carried = [pair for pair in carried if self.is_steady(pair[1], pair[0])]
        first = self.climb(*max(climbs, key=lambda pair: pair[0]), high, 3 * samples)
        second = self.climb(*first, low, 3 * samples)
        ends = [(second[0] > _UNBOUNDED * first[0] > 0, *second)]
        if carried and last:
            best = self.climb(*max(carried, key=lambda pair: pair[0]), low, samples)
            ends.append((last.unbounded and best[0] >= 0.99 * last.ratio, *best))
        for w in [w for _, w in climbs] + [w for _, _, w in ends]:
            ends += [self.follow(w, ray) for ray in self.rays(w)]
        _, ratio, witness = max(ends, key=lambda end: end[1])
        # Growth counts only if it has left behind all that the climbs found.
        grows = ends[0][0] or any(
            rising and r > min(1.5 * first[0], 0.99 * ratio) for rising, r, _ in ends
        )
        return Tightest(self.geometry, ratio, bool(grows), witness)


@overload
def tightest(
    left: Quantity,
    right: Quantity,
    geometry: Geometry | ConvexSet,
    *,
    samples: int = ...,
    seed: int = ...,
) -> Tightest: ...
@overload
def tightest(
    left: Quantity,
    right: Quantity,
    geometry: Callable[[int], Geometry | ConvexSet],
    dimensions: Iterable[int],
    *,
    samples: int = ...,
    seed: int = ...,
) -> Growth: ...
def tightest(
    left: Quantity,
    right: Quantity,
    geometry: Any,
    dimensions: Iterable[int] | None = None,
    *,
    samples: int = 400,
    seed: int = 0,
) -> Tightest | Growth:
    """Search for the largest `left` / `right`, by sampling faces and then by local ascent.

    The best points are then followed to the boundary, and to extreme L and zeta.

    The witness proves that the constant is at least the ratio. That it is no more, or that it is
    unbounded, is evidence only. Points at which `right` is nearly zero, or at which rounding sways
    the ratio, are passed over.

    Parameters
    ----------
    left, right
        Functions whose arguments are named among `geometry`, `z`, `other`, `zeta` and `L`.
    geometry
        A geometry or a set; with `dimensions`, a function from a dimension to one.
    samples
        The points drawn at first. The ascent takes about twelve times as many.
    """
    samples = as_count(samples, "samples")
    if dimensions is not None:
        if not callable(geometry):
            raise TypeError(
                "with dimensions, geometry must be a function, as in lambda d: Reals(d)"
            )
        sizes = [as_count(d, "each of dimensions") for d in dimensions]
        found: list[Tightest] = []
        for d in (order := sorted(set(sizes))):
            search = _Search(left, right, _as_geometry(geometry(d)), seed)
            found.append(search.run(samples, found[-1] if found else None))
        return Growth(sizes, [found[order.index(d)] for d in sizes])
    return _Search(left, right, _as_geometry(geometry), seed).run(samples)


def _as_geometry(given: object) -> Geometry:
    if not isinstance(given, Geometry | ConvexSet):
        raise TypeError(f"geometry must be a geometry or a set, got {given!r}; or give dimensions")
    return given if isinstance(given, Geometry) else Euclidean(given)
