"""The checks that every public engine makes on its arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import ConvexSet, Euclidean, Geometry
from geometries.toolkit.inputs import Vector, as_vector, quiet
from geometries.toolkit.numerics import length

from .shield import shield

Gradient = Callable[[Vector], Vector]
Player = Geometry | ConvexSet

# A point may miss its set by this share of its length: projections of long vectors round that much.
_FEASIBLE = 1e-13


def as_geometry(given: object, name: str) -> Geometry:
    """`given` as a geometry; a bare set means Euclidean."""
    if isinstance(given, Geometry):
        return given
    if isinstance(given, ConvexSet):
        return Euclidean(given)
    raise TypeError(
        f"{name} must be a set or a geometry on one, such as Reals(3) or Entropy(Simplex(3)), "
        f"got {given!r:.60}"
    )


def center_of(geometry: Geometry) -> Vector:
    """The geometry's centre, as a vector."""
    return geometry.domain.to_vector(geometry.center(), "the centre")


def require_callable(function: object, name: str, *, optional: bool = False) -> None:
    if not (callable(function) or (optional and function is None)):
        raise TypeError(f"{name} must be a function, got {function!r:.60}")


@quiet
def feasible(domain: ConvexSet, z: Vector) -> Vector:
    """`z` if only rounding parts it from the set, so that tiny weights survive; else projected."""
    nearest = domain.project(z)
    if np.array_equal(nearest, z):
        return z
    if ((z < 0) & (nearest >= 0)).any() or not length(nearest - z) <= _FEASIBLE * length(nearest):
        return nearest
    # Bounds alone can be met exactly.
    face = domain.face_at(nearest, nearest - z)
    return nearest if face and not face.is_slanted else z


class Checked:
    """A user's gradient, handed copies and returning checked copies."""

    def __init__(self, grad: Callable[[Vector], Any], dim: int) -> None:
        self.grad, self.dim = grad, dim

    def __call__(self, z: Vector) -> Vector:
        return as_vector(self.grad(z.copy()), self.dim, "the result of grad").copy()


def prepare(grad: Any, geometry: Player, z0: ArrayLike) -> tuple[Gradient, Geometry, Vector]:
    """A safe gradient, a geometry, and a feasible start."""
    geometry = shield(as_geometry(geometry, "geometry"))
    require_callable(grad, "grad")
    domain = geometry.domain
    start = feasible(domain, domain.to_vector(z0, "the start").copy())
    return grad if isinstance(grad, Checked) else Checked(grad, domain.dim), geometry, start
