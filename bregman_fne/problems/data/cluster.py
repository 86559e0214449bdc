"""Data that lies on the workers of a Dask cluster, and stays there.

The model goes to each worker once. For each pass, the variables go to the shards, and their sums
come back, to be added in the shards' order. So the answer does not depend on who finishes first.
"""

import copy
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from typing import Any

from geometries.toolkit.inputs import Vector
from geometries.toolkit.work import spend

from .streams import Stream
from .sums import Evaluator, Job, Sums

# A wait for a shard looks up after so many seconds, to see the time and whether its worker lives.
_LOOK_UP = 0.5
_LOST = (
    "shard {} of data is lost, probably with its worker, and Dask cannot make it again. Load it "
    "again, and resume from this error's partial_result. Dask recovers a shard that was made by "
    "client.submit, but not one that was scattered"
)


def is_on_a_cluster(data: Any) -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None or not isinstance(data, Sequence):
        return False
    are_futures = [isinstance(part, distributed.Future) for part in data]
    if any(are_futures) and not all(are_futures):
        raise TypeError("data mixes Dask futures with batches; scatter those too")
    return any(are_futures)


class _OnWorker:
    """An evaluator of which each thread has its own copy, since a pass overwrites its model."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._by_thread: dict[int, Evaluator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _OnWorker, (self._evaluator,)

    def own(self) -> Evaluator:
        thread, shared = threading.get_ident(), self._evaluator
        if thread not in self._by_thread:
            self._by_thread[thread] = replace(shared, model=copy.copy(shared.model))
        return self._by_thread[thread]


def _sums_on_worker(shipped: _OnWorker, point: Any, batch: Any, job: Job) -> Sums:
    x, y = point
    return shipped.own()(x, y, job._replace(batch=batch))


class Cluster(Stream):
    """A list of futures, each of one batch."""

    is_local = False

    def __init__(self, data: Sequence[Any]) -> None:
        super().__init__(data, needs_places=False)
        self._client = data[0].client
        self._shipped: tuple[Evaluator, Any] | None = None

    def sums(self, evaluator: Evaluator, x: Vector, y: Any, jobs: Iterable[Job]) -> Iterator[Sums]:
        if self._shipped is None or self._shipped[0] is not evaluator:
            self._shipped = evaluator, self._client.submit(_OnWorker, evaluator, pure=False)
        jobs = list(jobs)
        point = self._client.submit(tuple, (x, y), pure=False)
        holders = self._holders(jobs)
        tasks = [self._submit(point, *pair) for pair in zip(jobs, holders, strict=True)]
        try:
            while not self._have_ended(tasks):
                spend(0)
                for k, now in enumerate(self._holders(jobs)):
                    if not (tasks[k].done() or set(now) & set(holders[k])):
                        # Dask has made the shard again on another worker.
                        tasks[k].cancel()
                        tasks[k], holders[k] = self._submit(point, jobs[k], now), now
            if any(task.status != "finished" for task in tasks):
                self._holders(jobs)
            yield from self._client.gather(tasks)
        finally:
            for task in tasks:
                task.release()

    def _submit(self, point: Any, job: Job, workers: Sequence[str]) -> Any:
        assert self._shipped is not None
        arguments = self._shipped[1], point, job.batch, job._replace(batch=None)
        return self._client.submit(_sums_on_worker, *arguments, workers=workers, pure=False)

    def _holders(self, jobs: list[Job]) -> list[Sequence[str]]:
        """The workers that hold each job's shard, once all are in memory."""
        shards = [job.batch for job in jobs]
        while True:
            for job in jobs:
                if job.batch.status == "error":
                    raise job.batch.exception()
                if job.batch.cancelled():
                    raise RuntimeError(_LOST.format(job.place))
            # A shard may be lost at any moment, and is then found so in the next turn.
            with suppress(CancelledError):
                held = self._client.who_has(shards)
                if all(held.get(shard.key) for shard in shards):
                    return [held[shard.key] for shard in shards]
            spend(0)
            self._have_ended(shards)

    def _have_ended(self, futures: list[Any]) -> bool:
        distributed = sys.modules["distributed"]
        with suppress(TimeoutError):
            with suppress(CancelledError):
                distributed.wait(futures, timeout=_LOOK_UP)
            return True
        return False

    def close(self) -> None:
        self._shipped = None
