"""A search for the least constant c for which left <= c · right.

The search maximises left / right without derivatives, in three phases:

1. It draws random inputs, many of them on faces and vertices.
2. It climbs from the best by random local moves, keeping those that raise the ratio.
3. It follows the results along rays towards limits, where a supremum may be approached but not
   attained, and judges from the rises whether the ratio is unbounded.

A ratio counts only if it survives a tiny perturbation of its input, which rules out rounding.
"""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, overload

import numpy as np

from .euclidean import Euclidean
from .functions import RIDGES, SmoothFunction, require_class
from .geometry import Geometry
from .sets.base import ConvexSet
from .toolkit.extras import require
from .toolkit.inputs import NonFiniteError, Vector, as_count, quiet
from .toolkit.numerics import EPS, TINY, largest
from .toolkit.sampling import extent

Quantity = Callable[..., float]

_FIELDS = ("z", "other", "zeta", "L", "third", "t", "f")
# Products of numbers below this have lost digits to underflow.
_UNDERFLOW = TINY / EPS
# A witness is followed towards a limit to these shares of its distance: each the last one squared.
_SHARES = 10.0 ** -(2.0 ** np.arange(9))


@dataclass(frozen=True)
class _SearchSettings:
    """The tuning of `tightest`. A `log_` field is a range of powers of 10, drawn uniformly."""

    # Drawing inputs.

    # L, and the dual vector's size in units of the set, stay within this factor of 1.
    scale_range: float = 30.0
    # The chance that a direction is Gaussian. Otherwise its entries are 1 and -1.
    gaussian_chance: float = 0.6
    # The chance that z is a random point. Otherwise it is the centre.
    off_center_chance: float = 0.8
    # The length of a move to a random point, in units of the set.
    log_distance: tuple[float, float] = (-2, 1)
    # The share of the way to the centre by which z leaves a boundary where omega has no gradient.
    log_inward: tuple[float, float] = (-6, -2)
    # A witness from fewer dimensions is tried at these shares of the way to the centre.
    embedding_shares: tuple[float, ...] = (0.0, 1e-280, 1e-12)

    # Climbing.

    # How many of the best samples are climbed from.
    climbs: int = 6
    # The best result is climbed twice more, each time for this many times as long.
    long_climb: int = 3
    # To stay clear of 0 / 0, the right side is kept above this share of its median.
    high_floor: float = 1e-2
    # The last climb lowers that share to this.
    low_floor: float = 1e-4
    # The standard deviation of the logarithm of a move's scaling factor.
    log_scaling: tuple[float, float] = (-1.5, 0.3)
    # The size of an added move, relative to the vector that it changes.
    log_nudge: tuple[float, float] = (-3, 0)
    # A zero vector counts as having this size for that purpose, in units of the set.
    zero_size: float = 0.01
    # The chance that a move of z takes the other point along.
    carry_chance: float = 0.7

    # Ruling out rounding.

    # The relative size of the perturbation of an input.
    jitter: float = 1e-11
    # A ratio is believed if that changes it by less than this share.
    steady_rtol: float = 1e-4
    # How many perturbations are tried during a climb.
    twins: int = 2
    # How many are tried along a ray, where rounding is likelier.
    ray_twins: int = 5
    # A side that they leave unchanged may be a step of rounding. It gets so many more, of this
    # size.
    level_twins: int = 8
    level_jitter: float = 1e-6

    # Judging growth.

    # Rays end at the projections of points pushed away from the centre by these shares.
    ray_reaches: tuple[float, ...] = (1e-3, 0.1, 1, 1e3)
    # A ratio that grows by this factor when the floor is lowered is called unbounded.
    unbounded_factor: float = 3.0
    # Growth along a ray takes at least this many rises.
    least_rises: int = 3
    # The last of them must be above this share of the ratio.
    least_rise: float = 0.02
    # The ray must also end this factor above the climbs, or else as high as the best ratio.
    ray_margin: float = 1.5
    # A ratio is as high as another if it reaches this share of it.
    as_high: float = 0.99
    # The factor of `_sharper` rises by 1 as the share falls by this many powers of 10.
    decades_per_factor: float = 4.0


_SETTINGS = _SearchSettings()


