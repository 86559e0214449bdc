"""The leaves of a tree of parameters, and sets that are given for them by name."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries import Euclidean, Geometry, Product, ProductGeometry, Reals

from ...engines.arguments import as_geometry, is_player


@dataclass(frozen=True, eq=False)
class Leaf:
    """One leaf: the keys that lead to it, its value, and whether it is a variable."""

    path: tuple[str, ...]
    value: Any
    trains: bool

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.value.shape if hasattr(self.value, "shape") else np.shape(self.value))


def path_of(keys: Iterable[Any]) -> tuple[str, ...]:
    """The parts of a dotted name, from the key path of either library."""

    def text(key: Any) -> str:
        return str(next((getattr(key, a) for a in ("key", "name", "idx") if hasattr(key, a)), key))

    return tuple(part for key in keys for part in text(key).split("."))


def geometry_by_name(given: Sequence[Leaf], variables: Sequence[Leaf]) -> Geometry:
    """The product of the sets in `given`, each on the variables at or below its path.

    Variables that have none are free. So are those that `given` marks by None or by an array,
    as a copy of the parameters with some leaves replaced does.
    """
    sets = [leaf for leaf in given if is_player(leaf.value)]
    if not sets:
        raise TypeError(
            "x must be a set, a geometry, or a tree like params with a set for each leaf to "
            'constrain, such as {"weight": Ball(3)}'
        )
    owners = [next((s for s in sets if v.path[: len(s.path)] == s.path), None) for v in variables]
    paths = {variable.path for variable in variables}
    for leaf in given:
        unchanged = leaf.value is None or not leaf.trains or leaf.path in paths
        if leaf not in owners and (leaf in sets or isinstance(leaf.value, type) or not unchanged):
            names = ", ".join(variable.name for variable in variables)
            raise ValueError(
                f"x gives {leaf.value!r} for {leaf.name!r}; it must give a set for one of the "
                f"variables {names:.300}, or for what holds several"
            )
    factors = []
    for owner, run in itertools.groupby(zip(owners, variables, strict=True), lambda pair: pair[0]):
        size = sum(math.prod(variable.shape) for _, variable in run)
        if not size:
            continue
        factors.append(as_geometry(Reals(size) if owner is None else owner.value, "x", size))
        if owner is not None and (dim := factors[-1].domain.dim) != size:
            raise ValueError(
                f"x gives {owner.name!r} a set of dimension {dim}, but it holds {size} numbers; "
                f"make them match, as in Box(np.full({size}, lower), upper)"
            )
    if all(factor.is_euclidean for factor in factors):
        return Euclidean(Product(*(factor.domain for factor in factors)))
    return ProductGeometry(*factors)
