"""The two regularised linear systems that rows give: their Gram matrix, and the saddle system."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import splu

from ..toolkit.effort import make_time_to_factorise
from ..toolkit.inputs import Vector

# It takes a right-hand side, or a matrix of them as columns.
Solver = Callable[[Vector], Vector]

# A sparse Gram matrix is factorised as one if it has more rows than this,
_SPARSE_ABOVE_ROWS = 200
# and less than this share of its entries is not zero.
_SPARSE_BELOW_DENSITY = 0.05


def gram_solver(gram: Any, ridge: Vector | float) -> Solver:
    """Solves with `gram` + diag(`ridge`). A dense `gram` is overwritten.

    That matrix is positive definite but for rounding, so least squares stands in if Cholesky fails.
    """
    order = gram.shape[0]
    if sparse.issparse(gram):
        if order > _SPARSE_ABOVE_ROWS and gram.nnz < _SPARSE_BELOW_DENSITY * order * order:
            system = sparse.csc_array(gram + sparse.diags_array(np.broadcast_to(ridge, order)))
            return _factorised(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        gram = gram.toarray()
    gram.flat[:: order + 1] += ridge
    make_time_to_factorise(gram)
    factor, failed = dpotrf(gram)
    if failed:
        return lambda right: np.linalg.lstsq(gram, right)[0]
    return lambda right: dpotrs(factor, right)[0]


def saddle_solver(H: Any, B: Any, ridge: float, pivot_threshold: float = 1.0) -> Solver:
    """Solves with the sparse [[H, Bᵀ], [B, -`ridge` I]], whose condition number is only that of B.

    A pivot on the diagonal is taken if it is `pivot_threshold` times the largest in its column. It
    raises RuntimeError if rounding makes the matrix singular.
    """
    count = B.shape[0]
    system = sparse.block_array([[H, B.T], [B, -ridge * sparse.eye_array(count)]]) if count else H
    return _factorised(sparse.csc_array(system), diag_pivot_thresh=pivot_threshold)


def _factorised(system: sparse.csc_array, **options: Any) -> Solver:
    make_time_to_factorise(system)
    solve: Solver = splu(system, **options).solve
    return solve
