"""The norms that the squared-lp and entropy geometries share."""

import numpy as np
from numpy.typing import ArrayLike

from .geometry import Family
from .toolkit.inputs import quiet
from .toolkit.numerics import largest


class L1Geometry(Family):
    """A geometry whose norm is l1, with the max norm as its dual."""

    @quiet
    def norm(self, v: ArrayLike) -> float:
        return float(np.abs(self._vector(v, "v")).sum())

    def dual_norm(self, zeta: ArrayLike) -> float:
        return largest(self._vector(zeta, "zeta"))
