"""Couplings of two distributions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..programs import is_empty
from ..programs.dual_newton import LinearRows
from ..programs.systems import gram_solver
from ..toolkit.inputs import Vector, as_vector
from .box import Box
from .polyhedron import Polyhedron
from .structure import Polyhedral

# The two marginals' totals may differ by this share, as those in single precision do.
_TOTALS_RTOL = 1e-6
# Newton steps are far cheaper here than a quadratic program, so this many are tried first.
_MOST_STEPS = 400


def _masses(given: ArrayLike, name: str) -> Vector:
    masses = as_vector(given, None, name).copy()
    if not masses.size or masses.min() < 0 or not masses.any():
        raise ValueError(f"{name} must be masses: none negative, and not all zero")
    return masses


def _mask(given: ArrayLike, shape: tuple[int, int]) -> NDArray[np.bool_]:
    mask = np.asarray(given)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"allowed must be a matrix of booleans of shape {shape}, such as np.isfinite(cost)"
        )
    return mask.astype(bool)


class _SumsOfBothKinds(LinearRows):
    """The constraints on the sums of the rows and of the columns, each scaled to unit length."""

    def __init__(self, matrix: Any, shape: tuple[int, int]) -> None:
        super().__init__(matrix)
        self._shape = shape
        self.most_steps = _MOST_STEPS

    def solved(self, free: Any, diagonal: Vector, right: Vector) -> Vector:
        """Solve by a Schur complement.

        Sums of one kind share no entry, so the matrix is [[P, C], [Cᵀ, Q]] with P and Q diagonal.
        With P the larger of the two, only Q - Cᵀ P⁻¹ C is factorised.
        """
        m, n = self._shape
        mask = free.reshape(m, n).astype(float)
        P = mask.sum(1) / n + diagonal[:m]
        Q = mask.sum(0) / m + diagonal[m:]
        C = mask / math.sqrt(m * n)
        right_p, right_q = right[:m], right[m:]
        transposed = n > m
        if transposed:
            P, Q = Q, P
            right_p, right_q = right_q, right_p
            C = C.T
        scaled = C / P[:, None]
        second = gram_solver(-(C.T @ scaled), Q)(right_q - right_p @ scaled)
        first = (right_p - C @ second) / P
        return np.concatenate([second, first] if transposed else [first, second])


@dataclass(frozen=True, eq=False)
class Marginals(Polyhedral):
    """Matrices without a negative entry whose sums are `rows` and `columns`, as the `form` says.

    Take it from a `TransportPolytope`.
    """

    rows: Vector
    columns: Vector

    @cached_property
    def unit_rows(self) -> LinearRows:
        return _SumsOfBothKinds(self.unit_form.matrix, (self.rows.size, self.columns.size))

    @property
    def largest_entry(self) -> float:
        return float(min(self.rows.max(), self.columns.max()))

    @property
    def has_forbidden_edges(self) -> bool:
        """Whether an edge between two places with mass must be zero."""
        return bool((np.outer(self.rows > 0, self.columns > 0).ravel() > self.form.high).any())


class TransportPolytope(Polyhedron):
    """Matrices without a negative entry whose sums are `rows` and `columns`. Masses may be zero.

    `allowed` is a matrix of booleans, which is False at each forbidden edge. The plan is zero
    there, so give those edges any finite cost.

    Parameters
    ----------
    rows, columns
        The masses, which have the same total.
    allowed
        A mask of the matrix's shape, False where an entry must be zero.

    Examples
    --------
    >>> TransportPolytope([0.5, 0.5], [0.25, 0.75]).project([[1, 0], [0, 1]]).round(6)
    array([[0.25, 0.25],
           [0.  , 0.5 ]])
    """

    point_shape: tuple[int, int]

    def __init__(
        self, rows: ArrayLike, columns: ArrayLike, allowed: ArrayLike | None = None
    ) -> None:
        self.rows, self.columns = _masses(rows, "rows"), _masses(columns, "columns")
        self.total = float(self.rows.sum())
        other = float(self.columns.sum())
        if not math.isclose(self.total, other, rel_tol=_TOTALS_RTOL):
            raise ValueError(
                f"rows sum to {self.total:.9g} and columns to {other:.9g}; divide each by its sum"
            )
        self.columns *= self.total / other
        m, n = self.rows.size, self.columns.size
        blocks = (
            sparse.kron(sparse.eye_array(m), np.ones((1, n))),
            sparse.kron(np.ones((1, m)), sparse.eye_array(n)),
        )
        sides = np.append(self.rows, self.columns)
        # An entry can be positive only if both its row and its column have mass.
        self._live = np.outer(self.rows > 0, self.columns > 0)
        if allowed is not None:
            self._live &= _mask(allowed, (m, n))
        box = Box(np.zeros((m, n)), np.where(self._live, np.inf, 0.0))
        A = sparse.csr_array(sparse.vstack(blocks))
        A.eliminate_zeros()
        self._describe(A, sides, sides, box)
        self.point_shape = m, n
        self.has_forbidden_edges = self._structure.has_forbidden_edges
        if self.has_forbidden_edges and is_empty(self._form):
            raise ValueError("no plan moves these masses along the allowed edges; allow more")

    @cached_property
    def _structure(self) -> Marginals:
        return Marginals(self.linear_form(), self.rows, self.columns)

    def circumradius(self) -> float:
        # No row is longer than its sum, and no column.
        shares = min(np.linalg.norm(side / self.total) for side in (self.rows, self.columns))
        fixed = min(np.count_nonzero(self.rows), np.count_nonzero(self.columns)) == 1
        return 0.0 if fixed else self.total * float(shares)

    def tangent_part(self, zeta: Vector) -> Vector:
        if self.has_forbidden_edges:
            return super().tangent_part(zeta)
        # Removing the means of the columns and then of the rows makes both kinds of sums zero.
        part = zeta.reshape(self.point_shape) * self._live
        for axis, side in enumerate((self.rows, self.columns)):
            part -= self._live * (part.sum(axis, keepdims=True) / np.count_nonzero(side))
        flat: Vector = part.ravel()
        return flat

    def _loose_gap(self, z: Vector, zeta: Vector, moves: Box) -> float:
        """The gap if only the rows keep their sums: each moves its mass to its best entry."""
        gains = np.where(self._live, zeta.reshape(self.point_shape), min(zeta.min(), 0.0))
        return float(np.vdot(gains.max(axis=1, keepdims=True) - gains, z))

    def rounding_scale(self) -> float:
        return self._structure.largest_entry

    def __repr__(self) -> str:
        return "TransportPolytope({} rows, {} columns)".format(*self.point_shape)
