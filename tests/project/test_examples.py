"""Every example runs to its end and shows what it claims."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.support import optional

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda name: (runpy.run_path(str(EXAMPLES / f"{name}.py")), capsys.readouterr().out)


def test_worst_class(run):
    names, printed = run("worst_class")
    fair, ordinary, losses = names["fair"], names["ordinary"], names["losses"]
    assert fair.success and ordinary.success
    assert losses(fair.x).max() < losses(ordinary.x).max() - 0.05
    assert "Certificate" in printed
    assert Path("worst_class.png").exists()


@pytest.mark.slow
def test_l1_study(run):
    names, _ = run("l1_study")
    for ax, lp2_wins in zip(names["axes"], (True, False), strict=True):
        euclidean, its_bound, lp2, lp2_bound = (line.get_ydata() for line in ax.lines)
        assert (lp2[-1] < euclidean[-1]) == lp2_wins
        assert (euclidean <= its_bound).all() and (lp2 <= lp2_bound).all()
    assert Path("l1_study.png").exists()


@pytest.mark.slow
def test_fgm_bounds(run):
    traces = [result.trace for result in run("fgm_bounds")[0]["study"].results]
    assert all((trace["excess"] <= trace["bound"]).all() for trace in traces)
    small, large = np.reshape([trace["excess"][-1] for trace in traces], (4, 3))[[0, -1]]
    assert small.argmin() == 0 and large.argmax() == 0
    assert Path("fgm_bounds.png").exists()


@pytest.mark.slow
def test_tsallis_sweep(run):
    excess = [result.trace["excess"][-1] for result in run("tsallis_sweep")[0]["study"].results]
    assert np.reshape(excess, (3, 4)).argmin(axis=1).tolist() == [0, 2, 3]
    assert Path("tsallis_sweep.png").exists()


@pytest.mark.slow
def test_sparse_phase_retrieval(run):
    euclidean, hyperbolic = run("sparse_phase_retrieval")[0]["shares"].T
    assert hyperbolic.mean() > euclidean.mean() + 0.2 and hyperbolic[0] < 0.5 < hyperbolic[-1]
    assert Path("sparse_phase_retrieval.png").exists()


@pytest.mark.slow
def test_nonconvex_rates(run):
    assert all(slope < -2 for slope in run("nonconvex_rates")[0]["slopes"].values())
    assert Path("nonconvex_rates.png").exists()


def test_learn_a_game(run):
    names, _ = run("learn_a_game")
    assert names["fit"].x == pytest.approx(names["truth"], abs=0.1)


@pytest.mark.slow
def test_tune_a_robust_fit(run):
    optional("jax")
    losses = run("tune_a_robust_fit")[0]["losses"]
    assert losses[-1] < 0.9 * losses[0]


def train_through_a_game_layer(run, library):
    optional(library)
    names, _ = run(f"game_layer_{library}")
    assert names["losses"][-1] < min(names["losses"][0], names["best"] + 0.05)


@pytest.mark.slow
def test_game_layer_jax(run):
    train_through_a_game_layer(run, "jax")


@pytest.mark.slow
def test_game_layer_torch(run):
    train_through_a_game_layer(run, "torch")


def test_rock_paper_scissors(run):
    gda, optimistic = (r.trace["gap"] for r in run("rock_paper_scissors")[0]["study"].results)
    assert optimistic[-1] < 1e-3 < gda[0] < gda[-1]
    assert Path("rock_paper_scissors.png").exists()


@pytest.mark.slow
def test_stochastic_mirror_descent(run):
    slopes = run("stochastic_mirror_descent")[0]["study"].slopes("iteration", show="excess")
    assert list(slopes.values()) == pytest.approx([-0.5, -0.5], abs=0.05)
    assert Path("stochastic_mirror_descent.png").exists()


def test_worst_group_torch(run):
    optional("torch")
    names, _ = run("worst_group_torch")
    assert names["robust"].success
    assert names["robust"].fun < names["losses"](names["ordinary"].x).max()


@pytest.mark.slow
def test_adversarial_torch(run):
    optional("torch")
    names, _ = run("adversarial_torch")
    ordinary, robust, accuracy = names["ordinary"], names["robust"], names["accuracy"]
    assert ordinary.success and robust.success
    assert accuracy(robust.x, 0.15) > accuracy(ordinary.x, 0.15) + 0.03


@pytest.mark.slow
def test_gan(run):
    names, _ = run("gan")
    fake = names["generate"](names["result"].x)[0]
    assert names["result"].success
    assert np.median(np.linalg.norm(fake, axis=1)) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_leduc(run):
    names, _ = run("leduc")
    assert names["result"].fun == pytest.approx(0.0856064, abs=1e-7)
    plain, dilated = (names["rules"].gap(r.x, r.y) for r in names["runs"].values())
    assert plain < dilated < 0.5
    assert Path("leduc.png").exists()


@pytest.mark.slow
def test_one_line(run):
    plain, entropic = run("one_line")[0]["results"].values()
    assert plain.success and entropic.success
    assert plain.calls > 2 * entropic.calls
    assert Path("one_line.png").exists()


@pytest.mark.slow
def test_constrained_learning(run):
    names, _ = run("constrained_learning")
    assert all(r.success for r in [*names["screens"].values(), *names["networks"].values()])
    assert names["misses"](names["screens"][0.002].x) == pytest.approx(0.002, rel=1e-4)
    assert all(abs(names["gap"](r.x)) <= most + 1e-7 for most, r in names["networks"].items())
    assert Path("constrained_learning.png").exists()


@pytest.mark.slow
def test_new_geometry(run):
    _, printed = run("new_geometry")
    assert "every law held" in printed
    assert printed.count("converged") == 4


@pytest.mark.slow
def test_refute_a_conjecture(run):
    names, _ = run("refute_a_conjecture")
    assert type(names["geometry"]).__name__ in ("Entropy", "Lp2")


def test_weak_versus_strong(run):
    weak, strong = map(float, run("weak_versus_strong")[1].splitlines()[-1].split()[1:3])
    assert (weak, strong) == (1e-6, 45)


def test_no_example_is_left_out():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))
