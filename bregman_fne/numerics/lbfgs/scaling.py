"""The diagonal matrix that L-BFGS starts from: a step size for each coordinate.

From the recent steps s and changes of gradient y, coordinate i gets a size in proportion to

    sqrt( sum of s_i² / <s, y>  over  sum of y_i² / <s, y> ),

with older pairs fading. That is exactly 1 / H_ii for a separable quadratic, and it follows any
change of a variable's unit. The common factor is the usual <s, y> / <y, y>, in that metric.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geometries import Face
from geometries.toolkit.inputs import Vector


@dataclass(frozen=True)
class ScalingRule:
    # What a coordinate's earlier steps showed fades at this rate a step.
    fading: float = 0.7
    # A coordinate's estimate is noisy, so it is drawn towards the others' by at least this factor.
    least_shrinkage: float = 1.5
    # The worst noise grows with the number of coordinates, so the factor is this power of it.
    shrinkage_power: float = 0.1
    # The directions that the pairs have explored are the stiff ones. So the others get the longest
    # of this many recent step sizes.
    recent_sizes: int = 10


class Scaling:
    """Learns the diagonal.

    Attributes
    ----------
    size
        The step size of a typical coordinate; 0 until one is known.
    """

    def __init__(self, dim: int, rule: ScalingRule = ScalingRule()) -> None:
        self.size = 0.0
        self._rule = rule
        # The two sums of squares, and each coordinate's step size over `size`.
        self._squares = np.zeros((2, dim))
        self._relative = np.ones(dim)
        self._sizes: deque[float] = deque(maxlen=rule.recent_sizes)

    def observe(self, step: Vector, change: Vector, face: Face) -> None:
        """Take in the `change` of the gradient along `step`, as far as `face` shows them."""
        s, y, free = face.restrict(step), face.restrict(change), _free(face)
        curvature = float(s.dot(y))
        if not curvature > 0:
            return
        squares = self._squares[:, free]
        squares *= self._rule.fading
        squares[0] += s * (s / curvature)
        squares[1] += y * (y / curvature)
        if face.free is not None:
            # Indexing by an array made a copy.
            self._squares[:, free] = squares
        relative = self._shrunk_roots(squares[0] / squares[1])
        self._relative[free] = relative
        size = curvature / float(y.dot(face.flatten(relative * y, relative)) or math.inf)
        if 0 < size < math.inf:
            self._sizes.append(size)
            self.size = max(self._sizes)

    def _shrunk_roots(self, ratios: Vector) -> Vector:
        """The roots of `ratios` over their geometric mean, soft-thresholded in logarithms."""
        logs = np.log(ratios)
        mean = logs.sum() / logs.size
        if not math.isfinite(mean):
            # A coordinate that has not moved, or whose gradient has not, counts as typical.
            known = np.isfinite(logs)
            mean = logs[known].mean() if known.any() else 0.0
            logs[~known] = mean
        logs -= mean
        rule = self._rule
        threshold = 2 * math.log(max(rule.least_shrinkage, logs.size**rule.shrinkage_power))
        logs -= np.minimum(np.maximum(logs, -threshold), threshold)
        roots: Vector = np.exp(0.5 * logs)
        return roots

    def times(self, v: Vector, face: Face) -> Vector:
        """The diagonal times `v`, kept to `face`. Both are in the face's free coordinates."""
        relative = self._relative[_free(face)]
        return face.flatten(self.size * relative * v, relative)


def _free(face: Face) -> slice | NDArray[np.intp]:
    return slice(None) if face.free is None else face.free
