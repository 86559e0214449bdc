"""The checks that every public engine makes on its arguments."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from geometries import Box, ConvexSet, Euclidean, Geometry
from geometries.toolkit.inputs import Function, Vector, as_vector, quiet
from geometries.toolkit.numerics import length

from .shield import shield

Gradient = Callable[[Vector], Vector]
Player = Geometry | ConvexSet

# A point may miss its set by this share of its length: projections of long vectors round that much.
_FEASIBLE = 1e-13


def is_in_range(constant: float) -> bool:
    """Whether a step size or its inverse is still so far from overflow that products are safe."""
    return 1e-290 < constant < 1e290


def is_bounds(given: object) -> bool:
    """Whether it is SciPy's `Bounds`, whose module is slow to import."""
    return any(kind.__name__ == "Bounds" for kind in type(given).__mro__) and hasattr(given, "lb")


def is_player(given: object) -> bool:
    return isinstance(given, Player) or is_bounds(given)


def as_geometry(given: Any, name: str, dim: int = 1) -> Geometry:
    """`given` as a geometry. A bare set means Euclidean, and scalar `Bounds` hold `dim` entries."""
    if isinstance(given, Geometry):
        return given
    if is_bounds(given):
        scalar = np.size(given.lb) == np.size(given.ub) == 1
        given = Box(*(np.resize(side, dim) if scalar else side for side in (given.lb, given.ub)))
    if isinstance(given, ConvexSet):
        return Euclidean(given)
    raise TypeError(
        f"{name} must be a set or a geometry on one, such as Reals(3) or Entropy(Simplex(3)), "
        f"got {given!r:.60}"
    )


def center_of(geometry: Geometry) -> Vector:
    """The geometry's centre, as a vector."""
    return geometry.domain.to_vector(geometry.center(), "the centre")


def may_be_steep(geometry: Geometry) -> bool:
    """Whether omega's gradient has no Lipschitz constant, as when it blows up on the boundary.

    Mirror steps can then all but vanish near that boundary, far from any solution.
    """
    return geometry.smoothness == math.inf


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


def require_norm(geometry: Geometry, user: str) -> None:
    """Refuse a geometry in which the rate of `user`, an engine or a method, does not hold."""
    if not geometry.strongly_convex:
        raise ValueError(
            f"{user} needs a geometry that is strongly convex in its norm, and {geometry!r} is "
            'not; use method="bregman-gradient" or "accelerated-bregman", or their engines'
        )


def prepare(
    grad: Any, geometry: Player, z0: ArrayLike, *, needs_norm: bool = True
) -> tuple[Gradient, Geometry, Vector]:
    """A safe gradient, a geometry, and a feasible start."""
    geometry = shield(as_geometry(geometry, "geometry"))
    require_callable(grad, "grad")
    if needs_norm:
        require_norm(geometry, "this engine")
    domain = geometry.domain
    start = feasible(domain, domain.to_vector(z0, "the start").copy())
    return grad if isinstance(grad, Checked) else Checked(grad, domain.dim), geometry, start


def in_form_of_start(engine: Function) -> Function:
    """Let an engine on a set of matrices hand out matrices, if its start is one."""

    @functools.wraps(engine)
    def shaped(*args: Any, **kwargs: Any) -> Any:
        given = signature.bind(*args, **kwargs)
        grad, geometry, start = list(given.arguments.values())[:3]
        domain = as_geometry(geometry, "geometry").domain
        if domain.point_shape is None or np.ndim(start) < 2:
            return engine(*args, **kwargs)
        require_callable(grad, "grad")

        def reshaped(found: Any) -> Any:
            if isinstance(found, np.ndarray):
                return domain.to_point(found)
            if dataclasses.is_dataclass(found) and not isinstance(found, type):
                parts = {
                    f.name: reshaped(getattr(found, f.name)) for f in dataclasses.fields(found)
                }
                return dataclasses.replace(found, **parts)
            return map(reshaped, found) if isinstance(found, Iterator) else found

        given.arguments["grad"] = lambda z: domain.to_vector(
            grad(domain.to_point(z)), "the result of grad"
        )
        given.arguments[list(given.arguments)[2]] = domain.to_vector(start, "the start")
        return reshaped(engine(*given.args, **given.kwargs))

    signature = inspect.signature(engine)
    return cast(Function, shaped)
