"""Equilibration, which brings a program to the units in which a solver's tolerances make sense.

References
----------
D. Ruiz, "A Scaling Algorithm to Equilibrate Both Rows and Columns Norms in Matrices", Rutherford
Appleton Laboratory, RAL-TR-2001-034, 2001.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm

# Each pass halves the logarithm of the imbalance.
_PASSES = 8


class Equilibrated(NamedTuple):
    """A `form` in the variables z / `columns`, whose rows were multiplied by `rows`.

    The factors are powers of two, so nothing is rounded. The matrix is a sparse array.
    """

    form: LinearForm
    rows: Vector
    columns: Vector


def equilibrated(form: LinearForm) -> Equilibrated:
    """Ruiz's iteration, until the largest entry of each row and column is near 1."""
    A = sparse.csr_array(form.matrix, copy=True)
    A.eliminate_zeros()
    count, n = A.shape
    i, j, sizes = np.repeat(np.arange(count), np.diff(A.indptr)), A.indices, np.abs(A.data)
    # The rows go first, so that their units leave no trace in the columns.
    rows, columns = 1 / _largest_by(i, sizes, count), np.ones(n)
    for _ in range(_PASSES):
        scaled = sizes * rows[i] * columns[j]
        rows /= np.sqrt(_largest_by(i, scaled, count))
        columns /= np.sqrt(_largest_by(j, scaled, n))
    rows, columns = (np.exp2(np.round(np.log2(factors))) for factors in (rows, columns))
    A.data = A.data * rows[i] * columns[j]
    sides = form.lower * rows, form.upper * rows, form.low / columns, form.high / columns
    return Equilibrated(LinearForm(A, *sides), rows, columns)


def _largest_by(groups: NDArray[np.intp], sizes: Vector, count: int) -> Vector:
    """The largest size in each group; 1 for an empty one."""
    found = np.zeros(count)
    np.maximum.at(found, groups, sizes)
    return np.where(found > 0, found, 1.0)


def in_unit(form: LinearForm, unit: float) -> LinearForm:
    """The form of z / `unit`."""
    return LinearForm(form.matrix, *(side / unit for side in form[1:]))


def forced_size(form: LinearForm) -> float:
    """The most by which the origin misses a side. No point of the form is far shorter."""
    return float(np.concatenate([form.lower, -form.upper, form.low, -form.high]).max(initial=0.0))
