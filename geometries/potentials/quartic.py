"""The geometry of quartic polynomials."""

from ..mirrors.omegas import QuarticNorm
from ..sets.base import ConvexSet
from .tabled import Tabled


class Quartic(Tabled):
    """omega(z) = |z|⁴ / 4 + |z|² / 2 in the Euclidean norm.

    Polynomials of degree four, such as the loss of phase retrieval, are smooth relative to it
    although their gradients are not Lipschitz.

    On `Reals` the mirror map is theta / (1 + r²), where r = |z| solves r³ + r = |theta|. On any
    other set it is the projection of theta / (1 + r²), and r takes a search of a few projections.

    Parameters
    ----------
    domain
        The feasible set. On a ball about c, omega is taken at z - c.

    References
    ----------
    H. Lu, R. M. Freund and Y. Nesterov, "Relatively smooth convex optimization by first-order
    methods, and applications", SIAM Journal on Optimization 28(1), 2018.

    Examples
    --------
    >>> from geometries import Reals
    >>> Quartic(Reals(1)).mirror([10]).round(6)
    array([2.])
    """

    def __init__(self, domain: ConvexSet) -> None:
        super().__init__(domain, QuarticNorm("Quartic"))
