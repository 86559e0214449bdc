"""A function and a set that give the answers of a worst case.

If the curvature lies between m and M, then h = f - m |x|² / 2 is convex, with the constant
K = M - m. Given its values h[i] and gradients s[i] at the points x[i], one such function is

    h(x) = min over weights a in the simplex of
           K |x - Σ a[i] (x[i] - s[i] / K)|² / 2 + Σ a[i] (h[i] - |s[i]|² / 2K).

The set is the convex hull of the feasible points.

References
----------
A. B. Taylor, J. M. Hendrickx and F. Glineur, "Smooth Strongly Convex Interpolation and Exact
Worst-case Performance of First-order Methods", arXiv:1502.05666.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import nnls

from geometries import ConvexSet, LinearForm
from geometries.programs import least_quadratic
from geometries.toolkit.inputs import Vector

_THIN = 1e-6
_MOST_PIVOTS = 10_000


def _best_weights(corners: Vector, costs: Vector, x: Vector) -> Vector:
    """Those that minimise |x - weights @ corners|² / 2 + <weights, costs>."""
    n, offsets = len(corners), corners - x
    simplex = LinearForm(
        sparse.csr_array(np.ones((1, n))), np.ones(1), np.ones(1), np.zeros(n), np.ones(n)
    )
    hessian = sparse.csr_array(offsets @ offsets.T)
    return least_quadratic(hessian, costs - costs.min(), simplex, 1.0, None).point


class Interpolant:
    """It returns the value and the gradient. Its curvature lies between `least` and 1."""

    def __init__(self, points: Vector, gradients: Vector, values: Vector, least: float) -> None:
        self._least, self._spread = least, 1 - least
        slopes = (gradients - least * points) / self._spread
        heights = (values - least / 2 * np.vecdot(points, points)) / self._spread
        self._corners, self._costs = points - slopes, heights - np.vecdot(slopes, slopes) / 2

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        weights = _best_weights(self._corners, self._costs, x)
        offset = x - weights @ self._corners
        value = self._spread * (offset @ offset / 2 + weights @ self._costs)
        return float(value + self._least / 2 * x @ x), self._spread * offset + self._least * x


class Hull(ConvexSet):
    """The convex hull of the rows of `corners`."""

    def __init__(self, corners: Vector) -> None:
        super().__init__(corners.shape[1])
        self.corners = corners

    def project(self, v: ArrayLike) -> Vector:
        point = self.to_vector(v, "v")
        # Wolfe's nearest point: the least of |weights @ offsets|² + (Σ weights - 1)², normalised.
        offsets = (self.corners - point).T
        rows = np.vstack([offsets / (np.abs(offsets).max() or 1.0), np.ones(len(self.corners))])
        weights = nnls(rows, np.eye(len(rows))[-1], maxiter=_MOST_PIVOTS)[0]
        nearest: Vector = weights @ self.corners / weights.sum()
        return nearest

    def contains(self, z: ArrayLike, rtol: float = 0.0) -> bool:
        """The hull may be as thin as the program's error, so nothing is more exact than that."""
        return super().contains(z, max(rtol, _THIN))

    def rounding_scale(self) -> float:
        return float(np.abs(self.corners).max())

    def support(self, zeta: ArrayLike) -> float:
        return float((self.corners @ self.to_vector(zeta, "zeta")).max())

    def support_point(self, zeta: ArrayLike) -> Vector:
        return np.array(self.corners[np.argmax(self.corners @ self.to_vector(zeta, "zeta"))])

    def __repr__(self) -> str:
        return f"the hull of {len(self.corners)} points"
