"""Look for a lower point behind entries that have run onto a plateau.

Far out on a sigmoid or a decaying exponential, F no longer feels an entry at all, so the point is
stationary to rounding. Such entries are taken back towards zero.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from geometries.toolkit.inputs import NonFiniteError

from .landscape import Landscape, Lower

# The plateau's edge is sought among the multiples 2⁻ᵏ of the entries, for k up to this,
_MOST_HALVINGS = 64
# by this many steps of bisection on k.
_BISECTIONS = 9
# Up to this many entries are also taken back one at a time.
_MOST_ALONE = 4


def plateau_probe(land: Landscape, is_unfelt: NDArray[np.bool_], least_fall: float) -> Lower | None:
    """A point that is more than `least_fall` lower, with smaller `is_unfelt` entries."""
    entries = np.flatnonzero(is_unfelt)
    if not entries.size or land.value is None:
        return None
    if abs(_stepped_back(land, entries, _MOST_HALVINGS).fall) <= least_fall:
        # F does not depend on them, or they were all but zero already.
        return None
    groups = [entries, *entries[:, None]] if 1 < entries.size <= _MOST_ALONE else [entries]
    for group in groups:
        if found := _at_the_edge(land, group, least_fall):
            return found
    return None


def _at_the_edge(land: Landscape, entries: NDArray[np.intp], least_fall: float) -> Lower | None:
    on_plateau, beyond = 0.0, float(_MOST_HALVINGS)
    for _ in range(_BISECTIONS):
        halvings = 0.5 * (on_plateau + beyond)
        found = _stepped_back(land, entries, halvings)
        if found.fall > least_fall:
            return found
        if found.fall < -least_fall:
            beyond = halvings
        else:
            on_plateau = halvings
    return None


def _stepped_back(land: Landscape, entries: NDArray[np.intp], halvings: float) -> Lower:
    point = land.z.copy()
    point[entries] *= 0.5**halvings
    point = land.region.domain.project(point)
    with suppress(NonFiniteError):
        return Lower(point, land.fall_to(point))
    return Lower(point, -np.inf)
