"""Lipschitz constants, and the norms that they belong to."""

import math
from dataclasses import dataclass, fields

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import as_positive


@dataclass(frozen=True)
class Lipschitz:
    """Bounds on how fast the gradients change, in the norms of the players' geometries.

    Attributes
    ----------
    xx, xy, yy : float or None
        The Lipschitz constants of grad_x in x, of grad_x in y (and so of grad_y in x), and of
        grad_y in y. None means unknown.

    Examples
    --------
    >>> Lipschitz(xx=2, xy=1, yy=0).xx
    2.0
    """

    xx: float | None = None
    xy: float | None = None
    yy: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (given := getattr(self, field.name)) is not None:
                number = as_positive(given, f"Lipschitz.{field.name}", or_zero=True)
                object.__setattr__(self, field.name, number)


def positive_constants(stated: Lipschitz | None) -> tuple[float, float, float]:
    """xx, xy and yy, with 1 for an unknown one and a positive upper bound for a zero.

    A zero would make the strong measure vanish everywhere, and so certify any point.
    """
    if stated is None:
        return 1.0, 1.0, 1.0
    xx, xy = stated.xx or 1.0, stated.xy or 1.0
    if stated.yy == 0 and stated.xy is not None:
        return xx, xy, xy * (xy / xx)
    return xx, xy, stated.yy or 1.0


def _scaled_norm(geometry: Geometry) -> tuple[str, float] | None:
    """ "l2" or "l1" and a factor, if the geometry's norm is that multiple, judged by its values."""
    if geometry.is_euclidean:
        return "l2", 1.0
    probes = np.random.default_rng(0).standard_normal((2, geometry.domain.dim))
    for name, order in (("l2", 2), ("l1", 1)):
        first, second = (geometry.norm(v) / float(np.linalg.norm(v, order)) for v in probes)
        if math.isclose(first, second):
            return name, 1.0 if math.isclose(first, 1) else first
    return None


def norm_name(geometry: Geometry) -> str | None:
    """ "l2" or "l1" if the geometry's norm is one of those; else None."""
    name, factor = _scaled_norm(geometry) or (None, 1.0)
    return name if factor == 1 else None


def _ratios(geometry: Geometry) -> tuple[float, float] | None:
    """The least and the largest norm(v) / |v|_2, where they are known."""
    if not geometry.is_euclidean and (blocks := set(geometry.block_geometries() or ())):
        known = [ratios for factor in blocks if (ratios := _ratios(factor))]
        if len(known) < len(blocks):
            return None
        return min(least for least, _ in known), max(most for _, most in known)
    if (scaled := _scaled_norm(geometry)) is None:
        return None
    name, factor = scaled
    return factor, factor * math.sqrt(geometry.domain.dim if name == "l1" else 1)


def is_at_least_euclidean(geometry: Geometry) -> bool:
    """Whether its norm is known never to fall below the Euclidean one."""
    ratios = _ratios(geometry)
    return ratios is not None and ratios[0] >= 1


def stretch_of_named(name: str, geometry: Geometry) -> float | None:
    """A bound on a vector's "l2" or "l1" norm over its norm in the geometry, if one is known."""
    if (scaled := _scaled_norm(geometry)) and scaled[0] == name:
        return 1 / scaled[1]
    if (ratios := _ratios(geometry)) is None:
        return None
    return math.sqrt(geometry.domain.dim if name == "l1" else 1) / ratios[0]


def _stretch(old: Geometry | None, new: Geometry | None) -> float | None:
    """A bound on old.norm(v) / new.norm(v); None if none is known."""
    if old is new or old is None or new is None:
        return 1.0
    if scaled := _scaled_norm(old):
        name, factor = scaled
    elif ratios := _ratios(old):
        name, factor = "l2", ratios[1]
    else:
        return None
    stretch = stretch_of_named(name, new)
    return stretch and factor * stretch


def convert(
    stated: Lipschitz | None,
    old: tuple[Geometry, Geometry | None],
    new: tuple[Geometry, Geometry | None],
) -> Lipschitz | None:
    """Constants that hold in the `new` norms because `stated` ones hold in the `old`."""
    if stated is None:
        return None
    return stretched(stated, *map(_stretch, old, new))


def stretched(stated: Lipschitz, x: float | None, y: float | None) -> Lipschitz:
    """The constants in new norms, which the old ones exceed by at most the factors `x` and `y`."""

    def scaled(constant: float | None, a: float | None, b: float | None) -> float | None:
        return constant * a * b if constant and a and b else 0.0 if constant == 0 else None

    return Lipschitz(scaled(stated.xx, x, x), scaled(stated.xy, x, y), scaled(stated.yy, y, y))
