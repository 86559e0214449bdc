"""The entropy, which makes mirror steps multiplicative."""

from ..mirrors.omegas import Shannon
from ..sets.base import ConvexSet
from .tabled import Tabled


class Entropy(Tabled):
    """omega(z) = t * sum(z * log(z / t)) in the l1 norm, on a simplex of total t, capped or not.

    The factor t makes omega 1-strongly convex for every total. The divergence is t times the
    Kullback-Leibler divergence, and the mirror map is t * softmax(theta / t). On other sets it is:

    - `Chi2Ball` and `KLBall`: the same.
    - `BoundedSimplex`: the same for z - lower, whose floors must be finite.
    - `Spectrahedron`: von Neumann's, the same for the eigenvalues, in the nuclear norm.
    - `Fantope`: the same, with the eigenvalues capped at 1.
    - `TransportPolytope`: the same as on a simplex. The mirror map is Sinkhorn's scaling. Its t is
      the total mass, so between n unit masses the divergence is n times Kullback and Leibler's.
    - `Polyhedron`, whose box must keep it from negative entries: the same, with t its largest sum.
      If that is unbounded, it is as on an orthant.
    - `PSDCone`: as on an orthant, for the eigenvalues.
    - `Treeplex`: the dilated entropy, in the Euclidean norm.
    - `Orthant`: Shannon's, sum(z * log(z) - z), which is not strongly convex.
    - `Box`: Fermi-Dirac's between two bounds, in the Euclidean norm, and Shannon's beside one.
    - `Product` and `Rows`: the sum over the blocks.

    Parameters
    ----------
    domain
        The feasible set.

    References
    ----------
    A. Beck and M. Teboulle, "Mirror descent and nonlinear projected subgradient methods for convex
    optimization", Operations Research Letters 31(3), 2003.

    Examples
    --------
    >>> import numpy as np
    >>> from geometries import Simplex
    >>> Entropy(Simplex(2)).prox([0.5, 0.5], [0, np.log(3)]).round(6)
    array([0.75, 0.25])
    """

    def __init__(self, domain: ConvexSet) -> None:
        super().__init__(domain, Shannon("Entropy"))
