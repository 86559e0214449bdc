"""A bound on the circumradius of a polyhedron, from a few linear programs."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import EPS
from .base import axis

Support = Callable[[Vector], float]

# Up to this many entries without a bound, the range of each is found.
_FEW_FREE = 12
# Beyond this many, the Gram matrix of their columns is too large to decompose.
_MOST_FREE = 3000


def radius_of(form: LinearForm, support: Support) -> float:
    """The entries that have a bound lie in a simplex at the box's corner, which takes one program.

    Each of a few entries without a bound adds half its range, which takes two.
    """
    inward, corner = _inward(form.low, form.high)
    radius = max(support(inward) - float(inward @ corner), 0.0)
    free = np.flatnonzero(inward == 0)
    if radius < math.inf and _FEW_FREE < free.size <= _MOST_FREE:
        return math.hypot(radius, _radius_of_free(form, support, free, radius))
    for index in free.tolist():
        if radius < math.inf:
            e = axis(inward.size, index, 1.0)
            radius = math.hypot(radius, (support(e) + support(-e)) / 2)
    return radius


def _inward(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The sign that points into each interval from a finite end, and that end; else zeros."""
    inward = np.where(np.isfinite(lower), 1.0, np.where(np.isfinite(upper), -1.0, 0.0))
    return inward, np.where(inward > 0, lower, np.where(inward < 0, upper, 0.0))


def _radius_of_free(form: LinearForm, support: Support, free: np.ndarray, rest: float) -> float:
    """The rows' slacks lie in a simplex too, and determine the `free` entries from the others.

    Those others lie within the radius `rest`. With B the free columns and C the others, the free
    entries lie within (the slacks' radius + |C| rest) / σ_min(B).
    """
    inward, corner = _inward(form.lower, form.upper)
    A = sparse.csr_array(form.matrix)[np.flatnonzero(inward)]
    slacks = max(support(inward[inward != 0] @ A) - float(inward @ corner), 0.0)
    if slacks == math.inf or A.shape[0] < free.size:
        return math.inf
    B = A[:, free]
    eigenvalues = np.linalg.eigvalsh((B.T @ B).toarray())
    least = eigenvalues[0] - free.size * EPS * eigenvalues[-1]
    others = math.sqrt(max((A * A).sum() - (B * B).sum(), 0.0))
    return (slacks + others * rest) / math.sqrt(least) if least > 0 else math.inf
