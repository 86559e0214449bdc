"""The terms of a splitting as one maximum: a norm is the largest <u, r> over its dual ball."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..euclidean import Euclidean
from ..sets.base import ConvexSet
from ..sets.product import Product
from ..toolkit.inputs import Vector
from .maximum import Maximum
from .terms import Term

# A matrix with this share of non-zero entries multiplies faster as an array.
_DENSE = 0.25


def _kept_term(terms: Sequence[Term], plain: Euclidean) -> Term | None:
    """One that has a quick prox on the set, and by preference one that is no norm."""
    bare = [term for term in terms if term.operator is None and term.center is None]
    quick = [t for t in bare if t.simple.suits(plain) and t.simple.has_quick_prox(plain)]
    return min(quick, key=lambda term: term.dual_set(1.0) is not None, default=None)


def maximum_of(
    terms: Sequence[Term],
    domain: ConvexSet,
    unit: float,
    find: Callable[[Vector, Vector], list[Vector]],
    keep: Callable[[Vector, list[Vector | None]], None],
) -> Maximum | None:
    """None unless all the terms but the kept one are norms.

    `find(z, zeta)` gives the terms' slopes, and `keep(z, slopes)` is given those that a solver has.
    """
    kept = _kept_term(terms, Euclidean(domain))
    joined = [term for term in terms if term is not kept]
    duals = [dual for term in joined if (dual := term.dual_set(unit))]
    if not duals or len(duals) < len(joined):
        return None
    sets, scales = [dual[0] for dual in duals], np.concatenate([dual[1] for dual in duals])
    K = sparse.diags_array(scales) @ sparse.vstack([term.matrix() for term in joined], "csr")
    centers = [np.zeros(t.size) + (0.0 if t.center is None else t.center) for t in joined]
    ends = np.cumsum([term.size for term in joined])

    def guess(z: Vector, zeta: Vector) -> Vector:
        slopes = [u for term, u in zip(terms, find(z, zeta), strict=True) if term is not kept]
        return np.asarray(np.concatenate(slopes) / scales)

    def suggest(z: Vector, u: Vector) -> None:
        slopes = iter(np.split(scales * u, ends))
        keep(z, [None if term is kept else next(slopes) for term in terms])

    return Maximum(
        sets[0] if len(sets) == 1 else Product(*sets),
        K.toarray() if K.nnz > _DENSE * math.prod(K.shape) else K,
        scales * np.concatenate(centers),
        kept and kept.simple,
        guess,
        suggest,
    )
