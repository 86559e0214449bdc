"""Figures for theory draw the numbers of the trace, and no others."""

import numpy as np
import pytest

from bregman_fne import Minimization, MinMax, compare, experiment
from bregman_fne.studies import cumulative_fit, matrix_game, nesterov_worst
from geometries import Entropy, Euclidean, Reals, Simplex
from tests.support import optional

GAME = matrix_game([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]).with_geometry(Entropy, Entropy)


@pytest.fixture(autouse=True)
def _needs_matplotlib():
    optional("matplotlib")


def legend_of(ax):
    return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]


def spiral(**arguments):
    return experiment(GAME, x0=[0.4, 0.3, 0.3], method="gda", steps=0.2, **arguments)


def test_the_curve_is_raw_unless_the_least_so_far_is_asked_for():
    study = spiral(iterations=200, average=True)
    trace = study.results[0].trace
    assert np.array_equal(study.plot().lines[0].get_ydata(), trace["residual"])
    least = study.plot(least=True).lines[0].get_ydata()
    assert np.array_equal(least, np.minimum.accumulate(trace["residual"]))
    line = study.plot("time", show="gap", average=True).lines[0]
    assert np.array_equal(line.get_xydata().T, [trace["time"], trace["gap_average"]])


def test_the_bound_is_dashed_beside_the_excess_and_nothing_else():
    study = experiment(cumulative_fit(20), [Euclidean, Entropy], method="fgm", iterations=30)
    ax = study.plot("iteration", show="excess")
    for result, curve, bound in zip(study.results, ax.lines[::2], ax.lines[1::2], strict=True):
        assert np.array_equal(bound.get_ydata(), result.trace["bound"])
        assert bound.is_dashed() and not curve.is_dashed()
    assert "the theorem's bound" in legend_of(ax) and len(study.plot().lines) == 2


def test_the_slope_of_a_power_law_is_its_power():
    def harmonic(oracle, x):
        for t in range(1, 1000):
            yield np.array([1 / t])

    problem = Minimization(lambda x: x @ x, lambda x: 2 * x, Reals(1))
    study = experiment(problem, method=harmonic, metrics={"cube": lambda x: x[0] ** 3})
    assert study.slopes("iteration", show="cube") == {"method: harmonic": pytest.approx(-3)}
    assert "slope -3.00" in legend_of(study.plot("iteration", show="cube", slopes=True))[0]


def test_seeds_are_drawn_as_a_median_in_a_band():
    problem = Minimization(None, lambda x: x, Simplex(4), sample=lambda rng, x: x + rng.random(4))
    study = experiment(problem, iterations=20, seeds=range(5))
    (line,) = (ax := study.plot()).lines
    median = np.median([result.trace["residual"] for result in study.results], axis=0)
    assert line.get_ydata()[1:] == pytest.approx(median[1:])
    assert "median, in a band of quartiles" in legend_of(ax)


def test_an_excess_without_an_optimum_does_not_plunge():
    instance = nesterov_worst(1000)
    study = compare(instance.problem, method=["fgm", "steepest"], max_calls=500, tol=1e-12)
    assert min(np.nanmin(line.get_ydata()) for line in study.plot(show="excess").lines) > 1e-5
    ax = study.plot(show="excess", optimum=instance.optimum)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(study.results[0].fun - instance.optimum)


def test_calls_against_the_dimension_and_against_the_tolerance():
    problems = [cumulative_fit(d) for d in (64, 4, 16)]
    study = experiment(problems, method="fgm", iterations=200, metrics="excess")
    (line,) = study.plot_cost(show="excess", tol=1e-3).lines
    first = [r.trace["calls"][np.argmax(r.trace["excess"] <= 1e-3)] for r in study.results]
    assert line.get_xydata().tolist() == [[4, first[1]], [16, first[2]], [64, first[0]]]
    line = study.plot_cost("tol", show="excess", tol=[1e-3, 1e-30]).lines[0]
    assert np.array_equal(line.get_ydata(), [np.nan, first[0]], equal_nan=True)


def test_trajectories_lie_on_the_triangle_or_in_the_plane():
    study = spiral(iterations=10, keep_points=True)
    weights = study.results[0].trace["y"]
    height = study.plot_trajectories("y").lines[0].get_ydata()
    assert height == pytest.approx(weights[:, 2] * 3**0.5 / 2)

    product = MinMax(lambda x, y: y, lambda x, y: x, x=Reals(1), y=Reals(1))
    study = experiment(product, x0=1, method="gda", steps=0.1, iterations=10, keep_points=True)
    trace = study.results[0].trace
    points = study.plot_trajectories().lines[0].get_xydata()
    assert np.array_equal(points, np.hstack([trace["x"], trace["y"]]))


def test_what_was_not_recorded_is_named():
    study = spiral(iterations=3, metrics="gap")
    with pytest.raises(ValueError, match="keep_points=True"):
        study.plot_trajectories()
    with pytest.raises(ValueError, match="average=True"):
        study.plot(show="gap", average=True)
    with pytest.raises(ValueError, match='show="residual" was not recorded'):
        study.plot()
    with pytest.raises(ValueError, match="needs an experiment"):
        compare(GAME).plot("iteration")


def test_a_method_whose_name_begins_with_an_underscore_has_its_legend():
    def _mine(oracle, x):
        yield x

    (result,) = experiment(Minimization(None, lambda x: x - 1, Reals(1)), method=_mine).results
    assert "_mine" in legend_of(result.plot())[0]
