"""Hypothesis strategies for stating properties of geometries, two checks, and a search.

The strategies need Hypothesis; `check_geometry`, `check_set` and `tightest` do not.
"""

import itertools
import math
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .euclidean import Euclidean
from .functions import RIDGES, SmoothFunction, require_class
from .geometry import Geometry
from .inequalities import tightest
from .laws import check_geometry, check_set
from .penalties.base import Penalty
from .penalties.divergence import Divergence
from .penalties.norms import L1, GroupL1
from .penalties.sorted_l1 import SortedL1
from .potentials.burg import Burg
from .potentials.entropy import Entropy
from .potentials.hypentropy import Hypentropy
from .potentials.log_barrier import LogBarrier
from .potentials.lp2 import Lp2
from .potentials.mahalanobis import Mahalanobis
from .potentials.potential import Potential
from .potentials.quartic import Quartic
from .potentials.tsallis import Tsallis
from .product import ProductGeometry
from .rows import Rows
from .sets.ball import Ball
from .sets.base import ConvexSet, axis
from .sets.bounded_simplex import BoundedSimplex
from .sets.box import Box
from .sets.capped_simplex import CappedSimplex
from .sets.ellipsoid import Ellipsoid
from .sets.fantope import Fantope
from .sets.l1ball import L1Ball
from .sets.lpball import LpBall
from .sets.nuclear_ball import NuclearBall
from .sets.orthant import Orthant
from .sets.permutahedron import Permutahedron
from .sets.polyhedron import Polyhedron
from .sets.psd_cone import PSDCone
from .sets.reals import Reals
from .sets.second_order_cone import SecondOrderCone
from .sets.simplex import Simplex
from .sets.spectrahedron import Spectrahedron
from .sets.transport import TransportPolytope
from .sets.treeplex import Treeplex
from .toolkit.extras import require
from .toolkit.inputs import Vector, as_count, as_positive
from .toolkit.numerics import ROUNDED
from .toolkit.sampling import extent

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

__all__ = [
    "check_geometry",
    "check_set",
    "dual_vectors",
    "fractions",
    "functions",
    "geometries",
    "penalties",
    "points",
    "tightest",
]
# The radii and totals of the sets: the unit, and one on each side of it.
_SIZES = [1.0, 0.25, 3.0]
# Entries of dual vectors lie on a grid of this many steps a unit, which avoids subnormal floats.
_GRID = 10**6
# An interior point is moved this share of the way to the centre.
_INWARD = 0.01
# Points are projected from these multiples of the set's extent away, to end inside it and on faces.
_DISTANCES = [0.1, 1.0, 3.0]
# On a bounded set they also come from this far, which ends at a vertex.
_FAR = 1e3


def _strategies() -> Any:
    return require("hypothesis.strategies", "testing")


def _on_vectors(n: int, size: float) -> list[Geometry]:
    capped = CappedSimplex(n, (1 + size) / n)
    ball, simplex = L1Ball(n, size), Simplex(n, size)
    box = Box(np.linspace(-size, 0.5 * size, n), size)
    bounded = BoundedSimplex(np.linspace(-size, 0, n), size, 0.25 * size)
    sets = Reals(n), box, Ball(n, size), ball, simplex, capped, Orthant(n), bounded
    found: list[Geometry] = [*map(Euclidean, sets), Lp2(Reals(n)), Lp2(ball), Lp2(simplex)]
    found += map(Entropy, (simplex, capped, box, bounded, Orthant(n)))
    found += [Tsallis(simplex, 0.5), Tsallis(capped, 1.5), Hypentropy(ball, 0.1 * size)]
    found += [
        Hypentropy(box, size),
        Mahalanobis(Ball(n, size), np.eye(n) + np.tri(n) @ np.tri(n).T),
    ]
    off_centre = L1Ball(n, size, np.linspace(-size, 2 * size, n))
    found += [Euclidean(off_centre), Euclidean(Ball(n, size, size)), Lp2(off_centre)]
    found += [*map(Quartic, (Reals(n), Ball(n, size), ball)), Burg(simplex), Burg(Orthant(n))]
    return [*found, LogBarrier(box), Potential(Ball(n, size), _cosh_sum, np.sinh, np.cosh)]


def _cosh_sum(z: Vector) -> float:
    return float(np.cosh(z).sum())


