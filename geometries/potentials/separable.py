"""The geometry of any strictly convex function of one number."""

from collections.abc import Callable
from typing import Any

from ..kernels.kernel import Functions
from ..mirrors.omegas import GivenKernel
from ..sets.base import ConvexSet
from .tabled import Tabled


class Separable(Tabled):
    """omega(z) = the sum of h over the entries of z, or over the spectrum of a matrix.

    Everything else is derived: the mirror map, a divergence without cancellation, Ω, the norm and
    a chart. h may be steep at a bound, as z log z is, or not.

    The norm is a multiple of the l1 or the Euclidean one, or of their forms for matrices, in which
    omega is 1-strongly convex. If there is none, `strongly_convex` is False. That and the checks on
    h rest on some thousands of points, so a feature narrower than 4% of its place can be missed. On
    a `BoundedSimplex` or a polyhedron, Ω is an upper bound.

    Parameters
    ----------
    domain
        `Reals`, a `Box`, an `Orthant`, any simplex, an `L1Ball`, a `Polyhedron`, `Treeplex` or
        `TransportPolytope`; a `Spectrahedron`, `Fantope`, `PSDCone` or `NuclearBall`; or `Rows` or
        a `Product` of these. h must be defined wherever its bounds and its sum let an entry be.
        On a ball about c, it is taken at z - c.
    h, dh, d2h
        A strictly convex function and its two derivatives. Each acts on every entry of an array.
    inverse
        That of `dh`. Without it, safeguarded Newton steps take several times as long.

    Examples
    --------
    >>> import numpy as np
    >>> from geometries import Simplex
    >>> g = Separable(Simplex(2), lambda z: z * np.log(z), lambda z: 1 + np.log(z), lambda z: 1 / z)
    >>> g.mirror([0, np.log(3)]).round(6), round(g.norm([1, -1]), 6)
    (array([0.25, 0.75]), 2.0)
    """

    def __init__(
        self,
        domain: ConvexSet,
        h: Callable[[Any], Any],
        dh: Callable[[Any], Any],
        d2h: Callable[[Any], Any],
        inverse: Callable[[Any], Any] | None = None,
    ) -> None:
        self.h, self.dh, self.d2h, self.inverse = h, dh, d2h, inverse
        super().__init__(domain, GivenKernel(type(self).__name__, Functions(h, dh, d2h, inverse)))
