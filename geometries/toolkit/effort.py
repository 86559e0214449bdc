"""A rough count of the operations in a sparse factorisation, before it is begun."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .deadline import keep_deadline, seconds_left

# A row is dense if it has more than this many times sqrt(n) entries. An ordering leaves it to last.
_DENSE = 3.0
# With this many rows or fewer, even a full factor is cheap.
_FEW_ROWS = 600
# So many of these operations are done in a second, by SuperLU and by LAPACK. Both rates are
# generous, so that a run seldom ends early.
_SPARSE_RATE = 1e10
_DENSE_RATE = 5e10


def factorisation_effort(A: sparse.csr_array) -> float:
    """For A Aᵀ: the sum of the squared widths of its envelope, in reverse Cuthill-McKee order."""
    count, n = A.shape
    if count <= _FEW_ROWS:
        return float(count**3 / 3)
    is_dense = np.diff(A.indptr) > _DENSE * math.sqrt(n)
    pattern, dense = abs(A[np.flatnonzero(~is_dense)]), int(is_dense.sum())
    if not pattern.nnz or np.bincount(pattern.indices).max() > _FEW_ROWS:
        return float(min(count, n) ** 2 * count / 3)
    return _of_envelope(sparse.csr_array(pattern @ pattern.T), dense)


def symmetric_effort(M: Any) -> float:
    """The same for a sparse matrix whose pattern is symmetric."""
    order = M.shape[0]
    if order <= _FEW_ROWS and M.nnz > order:
        return float(order**3 / 3)
    M = sparse.csr_array(M)
    kept = np.flatnonzero(np.diff(M.indptr) <= _DENSE * math.sqrt(order))
    dense = order - kept.size
    of_others = _of_envelope(abs(M[kept][:, kept]), dense) if kept.size else 0.0
    return float(dense**3 / 3 + of_others)


def _of_envelope(M: sparse.csr_array, dense: int) -> float:
    """For a matrix that `dense` further rows will border."""
    M = sparse.csr_array(M + sparse.eye_array(M.shape[0]))
    order = reverse_cuthill_mckee(M, symmetric_mode=True)
    M = M[order][:, order]
    widths = np.arange(order.size) - np.minimum.reduceat(M.indices, M.indptr[:-1])
    return float(((widths + dense) ** 2.0).sum())


def make_time_to_factorise(M: Any) -> None:
    """Expire, unless the symmetric `M`, dense or sparse, can be factorised before the deadline."""
    full = M.shape[0] ** 3 / 3
    if not sparse.issparse(M):
        keep_deadline(full / _DENSE_RATE)
    elif full / _SPARSE_RATE >= seconds_left():
        keep_deadline(symmetric_effort(M) / _SPARSE_RATE)
