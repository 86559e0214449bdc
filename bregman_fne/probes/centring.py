"""Variables in which no column of a problem's data nearly repeats those of free entries.

With an intercept, that centres a column such as a time stamp. The data is neither changed nor kept.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from geometries.toolkit.inputs import Vector, as_array
from geometries.toolkit.numerics import ROUNDED
from geometries.toolkit.work import spend

from ..numerics.algebra import can_factorise
from ..oracle.base import Oracle
from .variables import Mixed

# A column nearly repeats others if its distance from their span is this fraction of its length.
_NEARLY = 1e-3
# A bound beyond this stands in for none.
_FAR = 1e15
# A prox with this step size takes every penalised entry below that bound to zero.
_HUGE_STEP = 1e60


def free_entries(oracle: Oracle) -> NDArray[np.intp]:
    """The entries of x that multiply a known matrix, and that no set or penalty holds."""
    region = oracle.regions[0]
    if (
        oracle.source.matrix is None
        or not region.has_euclidean_prox
        or region.domain.circumradius() < _FAR
    ):
        return np.zeros(0, np.intp)
    # An entry is free if the prox leaves it alone far out on both sides, whatever the others are.
    far = _FAR * (2 + np.cos(np.arange(region.domain.dim)))
    above, below = region.prox(far, _HUGE_STEP), region.prox(-far, _HUGE_STEP)
    return np.flatnonzero((above == far) & (below == -far))


def _lengths(matrix: Any) -> Vector:
    squares = matrix.power(2).sum(0) if sparse.issparse(matrix) else np.vecdot(matrix.T, matrix.T)
    lengths: Vector = np.sqrt(squares)
    return lengths


def _are_far_apart(A: Any) -> bool:
    """Whether the Gram matrix shows that no column nearly repeats others. It takes no copy of A."""
    gram = as_array(A.T @ A, "data")
    try:
        np.linalg.cholesky(gram - _NEARLY**2 * np.diag(gram.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(gram).all())


def centred(oracle: Oracle, free: NDArray[np.intp]) -> Mixed | None:
    """The `free` columns made orthonormal, and taken out of those that they nearly repeat.

    With A's free columns factorised as Q R, and N the nearly repeated ones, the new free variables
    are R x_free + Qᵀ N x_N. Every variable then gets the unit in which its column has length 1.
    The result is None if no column is nearly repeated, or if that is too expensive to find out.
    """
    A, region = oracle.source.matrix, oracle.regions[0]
    if not (free.size and can_factorise(A.shape[0], free.size, A.size)):
        return None
    spend()
    if A.shape[1] <= min(2 * free.size, A.shape[0]) and _are_far_apart(A):
        return None
    sizes = _lengths(A)
    if not (np.isfinite(sizes).all() and sizes[free].any()):
        return None
    sizes[sizes == 0] = sizes.max()
    others = np.delete(np.arange(sizes.size), free)
    Q, R, order = linalg.qr(
        as_array(A[:, free], "data") / sizes[free], mode="economic", pivoting=True
    )
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > ROUNDED))
    free, Q, R = free[order[:rank]], Q[:, :rank], R[:rank, :rank]
    if rank == len(Q) or not can_factorise(sizes.size, rank, A.size):
        return None
    parts = (A.T @ Q).T
    near = others[_lengths(parts)[others] > math.sqrt(1 - _NEARLY**2) * sizes[others]]
    left = _lengths(as_array(A[:, near], "data") - Q @ parts[:, near])
    distinct = left > ROUNDED * sizes[near]
    near, left = near[distinct], left[distinct]
    if not near.size and abs(R[-1, -1]) > _NEARLY:
        return None
    forth, back = np.zeros((2, rank, sizes.size))
    forth[:, free], forth[:, near] = R * sizes[free], parts[:, near]
    back[:, free], back[:, near] = np.eye(rank), -parts[:, near]
    back = linalg.solve_triangular(R, back) / sizes[free, None]
    sizes[free], sizes[near] = 1.0, left
    units = np.exp2(-np.round(np.log2(sizes)))
    if (even := region.rescaled(units)) is None:
        units, even = np.ones(sizes.size), region
        units[free] = np.median(sizes[others]) if others.size else 1.0
    return Mixed(units, even, free, forth, back)
