"""Data on the workers of a Dask cluster, which runs on the loopback interface."""

import os
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import Minimization, solve
from tests.problems.data.test_batches import FORMS, cut, posed, squares
from tests.support import optional

pytestmark = pytest.mark.slow


@pytest.fixture
def client():
    from distributed import Client

    optional("torch")
    with Client(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as made:
        yield made


def test_shards_stay_where_they_are_and_give_the_serial_answer(client):
    for library in ("torch", "jax"):
        shards = client.scatter(cut(library))
        holders = dict(client.who_has(shards))
        for form in FORMS:
            found, serial = (solve(posed(library, form, data)) for data in (shards, cut(library)))
            assert found.success and found.calls == serial.calls
            assert_allclose(np.asarray(found.x), np.asarray(serial.x), rtol=1e-12)
        assert dict(client.who_has(shards)) == holders
    with pytest.raises(TypeError, match="scatter those too"):
        posed("torch", "mean", [*shards, *cut("torch")])


def shard(number):
    return cut("torch")[number]


@pytest.mark.parametrize("can_be_made_again", [True, False])
@pytest.mark.parametrize("when", ["between passes", "within a pass"])
def test_a_worker_dies(client, tmp_path, can_be_made_again, when):
    shards = client.map(shard, range(5)) if can_be_made_again else client.scatter(cut("torch"))
    mark, records = tmp_path / "die", []

    def mortal(w, batch):
        if len(batch[0]) < 25 and mark.exists():
            mark.unlink()
            os._exit(1)
        return squares(w, batch)

    def callback(record):
        records.append(record)
        if len(records) == 3 and when == "within a pass":
            mark.touch()
        elif len(records) == 3:
            client.restart_workers(client.who_has(shards)[shards[0].key])

    problem = Minimization.from_torch(mortal, params=np.zeros(3), data=shards)
    if can_be_made_again:
        r = solve(problem, callback=callback)
        assert r.success and r.fun == pytest.approx(solve(posed("torch", "mean", None)).fun)
        return
    with pytest.raises(RuntimeError, match="of data is lost") as caught:
        solve(problem, callback=callback)
    assert caught.value.partial_result.fun == records[-1].value


def test_an_error_passes_through_and_time_ends_a_pass(client):
    shards = client.scatter(cut("torch"))
    with pytest.raises(ZeroDivisionError):
        solve(Minimization.from_torch(lambda w, batch: 1 / 0, params=np.zeros(3), data=shards))

    def slow(w, batch):
        time.sleep(8 * bool(w.any()))
        return squares(w, batch)

    r = solve(Minimization.from_torch(slow, params=np.zeros(3), data=shards), max_time=2)
    assert r.status == "max_time" and not r.x.any()
