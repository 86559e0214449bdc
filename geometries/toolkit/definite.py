"""A symmetric positive definite matrix, dense or sparse: checked, and factorised once."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from .deadline import keep_deadline
from .effort import make_time_to_factorise
from .inputs import Vector, as_array, require_finite
from .numerics import EPS, increasing_root, largest, length
from .warm_starts import notes_of

Solver = Callable[[Vector], Vector]

# Mirror entries may differ by this fraction of their diagonal's, as products in float32 leave them.
_SYMMETRY = 1e-6
# A pivot is zero if it is below this many rounding errors of its diagonal entry, for each row.
_ROUNDING_ERRORS = 4
# Up to this order, a sparse matrix is decomposed as a dense one.
_MOST_DECOMPOSED = 1500
# Beyond this condition number, which uneven units give, small eigenvalues have lost their digits.
_MOST_CONDITION = 1e6
# The search for a shift ends when a length is right to this fraction.
_LENGTH_RTOL = 1e-14
# A large matrix's eigenvalue is found to this fraction, since a cluster makes more digits slow.
_ROUGH = 1e-2
# An eigendecomposition of order n takes about n³ over this many seconds.
_EIGH_RATE = 1e10


def root_of_form(v: Vector, times: Solver) -> float:
    """sqrt(<v, times(v)>), free of overflow and underflow."""
    unit = largest(v) or 1.0
    return unit * math.sqrt(max(float((v / unit) @ times(v / unit)), 0.0))


class IndefiniteError(ValueError):
    """A matrix that must be positive definite is not, or is too near to singular."""


class PositiveDefinite:
    """The `matrix`, which errors call `name`. A vector stands for a diagonal one."""

    def __init__(self, matrix: Any, name: str, dim: int | None = None) -> None:
        if sparse.issparse(matrix):
            M = sparse.csr_array(matrix, copy=True)
            M.data = require_finite(as_array(M.data, name), name)
        else:
            M = require_finite(as_array(matrix, name), name)
            M = sparse.csr_array(sparse.diags_array(M)) if M.ndim == 1 else M
        order = M.shape[0] if dim is None and M.ndim == 2 else dim
        if M.shape != (order, order) or not order:
            wanted = "square" if dim is None else f"{dim} × {dim}, a row for each entry of the set"
            raise ValueError(f"{name} has shape {M.shape}; it must be {wanted}")
        self.name, diagonal = name, M.diagonal()
        if diagonal.min() <= 0:
            k = int(diagonal.argmin())
            raise self._indefinite(f"{name}[{k}, {k}] is {diagonal[k]:g}")
        units = diagonal**-0.5
        skew = abs(M - M.T) * units * units[:, None]
        if skew.max() > _SYMMETRY:
            i, j = divmod(int(skew.argmax()), order)
            raise ValueError(
                f"{name} is not symmetric: {name}[{i}, {j}] is {M[i, j]:g}, but {name}[{j}, {i}] "
                f"is {M[j, i]:g}; pass ({name} + {name}.T) / 2"
            )
        self.matrix = M / 2 + M.T / 2
        self.solve(diagonal)

    def _indefinite(self, evidence: str) -> ValueError:
        return IndefiniteError(
            f"{self.name} is not positive definite: {evidence}; add a multiple of the identity"
        )

    @cached_property
    def solve(self) -> Solver:
        """The product with the inverse."""
        return self._factorised(self.matrix)

    def _factorised(self, M: Any) -> Solver:
        least = _ROUNDING_ERRORS * EPS * M.shape[0] ** 0.5 * M.diagonal()
        solver: Solver
        make_time_to_factorise(M)
        if sparse.issparse(M) and M.nnz == M.shape[0]:
            pivots = M.diagonal()
            solver = lambda right: right / pivots  # noqa: E731
        elif sparse.issparse(M):
            # Pivots from the diagonal make this Cholesky's factorisation.
            try:
                lu = splu(
                    sparse.csc_array(M), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
                )
            except RuntimeError:
                raise self._indefinite("it is singular") from None
            pivots, solver = lu.U.diagonal()[lu.perm_c] * (lu.perm_r == lu.perm_c), lu.solve
        else:
            factor, failed_at = dpotrf(M)
            pivots = factor.diagonal() ** 2
            if failed_at:
                pivots[failed_at - 1 :] = 0.0
            solver = lambda right: dpotrs(factor, right)[0]  # noqa: E731
        if (is_lost := pivots <= least).any():
            k = int(is_lost.argmax())
            raise self._indefinite(f"elimination leaves nothing positive at {self.name}[{k}, {k}]")
        return solver

    @cached_property
    def _eigenpairs(self) -> tuple[Vector, Vector] | None:
        M = self.matrix
        if sparse.issparse(M) and (M.shape[0] > _MOST_DECOMPOSED or M.nnz == M.shape[0]):
            return None
        keep_deadline(M.shape[0] ** 3 / _EIGH_RATE)
        values, vectors = np.linalg.eigh(as_array(self.matrix, self.name))
        return (values, vectors) if values[-1] < _MOST_CONDITION * values[0] else None

    def largest_eigenvalue(self, of_inverse: bool = False) -> float:
        """That of the matrix, or of its inverse. If it is large, this may be a little too high."""
        if self._eigenpairs is not None:
            values = self._eigenpairs[0]
            return float(1 / values[0] if of_inverse else values[-1])
        n, times = self.matrix.shape[0], self.solve if of_inverse else self.matrix.dot
        if n == 1 or (sparse.issparse(self.matrix) and self.matrix.nnz == n):
            return float(times(np.ones(n)).max())
        start = np.random.default_rng(0).standard_normal(n)
        operator = LinearOperator((n, n), times, dtype=float)
        if n <= _MOST_DECOMPOSED:
            return float(eigsh(operator, 1, v0=start, tol=1e-6, return_eigenvectors=False)[0])
        found = eigsh(operator, 1, v0=start, tol=_ROUGH, return_eigenvectors=False)[0]
        return float(found) * (1 + _ROUGH)

    def shifted(self, shift: float) -> Solver:
        """The product with the inverse of matrix + `shift` · I, dense or sparse."""
        if self._eigenpairs is None:
            return self._factorised(self.matrix + shift * sparse.eye_array(self.matrix.shape[0]))
        values, vectors = self._eigenpairs
        return lambda right: vectors @ (right @ vectors / (values + shift))

    def within_ball(self, theta: Vector, radius: float) -> Vector:
        """The maximiser of <theta, z> - zᵀ M z / 2 among the z no longer than `radius`.

        On the boundary it is (M + ν I)⁻¹ theta, whose reciprocal length is all but linear in ν.
        """
        z, notes = self.solve(theta), notes_of(self)
        if length(z) <= radius or not radius:
            return z * bool(radius)

        def shortfall(shift: float) -> tuple[float, float]:
            nonlocal z
            solve = self.shifted(shift)
            z = solve(theta)
            direction, ratio = z / length(z), radius / length(z)
            return ratio - 1, ratio * float(direction @ solve(direction))

        most = length(theta) / radius
        start = min(notes.get("shift", 0.0), most)
        notes["shift"] = increasing_root(shortfall, 0.0, most, start, _LENGTH_RTOL)
        return z * (radius / length(z))

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "matrix": self.matrix}
