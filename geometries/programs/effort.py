"""A rough count of the operations in a sparse factorisation, before it is begun."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

# A row is dense if it has more than this many times sqrt(n) entries. An ordering leaves it to last.
_DENSE = 3.0
# With this many rows or fewer, even a full factor is cheap.
_FEW_ROWS = 600


def factorisation_effort(A: sparse.csr_array) -> float:
    """For A Aᵀ: the sum of the squared widths of its envelope, in reverse Cuthill-McKee order."""
    count, n = A.shape
    if count <= _FEW_ROWS:
        return float(count**3 / 3)
    is_dense = np.diff(A.indptr) > _DENSE * math.sqrt(n)
    pattern, dense = abs(A[np.flatnonzero(~is_dense)]), int(is_dense.sum())
    if not pattern.nnz or np.bincount(pattern.indices).max() > _FEW_ROWS:
        return float(min(count, n) ** 2 * count / 3)
    gram = sparse.csr_array(pattern @ pattern.T + sparse.eye_array(count - dense))
    order = reverse_cuthill_mckee(gram, symmetric_mode=True)
    gram = gram[order][:, order]
    widths = np.arange(count - dense) - np.minimum.reduceat(gram.indices, gram.indptr[:-1])
    return float(((widths + dense) ** 2.0).sum())
