"""Carry out a study's runs, here or on an executor, and lose no finished row."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from geometries.toolkit.extras import require

from ..problems.autodiff.jax import JaxModel
from ..problems.autodiff.jax_modes import has_started
from ..problems.source import source_of
from ..run.observer import MetricError
from .rows import Row, Run, execute, failure, row_of
from .study import Study


def _study(finished: Sequence[tuple[Run, Row]]) -> Study:
    records = [record for _, (record, _) in finished]
    for player in "xy":
        _number_namesakes([getattr(run, player) for run, _ in finished], records, player)
    return Study([result for _, (_, result) in finished], records)


def _number_namesakes(choices: list[object], records: list[dict[str, Any]], player: str) -> None:
    """Tell apart the geometries that share a name, lest a figure take them for repeats of one."""
    namesakes: dict[object, dict[int, int]] = {}
    for choice, record in zip(choices, records, strict=True):
        numbers = namesakes.setdefault(record.get(player), {})
        numbers.setdefault(id(choice), len(numbers))
    for choice, record in zip(choices, records, strict=True):
        if len(numbers := namesakes[record.get(player)]) > 1:
            record[player] += f" {numbers[id(choice)]}"


def _refuse_a_fork(executor: Executor, runs: Sequence[Run]) -> None:
    """JAX's threads do not survive a fork, so a worker forked after it has started hangs."""
    context = getattr(executor, "_mp_context", None)
    forks = (
        context and context.get_start_method() == "fork" and not getattr(executor, "_processes", 0)
    )
    parts = (part for run in runs for part in (run.problem, *run.problem.constraints))
    if forks and any(isinstance(source_of(part), JaxModel) for part in parts) and has_started():
        raise ValueError(
            "executor forks its workers, which would hang now that JAX has run in this process; "
            'use ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))'
        )


def _execute_pickled(run: bytes) -> bytes:
    return pickle.dumps(execute(pickle.loads(run)))


def _submit(executor: Executor, run: Run) -> "Future[Row | bytes]":
    try:
        if isinstance(executor, ProcessPoolExecutor):
            # The pool's own pickler would spend a file descriptor on each of a model's tensors.
            return executor.submit(_execute_pickled, pickle.dumps(run))
        return executor.submit(execute, run)
    except Exception as error:
        refused: Future[Row | bytes] = Future()
        refused.set_exception(error)
        return refused


def _collect(run: Run, future: "Future[Row | bytes]") -> Row:
    try:
        row = future.result()
        return pickle.loads(row) if isinstance(row, bytes) else row
    except MetricError:
        raise
    except Exception as error:
        return row_of(run, None, failure(run, error))


def _finished(
    runs: Sequence[Run], futures: "Sequence[Future[Row | bytes]]"
) -> Iterator[tuple[Run, Row]]:
    """The rows that are done, after the rest have been cancelled."""
    done = [future.done() and not future.cancelled() for future in futures]
    for future in futures:
        future.cancel()
    for run, future, is_done in zip(runs, futures, done, strict=False):
        # Ctrl-C reaches the workers of a process pool too.
        if (
            is_done
            and isinstance(error := future.exception(), Exception | None)
            and not isinstance(error, MetricError)
        ):
            yield run, _collect(run, future)


def carry_out(runs: Sequence[Run], executor: Executor | None, progress: bool) -> Study:
    """The study of `runs`. Ctrl-C passes through with the study so far as its `partial_result`."""
    rows: list[tuple[Run, Row]] = []
    futures: list[Future[Row | bytes]] = []
    if executor is not None:
        _refuse_a_fork(executor, runs)

    def shown() -> Iterable[Run]:
        return require("tqdm.auto", "progress").tqdm(runs, unit=" runs") if progress else runs

    try:
        if executor is None:
            for run in shown():
                rows.append((run, execute(run)))
            return _study(rows)
        for run in runs:
            futures.append(_submit(executor, run))
        return _study(list(zip(runs, map(_collect, shown(), futures), strict=True)))
    except BaseException as error:
        with suppress(AttributeError):
            error.partial_result = _study([*rows, *_finished(runs, futures)])  # type: ignore[attr-defined]
        raise
