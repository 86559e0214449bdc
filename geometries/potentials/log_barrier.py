"""The logarithmic barrier of a polyhedron."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..geometry import Geometry
from ..sets.base import ConvexSet
from ..sets.interior import inner_points
from ..toolkit.definite import IndefiniteError, PositiveDefinite
from ..toolkit.inputs import Vector
from ..toolkit.numerics import largest
from .potential import Potential

# The interior is empty if an inner point's slack is below this share of that point's size.
_NO_ROOM = 1e-9
# Up to this many entries, the rows are stored as a dense matrix.
_MOST_DENSE = 40_000


class LogBarrier(Potential):
    """omega(z) = -Σ log(slack), over the inequalities and the bounds of a polyhedron.

    Equations have no slack, and are kept by the mirror map. Its centre is the analytic centre, and
    its short steps are those of affine scaling. It is not strongly convex, and Ω is infinite.

    Parameters
    ----------
    polyhedron
        Any set that has a `linear_form`, and holds no whole line.

    References
    ----------
    S. Boyd and L. Vandenberghe, Convex Optimization, 2004, sections 8.5.3 and 11.2.

    Examples
    --------
    >>> from geometries import Box, Polyhedron
    >>> LogBarrier(Polyhedron([[1, 1]], None, 1, Box(0, None))).center().round(6)
    array([0.333333, 0.333333])
    """

    keeps_arguments = True

    def __init__(self, polyhedron: ConvexSet) -> None:
        Geometry.__init__(self, polyhedron)
        if (form := polyhedron.linear_form()) is None:
            raise ValueError(
                f"LogBarrier needs linear rows and bounds, which {polyhedron!r} does not have; "
                "state them by linear_form() if it is a polyhedron of your own, use Burg on a set "
                "of matrices, or give Potential the barrier of this set"
            )
        form = form.normalised() if form.lower.size else form
        rows = sparse.vstack([form.matrix, sparse.eye_array(polyhedron.dim)], format="csr")
        lower, upper = np.append(form.lower, form.low), np.append(form.upper, form.high)
        sides = np.append(upper, -lower)
        is_open = np.tile(lower < upper, 2) & (sides < np.inf)
        # The slacks are sides - rows @ z. The equations add curvature across the set, which no
        # move feels, and which makes the Hessian definite.
        self._rows = sparse.csr_array(sparse.vstack([rows, -rows], format="csr"))[is_open]
        self._sides, equations = sides[is_open], sparse.csr_array(rows)[lower == upper]
        self._across = equations.T @ equations
        self._require_room(np.flatnonzero(is_open) % lower.size, form.lower.size)
        if math.prod(self._rows.shape) <= _MOST_DENSE:
            self._rows, self._across = self._rows.toarray(), self._across.toarray()
        super().__init__(polyhedron, self._value, self._grad, self._hessian)

    def _require_room(self, places: NDArray[np.intp], count: int) -> None:
        if not places.size:
            raise ValueError(
                f"{self.domain!r} has no inequality to make a barrier of; use Euclidean"
            )
        z = inner_points(self.domain)[0]
        slacks = self._sides - self._rows @ z
        if (
            slacks.min()
            <= _NO_ROOM * (abs(self._rows) @ np.abs(z) + _NO_ROOM * largest(z))[slacks.argmin()]
        ):
            k = int(places[slacks.argmin()])
            tight = f"row {k}" if k < count else f"the bound on entry {k - count}"
            raise ValueError(
                f"{self.domain!r} has an empty interior: no point has any slack in {tight}; state "
                "it as an equation, with both sides equal, or use Euclidean"
            )
        try:
            PositiveDefinite(self._rows.T @ self._rows + self._across, "the barrier's Hessian")
        except IndefiniteError:
            raise ValueError(
                f"{self.domain!r} holds a whole line, along which its barrier is flat; bound its "
                "entries by a box, or use Euclidean"
            ) from None

    def _value(self, z: Vector) -> float:
        slacks = self._sides - self._rows @ z
        return -float(np.log(slacks).sum()) if slacks.min() > 0 else math.inf

    def _grad(self, z: Vector) -> Vector:
        return np.asarray(self._rows.T @ (1 / (self._sides - self._rows @ z)))

    def _hessian(self, z: Vector) -> Any:
        scaled = self._rows / (self._sides - self._rows @ z)[:, None]
        H = scaled.T @ scaled
        return H + np.median(H.diagonal()) * self._across

    def omega_radius(self) -> float:
        return math.inf
