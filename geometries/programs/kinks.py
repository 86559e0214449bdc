"""The projection onto r + B d = 0, to rounding, for rows that are redundant or ill-conditioned.

It solves with the Gram matrix B Bᵀ, which a small ridge keeps regular, and refines the answer. High
differences of a long signal have singular values whose squares that ridge would drown. For those it
factorises an augmented system, whose condition number is only that of B.

References
----------
Å. Björck, Numerical Methods for Least Squares Problems, SIAM, 1996.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..toolkit.inputs import Vector
from ..toolkit.numerics import EPS, ROUNDED, TINY, largest
from .systems import gram_solver, saddle_solver


@dataclass(frozen=True)
class _RefinementRule:
    # A row is met if it is missed by this many rounding errors of its terms.
    rounding_errors: float = 4.0
    # Refinement takes at most this many steps, each of which must halve the error.
    steps: int = 12
    # The Gram matrix is formed if it has at most this many entries, and this many for each of B's.
    gram_entries: float = 4e6
    gram_fill: float = 10.0
    # The augmented system has this weight on d,
    weight: float = 1e-6
    # and this on the multipliers.
    ridge: float = 1e-13


_RULE = _RefinementRule()


def gram_matrix(M: sparse.csr_array) -> sparse.csr_array | None:
    """M Mᵀ, for rows of unit length; None if it is too large."""
    entries = min(float((np.bincount(M.indices) ** 2.0).sum()), M.shape[0] ** 2)
    if entries > _RULE.gram_entries + _RULE.gram_fill * M.nnz:
        return None
    return sparse.csr_array(M @ M.T)


class Kinks:
    """Some `rows` of `M`, factorised. `gram` is its `gram_matrix`."""

    def __init__(
        self, M: sparse.csr_array, gram: sparse.csr_array | None, rows: NDArray[np.intp]
    ) -> None:
        self._B = B = M[rows]
        self._sizes, self.is_augmented = abs(B), gram is None
        self._solve = self._augmented() if gram is None else self._by_gram(gram[rows][:, rows])

    def _by_gram(self, gram: sparse.csr_array) -> Callable[[Vector], tuple[Vector, Vector]]:
        by_gram, transpose = gram_solver(gram, ROUNDED), self._B.T

        def solve(missed: Vector) -> tuple[Vector, Vector]:
            u = by_gram(missed)
            return transpose @ u, u

        return solve

    def _augmented(self) -> Callable[[Vector], tuple[Vector, Vector]]:
        n = self._B.shape[1]
        augmented = saddle_solver(_RULE.weight * sparse.eye_array(n), self._B, _RULE.ridge)

        def solve(missed: Vector) -> tuple[Vector, Vector]:
            both = augmented(np.append(np.zeros(n), missed))
            return both[:n], both[n:] / -_RULE.weight

        return solve

    def met(self, d: Vector, r: Vector, may_augment: bool) -> tuple[Vector, Vector, bool]:
        """The nearest point d - Bᵀ u at which r + B d = 0; that u; and whether it was reached."""
        u, least = np.zeros(r.size), np.inf
        floor, allowed = EPS * largest(d) + TINY, _RULE.rounding_errors * EPS
        for _ in range(_RULE.steps):
            missed = r + self._B @ d
            terms = np.abs(r) + self._sizes @ np.abs(d) + floor
            if (np.abs(missed) <= allowed * terms).all():
                return d, u, True
            if not largest(missed) < least / 2:
                break
            least, (move, change) = largest(missed), self._solve(missed)
            d, u = d - move, u + change
        is_met = largest(r + self._B @ d) <= allowed * largest(terms)
        if is_met or self.is_augmented or not may_augment:
            return d, u, is_met
        self._solve, self.is_augmented = self._augmented(), True
        d, change, is_met = self.met(d, r, may_augment)
        return d, u + change, is_met
