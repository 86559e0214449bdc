"""L-BFGS in a geometry: in its chart if it has one, and else on the faces of its set."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol

import numpy as np

from geometries import Chart
from geometries.sets.face import WHOLE_SPACE
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length

from ..composite import Composite
from .line_search import Objective, Sample, line_search
from .memory import FIRST_PAIRS, CurvatureMemory
from .penalized import Penalized
from .steps import first_step_size, quasi_newton_steps

# A chart cannot move a weight that is zero, so after so many steps a Euclidean step is weighed,
_STRIDE = 3
# and is taken if it promises this many times as much. It stops this share short of any boundary.
_BETTER, _SHORT = 3.0, 0.1
# The memory does not outlive a jump of more than this share of the coordinates' length.
_JUMP = 0.3
# Faces get a turn when, twice in a row, a Euclidean step leaves about the same number of entries
# free, and at most this share of them,
_SPARSE, _SAME = 0.5, 0.8
# and keep it while every so many steps divide the promise by this factor.
_TURN, _GAIN = 10, 100.0


class Faces(Protocol):
    """Leave to step on faces in a chart's place."""

    def faces_are_open(self) -> bool:
        """Whether the objective may be defined on them."""

    def set_aside(self, player: int) -> object:
        """Note that they were used."""


@dataclass(slots=True, eq=False)
class _Placed(Generic[Sample]):
    """A sample with its coordinates `x`, and its gradient in those."""

    x: Vector
    sample: Sample
    gradient: Vector | None = None


class _Charted(Objective[_Placed[Sample]]):
    """An objective as a function of a chart's coordinates."""

    def __init__(self, objective: Objective[Sample], chart: Chart) -> None:
        self.objective, self.chart = objective, chart
        self.gradient_is_free = objective.gradient_is_free

    def at(self, x: Vector) -> _Placed[Sample]:
        return _Placed(x, self.objective.at(self.chart.point(x)))

    def gradient(self, sample: _Placed[Sample]) -> Vector:
        if sample.gradient is None:
            sample.gradient = self.chart.gradient(sample.x, self.objective.gradient(sample.sample))
        return sample.gradient

    def rise(self, old: _Placed[Sample], new: _Placed[Sample], step: Vector) -> tuple[float, float]:
        rise, error = self.objective.rise(old.sample, new.sample, new.sample.x - old.sample.x)
        self.magnitude = self.objective.magnitude
        # The chart's points lie on the set only to rounding, which a mostly normal gradient feels.
        force = np.abs(self.objective.gradient(old.sample))
        return rise, error + 4 * EPS * float(force @ np.abs(old.sample.x))


def _stop_short(x: Vector, trial: Vector) -> Vector:
    return _SHORT * x + (1 - _SHORT) * trial


