"""A linear model's losses on dense or sparse data, for the ready-made problems."""

import math
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import svds
from scipy.special import expit

from geometries.toolkit.inputs import Vector, as_array, as_vector, quiet, require_finite

# Each loss of a prediction, with bounds on its slope and on its curvature.
_BOUNDS = {"squared": (math.inf, 1.0), "logistic": (1.0, 0.25), "sigmoid": (0.25, 1 / (6 * 3**0.5))}
# Up to this many rows or columns, the spectral norm comes from the Gram matrix.
_GRAM_BELOW = 1000
# Covers the error of the computed spectral norm, so that it stays an upper bound.
_MARGIN = 1 + 1e-6


@quiet
def _dense(data: Any, name: str) -> Vector:
    """`data` as it lies, unless BLAS could not read it so."""
    matrix = as_array(data, name)
    if matrix.ndim != 2:
        return matrix
    if matrix.itemsize not in matrix.strides or min(matrix.strides) <= 0:
        matrix = matrix.copy("K")
    # One product shows any NaN or infinity, and needs no array of the data's size.
    finite = np.isfinite(matrix @ np.ones(matrix.shape[1])).all()
    return matrix if finite else require_finite(matrix, name)


def columns_of(matrix: Any, entries: NDArray[np.intp]) -> Any:
    """`take` is the quicker on rows that lie end to end, but would copy any other layout whole."""
    by_rows = isinstance(matrix, np.ndarray) and matrix.flags.c_contiguous
    return matrix.take(entries, axis=1) if by_rows else matrix[:, entries]


class Data:
    """A matrix with a row for each sample. It is never changed, and copied only if it must be."""

    def __init__(self, data: Any, name: str, *, or_operator: bool = False) -> None:
        self.is_operator = hasattr(data, "rmatvec")
        if self.is_operator and not or_operator:
            raise TypeError(
                f"{name} is an operator, but its entries are needed here; give a dense or sparse "
                "matrix, or pose the problem by linear_loss or worst_case"
            )
        if sparse.issparse(data):
            data = sparse.csr_array(data)
            # SciPy rearranges entries in place, so values and indices are shared both or neither.
            if data.dtype != float or not data.has_canonical_format:
                data = data.astype(np.result_type(data.dtype, float), copy=True)
                data.sum_duplicates()
            data.data = require_finite(as_array(data.data, name), name)
        elif not self.is_operator:
            data = _dense(data, name)
        if len(data.shape) != 2 or 0 in data.shape:
            raise ValueError(f"{name} has shape {data.shape}; it must be a matrix with entries")
        self.matrix = data
        self.rows, self.columns = data.shape

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # An array that arrives in a network buffer may be unaligned, and would round differently.
        if isinstance(self.matrix, np.ndarray):
            self.matrix = np.require(self.matrix, requirements="A")

    def row_norms(self, norm: str) -> Vector:
        """The dual norm of each row, for weights measured in `norm`."""
        if norm == "l2":
            return np.sqrt(self._sum_of_squares(1))
        largest = abs(self.matrix).max(axis=1)
        return as_vector(largest, self.rows, "data")

    def _sum_of_squares(self, axis: int) -> Vector:
        A = self.matrix
        total = (
            A.power(2).sum(axis) if sparse.issparse(A) else np.einsum(f"ij,ij->{'ji'[axis]}", A, A)
        )
        return as_vector(total, None, "data")

    def stretch(self, norm: str) -> float:
        """The largest |A v|_2 over v of unit `norm`."""
        return self._spectral if norm == "l2" else math.sqrt(self._sum_of_squares(0).max())

    def frobenius(self) -> float:
        """A cheap upper bound on the stretch in the l2 norm."""
        A = self.matrix
        lines = A.data if sparse.issparse(A) else A if A.strides[0] > A.strides[1] else A.T
        return math.sqrt(np.vecdot(lines, lines).sum()) * _MARGIN

    @cached_property
    def _spectral(self) -> float:
        A = self.matrix if self.rows <= self.columns else self.matrix.T
        if A.shape[0] <= _GRAM_BELOW:
            return math.sqrt(np.linalg.eigvalsh(as_array(A @ A.T, "data"))[-1]) * _MARGIN
        if not abs(A).max():
            return 0.0
        start = np.random.default_rng(0).standard_normal(A.shape[0])
        return float(svds(A, 1, tol=1e-8, v0=start, return_singular_vectors=False)[0]) * _MARGIN


class LinearModel:
    """The loss of each sample's prediction, data @ weights, which its gradient shares."""

    def __init__(self, data: Any, targets: Any, loss: str, name: str = "targets") -> None:
        if loss not in _BOUNDS:
            raise ValueError(
                f"loss {loss!r} is unknown; use one of {', '.join(map(repr, _BOUNDS))}"
            )
        self.data, self.loss = Data(data, "data"), loss
        self.most_slope, self.most_curvature = _BOUNDS[loss]
        self.targets = as_vector(targets, self.data.rows, name).copy()
        if loss != "squared":
            classes = set(np.unique(self.targets))
            if not (classes <= {0, 1} or classes <= {-1, 1}):
                raise ValueError(f"{name} must be 0 and 1, or -1 and 1, for the {loss} loss")
            self.targets = np.where(self.targets > 0, 1.0, -1.0)
        self._last: tuple[Vector, Vector] | None = None

    def afresh(self) -> Self:
        """A twin that has forgotten its last predictions, since the data may have changed."""
        twin = copy(self)
        twin._last = None
        return twin

    def restricted(self, entries: NDArray[np.intp]) -> Self:
        """The model of these columns."""
        part = self.afresh()
        part.data = Data(columns_of(self.data.matrix, entries), "data")
        return part

    def _predictions(self, weights: Vector) -> Vector:
        last = self._last
        if last is None or not np.array_equal(weights, last[0]):
            self._last = last = np.array(weights), self.data.matrix @ weights
        return last[1]

    def _losses(self, predictions: Vector) -> Vector:
        if self.loss == "squared":
            errors = predictions - self.targets
            errors *= errors
            errors *= 0.5
            return errors
        margins = self.targets * predictions
        if self.loss != "logistic":
            return np.asarray(expit(-margins))
        # This is logaddexp(0, -margins), in passes that NumPy vectorises.
        return np.asarray(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0.0))

    @quiet
    def _slopes(self, predictions: Vector) -> Vector:
        if self.loss == "squared":
            return predictions - self.targets
        # This is expit(-margins), in passes that NumPy vectorises.
        wrong: Vector = 1 / (1 + np.exp(self.targets * predictions))
        return -self.targets * (wrong if self.loss == "logistic" else wrong * (1 - wrong))

    def losses(self, weights: Vector) -> Vector:
        return self._losses(self._predictions(weights))

    def pullback(self, weights: Vector, shares: Vector) -> Vector:
        """The gradient of <shares, losses>."""
        gradient: Vector = self.data.matrix.T @ (shares * self._slopes(self._predictions(weights)))
        return gradient

    @quiet
    def total(self, share: float, predictions: Vector) -> tuple[float, Vector]:
        """`share` times the sum of the losses, and its gradient in the predictions."""
        return share * float(self._losses(predictions).sum()), share * self._slopes(predictions)
