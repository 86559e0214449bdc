"""Burg's entropy: the logarithmic barrier."""

from ..mirrors.omegas import Logarithm
from ..sets.base import ConvexSet
from .tabled import Tabled


class Burg(Tabled):
    """omega(z) = -sum(log(z)), on an Orthant or a Simplex.

    On a `Box`, any other simplex or a polyhedron it is the same, and on a `PSDCone`, a
    `Spectrahedron` or a `Fantope` it is -log det. There it has the norm that `Separable`
    would derive.

    Poisson likelihoods and D-optimal design are smooth relative to it. It is 1-strongly convex in
    the l1 norm on a simplex of total at most 1, and not otherwise. On the orthant omega has no
    least value, and the vector of ones serves as the centre.

    The mirror map is -1 / theta on the orthant. On a simplex it is 1 / (t - theta), with the t
    above max(theta) that gives the right sum.

    Parameters
    ----------
    domain
        The feasible set.

    References
    ----------
    H. H. Bauschke, J. Bolte and M. Teboulle, "A descent lemma beyond Lipschitz gradient continuity:
    first-order methods revisited and applications", Mathematics of Operations Research 42(2), 2017.

    Examples
    --------
    >>> from geometries import Orthant
    >>> Burg(Orthant(1)).prox([1], [1])
    array([0.5])
    """

    def __init__(self, domain: ConvexSet) -> None:
        super().__init__(domain, Logarithm("Burg"))
