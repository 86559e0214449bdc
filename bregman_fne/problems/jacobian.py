"""A user's Jacobian, whether an array, a sparse matrix or a LinearOperator."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from geometries.sets.base import axis
from geometries.toolkit.inputs import Vector, as_array, as_vector, is_vector_shaped, require_finite

from ..engines.memory import fits_in_memory
from .forms import Form

_NAME = "jacobian(x)"


class Jacobian:
    """A matrix in any of the three forms, which nobody else changes."""

    def __init__(self, matrix: Any) -> None:
        self.is_operator = hasattr(matrix, "rmatvec")
        self.entries: int = getattr(matrix, "nnz", math.prod(matrix.shape))
        self.matrix, self._transpose = matrix, matrix.T

    @classmethod
    def read(cls, matrix: Any, rows: int, shape: tuple[int, ...], name: str = _NAME) -> "Jacobian":
        """A checked copy of `matrix`, which has `rows` rows for variables of the given `shape`."""
        wanted = (rows, math.prod(shape))
        if hasattr(matrix, "tocsr"):
            if (
                matrix.ndim == 1
                and is_vector_shaped(wanted)
                and matrix.shape[0] == math.prod(wanted)
            ):
                matrix = matrix.reshape(wanted)
            matrix = matrix.tocsr(copy=True)
            matrix.data = require_finite(as_array(matrix.data, name), name)
        elif not hasattr(matrix, "rmatvec"):
            matrix = require_finite(as_array(matrix, name), name).copy()
            flat = is_vector_shaped(wanted) and matrix.ndim < 2 and matrix.size == math.prod(wanted)
            if flat or matrix.shape == (rows, *shape):
                matrix = matrix.reshape(wanted)
        if matrix.shape != wanted:
            raise ValueError(
                f"{name} has shape {matrix.shape}; it must have shape {wanted}: a row for each "
                "value and a column for each variable"
            )
        return cls(matrix)

    def explicit(self) -> "Jacobian":
        """The same as an array or a sparse matrix, unless that is beyond the memory budget."""
        rows, columns = self.matrix.shape
        if not self.is_operator or not fits_in_memory(self.entries):
            return self
        if rows <= columns:
            return Jacobian(np.array([self.pull(axis(rows, k, 1.0)) for k in range(rows)]))
        parts = [self.push(axis(columns, k, 1.0)).copy() for k in range(columns)]
        return Jacobian(np.column_stack(parts))

    def push(self, step: Vector) -> Vector:
        """J times `step`."""
        return as_vector(self.matrix @ step, self.matrix.shape[0], _NAME)

    def pull(self, y: Vector) -> Vector:
        """Jᵀ times `y`."""
        if self.is_operator:
            return as_vector(self.matrix.rmatvec(y.copy()), self.matrix.shape[1], _NAME).copy()
        return as_vector(self._transpose @ y, self.matrix.shape[1], _NAME)

    def row_sizes(self, weights: Vector | float = 1.0) -> Vector:
        """The length of each row, with its entries weighted; of an operator, an estimate."""
        J = self.matrix
        if self.is_operator:
            rng = np.random.default_rng(0)
            squares = (
                sum(self.push(weights * rng.normal(size=J.shape[1])) ** 2 for _ in range(8)) / 8
            )
        else:
            squares = (J.multiply(J) if sparse.issparse(J) else J * J) @ np.broadcast_to(
                weights * weights, J.shape[1]
            )
        sizes: Vector = np.sqrt(squares)
        return sizes

    def signed_rows(self, rows: NDArray[np.intp], signs: Vector) -> "Jacobian":
        """These rows, each times its sign."""
        J = self.matrix
        if sparse.issparse(J):
            return Jacobian(J[rows].multiply(signs[:, None]).tocsr())
        if not self.is_operator:
            return Jacobian(signs[:, None] * J[rows])
        return _operator(
            (rows.size, J.shape[1]),
            lambda step: signs * self.push(step)[rows],
            lambda y: self.pull(np.bincount(rows, signs * y, J.shape[0]).astype(float)),
        )


def _operator(shape: tuple[int, int], push: Any, pull: Any) -> Jacobian:
    return Jacobian(LinearOperator(shape, push, pull, dtype=float))


def stacked(blocks: Sequence[Jacobian]) -> Jacobian:
    """The blocks one above another: sparse, if most of the entries are in sparse ones."""
    matrices = [block.matrix for block in blocks]
    if any(block.is_operator for block in blocks):
        *cuts, rows = np.cumsum([matrix.shape[0] for matrix in matrices])
        return _operator(
            (rows, matrices[0].shape[1]),
            lambda step: np.concatenate([block.push(step) for block in blocks]),
            lambda y: sum(map(Jacobian.pull, blocks, np.split(y, cuts))),
        )
    thin = sum(math.prod(matrix.shape) for matrix in matrices if sparse.issparse(matrix))
    if thin > max(0.5 * sum(math.prod(matrix.shape) for matrix in matrices), 1e5):
        return Jacobian(sparse.vstack(list(map(sparse.csr_array, matrices)), format="csr"))
    return Jacobian(np.vstack([m.toarray() if sparse.issparse(m) else m for m in matrices]))


def as_matrix(raw: Any, losses: Form, variables: Form) -> Any:
    """A Jacobian whose losses or variables are matrices, with its axes merged."""
    if len(losses.shape) == len(variables.shape) == 1 or hasattr(raw, "rmatvec"):
        return raw
    shapes = [(*losses.shape, *variables.shape), (math.prod(losses.shape), *variables.shape)]
    # The Jacobian of one value is a gradient.
    if np.shape(raw) not in shapes + [variables.shape] * (math.prod(losses.shape) == 1):
        return raw
    if len(variables.shape) > 1:
        array = raw.toarray() if sparse.issparse(raw) else np.asarray(raw)
        return np.array(
            [variables.gradient(part, _NAME) for part in array.reshape(-1, *variables.shape)]
        )
    if np.shape(raw) != shapes[0]:
        return raw
    return np.column_stack([losses.gradient(p, _NAME) for p in np.moveaxis(np.asarray(raw), -1, 0)])
