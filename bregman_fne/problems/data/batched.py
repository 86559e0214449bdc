"""A model's function of a batch, as the exact functions of a problem.

With ℓ[i] the function's number for sample i of n, the forms are:

    a minimisation, or F     the mean of ℓ,
    losses with groups       the mean of ℓ over each group, in the order of their sorted labels,
    losses without           ℓ itself.

Each is summed batch by batch in float64, so only one batch's graph is ever held.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector

from ...engines.arguments import require_callable
from ..autodiff.model import AutodiffModel, ModelForm
from ..forms import Form
from ..shapes import Layout
from ..source import Function, Source
from .census import Census
from .cluster import Cluster, is_on_a_cluster
from .streams import Stream, require_batches
from .sums import CHANGES, Evaluator, Evenly, Job, Sums, Weigh

# Two passes at one point agree if they are this many rounding errors apart.
_ROUNDING_ERRORS = 100.0
# A mean's pass is repeated, for comparison, each time the passes have grown by this factor.
_CHECK_GROWTH = 4
_IN_ANOTHER_ORDER = (
    ". If it only shuffles them, let each batch carry its samples' numbers, and give those as "
    "groups"
)


class _Totals(NamedTuple):
    """What a pass at `x` and `y` has found. It has `gradients` only if it took them."""

    x: Vector
    y: Any
    losses: Vector
    gradients: list[Vector]


class Batched(Source):
    """`model` over `data`, with its layers frozen in evaluation mode.

    Attributes
    ----------
    evaluator
        That of the present model. The stochastic phase may replace it by one with new statistics.
    census
        What the first pass has counted.
    samples_seen
        In this run, by whole passes and by single batches.
    """

    def __init__(self, model: AutodiffModel, data: Any, groups: Function | None, size: Any) -> None:
        require_batches(data)
        require_callable(groups, "groups", optional=True)
        if groups is not None and model.role != "losses":
            raise TypeError("groups needs losses=, whose means in the groups y then weighs")
        self._given, self._data, self._size_of_y = model, data, size
        self.evaluator = Evaluator(model, groups, model.role == "losses" and groups is None)
        self._reset()

    def _reset(self) -> None:
        is_remote = is_on_a_cluster(self._data)
        keeps_samples = self.evaluator.keeps_samples
        self.stream = Cluster(self._data) if is_remote else Stream(self._data, keeps_samples)
        self.census: Census | None = None
        self.samples_seen = 0
        self._last: _Totals | None = None
        self._passes_begun = self._next_check = 0
        self._drawn: Iterator[tuple[Any, Any]] = iter(())
        self._at_points: list[tuple[Vector, Evaluator]] = []

    # A source.

    @property
    def precision(self) -> float:
        return self._given.precision

    @property
    def passes(self) -> float:
        return self.samples_seen / self.census.samples if self.census else 0.0

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        run = copy.copy(self)
        run._given, form, start = self._given.for_run(domain, x0, name)
        run.evaluator = replace(self.evaluator, model=run._given.frozen())
        run._reset()
        return run, replace(form, model=run) if isinstance(form, ModelForm) else form, start

    def restore(self, z: Vector) -> Any:
        return self._evaluator_at(z).model.restore(z)

    def layout(self) -> Layout:
        return self._given.layout()

    def close(self) -> None:
        self._drawn = iter(())
        self.stream.close()
        self.evaluator.model.close()

    # The problem's functions.

    def losses(self, x: Vector) -> Vector:
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = self._pass(x, None, None)
        return self._last.losses

    def pullback(self, x: Vector, y: Vector) -> Vector:
        before = self.losses(x) if self.census is None else None
        if self._last is not None and np.array_equal(x, self._last.x):
            before = self._last.losses
        assert self.census is not None
        found = self._last = self._pass(x, None, self.census.weighing(y.ravel()))
        if before is not None:
            self._require_same(found, before)
        return found.gradients[0]

    def value_and_grad(self, x: Vector) -> tuple[float, Vector]:
        return self.value(x, None), self.grad_x(x, None)

    def value(self, x: Vector, y: Any) -> float:
        return float(self._mean_at(x, y).losses[0])

    def grad_x(self, x: Vector, y: Any) -> Vector:
        return self._mean_at(x, y).gradients[0]

    def grad_y(self, x: Vector, y: Any) -> Vector:
        return self._mean_at(x, y).gradients[1]

    def sample(self, rng: np.random.Generator, x: Vector, y: Any = None) -> Any:
        """Unbiased estimates of the gradients from one batch, drawn without replacement."""
        is_worst_case = self._given.role == "losses"
        if self.census is None:
            self._pass(x, None if is_worst_case else y, None)
            self.samples_seen = 0
        census = self.census
        assert census is not None
        with self.evaluator.model.seeded(int(rng.integers(2**62))):
            if (drawn := next(self._drawn, None)) is None:
                self._drawn = self.epoch(rng)
                drawn = next(self._drawn)
        if is_worst_case:
            weigh = census.weighing(census.batches * y.ravel())(drawn[0])
            sums = self.step(self.evaluator, x, None, Job(*drawn, weigh))
            return sums.gradients[0], census.batches * census.means([sums], is_whole=False)
        weigh = Evenly(census.batches / census.samples)
        gradients = self.step(self.evaluator, x, y, Job(*drawn, weigh)).gradients
        return gradients[0] if y is None else gradients

    # For steps on single batches.

    def epoch(self, rng: np.random.Generator) -> Iterator[tuple[Any, Any]]:
        """The batches with their places, shuffled if the data is a list."""
        return self.stream.batches(rng)

    def step(self, evaluator: Evaluator, x: Vector, y: Any, job: Job) -> Sums:
        (sums,) = self.stream.sums(evaluator, x, y, [job])
        self.samples_seen += sums.size
        return sums

    def in_training(self) -> Evaluator:
        """A new evaluator whose layers are in the modes in which the user gave them."""
        return replace(self.evaluator, model=self.evaluator.model.in_mode_of(self._given))

    def hold_at(self, x: Vector, evaluator: Evaluator) -> None:
        """Let the point `x` keep the statistics of `evaluator`, whichever other points have."""
        self._at_points.insert(0, (x, evaluator))

    def _evaluator_at(self, x: Vector) -> Evaluator:
        held = (evaluator for point, evaluator in self._at_points if np.array_equal(point, x))
        return next(held, self.evaluator)

    # Whole passes.

    def _mean_at(self, x: Vector, y: Any) -> _Totals:
        last = self._last
        if last is None or not (np.array_equal(x, last.x) and np.array_equal(y, last.y)):
            found = self._pass(x, y, lambda place: Evenly())
            assert self.census is not None
            self._last = found._replace(
                gradients=[g / self.census.samples for g in found.gradients]
            )
            if self._passes_begun >= self._next_check:
                self._require_same(self._pass(x, y, None), found.losses)
                self._next_check = _CHECK_GROWTH * self._passes_begun
        assert self._last is not None
        return self._last

    def _pass(self, x: Vector, y: Any, weighing: Callable[[Any], Weigh] | None) -> _Totals:
        evaluator, gradients, parts = self._evaluator_at(x), list[Vector](), []
        self._passes_begun += 1
        with evaluator.model.seeded(self._passes_begun):
            placed = self.stream.batches()
            jobs = (Job(place, batch, weighing and weighing(place)) for place, batch in placed)
            for sums in self.stream.sums(evaluator, x, y, jobs):
                self.samples_seen += sums.size
                gradients = gradients or [np.zeros(np.shape(g)) for g in sums.gradients]
                for total, gradient in zip(gradients, sums.gradients, strict=True):
                    total += gradient
                parts.append(sums._replace(gradients=()))
        if self.census is None:
            self.census = Census.of(parts, evaluator.keeps_samples, self._size_of_y)
        return _Totals(x, y, self.census.means(parts), gradients)

    def _require_same(self, found: _Totals, before: Vector) -> None:
        """Refuse data of which two passes at one point differ by more than rounding."""
        errors, sizes = _ROUNDING_ERRORS * self.precision, np.abs(before)
        change = np.abs(found.losses - before)
        is_clear = change > errors * (sizes + sizes.mean())
        if is_clear.any() and change[is_clear].max() > self._rounding_of_point(found, errors):
            detail = CHANGES.format(f"at one point, two differ by {change.max():.3g} in a loss")
            raise ValueError(detail + _IN_ANOTHER_ORDER * self.evaluator.keeps_samples)

    def _rounding_of_point(self, at: _Totals, errors: float) -> float:
        """What one batch's losses feel of the relative `errors` in x, as a perfect fit does."""
        evaluator = Evaluator(self._evaluator_at(at.x).model, None, keeps_samples=True)
        beside = at.x * (1 + errors * np.random.default_rng(0).standard_normal(at.x.shape))
        with evaluator.model.seeded(0):
            job = Job(*next(self.stream.batches()), None)
        here, there = (self.step(evaluator, x, at.y, job).losses for x in (at.x, beside))
        return float(np.abs(there - here).max())
