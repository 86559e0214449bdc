"""The diagonal matrix that L-BFGS starts from: a step size for each coordinate."""

import math
from collections import deque

import numpy as np

from geometries import Face
from geometries.toolkit.inputs import Vector

# What a coordinate's earlier steps showed fades at this rate a step.
_FADING = 0.7
# A coordinate's estimate is drawn towards the others' by a factor, since it is noisy. The worst
# noise grows with their count, so the factor is this power of it, or the least one.
_BAND, _POWER = 1.5, 0.1
# Unexplored directions get the longest of this many recent step sizes: the explored are the stiff.
_RECENT = 10


class Scaling:
    """Learns each coordinate's unit, as the ratio of its steps to its changes of gradient.

    That ratio is exact for a separable quadratic, and follows any change of a variable's unit.

    Attributes
    ----------
    size
        The step size of a typical coordinate; 0 until one is known.
    """

    def __init__(self, dim: int) -> None:
        self.size = 0.0
        self._squares, self._units = np.zeros((2, dim)), np.ones(dim)
        self._sizes: deque[float] = deque(maxlen=_RECENT)

    def observe(self, step: Vector, change: Vector, face: Face) -> None:
        """Take in the `change` of the gradient along `step`, as far as `face` shows them."""
        s, y, free = face.restrict(step), face.restrict(change), _free(face)
        if not (curvature := float(s.dot(y))) > 0:
            return
        squares = self._squares[:, free]
        squares *= _FADING
        squares[0] += s * (s / curvature)
        squares[1] += y * (y / curvature)
        if face.free is not None:
            self._squares[:, free] = squares
        logs = np.log(squares[0] / squares[1])
        if not math.isfinite(mean := logs.sum() / logs.size):
            # A coordinate that has not moved, or has felt nothing, counts as typical.
            known = np.isfinite(logs)
            mean = logs[known].mean() if known.any() else 0.0
            logs[~known] = mean
        logs -= mean
        band = 2 * math.log(max(_BAND, logs.size**_POWER))
        logs -= np.minimum(np.maximum(logs, -band), band)
        self._units[free] = units = np.exp(0.5 * logs)
        size = curvature / float(y.dot(face.flatten(units * y, units)) or math.inf)
        if 0 < size < math.inf:
            self._sizes.append(size)
            self.size = max(self._sizes)

    def times(self, v: Vector, face: Face) -> Vector:
        """The step along `face` for the force `v`, which is given in the free coordinates."""
        units = self._units[_free(face)]
        return face.flatten(self.size * units * v, units)


def _free(face: Face) -> "slice | np.typing.NDArray[np.intp]":
    return slice(None) if face.free is None else face.free
