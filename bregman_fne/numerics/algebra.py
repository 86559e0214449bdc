"""Dense factorisations that keep to NumPy's threads.

NumPy and SciPy each bring a BLAS with its own pool of threads, which spin while they wait. Work
that alternates between the two is up to ten times slower than on one thread. So SciPy's LAPACK,
which is quicker to call, gets only matrices that are too small to be shared out.
"""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dposv, dtrtri

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS
from geometries.toolkit.work import spend

from ..engines.memory import fits_in_memory

# OpenBLAS factorises on one thread up to this order,
_SMALL = 60
# and inverts a triangle on one thread up to this.
_SMALL_TRIANGLE = 128
# First-order steps touch each entry of a matrix about this many times as often as the
# factorisations that replace them, allowing for how much faster BLAS does its arithmetic.
_TOUCHES = 6e4


def can_factorise(rows: int, columns: int, entries: int) -> bool:
    """Whether a dense part of this shape, of a matrix with so many `entries`, is worth solving."""
    size = rows * columns
    fits = fits_in_memory(size) or size <= entries
    return fits and size * min(rows, columns) <= _TOUCHES * entries


def solved(matrix: Vector, right: Vector) -> Vector | None:
    """The solution for a positive definite `matrix`, which is overwritten; None if it is not."""
    spend(1 + len(matrix) / _SMALL)
    matrix.flat[:: len(matrix) + 1] *= 1 + len(matrix) * EPS
    if len(matrix) <= _SMALL:
        _, solution, failed = dposv(matrix, right, overwrite_a=1)
        return None if failed else solution
    try:
        # The matrix is symmetric, and LAPACK reads it faster by columns.
        upper = np.linalg.cholesky(matrix.T if matrix.flags.c_contiguous else matrix).T
    except np.linalg.LinAlgError:
        return None
    found: Vector = dtrsv(upper, dtrsv(upper, right, trans=1))
    return found


def inverted(upper: Vector) -> Vector:
    """The inverse of an upper triangular matrix, which may be overwritten."""
    if len(upper) <= _SMALL_TRIANGLE:
        inverse: Vector = dtrtri(upper.T, lower=1, overwrite_c=1)[0].T
        return inverse
    half = len(upper) // 2
    first, second = inverted(upper[:half, :half]), inverted(upper[half:, half:])
    upper[:half, half:] = first @ upper[:half, half:] @ -second
    upper[:half, :half], upper[half:, half:] = first, second
    return upper
