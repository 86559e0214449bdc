"""Each route on a small problem of its kind, under its true name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import ablation
from benchmarks.yardstick import cases
from bregman_fne import solve
from bregman_fne.auto.parts.proximal_parameter import ProximalParameter
from bregman_fne.auto.policy import MIN_MAX, MINIMIZATION
from bregman_fne.auto.routes.anderson import Extrapolation
from bregman_fne.auto.routes.low_rank import are_dependent
from bregman_fne.studies import matrix_game
from geometries import Reals


def test_every_route_names_a_problem_for_the_ablation():
    assert set(ablation.PROBLEMS) == {route.name for route in (*MIN_MAX, *MINIMIZATION)}


def test_pivots_go_by_their_own_name():
    result = solve(matrix_game([[3, -1], [-2, 1]]))
    assert (result.routes, result.source, result.method) == (("lemke",), "lemke", "lemke")
    assert [record.source for record in result.history] == ["start", "lemke"]


@pytest.mark.parametrize("name", ["rescaled", "sqp", "anderson", "newton", "exchanged"])
def test_its_problem_takes_more_calls_without_the_route(name):
    problem, arguments = ablation.PROBLEMS[name]()
    result = solve(problem, **arguments)
    assert result.success and name in result.routes
    budget = int(ablation.ENOUGH * result.calls)
    other = solve(problem, **arguments, method=ablation.without(name), max_calls=budget)
    assert not other.success and name not in other.routes


@pytest.mark.slow
@pytest.mark.parametrize("make", cases.CASES)
def test_a_problem_without_its_value_costs_at_most_three_times_the_calls(make):
    given, bare = ablation.calls_without_value(make)
    assert bare <= 3 * given


def test_extrapolation_solves_a_slow_linear_iteration_in_as_many_steps_as_variables():
    rates, extrapolation, u = np.array([0.5, 0.9, 0.99]), Extrapolation(3), np.zeros(3)
    for _ in range(5):
        image = rates * u + 1
        u = extrapolation.next(image, image - u)
    assert_allclose(u, 1 / (1 - rates), rtol=1e-3)


def test_extrapolation_leaves_a_fixed_point_that_repels():
    extrapolation, u = Extrapolation(1), np.ones(1)
    for _ in range(3):
        u = extrapolation.next(1.1 * u, 0.1 * u)
    assert u > 1.1**3


@pytest.mark.parametrize(("rank", "is_low"), [(20, True), (200, False)])
def test_a_low_rank_shows_in_the_changes_of_the_gradient(rank, is_low):
    rng = np.random.default_rng(0)
    changes = rng.standard_normal((40, rank)) @ rng.standard_normal((rank, 300))
    assert are_dependent(Reals(300), changes) == is_low


def test_the_proximal_parameter_follows_how_hard_newton_finds_its_steps():
    parameter, sizes = ProximalParameter(1.0, 10.0), []
    for needed in (1, 1, 10, 100):
        parameter.solve(0, needed.__le__, lambda steps: steps + 1)
        sizes.append(parameter.size)
    assert sizes == [4, 10, 10, 2.5]
