"""Let a sparse point gain entries sparingly.

Among correlated entries, a gradient step makes far more of them nonzero than the solution has, and
each is slow to return to zero. So zeros are released only once the support has little left to gain,
as in proportioning, and then only a few at a time.

References
----------
Z. Dostál, "Box Constrained Quadratic Programming with Proportioning and Projections", SIAM Journal
on Optimization, 1997.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.composite import Composite


@dataclass(frozen=True)
class SparingRule:
    # No entry is added while the support alone can make this fraction of the step.
    proportion: float = 0.5
    # A step adds at most as many entries as the support has, or else this many.
    few: int = 50


def sparing_prox_gradient_point(
    region: Composite, x: Vector, gradient: Vector, size: float, rule: SparingRule = SparingRule()
) -> Vector:
    """The end of a prox step against `size` · `gradient`, in which only some zeros may move."""

    def restricted_to(entries: NDArray[np.intp]) -> Vector | None:
        part = region.restricted(entries)
        if part is None:
            return None
        point = np.zeros(x.size)
        point[entries] = part.prox_gradient_point(x[entries], gradient[entries], size)
        return point

    whole = region.prox_gradient_point(x, gradient, size)
    if x.size <= rule.few or x.size - np.count_nonzero(x) <= rule.few:
        return whole
    support, new = np.flatnonzero(x), np.flatnonzero((whole != 0) & (x == 0))
    if not (new.size and region.can_hold_zeros):
        return whole
    if support.size:
        on_support = restricted_to(support)
        if on_support is None:
            return whole
        if length(on_support - x) > rule.proportion * length(whole - x):
            return on_support
    most = max(support.size, rule.few)
    if new.size <= most:
        return whole
    largest_new = new[np.argpartition(-np.abs(whole[new]), most)[:most]]
    spared = restricted_to(np.union1d(support, largest_new))
    return whole if spared is None else spared
