"""A penalty as a maximum over multipliers, which a solver can hand to the other player."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector


@dataclass(frozen=True, eq=False)
class Maximum:
    """h(z) = `rest`(z) + the largest <u, `matrix` @ z - `center`> over the u in `domain`.

    Attributes
    ----------
    domain, matrix, center
        The multipliers' set, a dense or sparse matrix, and a vector with an entry for each row.
    rest
        A penalty with a quick prox, or None.
    guess
        `guess(z, zeta)` gives multipliers to start from, at z with the gradient zeta. By default
        they are the nearest to zero.
    suggest
        `suggest(z, u)` is told the multipliers that a solver has at z. The penalty may build its
        `tangent` there on them, and start its next prox from them.

    Examples
    --------
    >>> from geometries import L1, Euclidean, Reals
    >>> L1(2, operator=[[3, -4]]).as_maximum(Euclidean(Reals(2)), 1.0).domain
    Box([-10.], [10.])
    """

    domain: ConvexSet
    matrix: Any
    center: Vector
    rest: Any = None
    guess: Callable[[Vector, Vector], Vector] | None = None
    suggest: Callable[[Vector, Vector], None] | None = None
