"""A set or a geometry for each row of a matrix."""

import math
from typing import Any, overload

import numpy as np

from .geometry import Geometry
from .kernels.kernel import Functions
from .product import ProductGeometry
from .sets._rows_at_once import rows_of
from .sets.base import ConvexSet
from .sets.rows import RowSets
from .toolkit.inputs import Vector


class RowGeometries(ProductGeometry):
    """`count` copies of the geometry `row`, taken one at a time."""

    domain: RowSets

    def __init__(self, row: Geometry, rows: RowSets) -> None:
        Geometry.__init__(self, rows)
        self.row, self.factors = row, (row,) * rows.count
        self.smoothness, self.strongly_convex = row.smoothness, row.strongly_convex
        self.keeps_arguments = row.keeps_arguments

    def center(self) -> Vector:
        center: Vector = self.domain.to_point(np.tile(self.row._center, self.domain.count))
        return center

    def omega_radius(self) -> float:
        return self.domain.count * self.row.omega_radius()

    def knows_omega_radius(self) -> bool:
        return self.row.knows_omega_radius()

    def entry_kernel(self) -> Functions | None:
        return self.row.entry_kernel()

    def dual_radius(self) -> float:
        return math.sqrt(self.domain.count) * self.row.dual_radius()

    def __repr__(self) -> str:
        return f"Rows({self.row!r}, {self.domain.count})"


@overload
def Rows(row: ConvexSet, count: int) -> ConvexSet: ...
@overload
def Rows(row: Geometry, count: int) -> Geometry: ...
def Rows(row: Any, count: int) -> ConvexSet | Geometry:
    """Matrices of `count` rows, each in the set or geometry `row`; a set or a geometry likewise.

    It equals the product of that many copies. Boxes and simplices of every kind are treated all at
    once, in the Euclidean geometry, in the entropy and in a `Separable`. So are l1 balls about the
    origin, and in the Euclidean geometry round ones. Others take a loop.

    Parameters
    ----------
    row
        The set or the geometry of one row.
    count
        The number of rows.

    Returns
    -------
    ConvexSet | Geometry
        A set if `row` is one, and else a geometry.

    Examples
    --------
    >>> from geometries import Simplex
    >>> Rows(Simplex(3), 2).project([[1, 1, 0], [0, 0, 5]])
    array([[0.5, 0.5, 0. ],
           [0. , 0. , 1. ]])
    """
    if isinstance(row, ConvexSet):
        return rows_of(row, count)
    if not isinstance(row, Geometry):
        raise TypeError(f"row must be a set or a geometry, as in Rows(Simplex(3), 5), got {row!r}")
    rows = rows_of(row.domain, count)
    return (row.on_rows(rows) or RowGeometries(row, rows)).named(row.label)
