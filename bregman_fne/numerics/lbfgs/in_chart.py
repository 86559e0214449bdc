"""L-BFGS in a chart: coordinates u in which omega's Hessian is about constant.

For the entropy they are square roots, x = u². The steps minimise f(x(u)) over u. The gradient in u
vanishes with a weight, so a chart cannot move a weight that is zero. A projected gradient step in
x is therefore taken whenever it predicts far more decrease than the step in u.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from geometries import Chart, ConvexSet
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length

from ...engines.composite import Composite
from ..first_step import first_step_size
from .memory import CurvatureMemory
from .objective import Objective, Sample
from .on_faces import quasi_newton_steps
from .wolfe import wolfe_search

# A chart's points miss the set by about this many rounding errors in each entry.
_ROUNDING_ERRORS = 4


@dataclass(frozen=True)
class ChartRule:
    # The projected gradient step is weighed once in this many steps,
    interval: int = 3
    # and is taken if it predicts this many times the decrease.
    advantage: float = 3.0
    # It stops this fraction short of its end, so that it puts no weight on the boundary.
    shortfall: float = 0.1
    # Until a curvature is known, its size is this fraction of a first step's.
    first_size: float = 0.01
    # The memory does not outlive a jump of more than this fraction of the coordinates' length.
    largest_jump: float = 0.3


@dataclass(slots=True, eq=False)
class _Charted(Generic[Sample]):
    """A `sample`, with its coordinates in the role of `x`, and its gradient in those."""

    x: Vector
    sample: Sample
    gradient: Vector | None = None


class _InCoordinates(Objective[_Charted[Sample]]):
    """An objective as a function of a chart's coordinates."""

    def __init__(self, objective: Objective[Sample], chart: Chart) -> None:
        self.objective = objective
        self.chart = chart
        self.gradient_is_free = objective.gradient_is_free

    def at(self, x: Vector) -> _Charted[Sample]:
        return _Charted(x, self.objective.at(self.chart.point(x)))

    def gradient(self, sample: _Charted[Sample]) -> Vector:
        if sample.gradient is None:
            sample.gradient = self.chart.gradient(sample.x, self.objective.gradient(sample.sample))
        return sample.gradient

    def rise(
        self, old: _Charted[Sample], new: _Charted[Sample], step: Vector
    ) -> tuple[float, float]:
        rise, error = self.objective.rise(old.sample, new.sample, new.sample.x - old.sample.x)
        self.magnitude = self.objective.magnitude
        # The points lie on the set only to rounding, which a mostly normal gradient feels.
        terms = float(np.abs(self.objective.gradient(old.sample)) @ np.abs(old.sample.x))
        return rise, error + _ROUNDING_ERRORS * EPS * terms


class ChartSteps:
    """The steps on `domain` in `chart`, whose `memory` goes on from one objective to the next.

    Attributes
    ----------
    step_size
        The size of the projected gradient step; 0 until one is known.
    """

    def __init__(
        self,
        domain: ConvexSet,
        chart: Chart,
        memory: CurvatureMemory,
        rule: ChartRule = ChartRule(),
    ) -> None:
        self.step_size = 0.0
        self._domain = domain
        self._chart = chart
        self._memory = memory
        self._rule = rule
        # The last point, with its coordinates.
        self._last: tuple[Vector, Vector] | None = None

    def steps(self, objective: Objective[Sample], sample: Sample) -> Iterator[tuple[Sample, float]]:
        """As `Descent.steps`."""
        chart, rule = self._chart, self._rule
        in_coordinates = _InCoordinates(objective, chart)
        while True:
            first = self._charted(in_coordinates, sample)
            steps = quasi_newton_steps(
                in_coordinates, Composite(chart.domain), first, self._memory, chart.limited
            )
            for count, (charted, predicted) in enumerate(steps):
                before, sample = sample, charted.sample
                self._last = sample.x, charted.x
                by_projection = 0.0
                if count % rule.interval == 0:
                    self._fit_step_size(objective, before, sample)
                    by_projection = self._projected_step(objective, sample)[1]
                yield sample, max(by_projection, predicted)
                if by_projection > rule.advantage * predicted:
                    break
            moved = self._take_projected_step(objective, sample)
            if moved is None:
                return
            sample = moved

    def _charted(self, objective: _InCoordinates[Sample], sample: Sample) -> _Charted[Sample]:
        """`sample` with coordinates that are near the last ones, so that the memory stays valid."""
        chart = self._chart
        if self._last is None:
            charted = _Charted(chart.coordinates(sample.x), sample)
            # With nothing known, the first step is as long as the coordinates.
            slope = length(objective.gradient(charted)) or math.inf
            self._memory.scaling.size = length(charted.x) / slope
            return charted
        x, u = self._last
        if sample.x is x:
            return _Charted(u, sample)
        new = chart.aligned(chart.coordinates(sample.x), u)
        if length(new - u) > self._rule.largest_jump * length(u):
            self._memory.clear()
        return _Charted(new, sample)

    def _fit_step_size(self, objective: Objective[Sample], old: Sample, new: Sample) -> None:
        change = self._domain.tangent_part(objective.gradient(new) - objective.gradient(old))
        if (curvature := float(change @ (new.x - old.x))) > 0:
            self.step_size = curvature / length(change) / length(change)

    def _projected_step(self, objective: Objective[Sample], sample: Sample) -> tuple[Vector, float]:
        """The projected gradient step, and the decrease that it predicts."""
        g = objective.gradient(sample)
        if not self.step_size:
            self.step_size = self._rule.first_size * first_step_size(self._domain, sample.x, g)
        step, push = self._domain.projected_step(sample.x, -self.step_size * g)
        size = math.hypot(length(step), push)
        return step, size * (size / self.step_size)

    def _take_projected_step(self, objective: Objective[Sample], sample: Sample) -> Sample | None:
        domain, shortfall = self._domain, self._rule.shortfall

        def stop_short(x: Vector, trial: Vector) -> Vector:
            return shortfall * x + (1 - shortfall) * trial

        step = self._projected_step(objective, sample)[0]
        face = domain.face_at(sample.x + step, -step) or WHOLE_SPACE
        tangent = domain.tangent_part(step)
        found = wolfe_search(objective, domain, sample, step, face, tangent, stop_short)
        if found is None:
            return None
        self._fit_step_size(objective, sample, found.sample)
        return found.sample
