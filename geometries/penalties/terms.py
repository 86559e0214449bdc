"""The terms g(K z - c) into which a penalty is split, where each g has a prox on all of space."""

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.base import ON_BOUNDARY, ConvexSet
from ..sets.face import Face
from ..sets.polyhedral_face import normals_of
from ..sets.reals import Reals
from ..toolkit.inputs import Vector
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import ROUNDED, largest, length

# The norm of K comes from so many power steps, and is then raised by this factor.
_POWER_STEPS = 30
_POWER_MARGIN = 1.1
# A plane is moved to another point by a dual step that is this fraction of the usual one.
_SHORT_STEP = 1e-3
# Residuals that are all but zero are cut to this fraction, in at most so many steps.
_SNAP_RTOL = 1e-3
_SNAP_STEPS = 200


class Simple(Protocol):
    """What a splitting asks of g. Any `Penalty` has it."""

    def value(self, z: Vector) -> float: ...

    def suits(self, geometry: Geometry) -> bool: ...

    def has_quick_prox(self, plain: Euclidean) -> bool: ...

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector: ...

    def tangent(
        self, z: Vector, zeta: Vector, L: float, plain: Euclidean
    ) -> tuple[Vector, float]: ...

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector | None: ...

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None: ...


class Term:
    """`simple`(`operator` @ z - `center`), for a z of `dim` entries. Either may be None."""

    def __init__(
        self, simple: Simple, dim: int, operator: Any = None, center: Vector | None = None
    ) -> None:
        self.simple, self.dim, self.operator, self.center = simple, dim, operator, center
        self.size: int = dim if operator is None else operator.shape[0]
        self.space = Euclidean(Reals(self.size))
        self._transpose = sparse.csr_array(operator.T) if sparse.issparse(operator) else None

    def push(self, d: Vector) -> Vector:
        """K d."""
        return d if self.operator is None else np.asarray(self.operator @ d)

    def pull(self, u: Vector) -> Vector:
        """Kᵀ u."""
        if self.operator is None:
            return u
        return np.asarray(u @ self.operator if self._transpose is None else self._transpose @ u)

    def matrix(self) -> sparse.csr_array:
        K = self.operator
        return sparse.csr_array(sparse.eye_array(self.dim) if K is None else K)

    def rounding(self, sizes: Vector) -> Vector:
        """The error in K z - c, for a z whose entries have these `sizes`."""
        terms = sizes if self.operator is None else self._sizes @ sizes
        return ON_BOUNDARY * (terms if self.center is None else terms + np.abs(self.center))

    @cached_property
    def _sizes(self) -> Any:
        return abs(self.operator)

    def residual(self, z: Vector) -> Vector:
        """K z - c, with zeros where it is only rounding, since floats seldom meet a kink."""
        r = self.push(z) if self.center is None else self.push(z) - self.center
        return r if r is z else r * (np.abs(r) > self.rounding(np.abs(z)))

    def on_near_kinks(self, z: Vector) -> Vector:
        """`z`, moved by least squares so that the residuals which are all but zero are rounding."""
        r = self.residual(z)
        rows = np.flatnonzero(np.abs(r) <= ROUNDED * self.norm * largest(z))
        if not r[rows].any():
            return z
        missed = self.push(z) - (0.0 if self.center is None else self.center)
        unit, options = largest(r[rows]), {"atol": 0, "btol": _SNAP_RTOL, "iter_lim": _SNAP_STEPS}
        return np.asarray(z - unit * lsqr(self.operator[rows], missed[rows] / unit, **options)[0])

    @cached_property
    def norm(self) -> float:
        """A bound on that of K, or an estimate that is meant to exceed it."""
        if self.operator is None:
            return 1.0
        bound = math.sqrt(self._sizes.sum(axis=0).max()) * math.sqrt(self._sizes.sum(axis=1).max())
        d, size = np.random.default_rng(0).standard_normal(self.dim), 0.0
        for _ in range(_POWER_STEPS):
            image = self.push(d / (length(d) or 1.0))
            size = length(image)
            d = self.pull(image / (size or 1.0))
        return min(bound, _POWER_MARGIN * size) or 1.0

    def ascended(self, u: Vector, r: Vector, sigma: float) -> Vector:
        """The prox of `sigma` times g's conjugate at u + sigma r: a subgradient of g."""
        return self.plane(u, r, sigma)[0]

    def plane(self, u: Vector, r: Vector, sigma: float) -> tuple[Vector, float]:
        """`ascended`, and how far g(r) is above the plane with that slope."""
        return self.simple.tangent(r, -u, sigma, self.space)

    def plane_near(self, u: Vector, r: Vector, sigma: float) -> tuple[Vector, float]:
        """The same for a slope that is all but `u` itself."""
        return self.plane(u, r, _SHORT_STEP * sigma)

    def dual_set(self, unit: float) -> tuple[ConvexSet, Vector] | None:
        """If g is a norm: a set U and `scales`, such that g(r) is the largest <u, scales · r>.

        The rows of K times those scales have about the length `unit`.
        """
        return None

    def l1_weights(self) -> Vector | None:
        """Its weights, if g is an l1 norm."""
        return None

    def hessian(self, r: Vector) -> LinearMap | None:
        """That of g between its kinks, if known."""
        return None

    def kinks(self, r: Vector) -> sparse.csr_array:
        """Rows that vanish on the moves of r along which g is smooth. Unknown kinks allow none."""
        identity = sparse.csr_array(sparse.eye_array(self.size))
        if self.simple.gradient(r, r, self.space) is None:
            return identity
        face = self.simple.face_at(r, self.space)
        return identity[:0] if face is None else normals_of(face, self.size)
