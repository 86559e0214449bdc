"""A flat face that several rows bind, whose normals need not be orthogonal."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..programs.systems import gram_solver
from ..toolkit.inputs import Vector
from ..toolkit.numerics import ROUNDED, TINY
from .face import Face

# The normal parts are removed this many times: a second pass takes what the first's ridge leaves.
_PASSES = 2
# The dimension is sought with this many random directions, whose entries are of size 1.
_SAMPLED = 50
# A singular value of theirs that is below this is rounding.
_LEAST_DIRECTION = 1e-6


@dataclass(frozen=True, eq=False)
class PolyhedralFace(Face):
    """The moves of the `free` coordinates that keep `rows` @ move = 0. Rows may be redundant.

    Attributes
    ----------
    rows
        The active rows, dense or sparse, over the free coordinates.
    label
        Which rows those are.
    """

    rows: Any = None
    label: Hashable = None

    needs_factorisation = True

    @property
    def is_slanted(self) -> bool:
        return bool(self.rows.shape[0])

    def dimension(self, dim: int) -> int:
        """The rank of a few random directions of the face, unless it has more than those."""
        width = self.width(dim)
        sample = np.random.default_rng(0).standard_normal((min(width, _SAMPLED), width))
        rank = int(np.linalg.matrix_rank(self.flatten(sample), _LEAST_DIRECTION)) if width else 0
        return rank if rank < _SAMPLED else width

    def key(self) -> Hashable:
        return super().key(), self.label

    def binds_like(self, other: Face) -> bool:
        return self.key() == other.key()

    def flatten(self, v: Vector, metric: Vector | None = None) -> Vector:
        """v ← v - M Bᵀ (B M Bᵀ)⁻¹ B v, for the rows B and M = diag(`metric`)."""
        B = self.rows
        if not all(B.shape):
            return v
        solve = self._plain_solver if metric is None else self._solver_in(metric)
        for _ in range(_PASSES):
            normal_part = (self._transpose @ solve(B @ v.T)).T
            v -= normal_part if metric is None else metric * normal_part
        return v

    @cached_property
    def _transpose(self) -> Any:
        return self.rows.T

    @cached_property
    def _last_solver(self) -> list[Any]:
        return [None, None]

    def _solver_in(self, metric: Vector) -> Callable[[Vector], Vector]:
        """A search asks for one metric again and again."""
        last = self._last_solver
        if last[0] is None or not np.array_equal(last[0], metric):
            last[:] = metric.copy(), _gram_solver(self.rows, metric)
        solve: Callable[[Vector], Vector] = last[1]
        return solve

    @cached_property
    def _plain_solver(self) -> Callable[[Vector], Vector]:
        return _gram_solver(self.rows, np.ones(self.rows.shape[1]))

    def within(self, other: Face, dim: int) -> Face:
        both = sparse.vstack([normals_of(self, dim), normals_of(other, dim)], format="csr")
        bend = other.bend if self.bend is None else self.bend
        return replace(self.of_normals(both), signs=self._signs_with(other), bend=bend)

    @staticmethod
    def of_normals(normals: sparse.csr_array) -> "PolyhedralFace":
        """The moves that are orthogonal to every row. A row of one entry fixes that entry."""
        normals.eliminate_zeros()
        counts, is_free = np.diff(normals.indptr), np.ones(normals.shape[1], bool)
        is_free[normals.indices[normals.indptr[:-1][counts == 1]]] = False
        free = np.flatnonzero(is_free)
        rows = normals[np.flatnonzero(counts > 1)][:, free]
        return PolyhedralFace(free, rows=rows, label=rows.indices.tobytes())


def rows_of(face: Face, width: int) -> Any:
    """The normals of a flat `face`, over its `width` free coordinates."""
    if isinstance(face, PolyhedralFace):
        return face.rows
    if face.normal is None:
        return np.zeros((0, width))
    ends = np.append([0] if face.starts is None else face.starts, width)
    return sparse.csr_array((face.normal, np.arange(width), ends), (ends.size - 1, width))


def normals_of(face: Face, dim: int) -> sparse.csr_array:
    """The same over all coordinates, with a row for each that is fixed."""
    identity, is_fixed = sparse.csr_array(sparse.eye_array(dim)), np.ones(dim, bool)
    free = np.arange(dim) if face.free is None else face.free
    is_fixed[free] = False
    slanted = sparse.csr_array(rows_of(face, free.size)) @ identity[free]
    return sparse.vstack([identity[np.flatnonzero(is_fixed)], slanted], format="csr")


def _gram_solver(B: Any, metric: Vector) -> Callable[[Vector], Vector]:
    """Solves with B diag(`metric`) Bᵀ, whose diagonal is raised a little, lest it be singular."""
    gram = (B * metric) @ B.T
    units = 1 / np.sqrt(np.maximum(gram.diagonal(), TINY))
    solve = gram_solver(gram * units * units[:, None], ROUNDED)
    return lambda right: (units * solve((units * right.T).T).T).T
