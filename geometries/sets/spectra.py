"""The structure of a set of matrices that constrains a spectrum, and leaves the bases free."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..toolkit.inputs import Mask, NonFiniteError, Vector, quiet
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import EPS, largest
from ..toolkit.warm_starts import notes_of
from .base import ON_BOUNDARY, ConvexSet
from .structure import Structure

# A run remembers the decompositions of so many matrices that it has composed.
_REMEMBERED = 3
# A quotient of differences is replaced by its limit if they are below this fraction of their terms.
_TIED = 1e-8


def adjoint(matrix: Any) -> Any:
    return matrix.conj().swapaxes(-1, -2)


@quiet
def _quotients(values: Vector, mapped: Vector, inner: LinearMap, sign: float) -> Vector:
    """(f[i] + sign · f[j]) / (s[i] + sign · s[j]), for the `values` s and their `mapped` ones f.

    Where that is 0 / 0, its limit is the same quotient for any move of s and its image by `inner`.
    """

    def pairs(v: Vector, sign: float) -> Vector:
        return v[:, None] + sign * v

    def cancels(v: Vector) -> Mask:
        return np.abs(pairs(v, sign)) <= _TIED * pairs(np.abs(v), 1)

    move = np.arange(1.0, values.size + 1)
    limits = np.nan_to_num(pairs(inner(move), sign) / pairs(move, sign))
    is_tied = np.logical_or(cancels(values), cancels(mapped))
    return np.where(is_tied, limits, pairs(mapped, sign) / pairs(values, sign))


@dataclass(frozen=True, eq=False)
class Spectrum(Structure, ABC):
    """Matrices whose spectrum lies in the set `values`, which treats all its entries alike."""

    values: ConvexSet

    @property
    @abstractmethod
    def matrix_shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    @abstractmethod
    def matrix(self, z: Vector) -> Any:
        """The matrix for which the vector `z` stands."""

    @abstractmethod
    def _factorise(self, v: Vector) -> tuple[Vector, Any]: ...

    @abstractmethod
    def compose(self, values: Vector, bases: Any) -> Vector:
        """The matrix with this spectrum and these bases, as a vector."""

    @abstractmethod
    def derivative(self, values: Vector, bases: Any, mapped: Vector, inner: LinearMap) -> LinearMap:
        """That of a map which keeps the `bases`, and sends the `values` to the `mapped` ones.

        `inner` is the derivative of that map of vectors. It acts on the diagonal, in the `bases`.
        Each other entry is multiplied by a quotient of differences, as in the formula of Daleckii
        and Krein.
        """

    def decompose(self, v: Vector) -> tuple[Vector, Any]:
        """The spectrum of the matrix `v` and its bases, by one call of LAPACK."""
        if not largest(v) * v.size < math.inf:
            raise NonFiniteError(
                "a step or a gradient on a set of matrices is too large for floats; scale the "
                "function down"
            )
        return self._factorise(v)

    def cleaned(self, z: Vector) -> tuple[Vector, Any]:
        """`decompose`, with the values that are mere rounding set to zero."""
        values, bases = self.decompose(z)
        return np.where(np.abs(values) > self.rounding(values), values, 0.0), bases

    def rounding(self, values: Vector) -> float:
        """How far a computed spectrum may be off."""
        return ON_BOUNDARY * math.sqrt(values.size) * largest(values)

    def noted(self, values: Vector, bases: Any) -> Vector:
        """`compose`. The run notes the parts, since it may soon ask for the point's face."""
        z, notes = self.compose(values, bases), notes_of(self)
        notes["points"] = [(z.copy(), values, bases), *notes.get("points", ())][:_REMEMBERED]
        return z

    def recalled(self, z: Vector) -> tuple[Vector, Any]:
        """`cleaned`, from the run's notes if they have it. No geometry may rest on this."""
        for known, values, bases in notes_of(self).get("points", ()):
            if largest(known - z) <= 2 * EPS * largest(z):
                return values, bases
        return self.cleaned(z)


