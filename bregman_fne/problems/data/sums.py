"""What one batch adds to the value and the gradients. Only this leaves the batch's machine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geometries.toolkit.inputs import Vector

from ..autodiff.model import AutodiffModel
from ..autodiff.torch_trees import leaves_by_path
from ..source import Function

CHANGES = (
    "data changes between passes: {}. Exact gradients need the same samples each time, in any "
    "order. Take out random augmentation and sampling with replacement, set drop_last=False, and "
    "let the function compute each sample's number from that sample alone"
)

# The weight of each sample of a batch, from their losses and their groups' labels.
Weigh = Callable[[Vector, Any], Vector]


class Job(NamedTuple):
    """A `batch` at its `place` in the data. Without a way to `weigh` it, no gradient is taken."""

    place: Any
    batch: Any
    weigh: Weigh | None


class Sums(NamedTuple):
    """What the batch at a `place` adds.

    Attributes
    ----------
    size
        The number of its samples.
    losses
        Their sum; or the sum in each group; or, where y weighs the samples, each one.
    labels, counts
        The groups that it holds, and how many samples of each.
    gradients
        Those of the weighted sum of its losses, in x and perhaps in y.
    weighted
        That sum.
    """

    place: Any
    size: int
    losses: Vector
    labels: Any = None
    counts: Any = None
    gradients: tuple[Vector, ...] = ()
    weighted: float = 0.0


@dataclass(frozen=True)
class Evenly:
    weight: float = 1.0

    def __call__(self, losses: Vector, labels: Any) -> Vector:
        return np.full(losses.size, self.weight)


@dataclass(frozen=True)
class AsGiven:
    weights: Vector

    def __call__(self, losses: Vector, labels: Any) -> Vector:
        if losses.size != self.weights.size:
            raise ValueError(CHANGES.format("a batch has changed its size"))
        return self.weights


@dataclass(frozen=True)
class ByGroup:
    """Each sample of the group with one of the sorted `labels` has that one of the `weights`."""

    labels: Any
    weights: Vector

    def __call__(self, losses: Vector, labels: Any) -> Vector:
        weights: Vector = self.weights[places_among(self.labels, labels)]
        return weights


def places_among(known: Any, labels: Any) -> Any:
    places = np.searchsorted(known, labels).clip(max=known.size - 1)
    if (known[places] != labels).any():
        raise ValueError(CHANGES.format("a new group or sample has appeared"))
    return places


def _has_several_samples(batch: Any) -> bool:
    shapes = [leaf.shape for _, leaf in leaves_by_path(batch) if hasattr(leaf, "shape")]
    return bool(shapes) and all(shape and shape[0] > 1 for shape in shapes)


@dataclass(frozen=True)
class Evaluator:
    """A `model` with the function that finds a batch's `groups`.

    If it `keeps_samples`, the losses of a batch are not summed.
    """

    model: AutodiffModel
    groups: Function | None
    keeps_samples: bool

    def __call__(self, x: Vector, y: Any, job: Job) -> Sums:
        output, backward = self.model.forward(x, y, job.batch)
        losses = self._checked(output, job.batch)
        labels = None if self.groups is None else self._labels(job.batch, losses.size)
        if labels is None:
            kept = losses if self.keeps_samples else losses.sum(keepdims=True)
            sums = Sums(job.place, losses.size, kept)
        else:
            found, places, counts = np.unique(labels, return_inverse=True, return_counts=True)
            totals = np.bincount(places, losses).astype(float)
            sums = Sums(job.place, losses.size, totals, found, counts)
        if job.weigh is None:
            return sums
        weights = job.weigh(losses, labels)
        gradients = backward(weights.reshape(output.shape).astype(output.dtype))
        return sums._replace(gradients=tuple(gradients), weighted=float(weights @ losses))

    def _checked(self, output: Any, batch: Any) -> Vector:
        is_vector = output.ndim and output.size == len(output) and not np.iscomplexobj(output)
        if not is_vector or (output.size == 1 and _has_several_samples(batch)):
            raise ValueError(
                f"with data=, {self.model.role} must return one real number for each sample of its "
                f"batch, but it returned {output.dtype} in the shape {output.shape}. Give the loss "
                'reduction="none", and sum over any axis but the first'
            )
        return np.asarray(output, float).ravel()

    def _labels(self, batch: Any, size: int) -> Any:
        assert self.groups is not None
        found = self.groups(batch)
        labels = np.asarray(found.cpu() if hasattr(found, "cpu") else found)
        if labels.size != size or labels.ndim not in (1, 2) or (labels != labels).any():
            raise ValueError(
                f"groups must return a label for each of the batch's {size} samples, and no NaN, "
                f"but it returned the shape {labels.shape}"
            )
        return labels.ravel()