class Descent:
    """Quasi-Newton steps on one objective after another, which share their curvature.

    Parameters
    ----------
    region, chart
        The set with its penalty, and the geometry's chart if it has one.
    faces
        If given, steps on faces stand in for the chart's where they do better.
    stiff
        Whether the objectives have stiff pieces. Without, a long memory in a chart does not pay.
    """

    def __init__(
        self,
        region: Composite,
        chart: Chart | None = None,
        faces: Faces | None = None,
        stiff: bool = False,
    ) -> None:
        self.region, self.chart, self._faces = region, chart, faces
        self.domain = domain = region.domain
        most = FIRST_PAIRS // 4 if chart and not stiff else FIRST_PAIRS
        self._memory = CurvatureMemory((chart.domain if chart else domain).dim, most)
        # The last point with its coordinates, and a Euclidean step size that suits it.
        self._last: tuple[Vector, Vector] | None = None
        self._size = 0.0
        # Steps so far, the count at which faces may have a turn, and their memory while they do.
        self._count, self._due, self._free = 0, _TURN // 2, 0
        self._turn: CurvatureMemory | None = None

    @property
    def step_size(self) -> float:
        """A Euclidean step size that suits the curvature met."""
        return self._size if self.chart else self._memory.scaling.size

    def reserve(self, directions: Callable[[], int]) -> None:
        """Expect objectives that are stiff in so many directions."""
        self._memory.reserve(directions)

    def steps(self, objective: Objective[Sample], sample: Sample) -> Iterator[tuple[Sample, float]]:
        """As `quasi_newton_steps`."""
        if self.region.penalty is not None:
            objective = Penalized(objective, self.region)
        if self.chart is None:
            return quasi_newton_steps(objective, self.region, sample, self._memory)
        return self._in_chart(objective, self.chart, sample)

    def _place(self, charted: _Charted[Sample], sample: Sample) -> _Placed[Sample]:
        chart, scaling = charted.chart, self._memory.scaling
        if self._last is None:
            placed = _Placed(chart.coordinates(sample.x), sample)
            # Knowing nothing, the first step is as long as the coordinates.
            scaling.size = length(placed.x) / (length(charted.gradient(placed)) or math.inf)
            return placed
        x, u = self._last
        if sample.x is x:
            return _Placed(u, sample)
        new = chart.aligned(chart.coordinates(sample.x), u)
        if length(new - u) > _JUMP * length(u):
            self._memory.clear()
        return _Placed(new, sample)

    def _learn(self, objective: Objective[Sample], old: Sample, new: Sample) -> None:
        change = self.domain.tangent_part(objective.gradient(new) - objective.gradient(old))
        if (curvature := float(change @ (new.x - old.x))) > 0:
            self._size = curvature / length(change) / length(change)

    def _plain(self, objective: Objective[Sample], sample: Sample) -> tuple[Vector, float]:
        """A projected gradient step, and what it promises."""
        g = objective.gradient(sample)
        self._size = self._size or 0.01 * first_step_size(self.domain, sample.x, g)
        step, push = self.domain.projected_step(sample.x, -self._size * g)
        size = math.hypot(length(step), push)
        return step, size * (size / self._size)

    def _faces_are_due(self, objective: Objective[Sample], sample: Sample) -> bool:
        if self._count < self._due or not (self._faces and self._faces.faces_are_open()):
            return False
        self._due, g = self._count + _TURN // 2, objective.gradient(sample)
        face = self.domain.face_at(self.domain.project(sample.x - self._size * g), g)
        before, self._free = self._free, (face or WHOLE_SPACE).width(g.size)
        return _SAME * max(before, self._free) <= min(before, self._free) <= _SPARSE * g.size

    def _take_turn(
        self, objective: Objective[Sample], sample: Sample
    ) -> Generator[tuple[Sample, float], None, Sample]:
        """Steps on faces while they gain quickly, across objectives. Return the last sample."""
        assert self._faces is not None
        self._faces.set_aside(0)
        if self._turn is None:
            self._turn = CurvatureMemory(self.domain.dim)
            self._turn.safe_size = self._turn.scaling.size = self._size
        mark = 0.0
        steps = quasi_newton_steps(objective, self.region, sample, self._turn)
        for count, (reached, promise) in enumerate(steps):
            if not self._faces.faces_are_open():
                break
            yield (sample := reached), promise
            if count and count % _TURN == 0:
                if promise * _GAIN > mark:
                    break
                mark = 0.0
            mark = max(mark, promise)
        self._turn, self._due = None, 3 * self._count
        return sample

    def _in_chart(
        self, objective: Objective[Sample], chart: Chart, sample: Sample
    ) -> Iterator[tuple[Sample, float]]:
        charted, domain = _Charted(objective, chart), self.domain
        due = self._turn is not None
        while True:
            if due:
                sample = yield from self._take_turn(objective, sample)
            steps = quasi_newton_steps(
                charted,
                Composite(chart.domain),
                self._place(charted, sample),
                self._memory,
                chart.limited,
            )
            due = False
            for count, (placed, promise) in enumerate(steps):
                before, sample = sample, placed.sample
                self._last, self._count, plain = (sample.x, placed.x), self._count + 1, 0.0
                if count % _STRIDE == 0:
                    self._learn(objective, before, sample)
                    plain = self._plain(objective, sample)[1]
                yield sample, max(plain, promise)
                if (due := self._faces_are_due(objective, sample)) or plain > _BETTER * promise:
                    break
            if due:
                continue
            step = self._plain(objective, sample)[0]
            face = domain.face_at(sample.x + step, -step) or WHOLE_SPACE
            found = line_search(
                objective, domain, sample, step, face, domain.tangent_part(step), _stop_short
            )
            if found is None:
                return
            self._learn(objective, sample, found.sample)
            sample = found.sample
