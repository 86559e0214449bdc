"""One penalty for each block of a product."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..product import ProductGeometry
from ..sets._product_face import side_by_side
from ..sets.face import WHOLE_SPACE, Face
from ..toolkit.inputs import Vector
from ..toolkit.krylov import LinearMap
from .base import Penalty


class BlockPenalties(Penalty):
    """The sum of the `parts`, each on its own block, for players in these `geometries`."""

    def __init__(self, parts: Sequence[Penalty], geometries: Sequence[Geometry]) -> None:
        self._parts, self._own = parts, geometries
        self._plain = [Euclidean(g.domain) for g in geometries]
        self._blocks = ProductGeometry(*geometries).domain.blocks
        if any(h.geometry is not None for h in parts):
            self.geometry = ProductGeometry(
                *(h.geometry or g for h, g in zip(parts, geometries, strict=True))
            )

    def _split(self, geometry: Geometry, *vectors: Vector) -> Iterator[tuple[Any, ...]]:
        """Each part, with its block of `geometry` and of each vector."""
        blocks = self._plain if geometry.is_euclidean else geometry.block_geometries() or self._own
        for h, g, block in zip(self._parts, blocks, self._blocks, strict=True):
            yield h, g, *(v[block] for v in vectors)

    def value(self, z: Vector) -> float:
        return sum(h.value(z[block]) for h, block in zip(self._parts, self._blocks, strict=True))

    def suits(self, geometry: Geometry) -> bool:
        return all(h.suits(g) for h, g in self._split(geometry))

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return all(h.has_quick_prox(g) for h, g in self._split(plain))

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return np.concatenate(
            [h.prox(part, step, g) for h, g, part in self._split(geometry, theta)]
        )

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        parts = [h.prox_derivative(part, step, g) for h, g, part in self._split(geometry, theta)]
        if not all(parts):
            return None
        return lambda v: np.concatenate(
            [d(v[at]) for d, at in zip(parts, self._blocks, strict=True)]
        )

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        planes = [h.tangent(a, b, L, g) for h, g, a, b in self._split(plain, z, zeta)]
        return np.concatenate([slope for slope, _ in planes]), sum(above for _, above in planes)

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector | None:
        slopes = [h.gradient(a, b, g) for h, g, a, b in self._split(plain, z, zeta)]
        return None if any(slope is None for slope in slopes) else np.concatenate(slopes)

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        faces = [h.face_at(part, g) for h, g, part in self._split(plain, z)]
        if not any(faces):
            return None
        return side_by_side([face or WHOLE_SPACE for face in faces], self._blocks)
