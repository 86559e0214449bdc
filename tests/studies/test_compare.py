import multiprocessing
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import astuple
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bregman_fne import Lipschitz, Minimization, MinMax, certify, compare
from bregman_fne.studies import matrix_game
from geometries import Ball, Entropy, Euclidean, Lp2, Product, Reals, Simplex
from tests.support import Quadratic, circle, distances, optional

GAME = matrix_game(np.random.default_rng(0).standard_normal((4, 5)))
SWEEP = {
    "x": [Euclidean, Lp2(Simplex(5), p=1.5)],
    "y": [Euclidean, Entropy],
    "method": ["auto", "mirror-prox"],
}


@pytest.mark.slow
def test_every_combination_is_judged_by_one_measure():
    study = compare(GAME, **SWEEP, x0=[np.eye(5)[0], np.full(5, 0.2)], tol=1e-4)
    table = pd.DataFrame(study.records)
    assert len(table.drop_duplicates(["x", "y", "method", "start"])) == len(study.results) == 16
    assert table.success.all()
    assert np.ptp(table.value) < 1e-3
    for r in study.results:
        assert r.certificate.residual == pytest.approx(certify(GAME, r.x, r.y).residual, rel=1e-6)
    assert table[table.y == "Entropy"].omega_y.tolist() == pytest.approx([np.log(4)] * 8)
    assert list(table.note.str.contains("given the matrix")) == list(table.asked != "mirror-prox")
    assert sum(len(ax.lines) for ax in study.plot("time", over=()).figure.axes) == 16
    assert "Ω y" in repr(study)
    assert study._repr_html_().count("<tr>") == 17


def test_constants_are_converted_between_norms():
    stated = MinMax(
        np.add, np.add, x=Lp2(Reals(9)), y=Entropy(Simplex(4)), lipschitz=Lipschitz(1, 1, 1)
    )
    euclidean = stated.with_geometry(Euclidean, Euclidean)
    assert euclidean.lipschitz == Lipschitz(9, 6, 4)
    assert euclidean.with_geometry(Lp2, Lp2).lipschitz == Lipschitz(9, 6, 4)

    class Stretched(Euclidean):
        def norm(self, v):
            return 0.5 * super().norm(v)

    class Largest(Euclidean):
        def norm(self, v):
            return np.abs(v).max()

    assert astuple(stated.with_geometry(Stretched).lipschitz) == pytest.approx((36, 6, 1))
    assert stated.with_geometry(Largest).lipschitz == Lipschitz(None, None, 1)


def test_a_minimisation_steps_by_converted_constants():
    # The l1 constant of this function is 1, and the Euclidean one is 9.
    problem = Minimization(None, lambda x: np.full(9, x.sum() - 1), Lp2(Reals(9)), lipschitz=1)
    study = compare(problem, x=[Euclidean, Lp2], method="fgm", tol=1e-3)
    assert [(r.status, r.certificate.L_x) for r in study.results] == [("converged", 1)] * 2
    assert "y" not in study.records[0]


def test_a_class_applies_to_each_factor_of_a_product():
    f = Quadratic(6)
    study = compare(
        Minimization(f.value, f.grad, Product(Simplex(3), Simplex(3))),
        x=[Euclidean, Entropy],
        method="restart",
    )
    assert study.results[0].fun == pytest.approx(study.results[1].fun)
    assert study.records[1]["omega_x"] == pytest.approx(2 * np.log(3))


def test_a_failed_run_is_a_row():
    study = compare(
        circle(), x=[Euclidean, Entropy, Ball(2)], y=Entropy, method=["auto", "theory"], gap=1
    )
    assert [r.status for r in study.results] == ["converged"] + ["error"] * 5
    for words in ("Euclidean geometries only", "Entropy does not support", "problem's own set"):
        assert words in repr(study)
    assert len(study.plot().lines) == 1

    def fragile(x, y):
        return [1.0, 1 / int(x[0] == 0)]

    (row,) = compare(MinMax.worst_case(distances, fragile, x=Reals(2))).results
    assert "ZeroDivisionError" in row.message
    assert_array_equal(row.x, [0, 0])


@pytest.mark.parametrize(
    "arguments", [{"method": "newton"}, {"tol": -1}, {"tolerance": 1}, {"x": []}]
)
def test_a_mistake_in_the_study_itself_raises(arguments):
    with pytest.raises((ValueError, TypeError), match=next(iter(arguments))):
        compare(GAME, **arguments)