@dataclass(frozen=True, eq=False)
class Witness:
    """What a quantity may depend on.

    Attributes
    ----------
    z, other, third
        Feasible points.
    zeta, L, t
        A dual vector, a positive constant, and a number in [0, 1].
    f
        A `SmoothFunction` with the constant `L`. It is None, like `third` and `t`, if neither side
        takes it.
    """

    z: Vector
    other: Vector
    zeta: Vector
    L: float
    third: Any = None
    t: Any = None
    f: Any = None

    def __post_init__(self) -> None:
        if self.f is not None and self.f.L != self.L:
            object.__setattr__(self, "f", replace(self.f, L=self.L))


@dataclass(frozen=True, eq=False)
class Tightest:
    """The largest `ratio` found, which its `witness` attains, and whether it seems `unbounded`."""

    geometry: Geometry
    ratio: float
    unbounded: bool
    witness: Witness

    def __repr__(self) -> str:
        remark = ", and growing without bound" if self.unbounded else ""
        return f"{self.geometry!r}: {self.ratio:.4g}{remark}"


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
        lines = ["dimension  ratio"]
        for d, found in zip(self.dimensions, self.results, strict=True):
            remark = " (unbounded)" if found.unbounded else ""
            lines.append(f"{d:9}  {found.ratio:.4g}{remark}")
        return "\n".join(lines)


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
    """`w` with zeta and L multiplied by these powers of `share`."""
    return replace(w, zeta=w.zeta * share**of_zeta, L=w.L * share**of_L)


def _closer(w: Witness, z: Vector, other: Vector, share: float) -> Witness:
    """`w` with its two points at `share` of their distances from `z` and `other`.

    Entries that are zero at those two ends keep their digits however small they get.
    """
    return replace(w, z=z + share * (w.z - z), other=other + share * (w.other - other))


def _smaller_t(w: Witness, share: float) -> Witness:
    return replace(w, t=share * w.t)


def _sharper(geometry: Geometry, w: Witness, share: float) -> Witness:
    """`w` with zeta and the dual points of z and other multiplied by one factor.

    In the entropy that raises small weights to a power, while zeta can still move them as far.
    """
    factor = 1 - math.log10(share) / _SETTINGS.decades_per_factor
    try:
        z, other = (geometry.mirror(factor * geometry.dual_point(v)) for v in (w.z, w.other))
    except (NonFiniteError, NotImplementedError):
        return w
    return replace(w, z=geometry.off_boundary(z), other=other, zeta=factor * w.zeta)


