"""An objective plus a penalty, which is smooth on each face."""

from collections import deque

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS

from ...engines.composite import Composite
from ..line_search import ROUNDING_ERRORS
from .objective import Objective, Sample

# A line search goes back and forth between its start, its best trial and its last.
_REMEMBERED_SAMPLES = 3


class Penalized(Objective[Sample]):
    """`objective` plus the region's penalty. Its gradient is the shortest subgradient.

    References
    ----------
    G. Andrew and J. Gao, "Scalable Training of L1-Regularized Log-Linear Models", ICML, 2007.
    """

    def __init__(self, objective: Objective[Sample], region: Composite) -> None:
        self.objective = objective
        self.region = region
        self.gradient_is_free = objective.gradient_is_free
        self._slopes: deque[tuple[Sample, Vector]] = deque(maxlen=_REMEMBERED_SAMPLES)

    def at(self, x: Vector) -> Sample:
        return self.objective.at(x)

    def smooth_gradient(self, sample: Sample) -> Vector:
        return self.objective.gradient(sample)

    def _slope(self, sample: Sample) -> Vector:
        """The penalty's part of the shortest subgradient."""
        for known, slope in self._slopes:
            if known is sample:
                return slope
        slope = self.region.slope(sample.x, self.smooth_gradient(sample))
        self._slopes.appendleft((sample, slope))
        return slope

    def gradient(self, sample: Sample) -> Vector:
        return self.smooth_gradient(sample) + self._slope(sample)

    def change(self, old: Sample, new: Sample) -> Vector:
        # Where an entry meets or crosses a kink, the slope's jump is no curvature.
        smooth = np.sign(old.x) * np.sign(new.x) > 0
        return self.objective.change(old, new) + smooth * (self._slope(new) - self._slope(old))

    def rise(self, old: Sample, new: Sample, step: Vector) -> tuple[float, float]:
        rise, error = self.objective.rise(old, new, step)
        before, after = self.region.value(old.x), self.region.value(new.x)
        self.magnitude = max(self.objective.magnitude, before)
        return rise + (after - before), error + ROUNDING_ERRORS * EPS * abs(before)
