"""Try laws on random points, and report the first counterexample to each."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector, as_count
from ..toolkit.sampling import extent, random_point

Subject = TypeVar("Subject")
# A claim is (left, right, allowance, text). It holds if left <= right + allowance, and the text
# states it for the report of a failure.
Claims = Iterator[tuple[float, float, float, str]]

# A law fails when it is off by more than this share of the terms it compares.
RTOL = 1e-8
# A claimed maximiser is compared with the points these shares of the way to each rival.
RIVAL_SHARES = (1.0, 1e-1, 1e-3)
# The mean of this many random points gives one in the relative interior.
_POINTS_IN_MEAN = 20
# A trial's z goes at most this share of the way from that point to a random one, to stay inside.
_MOST_SHARE = 0.99
# One trial in this many is at the point whose entries are as equal as the set allows.
_FLAT_EVERY = 4
# That point is moved this share of the way to the interior one.
_FLAT_INWARD = 1e-3
# The step from it is an entry's typical size times 10 to a power in this range.
_LOG_FLAT_STEPS = (-2, -0.5)
# A dual vector's entries are about the set's extent times 10 to a power in this range.
_LOG_DUAL_SIZES = (-2, 2)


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
    """What `check_geometry` or `check_set` found. It is true when there are no `failures`."""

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
class Trial(Generic[Subject]):
    """Points `z` and `other` of the domain, `z` in its relative interior, and a dual vector."""

    subject: Subject
    z: Vector
    other: Vector
    zeta: Vector


def _trials(
    subject: Subject, domain: ConvexSet, count: int, rng: np.random.Generator
) -> Iterator[Trial[Subject]]:
    dim = domain.dim
    origin = domain.project(np.zeros(dim))
    reach = extent(domain, origin)
    # A mean of many points lies off the boundary, where the gradient of omega may not exist.
    points = [random_point(domain, origin, rng) for _ in range(_POINTS_IN_MEAN)]
    inside = 0.5 * (origin + np.mean(points, axis=0))
    # Strong convexity in l1 is tightest at a flat point, along a step of alternating signs.
    flat = _FLAT_INWARD * inside + (1 - _FLAT_INWARD) * domain.project(np.full(dim, reach / dim))
    for index in range(count):
        z = inside + rng.uniform(0, _MOST_SHARE) * (random_point(domain, inside, rng) - inside)
        other = random_point(domain, z, rng)
        if index % _FLAT_EVERY == 0:
            z = flat
            signs = rng.permutation(np.resize([1.0, -1.0], dim))
            other = domain.project(z + 10 ** rng.uniform(*_LOG_FLAT_STEPS) * reach / dim * signs)
        zeta = reach * 10 ** rng.uniform(*_LOG_DUAL_SIZES) * rng.standard_normal(dim)
        yield Trial(subject, z.copy(), other.copy(), zeta)


def _violation(
    name: str, law: Callable[[Trial[Subject]], Claims], t: Trial[Subject]
) -> Violation | None:
    """The first claim of `law` that fails on copies of the trial's vectors. An error counts."""
    example = {"z": t.z, "other": t.other, "zeta": t.zeta}
    try:
        for left, right, allowance, text in law(Trial(t.subject, *map(np.copy, example.values()))):
            if not (left <= right + allowance and math.isfinite(allowance)):
                return Violation(name, f"{text} fails: {left:.9g} against {right:.9g}", example)
    except (ArithmeticError, LookupError, ValueError, TypeError) as error:
        return Violation(name, f"raised {error!r}", example)
    return None


def report(
    subject: Subject,
    domain: ConvexSet,
    laws: Mapping[str, Callable[[Trial[Subject]], Claims]],
    samples: int,
    seed: int,
) -> GeometryReport:
    """Try each of `subject`'s laws on the same `samples` random points of `domain`."""
    count = as_count(samples, "samples")
    trials = list(_trials(subject, domain, count, np.random.default_rng(seed)))
    failures = []
    for name, law in laws.items():
        for trial in trials:
            violation = _violation(name, law, trial)
            if violation is not None:
                failures.append(violation)
                break
    return GeometryReport(repr(subject), tuple(failures))
