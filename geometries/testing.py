"""Hypothesis strategies for stating properties of geometries, and the two checks.

The strategies need Hypothesis; `check_geometry` and `check_set` do not.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .entropy import Entropy
from .euclidean import Euclidean
from .geometry import Geometry
from .laws import check_geometry, check_set
from .lp2 import Lp2
from .product import ProductGeometry
from .sets.ball import Ball
from .sets.base import ConvexSet
from .sets.box import Box
from .sets.capped_simplex import CappedSimplex
from .sets.l1ball import L1Ball
from .sets.reals import Reals
from .sets.simplex import Simplex
from .toolkit.extras import require
from .toolkit.inputs import Vector, as_count
from .toolkit.sampling import extent

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

__all__ = ["check_geometry", "check_set", "dual_vectors", "geometries", "points"]


def _strategies() -> Any:
    return require("hypothesis.strategies", "testing")


def _built_in(n: int, size: float) -> list[Geometry]:
    capped = CappedSimplex(n, (1 + size) / n)
    ball, simplex = L1Ball(n, size), Simplex(n, size)
    box = Box(np.linspace(-size, 0.5 * size, n), size)
    plain = [Euclidean(s) for s in (Reals(n), box, Ball(n, size), ball, simplex, capped)]
    return [*plain, Lp2(Reals(n)), Lp2(ball), Lp2(simplex), Entropy(simplex), Entropy(capped)]


def geometries(max_dim: int = 8, *, products: bool = True) -> "SearchStrategy[Geometry]":
    """Every built-in geometry on every set it supports, in varied dimensions and sizes."""
    st, most = _strategies(), as_count(max_dim, "max_dim")

    def single(dim: int) -> Any:
        sizes = st.sampled_from([1.0, 0.25, 3.0])
        return st.builds(_built_in, st.integers(1, dim), sizes).flatmap(st.sampled_from)

    choices = [single(most)]
    if products and most > 1:
        choices.append(st.builds(ProductGeometry, single(most // 2), single(most // 2)))
    chosen: SearchStrategy[Geometry] = st.one_of(choices)
    return chosen


def dual_vectors(where: Geometry | ConvexSet, size: float = 10.0) -> "SearchStrategy[Vector]":
    """Vectors of the right length with entries up to `size`, zeros and ties among them."""
    st, dim = _strategies(), _domain(where).dim
    entry = st.sampled_from([0.0, 1.0, -1.0]) | st.integers(-(10**6), 10**6).map(lambda k: k / 1e6)
    lists: SearchStrategy[list[float]] = st.lists(entry, min_size=dim, max_size=dim)
    return lists.map(lambda entries: size * np.array(entries))


def points(where: Geometry | ConvexSet, *, interior: bool = False) -> "SearchStrategy[Vector]":
    """Points of the domain: inside it, on its faces and at its vertices.

    With `interior` they stay off the boundary of a simplex, where the entropy has no gradient.
    """
    st, domain = _strategies(), _domain(where)
    origin = domain.project(np.zeros(domain.dim))
    reach, bounded = extent(domain, origin), domain.circumradius() < np.inf

    def place(direction: Vector, distance: float) -> Vector:
        z = domain.project(origin + distance * reach * direction)
        return z + 0.01 * (origin - z) if interior else z

    distances = st.sampled_from([0.1, 1.0, 3.0] + [1e3] * bounded)
    placed: SearchStrategy[Vector] = st.builds(place, dual_vectors(domain, 1.0), distances)
    return placed


def _domain(where: Geometry | ConvexSet) -> ConvexSet:
    return where.domain if isinstance(where, Geometry) else where
