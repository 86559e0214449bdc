"""`runs=`, `every=`, the Moreau column, and what a study does with them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from bregman_fne import Lipschitz, Minimization, MinMax, compare, experiment, moreau_envelope
from bregman_fne.studies import matrix_game
from geometries import Box, Divergence, Entropy, Reals, Simplex

A = np.random.default_rng(0).standard_normal((4, 4))
GAME, MIXED = matrix_game(A), Entropy(Simplex(4))
RUNS = {
    "OMWU": {"method": "optimistic", "x": Entropy, "y": Entropy, "steps": 0.3},
    "EG": {"method": "mirror-prox"},
}
# φ = |x|, whose envelope with L = 1 has the gradient min(2 |x|, 1).
ABSOLUTE = MinMax(
    lambda x, y: y, lambda x, y: x, x=Reals(1), y=Box(-1, 1), lipschitz=Lipschitz(1, 1, 0)
)


def test_each_run_has_its_own_options_and_inherits_the_rest():
    study = experiment(GAME, runs=RUNS, steps=0.1, iterations=20)
    omwu = experiment(GAME, Entropy, Entropy, method="optimistic", steps=0.3, iterations=20)
    eg = experiment(GAME, method="mirror-prox", steps=0.1, iterations=20)
    assert_array_equal(study["OMWU"].trace["gap"], omwu[0].trace["gap"])
    assert_array_equal(study["EG"].trace["gap"], eg["mirror-prox"].trace["gap"])
    assert list(study.slopes()) == ["OMWU", "EG"]
    legend = study.plot().figure.legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["OMWU", "EG"]
    assert all(result.success for result in compare(GAME, runs=RUNS, tol=1e-3))


def test_studies_add_and_keep_their_rows_apart():
    first, second = (experiment(GAME, runs=RUNS, iterations=n) for n in (3, 5))
    both = first + second + experiment(GAME, method="gda", iterations=2)
    assert both["OMWU"] is first[0] and both["OMWU′"] is second[0] and both[-1] is both["gda"]
    assert len(both.plot().lines) == len(both) == 5 and "OMWU′" in repr(both)


def test_bad_runs_and_names_are_refused():
    with pytest.raises(TypeError, match=r"runs\['a'\], pull is not an argument"):
        experiment(GAME, runs={"a": {"method": "gda", "pull": 1}})
    with pytest.raises(TypeError, match="dict of dicts"):
        experiment(GAME, runs=["gda"])
    with pytest.raises(KeyError, match="the names are"):
        experiment(GAME, runs=RUNS, iterations=1)["GDA"]
    with pytest.raises(KeyError, match="2 runs"):
        experiment(GAME, runs=RUNS, iterations=1, seeds=[0, 1])["EG"]


def test_the_moreau_column_at_every_third_row_and_the_last():
    options = {"x0": 1.0, "method": "popov", "steps": 0.2, "keep_points": True}
    study = experiment(ABSOLUTE, metrics=["moreau"], every=3, iterations=10, **options)
    trace, rows = study[0].trace, [0, 3, 6, 9, 10]
    assert_array_equal(np.flatnonzero(~np.isnan(trace["moreau"])), rows)
    assert_allclose(trace["moreau"][rows], np.minimum(2 * abs(trace["x"][rows, 0]), 1), atol=1e-7)
    assert_array_equal(study.plot("iteration", show="moreau").lines[0].get_xdata(), rows)
    with pytest.raises(ValueError, match="lipschitz="):
        experiment(MinMax(max, max, x=Reals(1), y=Reals(1)), method="gda", metrics=["moreau"])


def test_the_envelopes_of_a_minimisation():
    z, problem = softmax(A[1]), Minimization(lambda x: A[0] @ x, lambda x: A[0], MIXED, 1.0)
    assert_allclose(
        moreau_envelope(problem, z, L=1).proximal_point,
        MIXED.domain.project(z - A[0] / 2),
        atol=1e-8,
    )
    found = moreau_envelope(problem, z, bregman=True)
    assert_allclose(found.proximal_point, softmax(A[1] - A[0] / 2), atol=1e-8)
    assert found.value == pytest.approx(-2 * logsumexp(-A[0] / 2, b=z)) and found.error < 1e-6


@pytest.mark.parametrize("method", ["optimistic", "mirror-prox", "gda"])
def test_measuring_shares_the_methods_calls(method):
    made = []

    def counted(function):
        return lambda *point: made.append(None) or function(*point)

    game = MinMax.worst_case(
        counted(lambda x: A @ x), counted(lambda x, y: y @ A), x=MIXED, y=MIXED
    )
    bare, measured = (
        experiment(game, method=method, steps=0.2, iterations=50, measures=m)[0]
        for m in (False, True)
    )
    assert bare.calls == measured.calls and len(made) <= 2 * (bare.calls + 4)
    assert_array_equal(bare.x, measured.x)


def test_the_gap_under_a_divergence_is_the_duality_gap():
    h = Divergence(MIXED)
    game = MinMax.worst_case(
        lambda x: A @ x, lambda x, y: y @ A, x=MIXED, y=MIXED, penalty_x=h, penalty_y=h
    )
    trace = experiment(game, method="optimistic", steps=0.2, iterations=40, keep_points=True)[
        0
    ].trace
    x, y = trace["x"][-1], trace["y"][-1]
    expected = logsumexp(A @ x) + logsumexp(-y @ A) + x @ np.log(x) + y @ np.log(y)
    assert trace["gap"][-1] == pytest.approx(expected, rel=1e-4)


def test_a_method_that_makes_no_more_calls_ends():
    problem = MinMax(
        lambda x, y: x - 3 + y,
        lambda x, y: x,
        x=Reals(1),
        y=Box(-1, 1),
        lipschitz=Lipschitz(1, 1, 0),
    )
    result = experiment(problem, method="theory", early_stop=True, max_calls=500)[0]
    assert result.x == pytest.approx(2) and result.calls <= 500


def test_a_linear_rate_has_no_slope():
    problem = Minimization(lambda x: x @ x / 2, lambda x: x, Reals(1))
    slopes = experiment(problem, x0=1.0, step=0.1, iterations=200).slopes()
    assert np.isnan(list(slopes.values())).all()


def test_an_array_of_axes_holds_the_panels():
    study = experiment({"a": GAME, "b": matrix_game(A.T)}, method="gda", iterations=3)
    study.plot(ax=(axes := plt.subplots(1, 2)[1]))
    assert [(ax.get_title(), len(ax.lines)) for ax in axes] == [
        ("problem: a", 1),
        ("problem: b", 1),
    ]
    with pytest.raises(ValueError, match=r"pass ax\[0\]"):
        study[0].plot(ax=axes)


def test_footnotes_say_what_is_unlike():
    posed = {"l2": GAME, "l1": GAME.with_geometry(Entropy, Entropy)}
    assert "own constants" in repr(experiment(posed, method="gda", iterations=1))
    noisy = Minimization(None, lambda x: A[0], MIXED, 1.0, sample=lambda rng, x: A[rng.integers(4)])
    study = experiment(noisy, method=["fgm", "mirror-descent"], iterations=2)
    assert [record["mark"] for record in study.records] == ["exact gradients", ""]