@dataclass(frozen=True, eq=False)
class Eigenvalues(Spectrum):
    """Hermitian matrices whose eigenvalues lie in `values`. They are real unless `is_complex`.

    A matrix is stored as the sum of its real part, which is symmetric, and its imaginary part,
    which is antisymmetric. The two are orthogonal, so the vector keeps inner products.
    """

    is_complex: bool = False

    @property
    def matrix_shape(self) -> tuple[int, int]:
        return self.values.dim, self.values.dim

    def matrix(self, z: Vector) -> Any:
        half = 0.5 * z.reshape(*z.shape[:-1], *self.matrix_shape)
        transposed = half.swapaxes(-1, -2)
        if self.is_complex:
            return half + transposed + 1j * (half - transposed)
        return half + transposed

    @quiet
    def flat(self, matrix: Any) -> Vector:
        """The Hermitian part of `matrix`, or of each of a stack, as a vector."""
        part = 0.5 * matrix + 0.5 * adjoint(matrix)
        flat: Vector = part.real + part.imag if np.iscomplexobj(part) else part
        return flat.reshape(*matrix.shape[:-2], self.values.dim**2)

    def _factorise(self, v: Vector) -> tuple[Vector, Any]:
        values, basis = np.linalg.eigh(self.matrix(v))
        return values, basis

    def compose(self, values: Vector, bases: Any) -> Vector:
        used = bases[:, values != 0]
        return self.flat((used * values[values != 0]) @ adjoint(used))

    def derivative(self, values: Vector, bases: Any, mapped: Vector, inner: LinearMap) -> LinearMap:
        quotients = _quotients(values, mapped, inner, -1)

        def times(v: Vector) -> Vector:
            turned = adjoint(bases) @ self.matrix(v) @ bases
            moved = quotients * turned
            np.fill_diagonal(moved, inner(turned.diagonal().real.copy()))
            return self.flat(bases @ moved @ adjoint(bases))

        return times


@dataclass(frozen=True, eq=False)
class SingularValues(Spectrum):
    """Matrices of this `shape` whose singular values, with any signs, lie in `values`."""

    shape: tuple[int, int]

    @property
    def matrix_shape(self) -> tuple[int, int]:
        return self.shape

    def matrix(self, z: Vector) -> Any:
        return z.reshape(self.shape)

    def _factorise(self, v: Vector) -> tuple[Vector, Any]:
        try:
            left, values, right = np.linalg.svd(self.matrix(v), full_matrices=False)
        except np.linalg.LinAlgError:
            # The default driver, which is faster, fails to converge on rare matrices.
            left, values, right = linalg.svd(self.matrix(v), False, lapack_driver="gesvd")
        return values, (left, right.T)

    def compose(self, values: Vector, bases: Any) -> Vector:
        left, right = (basis[:, values != 0] for basis in bases)
        z: Vector = ((left * values[values != 0]) @ right.T).ravel()
        return z

    def derivative(self, values: Vector, bases: Any, mapped: Vector, inner: LinearMap) -> LinearMap:
        """The symmetric and the skew part have their own quotients, and what is outside, f / s."""
        (U, V), (even, odd) = bases, (_quotients(values, mapped, inner, sign) for sign in (-1, 1))
        ratios = odd.diagonal()

        def times(v: Vector) -> Vector:
            move = self.matrix(v)
            core = U.T @ move @ V
            moved = (even * (core + core.T) + odd * (core - core.T)) / 2
            np.fill_diagonal(moved, inner(core.diagonal().copy()))
            left = U @ moved + (move @ V - U @ core) * ratios
            whole: Vector = left @ V.T + (U * ratios) @ (U.T @ move - core @ V.T)
            return whole.ravel()

        return times

    def shortfalls(self, values: Vector, new: Any, old: Any, level: float) -> Vector:
        """`level` less uᵀ M v, without cancellation, for each pair of singular vectors in `old`.

        M has the singular `values`, which are at most `level`, and the bases `new`, called U and V.
        With a = Uᵀ u, b = Vᵀ v and V square, the result is

            <level - values, a · b> + level · |u - U b|² / 2.
        """
        # `square` is the side with a whole basis.
        tall, square = (0, 1) if self.shape[0] >= self.shape[1] else (1, 0)
        a, b = new[tall].T @ old[tall], new[square].T @ old[square]
        misalignment = 0.5 * ((old[tall] - new[tall] @ b) ** 2).sum(axis=0)
        shortfalls: Vector = (level - values) @ (a * b) + level * misalignment
        return shortfalls