def assert_same_as_serial(executor):
    serial, spread = (compare(GAME, **SWEEP, tol=1e-4, executor=e) for e in (None, executor))
    for a, b in zip(serial.results, spread.results, strict=True):
        assert (a.calls, a.status, a.certificate) == (b.calls, b.status, b.certificate)
        assert_array_equal(a.x, b.x)


@pytest.mark.slow
def test_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_as_serial(pool)
        (row,) = compare(Minimization(None, lambda x: x, Reals(1)), executor=pool).results
    assert "pickle" in row.message


@pytest.mark.slow
def test_a_dask_cluster_on_loopback():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        assert_same_as_serial(client.get_executor())
        unpicklable = Minimization(None, lambda x, lock=threading.Lock(): x, Reals(1))
        study = compare(unpicklable, x=[Euclidean, Lp2], executor=client.get_executor())
    assert [r.status for r in study.results] == ["error"] * 2


def interrupted_at(start, started):
    def grad(x):
        if x[0] in (10, 20, 30, 40) and x[0] not in started:
            started.append(x[0])
            if x[0] == start:
                raise KeyboardInterrupt
        return x - 1

    return Minimization(None, grad, Reals(1))


def test_ctrl_c_keeps_the_finished_rows():
    for start, rows in ((10, 0), (30, 2)):
        with pytest.raises(KeyboardInterrupt) as caught:
            compare(interrupted_at(start, []), x0=[[10], [20], [30], [40]])
        study = caught.value.partial_result
        assert [r.success for r in study.results] == [True] * rows
        assert repr(study).count("converged") == rows


class Impatient(Executor):
    """It finishes the first and third runs, and the user interrupts the wait for the second."""

    def __init__(self):
        self.futures = []

    def submit(self, function, run):
        self.futures.append(future := Future())
        if len(self.futures) % 2:
            future.set_result(function(run))
        else:
            future.result = Mock(side_effect=KeyboardInterrupt)
        return future


def test_ctrl_c_cancels_the_runs_that_wait():
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(GAME, x0=list(np.eye(5)[:4]), executor=(executor := Impatient()))
    assert [record["start"] for record in caught.value.partial_result.records] == [0, 2]
    assert [future.cancelled() for future in executor.futures] == [False, True] * 2


def test_jax_is_not_forked_once_it_has_run():
    optional("jax").numpy.zeros(1)
    problem = MinMax.from_jax(losses=distances, x=Reals(2))
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(ValueError, match="spawn"),
    ):
        compare([GAME, problem], executor=pool)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert compare(problem, y=Entropy, executor=pool).results[0].fun == pytest.approx(4)


def squared_size(model):
    return sum(((p @ p.T - 1) ** 2).sum() if p.ndim > 1 else p @ p for p in model.parameters())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_many_models_pass_through_a_fork_after_torch_has_used_threads():
    torch, resource = optional("torch"), pytest.importorskip("resource")
    threads, files = torch.get_num_threads(), resource.getrlimit(resource.RLIMIT_NOFILE)
    sizes = [300] + [2] * 10

    def model():
        return torch.nn.Sequential(*map(torch.nn.Linear, [300, *sizes], sizes))

    problem = Minimization.from_torch(squared_size, params=model())
    starts = [model() for _ in range(60)]
    try:
        torch.set_num_threads(2)
        squared_size(model())
        resource.setrlimit(resource.RLIMIT_NOFILE, (512, files[1]))
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            study = compare(problem, x0=starts, executor=pool, max_calls=4)
    finally:
        torch.set_num_threads(threads)
        resource.setrlimit(resource.RLIMIT_NOFILE, files)
    assert [r.status for r in study.results] == ["max_calls"] * 60


def test_a_minimisation_and_a_game_share_a_table():
    study = compare([Minimization(None, lambda x: x - 1, Reals(1)), GAME])
    assert repr(study).count("converged") == study._repr_html_().count("converged") == 2


def test_the_table_tells_auto_from_the_method_that_it_chose():
    table = repr(compare(circle(), method=["auto", "quasi-newton"]))
    assert table.count("auto: quasi-newton") == 1 and table.count("quasi-newton") == 2
    with pytest.raises(ValueError, match="what each bound needs"):
        compare(circle()).plot(show="bound")
