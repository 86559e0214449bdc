"""Notice from a run's own gradients that its function curves in few directions."""

from collections import deque

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import ROUNDED, length

# So many changes of the gradient are compared. Their least singular values must fall to the second
# share of the median. The last are the calls after which that is tested.
_CHANGES, _DEPENDENT, _LOOKS = 40, 0.01, (100, 200, 400)


class RankWatch:
    """`is_low` once the latest changes all but lie in a space of fewer dimensions."""

    def __init__(self, domain: ConvexSet, calls: int) -> None:
        self.is_low, self._domain, self._due = False, domain, [calls + look for look in _LOOKS]
        self._gradients: deque[Vector] = deque(maxlen=_CHANGES + 1)

    def see(self, gradient: Vector, calls: int) -> None:
        if self.is_low or not self._due:
            self._gradients.clear()
            return
        self._gradients.append(gradient)
        if calls < self._due[0]:
            return
        del self._due[0]
        changes = map(self._domain.tangent_part, np.diff(self._gradients, axis=0))
        units = [change / size for change in changes if 0 < (size := length(change)) < np.inf]
        if 2 * len(units) > _CHANGES:
            squares = np.linalg.eigvalsh(np.inner(units, units))
            # One small value may be a step that was all but repeated.
            self.is_low = squares[1] < _DEPENDENT**2 * np.median(squares) + ROUNDED
