"""Penalties that suit every set in the Euclidean geometry, by being split into simple terms."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.base import ConvexSet
from ..sets.face import Face
from ..toolkit.inputs import Vector
from .base import Penalty
from .splitting import Splitting
from .terms import Term


def is_plain(geometry: Geometry) -> bool:
    """Whether omega is |z|² / 2, so that a point of the set is its own dual point."""
    return geometry.is_euclidean and not geometry.grad_omega(np.zeros(geometry.domain.dim)).any()


class Composable(Penalty):
    """The sum of its `_terms`, whose prox a `Splitting` finds."""

    # The splitting on the last set that it was used on.
    _split: Splitting | None = None

    @abstractmethod
    def _terms(self, dim: int) -> list[Term]:
        """For a point of `dim` entries. A wrong size raises ValueError."""

    def _on(self, domain: ConvexSet) -> Splitting:
        split = self._split
        if split is None or split.domain is not domain:
            split = self._split = Splitting(self._terms(domain.dim), domain)
        return split

    def suits(self, geometry: Geometry) -> bool:
        self._terms(geometry.domain.dim)
        return is_plain(geometry)

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return False

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return self._on(geometry.domain).prox(theta, step)

    def prox_near(self, z: Vector, theta: Vector, step: float, plain: Euclidean) -> Vector:
        return self._on(plain.domain).prox(theta, step, z)

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        return self._on(plain.domain).tangent(z, zeta, L)

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        return self._on(plain.domain).gradient(z, zeta)

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        return self._on(plain.domain).face_at(z)

    def longest_step(self, z: Vector, move: Vector, plain: Euclidean) -> float | None:
        return self._on(plain.domain).longest_step(z, move)

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_split"}
