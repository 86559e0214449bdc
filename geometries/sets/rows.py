"""One set for each row of a matrix."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..toolkit.inputs import Vector, as_count, as_dimension
from ..toolkit.linear import LinearForm
from .base import ConvexSet
from .product import Blocks, Product

# Up to this many entries a row, stacking is faster than copying the transpose.
_MOST_STACKED = 4
# Beyond this many rows, their linear form is built in one step.
_MOST_JOINED = 100


@dataclass(frozen=True, eq=False)
class Copies(Blocks):
    """`Blocks` whose factors are all one set, the `row`."""

    @property
    def row(self) -> ConvexSet:
        return self.factors[0]

    @property
    def count(self) -> int:
        return len(self.factors)

    @property
    def is_whole_space(self) -> bool:
        return self.row.structure().is_whole_space

    def linear_form(self) -> LinearForm | None:
        form = self.row.linear_form()
        if form is None or self.count <= _MOST_JOINED:
            return LinearForm.side_by_side([form] * self.count)
        matrix = sparse.kron(sparse.eye_array(self.count), sparse.csr_array(form.matrix), "csr")
        return LinearForm(matrix, *(np.tile(side, self.count) for side in form[1:]))


class RowSets(Product):
    """`count` copies of the set `row`, taken one at a time."""

    point_shape: tuple[int, ...]

    def __init__(self, row: ConvexSet, count: int) -> None:
        self.row, self.count = row, as_count(count, "count")
        as_dimension(self.count * row.dim, "count times the dimension of a row")
        super().__init__(*[row] * self.count)
        self.point_shape = (self.count, *(row.point_shape or (row.dim,)))

    def to_vector(self, data: Any, name: str, *, finite: bool = True) -> Vector:
        if self.row.point_shape is None or np.shape(data) != self.point_shape:
            return super().to_vector(data, name, finite=finite)
        return np.concatenate([self.row.to_vector(part, name, finite=finite) for part in data])

    def to_point(self, z: Vector) -> Any:
        if self.row.point_shape is None:
            return z.reshape(self.point_shape)
        return np.array([self.row.to_point(part) for part in z.reshape(self.count, -1)])

    def restricted(self, entries: NDArray[np.intp]) -> None:
        """Rows of unlike lengths could no longer be taken all at once."""

    def structure(self) -> Copies:
        return Copies(self.factors)

    def circumradius(self) -> float:
        return math.sqrt(self.count) * self.row.circumradius()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RowSets) and (self.row, self.count) == (other.row, other.count)

    __hash__ = Product.__hash__

    def __repr__(self) -> str:
        return f"Rows({self.row!r}, {self.count})"


def as_columns(v: Vector, count: int) -> Vector:
    """A column for each of `count` rows, laid out so that NumPy's inner loops are the long ones."""
    columns = v.reshape(count, -1).T
    return columns.copy() if count > len(columns) else columns


def joined(columns: Vector) -> Vector:
    """The flat vector of the matrix whose transpose is `columns`."""
    if len(columns) > _MOST_STACKED:
        return columns.T.ravel()
    # NumPy would make the short loop the inner one.
    return np.stack(list(columns), axis=1).ravel()
