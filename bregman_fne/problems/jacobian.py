"""A user's Jacobian, whether an array, a sparse matrix or a LinearOperator."""

import math
from typing import Any

import numpy as np

from geometries.toolkit.inputs import Vector, as_array, as_vector, is_vector_shaped, require_finite

from .forms import Form

_NAME = "jacobian(x)"


class Jacobian:
    """A checked copy of `matrix`, which has `rows` rows for variables of the given `shape`."""

    def __init__(self, matrix: Any, rows: int, shape: tuple[int, ...], name: str = _NAME) -> None:
        wanted = (rows, math.prod(shape))
        self.is_operator = hasattr(matrix, "rmatvec")
        if hasattr(matrix, "tocsr"):
            matrix = matrix.tocsr(copy=True)
            matrix.data = require_finite(as_array(matrix.data, name), name)
        elif not self.is_operator:
            matrix = require_finite(as_array(matrix, name), name).copy()
            flat = is_vector_shaped(wanted) and matrix.ndim < 2 and matrix.size == math.prod(wanted)
            if flat or matrix.shape == (rows, *shape):
                matrix = matrix.reshape(wanted)
        if matrix.shape != wanted:
            raise ValueError(
                f"{name} has shape {matrix.shape}; it must have shape {wanted}: a row for each "
                "value and a column for each variable"
            )
        self.entries: int = getattr(matrix, "nnz", math.prod(wanted))
        self.matrix, self._transpose = matrix, matrix.T

    def explicit(self) -> Any:
        """The matrix as an array or a sparse matrix."""
        if not self.is_operator:
            return self.matrix
        rows, columns = self.matrix.shape
        if rows <= columns:
            return np.array([self.pull(weights) for weights in np.eye(rows)])
        return np.column_stack([self.push(step).copy() for step in np.eye(columns)])

    def push(self, step: Vector) -> Vector:
        """J times `step`."""
        return as_vector(self.matrix @ step, self.matrix.shape[0], _NAME)

    def pull(self, y: Vector) -> Vector:
        """Jᵀ times `y`."""
        if self.is_operator:
            return as_vector(self.matrix.rmatvec(y.copy()), self.matrix.shape[1], _NAME).copy()
        return as_vector(self._transpose @ y, self.matrix.shape[1], _NAME)


def as_matrix(raw: Any, losses: Form, variables: Form) -> Any:
    """A Jacobian whose losses or variables are matrices, with its axes merged."""
    if not isinstance(raw, np.ndarray | list) or np.shape(raw) != (*losses.shape, *variables.shape):
        return raw
    array = np.asarray(raw)
    if len(losses.shape) > 1 and len(variables.shape) == 1:
        return np.column_stack([losses.gradient(part, _NAME) for part in np.moveaxis(array, -1, 0)])
    if len(variables.shape) > 1:
        return np.array(
            [variables.gradient(part, _NAME) for part in array.reshape(-1, *variables.shape)]
        )
    return raw
