"""The nearest point of a box that meets linear rows, by semismooth Newton's steps on the dual.

Each row's value is a variable too, held near its last estimate by a fading proximal term. That
makes the dual smooth, so one step can change any number of the active constraints.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import splu

from ..toolkit.inputs import Vector
from ..toolkit.numerics import EPS, TINY, increasing_root, largest, length

Sides = tuple[Vector, Vector]

_MOST_STEPS = 400
# The damping of the equations stays above this, so that redundant rows do no harm.
_RIDGE = 1e-13


class LinearRows:
    """A `matrix` whose rows have unit length or none, with what the steps need of it."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.sizes = matrix, abs(matrix)
        self.transpose = sparse.csr_array(matrix.T) if sparse.issparse(matrix) else matrix.T.copy()

    def solved(self, free: Any, diagonal: Vector, right: Vector) -> Vector:
        """The solution of (B Bᵀ + diag(`diagonal`)) u = `right`, for the `free` columns B."""
        part, count = self.transpose[free.nonzero()[0]], right.size
        gram = part.T @ part
        if sparse.issparse(gram):
            if count > 300 and gram.nnz < 0.05 * count * count:
                system = sparse.csc_array(gram + sparse.diags_array(diagonal))
                return np.asarray(splu(system, "MMD_AT_PLUS_A", 0.0).solve(right))
            gram = gram.toarray()
        return shifted_solution(gram, diagonal, right)

    def nearest(
        self, v: Vector, box: Sides, sides: Sides, start: Vector, accuracy: float
    ) -> tuple[Vector, Vector, bool]:
        """The point nearest to `v`, its multipliers, and if they reach the relative `accuracy`.

        The search begins at the multipliers `start`.
        """
        A, multipliers, damping, weight = self.matrix, start.copy(), 1e-4, 1.0
        # The two points before clipping are updated, not recomputed, which keeps their digits.
        w = v - self.transpose @ start
        centre = _clip(A @ _clip(w, box), sides)
        q, least, worst = centre + multipliers, EPS * largest(v), math.inf
        for _ in range(_MOST_STEPS):
            z, s = _clip(w, box), _clip(q, sides)
            miss, slack = s - A @ z, (sides[0] < q) & (q < sides[1])
            terms = self.sizes @ np.abs(z) + np.abs(s) + (size := largest(z) / 4 + least)
            before, worst = worst, largest(miss / np.maximum(terms, TINY))
            # A long sum holds more rounding, which shows when the steps cease to gain.
            met = worst <= accuracy or 0.5 * before < worst <= EPS * math.sqrt(16 * v.size)
            if met and largest(multipliers * slack) <= accuracy * size:
                # What is left of a zero is rounding, and may lie outside a cone.
                return (
                    _clip(z * (np.abs(z) > 4 * accuracy * least), box),
                    multipliers * ~slack,
                    True,
                )
            if met or length(miss) < 0.1 * length(s - centre):
                centre, weight = s, max(0.03 * weight, _RIDGE)
                w, multipliers = w + self.transpose @ (multipliers * slack), multipliers * ~slack
                q, z = centre + multipliers / weight, _clip(w, box)
                miss, slack = (s := _clip(q, sides)) - A @ z, (sides[0] < q) & (q < sides[1])
            way = self.solved(
                (box[0] <= w) & (w <= box[1]) & (box[0] < box[1]), damping + slack / weight, -miss
            )
            if not (slope := float(way @ miss)) < 0:
                break
            pull = self.transpose @ way
            t = _step(slope, (w, -pull, box, 1.0), (q, way / weight, sides, weight))
            damping = min(max(damping * (0.05 if t == 1 else 1 if t > 0.2 else 4), _RIDGE), 1.0)
            w, q, multipliers = w - t * pull, q + t / weight * way, multipliers + t * way
        return _clip(w, box), multipliers * ~slack, False


def shifted_solution(gram: Vector, diagonal: Vector, right: Vector) -> Vector:
    """The solution for `gram` plus the `diagonal`, which is positive definite but for rounding."""
    gram.flat[:: right.size + 1] += diagonal
    _, solution, failed = dposv(gram, right)
    return np.asarray(np.linalg.lstsq(gram, right)[0] if failed else solution)


def _clip(v: Vector, sides: Sides) -> Vector:
    return np.minimum(np.maximum(v, sides[0]), sides[1])


def _step(slope: float, *parts: tuple[Vector, Vector, Sides, float]) -> float:
    """A share of the step, up to 1, at which the dual's `slope` has all but vanished.

    Each part is a point before clipping, its way, its sides and its weight.
    """
    starts = [_clip(point, sides) for point, _, sides, _ in parts]

    def derivatives(t: float) -> tuple[float, float]:
        first, second = slope, 0.0
        for (point, way, sides, weight), start in zip(parts, starts, strict=True):
            end = _clip(moved := point + t * way, sides)
            first += weight * float(way @ (end - start))
            second += weight * float(way @ (way * (end == moved)))
        return 0.0 if t == 1 and first < 0 else first, second

    return increasing_root(derivatives, 0.0, 1.0, 1.0, -0.1 * slope)
