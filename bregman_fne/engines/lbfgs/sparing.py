"""Let a sparse point gain entries sparingly.

Among correlated entries a gradient step wakes far more than belong, and each is slow to leave.
"""

import numpy as np
from numpy.typing import NDArray

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ..composite import Composite

# No entry is added while those in use can make this share of the step alone (after Dostál).
_ENOUGH = 0.5
# A step adds at most as many entries as are in use, or this many.
_FEW = 50


def _on(
    entries: NDArray[np.intp], region: Composite, x: Vector, gradient: Vector, size: float
) -> Vector | None:
    if (part := region.restricted(entries)) is None:
        return None
    landing = np.zeros(x.size)
    landing[entries] = part.landing(x[entries], gradient[entries], size)
    return landing


def sparing_landing(region: Composite, x: Vector, gradient: Vector, size: float) -> Vector:
    """The end of a prox step against `size` * `gradient`, in which only some zeros may move."""
    landing = region.landing(x, gradient, size)
    if x.size <= _FEW or x.size - np.count_nonzero(x) <= _FEW:
        return landing
    used, new = np.flatnonzero(x), np.flatnonzero((landing != 0) & (x == 0))
    if not (new.size and region.holds_back):
        return landing
    if used.size:
        if (inner := _on(used, region, x, gradient, size)) is None:
            return landing
        if length(inner - x) > _ENOUGH * length(landing - x):
            return inner
    if new.size <= (most := max(used.size, _FEW)):
        return landing
    best = new[np.argpartition(-np.abs(landing[new]), most)[:most]]
    found = _on(np.union1d(used, best), region, x, gradient, size)
    return landing if found is None else found