class _Search:
    def __init__(
        self, left: Quantity, right: Quantity, geometry: Geometry, seed: int, over: str
    ) -> None:
        self.geometry, self.domain, self.over = geometry, geometry.domain, require_class(over)
        self.rng = np.random.default_rng(seed)
        self.sides = (left, _by_name(left, "left")), (right, _by_name(right, "right"))
        self.fields = [f for f in _FIELDS if any(f in names for _, names in self.sides)]
        self.center = geometry._center
        self.size = extent(self.domain, self.center) or 1.0

    def values(self, w: Witness) -> list[float]:
        """The two sides at `w`, which are NaN where either is undefined."""
        given = {"geometry": self.geometry, **vars(w)}
        try:
            return [float(f(**{name: given[name] for name in names})) for f, names in self.sides]
        except (NonFiniteError, OverflowError, ZeroDivisionError):
            return [math.nan] * 2

    def ratio(self, w: Witness, floor: float) -> float:
        """left / right, or minus infinity unless both are finite and right is above `floor`."""
        left, right = self.values(w)
        is_usable = math.isfinite(left) and max(floor, _UNDERFLOW) < right < math.inf
        return left / right if is_usable and not self.underflows(w) else -math.inf

    def underflows(self, w: Witness) -> bool:
        """Whether a point, or the end of its step, has an entry that is all but lost."""
        points = [w.z, w.other]
        if self.geometry.smoothness == math.inf and "zeta" in self.fields:
            with suppress(NonFiniteError, NotImplementedError, TypeError):
                points.append(self.geometry.prox(w.z, w.zeta / w.L))
        sizes = np.abs(np.concatenate(points))
        return bool(((sizes > 0) & (sizes < _UNDERFLOW)).any())

    def is_steady(self, w: Witness, ratio: float, twins: int = _SETTINGS.twins) -> bool:
        """Whether `ratio` is more than an accident of rounding."""

        def shaken(v: Vector) -> Vector:
            return v * (1 + _SETTINGS.jitter * self.rng.standard_normal(v.size))

        sides, is_stuck = np.array(self.values(w)), np.ones(2, bool)
        for _ in range(twins):
            twin = replace(w, z=shaken(w.z), other=shaken(w.other), zeta=shaken(w.zeta))
            if w.third is not None:
                twin = replace(twin, third=shaken(w.third))
            left, right = self.values(twin)
            if not (right > 0 and abs(left / right - ratio) <= _SETTINGS.steady_rtol * abs(ratio)):
                return False
            is_stuck &= sides == (left, right)
        return not is_stuck.any() or self.is_level(w, sides, is_stuck)

    def is_level(self, w: Witness, sides: Vector, is_stuck: np.ndarray) -> bool:
        """Whether the `sides` that no perturbation has moved are level, and not rounded."""
        for _ in range(_SETTINGS.level_twins):
            towards, kept = self.near(self.center), 1 - _SETTINGS.level_jitter
            moved = _closer(replace(w, zeta=kept * w.zeta), towards, towards, kept)
            changes = np.abs(self.values(moved) - sides)[is_stuck]
            if not (changes <= _SETTINGS.steady_rtol * np.abs(sides[is_stuck])).all():
                return False
        return True

    def direction(self) -> Vector:
        """A random direction: dense or sparse, and with entries of one size or of many."""
        rng, n = self.rng, self.domain.dim
        v = (
            rng.standard_normal(n)
            if rng.random() < _SETTINGS.gaussian_chance
            else rng.permutation((-1.0) ** np.arange(n))
        )
        kept = rng.choice([1, 2, n, n, int(rng.integers(n)) + 1])
        return np.where(rng.permutation(n) < kept, v, 0.0)

    def near(self, z: Vector) -> Vector:
        """A random point of the set about `z`. Long moves end on faces and vertices."""
        reach = self.size * 10 ** self.rng.uniform(*_SETTINGS.log_distance)
        return self.domain.project(z + reach * self.direction())

    def inside(self, z: Vector) -> Vector:
        """`z`, or a point beside it if omega has no gradient there, as a prox needs one."""
        if self.geometry.off_boundary(z) is z:
            return z
        return self.geometry.toward_center(z, 10 ** self.rng.uniform(*_SETTINGS.log_inward))

    def sample(self) -> Witness:
        z = self.center
        if self.rng.random() < _SETTINGS.off_center_chance:
            z = self.inside(self.near(z))
        zeta_size, L = _SETTINGS.scale_range ** self.rng.uniform(-1, 1, 2)
        w = Witness(z, self.near(z), self.size * zeta_size * self.direction(), float(L))
        if "third" in self.fields:
            w = replace(w, third=self.inside(self.near(z)))
        if "t" in self.fields:
            w = replace(w, t=self.rng.random())
        if "f" in self.fields:
            rows = [self.size * zeta_size * self.direction()]
            rows += [self.direction() for _ in range(RIDGES)]
            numbers = self.rng.standard_normal(1 + 4 * RIDGES)
            numbers[1 + RIDGES :] *= self.size * 10 ** self.rng.uniform(-1, 1, 3 * RIDGES)
            w = replace(w, f=SmoothFunction(self.geometry, w.L, self.over, np.array(rows), numbers))
        return w

    def changed(self, f: SmoothFunction, w: Witness, factor: float) -> SmoothFunction:
        """`f` with one number or direction changed. A direction may turn to the other point."""
        rng, numbers, directions = self.rng, f.numbers.copy(), f.directions.copy()
        if rng.random() < 0.5:
            k = rng.integers(numbers.size)
            numbers[k] = rng.choice([factor, factor, -factor, 0.0]) * (numbers[k] or self.size)
        else:
            k = rng.integers(len(directions))
            along = [self.mutated(directions[k], factor)] * 3 + [
                w.other - w.z,
                np.sign(w.other - w.z),
            ]
            directions[k] = along[rng.integers(len(along))]
        return replace(f, numbers=numbers, directions=directions)

    def moved(self, w: Witness) -> Witness:
        """`w` with one field changed at random. A vector changes as an offset from its origin."""
        rng = self.rng
        limit = _SETTINGS.scale_range
        field = rng.choice(self.fields)
        factor = math.exp(rng.standard_normal() * 10 ** rng.uniform(*_SETTINGS.log_scaling))
        if field == "L":
            return replace(w, L=min(max(w.L * factor, 1 / limit), limit))
        if field == "t":
            return replace(w, t=min(rng.choice([w.t * factor, abs(1 - (1 - w.t) * factor)]), 1.0))
        if field == "f":
            return replace(w, f=self.changed(w.f, w, factor))
        origin = {"z": self.center, "other": w.z, "third": w.z, "zeta": 0 * w.z}[field]
        v = self.mutated(getattr(w, field) - origin, factor)
        if field == "zeta":
            return replace(w, zeta=v / max(largest(v) / (limit * self.size), 1.0))
        point = self.domain.project(origin + v)
        if field == "other":
            return replace(w, other=point)
        if field == "third":
            return replace(w, third=self.inside(point))
        other = w.other
        if rng.random() < _SETTINGS.carry_chance:
            other = self.domain.project(other + point - w.z)
        return replace(w, z=self.inside(point), other=other)

    def mutated(self, v: Vector, factor: float) -> Vector:
        """`v` scaled by `factor` in whole or in part, zeroed in part, nudged, or levelled."""
        part = self.direction()
        size = largest(v) or _SETTINGS.zero_size * self.size
        nudged = v + size * 10 ** self.rng.uniform(*_SETTINGS.log_nudge) * part
        levelled = np.sign(v) * np.abs(v).mean()
        # A nudge is listed twice, which makes it twice as likely.
        moves = factor * v, np.where(part, factor * v, v), v * (part == 0), nudged, nudged, levelled
        chosen: Vector = moves[self.rng.integers(len(moves))]
        return chosen

    def climb(self, ratio: float, w: Witness, floor: float, steps: int) -> tuple[float, Witness]:
        """Try `steps` random moves from `w`, and keep each that steadily raises its `ratio`."""
        for _ in range(steps):
            trial = self.moved(w)
            found = self.ratio(trial, floor)
            if found > ratio and self.is_steady(trial, found):
                ratio, w = found, trial
        return ratio, w

    def rays(self, w: Witness) -> Iterator[Callable[[float], Witness]]:
        """Ways from `w` to a face, to z, and to extreme L and zeta, by the share that is left."""
        zeta_powers = (-1, 0, 1) if "zeta" in self.fields else (0,)
        L_powers = (-1, 0, 1) if "L" in self.fields else (0,)
        for of_zeta, of_L in itertools.product(zeta_powers, L_powers):
            if of_zeta or of_L:
                yield partial(_scaled, w, of_zeta, of_L)
        yield partial(_closer, w, w.z, w.z)
        if "t" in self.fields:
            yield partial(_smaller_t, w)
        # A geometry that is written only to test an inequality may have no mirror map.
        if not self.geometry.is_euclidean and callable(self.geometry.mirror):
            yield partial(_sharper, self.geometry, w)
        ends = [
            [self.domain.project(z + reach * (z - self.center)) for reach in _SETTINGS.ray_reaches]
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
            if not (
                ratios[-1] < ratio < math.inf and self.is_steady(trial, ratio, _SETTINGS.ray_twins)
            ):
                if self.is_steady(trial, ratio):
                    return False, ratios[-1], w
                break
            ratios.append(ratio)
            w = trial
        rises = np.diff(ratios)
        if len(rises) < _SETTINGS.least_rises:
            return False, ratios[-1], w
        return rises[-1] > max(rises[-2], _SETTINGS.least_rise * ratios[-1]), ratios[-1], w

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
            # A third point and a function are drawn afresh.
            rest = self.sample() if {"third", "f"} & set(self.fields) else w
            for share in _SETTINGS.embedding_shares:
                first, second = (v + share * (self.center - v) for v in (z, other))
                yield Witness(first, second, zeta, w.L, rest.third, w.t, rest.f)

    @quiet
    def run(self, samples: int, last: Tightest | None = None) -> Tightest:
        """The search, which the `last` dimension's witness joins."""
        drawn = [self.sample() for _ in range(samples)]
        rights = [right for _, right in map(self.values, drawn) if 0 < right < math.inf]
        if not rights or not self.fields:
            raise ValueError(
                f"right was never positive, or neither side takes any of {', '.join(_FIELDS)}"
            )
        typical = float(np.median(rights))
        high_floor = _SETTINGS.high_floor * typical
        low_floor = _SETTINGS.low_floor * typical

        climbs = self.climb_from_best(drawn, high_floor, samples)
        carried = [(self.ratio(w, 0.0), w) for w in self.embedded(last)] if last else []
        carried = [(ratio, w) for ratio, w in carried if self.is_steady(w, ratio)]
        steps = _SETTINGS.long_climb * samples
        high_ratio, w = self.climb(*max(climbs, key=itemgetter(0)), high_floor, steps)
        low_ratio, w = self.climb(high_ratio, w, low_floor, steps)
        grows_as_floor_falls = low_ratio > _SETTINGS.unbounded_factor * high_ratio > 0

        # Each end is whether its ratio seems to grow without bound, that ratio, and its witness.
        ends = [(grows_as_floor_falls, low_ratio, w)]
        if carried and last:
            ratio, w = self.climb(*max(carried, key=itemgetter(0)), low_floor, samples)
            ends.append((last.unbounded and ratio >= _SETTINGS.as_high * last.ratio, ratio, w))
        for start in [w for _, w in climbs] + [w for _, _, w in ends]:
            ends += [self.follow(start, ray) for ray in self.rays(start)]
        _, best, witness = max(ends, key=itemgetter(1))

        # Growth counts only if it has left behind all that the climbs found.
        enough = min(_SETTINGS.ray_margin * high_ratio, _SETTINGS.as_high * best)
        grows = grows_as_floor_falls or any(rising and r > enough for rising, r, _ in ends)
        return Tightest(self.geometry, best, bool(grows), witness)

    def climb_from_best(
        self, drawn: list[Witness], floor: float, steps: int
    ) -> list[tuple[float, Witness]]:
        """The results of climbs from the steady samples with the highest ratios."""
        ranked = sorted(((self.ratio(w, floor), w) for w in drawn), key=lambda pair: -pair[0])
        climbs: list[tuple[float, Witness]] = []
        for ratio, w in ranked:
            if self.is_steady(w, ratio):
                if len(climbs) == _SETTINGS.climbs:
                    break
                climbs.append(self.climb(ratio, w, floor, steps))
        if not climbs:
            raise ValueError("left / right never gave the same finite number at two close points")
        return climbs


@overload
def tightest(
    left: Quantity,
    right: Quantity,
    geometry: Geometry | ConvexSet,
    *,
    samples: int = ...,
    seed: int = ...,
    over: str = ...,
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
    over: str = ...,
) -> Growth: ...
def tightest(
    left: Quantity,
    right: Quantity,
    geometry: Any,
    dimensions: Iterable[int] | None = None,
    *,
    samples: int = 400,
    seed: int = 0,
    over: str = "convex",
) -> Tightest | Growth:
    """Search for the largest `left` / `right`, by sampling faces and then by local ascent.

    The best points are then followed to the boundary, and to extreme L and zeta.

    The witness proves that the constant is at least the ratio. That it is no more, or that it is
    unbounded, is evidence only. Points at which `right` is nearly zero, or at which rounding sways
    the ratio, are passed over.

    Parameters
    ----------
    left, right
        Functions whose arguments are named among `geometry`, `z`, `other`, `zeta` and `L`; and
        `third`, a third point; `t`, a number in [0, 1]; and `f`, a function with the constant L,
        which has `f(z)`, `f.grad(z)` and `f.proximal_point(z)`.
    geometry
        A geometry or a set; with `dimensions`, a function from a dimension to one.
    samples
        The points drawn at first. The ascent takes about twelve times as many.
    over
        The class of `f`: "convex", "nonconvex" or "relatively-smooth".

    Returns
    -------
    Tightest | Growth
        The ratio with its witness; or, given `dimensions`, a `Growth` with one for each.

    Examples
    --------
    >>> from geometries import Reals
    >>> found = tightest(lambda zeta: abs(zeta).sum(), lambda zeta: abs(zeta).max(), Reals(3))
    >>> round(found.ratio, 2)
    3.0
    """
    samples = as_count(samples, "samples")
    if dimensions is not None:
        if not callable(geometry):
            raise TypeError(
                "with dimensions, geometry must be a function, as in lambda d: Reals(d)"
            )
        sizes = [as_count(d, "each of dimensions") for d in dimensions]
        found: list[Tightest] = []
        order = sorted(set(sizes))
        for d in order:
            search = _Search(left, right, _as_geometry(geometry(d)), seed, over)
            found.append(search.run(samples, found[-1] if found else None))
        return Growth(sizes, [found[order.index(d)] for d in sizes])
    return _Search(left, right, _as_geometry(geometry), seed, over).run(samples)


def _as_geometry(given: object) -> Geometry:
    if not isinstance(given, Geometry | ConvexSet):
        raise TypeError(f"geometry must be a geometry or a set, got {given!r}; or give dimensions")
    return given if isinstance(given, Geometry) else Euclidean(given)
