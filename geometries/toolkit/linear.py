"""Sets that are given by linear rows."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .inputs import Vector, as_array

# A product's matrix is dense if it has at most this many entries.
_MOST_DENSE = 10_000
# A side of at most this size may be what rounding has left of a zero, as in .1 + .2 - .3.
RESIDUE = 1e-14


class _Parts(NamedTuple):
    matrix: Any
    lower: Vector
    upper: Vector
    low: Vector
    high: Vector


def as_side(side: Any, size: int, name: str, absent: float) -> Vector:
    """A vector of `size` floats from one, from a number for all, or from None for `absent`."""
    if isinstance(side, np.ndarray) and side.dtype == float and side.shape == (size,):
        return side
    entries = np.array(side, dtype=object)
    given = as_array(np.where(np.equal(entries, np.array(None)), absent, entries), name).ravel()
    if given.size not in (1, size) or np.isnan(given).any():
        raise ValueError(f"{name} must be one number, or {size} without a NaN; got {side!r:.60}")
    return np.resize(given, size)


class LinearForm(_Parts):
    """The points with `lower <= matrix @ z <= upper` and `low <= z <= high`.

    It is what a set's `linear_form` returns. `matrix` is a dense or sparse array. Each of the
    other four is a vector or one number, and is None or infinite where absent.

    Examples
    --------
    >>> LinearForm.of_fixed_sum(1.0, low=np.zeros(2), high=np.ones(2)).matrix
    array([[1., 1.]])
    """

    __slots__ = ()

    def __new__(cls, matrix: Any, lower: Any, upper: Any, low: Any, high: Any) -> Self:
        matrix = sparse.csr_array(matrix) if sparse.isspmatrix(matrix) else matrix
        matrix = matrix if sparse.issparse(matrix) else np.atleast_2d(as_array(matrix, "matrix"))
        count, n = matrix.shape
        rows = as_side(lower, count, "lower", -np.inf), as_side(upper, count, "upper", np.inf)
        bounds = as_side(low, n, "low", -np.inf), as_side(high, n, "high", np.inf)
        return super().__new__(cls, matrix, *rows, *bounds)

    @classmethod
    def of_fixed_sum(cls, total: float, low: Vector, high: Vector) -> "LinearForm":
        return cls(np.ones((1, low.size)), np.array([total]), np.array([total]), low, high)

    @classmethod
    def side_by_side(cls, forms: "Iterable[LinearForm | None]") -> "LinearForm | None":
        """The product of the forms, unless one is None. A small matrix is dense."""
        known = []
        for form in forms:
            if form is None:
                return None
            known.append(form)
        blocks, *sides = zip(*known, strict=True)
        lower, upper, low, high = map(np.concatenate, sides)
        if lower.size * low.size > _MOST_DENSE:
            return cls(sparse.block_diag(blocks, "csr"), lower, upper, low, high)
        matrix = np.zeros((lower.size, low.size))
        i = j = 0
        for block in blocks:
            m, n = block.shape
            matrix[i : i + m, j : j + n] = as_array(block, "A")
            i += m
            j += n
        return cls(matrix, lower, upper, low, high)

    @classmethod
    def of_bounds(cls, low: Vector, high: Vector) -> "LinearForm":
        return cls(np.zeros((0, low.size)), np.zeros(0), np.zeros(0), low, high)

    def normalised(self) -> "LinearForm":
        """The same points, by rows of unit length."""
        A = self.matrix
        # Each row is first divided by its largest entry, so that its squares cannot overflow.
        top = abs(A).max(axis=1)
        top = np.ravel(top.toarray() if sparse.issparse(top) else top)
        top = np.where(top > 0, top, 1.0)
        scaled = sparse.diags_array(1 / top) @ A
        factors = 1 / top / np.sqrt(np.maximum((scaled * scaled).sum(axis=1), 1.0))
        matrix = sparse.diags_array(factors) @ A
        return LinearForm(matrix, self.lower * factors, self.upper * factors, self.low, self.high)
