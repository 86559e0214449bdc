"""The built-in penalties as cvxpy expressions."""

from typing import Any

import numpy as np

from geometries import L1, Divergence, GroupL1, NuclearNorm, Penalty, SortedL1
from geometries.penalties.base import Sum
from geometries.penalties.divergence import WithDivergence

from .expressions import cvxpy, omega_of


def penalty_of(h: Penalty | None, z: Any) -> Any:
    """h at the cvxpy vector `z`."""
    cp = cvxpy()
    match h:
        case None:
            return 0.0
        case L1():
            r = z if h.operator is None else h.operator @ z
            r = r if h.center is None else r - np.broadcast_to(h.center, r.shape)
            return np.broadcast_to(h.weight, r.shape) @ cp.abs(r)
        case GroupL1():
            weights = np.broadcast_to(h.weight, h.groups.max() + 1)
            return sum(w * cp.norm(z[h.groups == k]) for k, w in enumerate(weights))
        case SortedL1():
            return cp.dotsort(cp.abs(z), h.weight)
        case NuclearNorm():
            return h.weight * cp.normNuc(cp.reshape(z, h.point_shape, order="C"))
        case Divergence():
            g = h.geometry
            plane = g.omega(h.center) + g.dual_point(h.center) @ (z - h.center)
            return h.weight * (omega_of(g, z, None) - plane)
        case Sum():
            return sum(penalty_of(part, z) for part in h.parts)
        case WithDivergence():
            return penalty_of(h.rest, z) + penalty_of(h.divergence, z)
    raise TypeError(
        f"penalty {h!r} has no cvxpy form; add its expression to the objective yourself"
    )
