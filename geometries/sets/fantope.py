"""The convex hull of the projections of one rank."""

import numpy as np

from ..toolkit.inputs import Vector, as_count
from .bounded_simplex import BoundedSimplex
from .spectrahedron import FixedTrace


class Fantope(FixedTrace):
    """Symmetric d × d matrices whose eigenvalues lie in [0, 1] and sum to `rank`.

    The projection keeps the eigenvectors, and maps the eigenvalues to clip(λ - t, 0, 1), with the
    threshold t that makes them sum to `rank`.

    Parameters
    ----------
    d
        The order of the matrices.
    rank
        Their trace, at most d.

    References
    ----------
    V. Q. Vu, J. Cho, J. Lei and K. Rohe, "Fantope projection and selection: A near-optimal convex
    relaxation of sparse PCA", NeurIPS 2013.

    Examples
    --------
    >>> Fantope(3, 2).project(np.diag([5, 0.7, 0.1])).diagonal().round(6)
    array([1. , 0.8, 0.2])
    """

    _cap = 1.0

    def __init__(self, d: int, rank: int) -> None:
        d, self.rank = as_count(d, "d"), as_count(rank, "rank")
        if self.rank > d:
            raise ValueError(f"rank is {rank}, but a {d} × {d} matrix has at most {d}; lower it")
        super().__init__(d, self.rank, False)
        self.spectrum = BoundedSimplex(np.zeros(d), 1.0, self.trace)

    def rounding_scale(self) -> float:
        return 1.0

    def farthest_point(self) -> Vector:
        return np.diag(np.arange(self.spectrum.dim) < self.rank).ravel().astype(np.float64)

    def __repr__(self) -> str:
        return f"Fantope({self.spectrum.dim}, rank={self.rank})"
