"""Data that this process iterates: a list of batches, a DataLoader, or any other iterable."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.work import spend

from .sums import Evaluator, Job, Sums

_FORMS = "give a DataLoader, a list of batches, or an object whose __iter__ begins a new pass"
# The settings that a DataLoader's twin takes from it.
_LOADER_SETTINGS = (
    "collate_fn",
    "num_workers",
    "pin_memory",
    "timeout",
    "worker_init_fn",
    "multiprocessing_context",
    "prefetch_factor",
)


def require_batches(data: Any) -> None:
    if isinstance(data, Iterator):
        raise TypeError(f"data is a {type(data).__name__}, which ends after one pass; {_FORMS}")
    if hasattr(data, "shape") or isinstance(data, Mapping | str) or not isinstance(data, Iterable):
        raise TypeError(f"data is a {type(data).__name__}, and no series of batches; {_FORMS}")
    are_arrays = isinstance(data, tuple | list) and all(hasattr(part, "dtype") for part in data)
    if are_arrays and len({(part.ndim, part.dtype) for part in data}) > 1:
        raise TypeError(
            "data holds arrays of different kinds, so it seems to be one batch; put it in a "
            "list, or cut it into several, as by list(zip(X.split(128), y.split(128)))"
        )


class Stream:
    """The batches of `data`, one at a time. It `needs_places` if y weighs the samples."""

    is_local = True

    def __init__(self, data: Any, needs_places: bool) -> None:
        self.data = data
        self._needs_places = needs_places

    def batches(self, rng: np.random.Generator | None = None) -> Iterator[tuple[Any, Any]]:
        """One pass, in an order that is drawn from `rng` if the data is a list.

        Each batch comes with its place: its number, or else the numbers of its samples.
        """
        data = self.data
        if rng is not None and isinstance(data, Sequence):
            return ((k, data[k]) for k in rng.permutation(len(data)).tolist())
        if self._needs_places and _is_indexed_loader(data):
            return _with_indices(data)
        return enumerate(data)

    def sums(self, evaluator: Evaluator, x: Vector, y: Any, jobs: Iterable[Job]) -> Iterator[Sums]:
        for job in jobs:
            # The run's time may end within a pass.
            spend(0)
            yield evaluator(x, y, job)

    def close(self) -> None:
        """Release what the run has held."""


def _is_indexed_loader(data: Any) -> bool:
    loaders = sys.modules.get("torch.utils.data")
    return (
        loaders is not None
        and type(data) is loaders.DataLoader
        and data.batch_sampler is not None
        and not isinstance(data.dataset, loaders.IterableDataset)
    )


def _with_indices(loader: Any) -> Iterator[tuple[Any, Any]]:
    """A pass of a DataLoader, whose sampler is asked first, so that a shuffle can be undone."""
    indices = [list(batch) for batch in loader.batch_sampler]
    settings = {name: getattr(loader, name) for name in _LOADER_SETTINGS}
    twin = type(loader)(loader.dataset, batch_sampler=indices, **settings)
    return zip(map(np.array, indices), twin, strict=True)