@cache
def _built_in(n: int, size: float) -> list[Geometry]:
    """The geometries on vectors of length `n`, and those on matrices of at most `n` entries."""
    found = _on_vectors(n, size)
    side = math.isqrt(n)
    spectra = Spectrahedron(side, size), Spectrahedron(side, size, complex=True)
    nuclear = NuclearBall((side, n // side), size)
    found += [kind(s) for kind in (Euclidean, Lp2) for s in (*spectra, nuclear)]
    found += map(Entropy, spectra)
    masses = (size * np.arange(1, k + 1) / math.comb(k + 1, 2) for k in (side, n // side))
    polytopes: list[ConvexSet] = [Fantope(side, (side + 1) // 2), TransportPolytope(*masses)]
    polytopes += [Treeplex([(k, 2) for k in range((n - 1) // 2)])] if n > 2 else []
    found += [kind(s) for kind in (Euclidean, Entropy) for s in polytopes]
    found.append(Euclidean(Polyhedron(np.tri(n), -size, size * np.arange(n), Box(-size, size))))
    found += [Entropy(Polyhedron(np.tri(n), None, size * np.arange(1, n + 1) / n, Box(0, None)))]
    found += [Hypentropy(nuclear, 0.1 * size), Lp2(LpBall(n, 1.5, size))]
    found += [kind(PSDCone(side)) for kind in (Euclidean, Entropy, Burg)]
    ellipsoid = Ellipsoid((np.eye(n) + 0.5) / size**2, np.full(n, 0.25 * size))
    ranks = Permutahedron(size * (np.arange(n) // 2) / n)
    found += map(Euclidean, (LpBall(n, 3, size), ellipsoid, SecondOrderCone(n), ranks))
    rows = [
        Euclidean(Ball(side, size)),
        Euclidean(Simplex(side, size)),
        Entropy(Simplex(side, size)),
    ]
    capped = CappedSimplex(side, (1 + size) / side)
    rows += Euclidean(capped), Entropy(capped), Entropy(Box(np.zeros(side), size))
    return found + [Rows(row, n // side) for row in rows]


def _is_at_least_euclidean(g: Geometry) -> bool:
    """A `Separable`'s norm is a multiple of the l1 or the Euclidean one, perhaps a small one."""
    return g.strongly_convex and g.norm(axis(g.domain.dim, 0, 1.0)) >= 1 - ROUNDED


def geometries(
    max_dim: int = 8, *, products: bool = True, relative: bool = False
) -> "SearchStrategy[Geometry]":
    """Every built-in geometry on every set it supports, in varied dimensions and sizes.

    Those that are not 1-strongly convex in the Euclidean norm or a larger one, for which the
    paper's inequalities may fail, come only with `relative`. `points` and `dual_vectors` give
    vectors, also for a set of matrices.

    Parameters
    ----------
    max_dim
        The largest dimension.
    products
        Whether products of two are drawn too.
    relative
        Whether those with a weaker convexity are.

    Returns
    -------
    SearchStrategy[Geometry]
        It draws geometries.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(geometries(), lambda g: g.domain.dim == 2).strongly_convex
    True
    """
    st = _strategies()
    most = as_count(max_dim, "max_dim")

    def admitted(n: int, size: float) -> list[Geometry]:
        return [g for g in _built_in(n, size) if relative or _is_at_least_euclidean(g)]

    def single(dim: int) -> Any:
        sizes = st.sampled_from(_SIZES)
        return st.builds(admitted, st.integers(1, dim), sizes).flatmap(st.sampled_from)

    choices = [single(most)]
    if products and most > 1:
        choices.append(st.builds(ProductGeometry, single(most // 2), single(most // 2)))
    chosen: SearchStrategy[Geometry] = st.one_of(choices)
    return chosen


def penalties(where: Geometry | ConvexSet) -> "SearchStrategy[Penalty]":
    """Every built-in penalty on vectors that suits the geometry or the set, and sums of two.

    Parameters
    ----------
    where
        A geometry or a set.

    Returns
    -------
    SearchStrategy[Penalty]
        It draws penalties.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(penalties(Reals(2)), lambda h: True)
    L1(0.5)
    """
    st = _strategies()
    g = where if isinstance(where, Geometry) else Euclidean(where)
    n, divergence = g.domain.dim, Divergence(g, weight=0.5)
    ramp = np.linspace(1, 0.1, n)
    norms = [L1(0.5), L1(ramp, center=ramp - 0.5), L1(0.3, operator=np.eye(n) - np.eye(n, k=1))]
    parts = [*norms, GroupL1(0.5, np.arange(n) // 2), SortedL1(ramp), divergence]
    ridge = Divergence(g.domain, weight=0.5)
    sums = [first + second for first, second in itertools.combinations(parts, 2)]
    chosen: SearchStrategy[Penalty] = st.sampled_from(
        [h for h in [*parts, ridge, *sums] if h.suits(g)]
    )
    return chosen


def dual_vectors(where: Geometry | ConvexSet, size: float = 10.0) -> "SearchStrategy[Vector]":
    """Vectors of the right length with entries up to `size`, zeros and ties among them.

    Parameters
    ----------
    where
        A geometry or a set.
    size
        The largest entry.

    Returns
    -------
    SearchStrategy[ndarray]
        It draws vectors.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(dual_vectors(Reals(2)), lambda zeta: True).shape
    (2,)
    """
    st = _strategies()
    dim = _domain(where).dim
    entry = st.sampled_from([0.0, 1.0, -1.0]) | st.integers(-_GRID, _GRID).map(lambda k: k / _GRID)
    lists: SearchStrategy[list[float]] = st.lists(entry, min_size=dim, max_size=dim)
    return lists.map(lambda entries: size * np.array(entries))


def points(where: Geometry | ConvexSet, *, interior: bool = False) -> "SearchStrategy[Vector]":
    """Points of the domain: inside it, on its faces and at its vertices.

    With `interior` they stay off the boundary of a geometry, where an entropy has no gradient. They
    always stay where omega is finite.

    Parameters
    ----------
    where
        A geometry or a set.
    interior
        Whether they keep off the boundary.

    Returns
    -------
    SearchStrategy[ndarray]
        It draws points.

    Examples
    --------
    >>> from hypothesis import find
    >>> Simplex(3).contains(find(points(Simplex(3)), lambda z: z.max() > 0.9))
    True
    """
    st = _strategies()
    domain = _domain(where)
    origin = domain.project(np.zeros(domain.dim))
    reach = extent(domain, origin)
    bounded = domain.circumradius() < np.inf

    def place(direction: Vector, distance: float) -> Vector:
        z = domain.project(origin + distance * reach * direction)
        if not isinstance(where, Geometry):
            return z + _INWARD * (origin - z) if interior else z
        return where.toward_center(z, _INWARD) if interior or where.omega(z) == np.inf else z

    distances = st.sampled_from([*_DISTANCES, _FAR] if bounded else _DISTANCES)
    placed: SearchStrategy[Vector] = st.builds(place, dual_vectors(domain, 1.0), distances)
    return placed


def fractions() -> "SearchStrategy[float]":
    """Numbers in [0, 1], both ends among them.

    Returns
    -------
    SearchStrategy[float]
        It draws numbers.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(fractions(), lambda t: t >= 1)
    1.0
    """
    st = _strategies()
    drawn: SearchStrategy[float] = st.sampled_from([0.0, 0.5, 1.0]) | st.integers(0, _GRID).map(
        lambda k: k / _GRID
    )
    return drawn


def functions(
    where: Geometry | ConvexSet, over: str = "convex", L: float = 1.0
) -> "SearchStrategy[SmoothFunction]":
    """Functions with `f(z)`, `f.grad(z)` and `f.proximal_point(z)`, made of Huber ridges.

    Parameters
    ----------
    where
        A geometry or a set.
    over
        "convex" or "nonconvex", for a gradient that is Lipschitz in the geometry's norm; or
        "relatively-smooth", for a convex f for which L ω - f is convex too.
    L
        That constant.

    Returns
    -------
    SearchStrategy[SmoothFunction]
        It draws functions.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(functions(Reals(2), "nonconvex", L=3), lambda f: True)
    a nonconvex function with L = 3
    """
    st, g = _strategies(), where if isinstance(where, Geometry) else Euclidean(where)
    make = partial(SmoothFunction, g, as_positive(L, "L"), require_class(over))
    rows = st.lists(dual_vectors(g, 1.0), min_size=1 + RIDGES, max_size=1 + RIDGES).map(np.array)
    numbers = dual_vectors(Reals(1 + 4 * RIDGES), 2.0)
    drawn: SearchStrategy[SmoothFunction] = st.builds(make, rows, numbers)
    return drawn


def _domain(where: Geometry | ConvexSet) -> ConvexSet:
    return where.domain if isinstance(where, Geometry) else where
