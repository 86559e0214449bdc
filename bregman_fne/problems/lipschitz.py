"""Lipschitz constants, and the norms that they belong to."""

import math
from dataclasses import dataclass, fields

import numpy as np

from geometries import Euclidean, Geometry, ProductGeometry
from geometries.toolkit.inputs import as_positive


@dataclass(frozen=True)
class Lipschitz:
    """Bounds on how fast the gradients change, in the norms of the players' geometries.

    Attributes
    ----------
    xx, xy, yy : float or None
        The Lipschitz constants of grad_x in x, of grad_x in y (and so of grad_y in x), and of
        grad_y in y. None means unknown.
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


def norm_name(geometry: Geometry) -> str | None:
    """ "l2" or "l1" if the geometry's norm is one of those, judged by its values; else None."""
    if type(geometry) is Euclidean:
        return "l2"
    dim = geometry.domain.dim
    probes = np.random.default_rng(0).standard_normal((2, dim))
    for name, order in (("l2", 2), ("l1", 1)):
        if all(math.isclose(geometry.norm(v), np.linalg.norm(v, order)) for v in probes):
            return name
    return None


def _largest_ratio(geometry: Geometry) -> float | None:
    """The largest norm(v) / |v|_2, where that ratio is known never to fall below 1."""
    if isinstance(geometry, ProductGeometry):
        ratios = [_largest_ratio(factor) for factor in geometry.factors]
        return None if None in ratios else max(filter(None, ratios))
    return {"l2": 1.0, "l1": math.sqrt(geometry.domain.dim), None: None}[norm_name(geometry)]


def is_at_least_euclidean(geometry: Geometry) -> bool:
    """Whether its norm is known never to fall below the Euclidean one."""
    return _largest_ratio(geometry) is not None


def _stretch(old: Geometry | None, new: Geometry | None) -> float | None:
    """A bound on old.norm(v) / new.norm(v); None if none is known."""
    if old is new or old is None or new is None or norm_name(old) == norm_name(new) is not None:
        return 1.0
    return _largest_ratio(old) if _largest_ratio(new) else None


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
