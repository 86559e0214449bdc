"""The geometry of a fixed quadratic form: a preconditioner."""

from typing import Any

from scipy import sparse

from ..geometry import Geometry
from ..mirrors.omegas import QuadraticForm
from ..sets.base import ConvexSet
from ..toolkit.definite import PositiveDefinite
from .tabled import Tabled


class Mahalanobis(Tabled):
    """omega(z) = zᵀ M z / 2, in the norm sqrt(vᵀ M v).

    A mirror step is a gradient step that M⁻¹ has preconditioned, so M should resemble the Hessian.
    M is factorised once. On the boundary of a polyhedral set, the mirror map is a quadratic
    program, which starts from the run's last active set. On that of a `Ball` it takes one
    eigendecomposition; or, for a sparse M of more than 1,500 rows, a few factorisations each time.
    On any other set it takes about 30 projections times the square root of M's condition number.

    Parameters
    ----------
    domain
        The feasible set.
    matrix
        M: symmetric and positive definite, dense or sparse. A vector stands for a diagonal.

    Examples
    --------
    >>> from geometries import Reals
    >>> Mahalanobis(Reals(2), [[2, 1], [1, 2]]).mirror([3, 0]).round(6)
    array([ 2., -1.])
    """

    def __init__(self, domain: ConvexSet, matrix: Any) -> None:
        Geometry.__init__(self, domain)
        definite = PositiveDefinite(matrix, "matrix", domain.dim)
        self.matrix = definite.matrix
        super().__init__(domain, QuadraticForm("Mahalanobis", definite))

    def __repr__(self) -> str:
        kind = "sparse" if sparse.issparse(self.matrix) else "dense"
        return f"{type(self).__name__}({self.domain!r}, a {kind} matrix)"
