"""Move a problem to other geometries on the same sets."""

from collections.abc import Callable
from typing import Any, TypeAlias

from geometries import ConvexSet, Euclidean, Geometry, Product, ProductGeometry, Rows
from geometries.sets.rows import RowSets

from ..engines.arguments import Player, as_geometry
from ..engines.composite import admitted
from .deferred import Deferred
from .lipschitz import Lipschitz, convert, norm_name
from .source import Source

# A field that takes a set or a geometry, and then holds a geometry.
Stored: TypeAlias = Geometry | Any
Players: TypeAlias = tuple[Geometry, Geometry | None]
# A geometry, or what makes one from a set: a class such as Entropy.
Choice: TypeAlias = Player | Callable[[Any], Geometry]


def geometry_on(domain: ConvexSet, choice: Choice, name: str) -> Geometry:
    """The geometry that `choice` stands for on `domain`. A class is applied block by block."""
    if callable(choice):
        if isinstance(domain, Product) and isinstance(choice, type) and choice is not Euclidean:
            if isinstance(domain, RowSets):
                return Rows(geometry_on(domain.row, choice, name), domain.count)
            return ProductGeometry(*(geometry_on(part, choice, name) for part in domain.factors))
        choice = choice(domain)
    geometry = as_geometry(choice, name)
    if geometry.domain != domain:
        raise ValueError(
            f"{name} is a geometry on {geometry.domain!r}; it must be one on the problem's own "
            f"set, {domain!r}"
        )
    return geometry


def constants_in(
    new: Players, old: Players, stated: Callable[[], Lipschitz | None], source: Source
) -> Deferred | Lipschitz | None:
    """The constants in the `new` geometries: the source's own, or the `stated` ones converted."""
    names = [norm_name(geometry) for geometry in new if geometry is not None]
    if source.has_constants and None not in names:
        return Deferred(source, tuple(filter(None, names)))
    return convert(stated(), old, new)


def penalized(given: object, penalty: object, name: str, penalty_name: str) -> Geometry:
    """A player's geometry, checked against its penalty. A bare set takes a `Divergence`'s own."""
    geometry, own = as_geometry(given, name), getattr(penalty, "geometry", None)
    if isinstance(given, ConvexSet) and isinstance(own, Geometry) and own.domain == given:
        geometry = own
    admitted(penalty, geometry, penalty_name)
    return geometry
