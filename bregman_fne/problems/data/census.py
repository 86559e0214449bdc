"""What the first pass over the data has counted, to which every later pass is held."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from geometries.toolkit.inputs import Vector

from .sums import CHANGES, AsGiven, ByGroup, Evenly, Sums, Weigh, places_among


class Census(ABC):
    """The numbers of `batches` and of `samples`, and in `counts` that behind each of the losses."""

    counts: Any

    def __init__(self, parts: Sequence[Sums]) -> None:
        self.batches, self.samples = len(parts), sum(part.size for part in parts)

    @staticmethod
    def of(parts: Sequence[Sums], keeps_samples: bool, size_of_y: int | None) -> "Census":
        if not any(part.size for part in parts):
            raise ValueError("data is empty; it must hold at least one batch of samples")
        census: Census
        if parts[0].labels is not None:
            census, name = _OfGroups(parts), "groups"
        elif keeps_samples:
            census, name = _OfSamples(parts), "samples"
        else:
            return _OfTheMean(parts)
        if size_of_y not in (None, census.counts.size):
            raise ValueError(
                f"y is a set of dimension {size_of_y}, but data has {census.counts.size} {name}; "
                "make them match" + ", or give groups=" * (name == "samples")
            )
        return census

    @abstractmethod
    def entries(self, sums: Sums) -> Any:
        """The index of the losses to which a batch's `sums` belong."""

    @abstractmethod
    def weighing(self, y: Vector) -> Callable[[Any], Weigh]:
        """For the batch at each place, the weights under which its sum adds to <y, losses>."""

    def means(self, parts: Sequence[Sums], is_whole: bool = True) -> Vector:
        """What `parts` add to the losses. If they are a whole pass, they must match the first."""
        samples = sum(part.size for part in parts)
        if is_whole and samples != self.samples:
            raise ValueError(
                CHANGES.format(f"one had {self.samples:,} samples, another {samples:,}")
            )
        totals, counts = np.zeros((2, self.counts.size))
        for part in parts:
            entries = self.entries(part)
            totals[entries] += part.losses
            counts[entries] += part.size / part.losses.size if part.counts is None else part.counts
        if is_whole and (counts != self.counts).any():
            raise ValueError(CHANGES.format("two of them hold different samples"))
        means: Vector = totals / self.counts
        return means


class _OfTheMean(Census):
    def __init__(self, parts: Sequence[Sums]) -> None:
        super().__init__(parts)
        self.counts = np.array([self.samples])

    def entries(self, sums: Sums) -> Any:
        return slice(None)

    def weighing(self, y: Vector) -> Callable[[Any], Weigh]:
        return lambda place: Evenly(y[0] / self.samples)


class _OfGroups(Census):
    def __init__(self, parts: Sequence[Sums]) -> None:
        super().__init__(parts)
        labels = np.concatenate([part.labels for part in parts])
        self._labels, places = np.unique(labels, return_inverse=True)
        self.counts = np.bincount(places, np.concatenate([part.counts for part in parts]))

    def entries(self, sums: Sums) -> Any:
        return places_among(self._labels, sums.labels)

    def weighing(self, y: Vector) -> Callable[[Any], Weigh]:
        weigh = ByGroup(self._labels, y / self.counts)
        return lambda place: weigh


class _OfSamples(Census):
    """They are in the order of their numbers if their places give those, and else of arrival."""

    def __init__(self, parts: Sequence[Sums]) -> None:
        super().__init__(parts)
        self.counts = np.ones(self.samples)
        self._ends = np.cumsum([0, *(part.size for part in parts)])
        self._numbers: Any = None
        if np.ndim(parts[0].place):
            self._numbers = np.sort(np.concatenate([part.place for part in parts]))

    def _at(self, place: Any) -> Any:
        if self._numbers is not None:
            return places_among(self._numbers, place)
        if place >= self.batches:
            raise ValueError(CHANGES.format("it has gained a batch"))
        return slice(self._ends[place], self._ends[place + 1])

    def entries(self, sums: Sums) -> Any:
        entries = self._at(sums.place)
        if self.counts[entries].size != sums.size:
            raise ValueError(CHANGES.format("a batch has changed its size"))
        return entries

    def weighing(self, y: Vector) -> Callable[[Any], Weigh]:
        return lambda place: AsGiven(y[self._at(place)])
