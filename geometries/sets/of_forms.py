"""The built-in set that a linear form describes."""

from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from .base import ConvexSet
from .bounded_simplex import BoundedSimplex
from .box import Box
from .polyhedron import polyhedron_of
from .structure import Bounds, FixedSum, structure_of


def set_of(form: LinearForm) -> ConvexSet:
    """The simplest built-in set that has the points of `form`, which is known to have some."""
    match structure_of(form):
        case Bounds(low, high):
            return Box(low, high)
        case FixedSum(total, low, high):
            return BoundedSimplex(low, high, total)
    return polyhedron_of(form)


def translated(domain: ConvexSet, move: Vector) -> ConvexSet | None:
    """The set of z + `move`, if `domain` is made of linear rows and bounds."""
    if (form := domain.linear_form()) is None:
        return None
    rise = form.matrix @ move
    sides = form.lower + rise, form.upper + rise, form.low + move, form.high + move
    return set_of(LinearForm(form.matrix, *sides))
