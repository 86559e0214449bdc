"""An objective plus a penalty, which is smooth on each face."""

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS

from ..composite import Composite
from .line_search import ROUNDINGS, Objective, Sample


class Penalized(Objective[Sample]):
    """Its gradient is the shortest subgradient (Andrew and Gao), and its samples are the same."""

    def __init__(self, objective: Objective[Sample], region: Composite) -> None:
        self.objective, self.region = objective, region
        self.gradient_is_free = objective.gradient_is_free
        self._slopes: list[tuple[Sample, Vector]] = []

    def at(self, x: Vector) -> Sample:
        return self.objective.at(x)

    def smooth_gradient(self, sample: Sample) -> Vector:
        return self.objective.gradient(sample)

    def _slope(self, sample: Sample) -> Vector:
        for known, slope in self._slopes:
            if known is sample:
                return slope
        slope = self.region.slope(sample.x, self.smooth_gradient(sample))
        self._slopes = [(sample, slope), *self._slopes[:2]]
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
        return rise + (after - before), error + ROUNDINGS * EPS * abs(before)
