"""Random problems in uneven units, each against itself in even ones."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks.stress.uneven import uneven_trial
from bregman_fne import Minimization
from bregman_fne.oracle.connect import connect
from bregman_fne.run.judge import Judge
from bregman_fne.run.verdict import Candidate
from bregman_fne.tolerance.default import DefaultTolerance
from geometries import Reals


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(20))
def test_the_default_finds_the_value_of_the_even_problem(seed):
    assert uneven_trial(seed).status == "converged"


@pytest.mark.parametrize("seed", [1081, 1151, 1618, 50157, 53404, 55076])
def test_a_slack_side_is_no_rounding_in_the_multipliers(seed):
    assert uneven_trial(seed).status == "converged"


def test_targets_that_were_fitted_to_an_early_point_do_not_hide_the_solution():
    assert uneven_trial(1545).status == "converged"


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [2150, 3264, 4606, 5542, 13386, 18122])
def test_wild_multipliers_are_no_sign_of_an_unbounded_objective(seed):
    assert not uneven_trial(seed).is_fault


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [6598, 10447, 10961, 13313, 16122, 44600, 47190])
def test_a_large_constant_a_far_origin_or_a_slack_side_hides_no_error(seed):
    assert uneven_trial(seed).status == "converged"


@pytest.mark.parametrize("seed", [20335, 23282])
def test_a_probe_across_a_kink_excuses_nothing(seed):
    assert not uneven_trial(seed).is_fault


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [10608, 11069, 11239, 11391, 11669, 12076, 60637])
def test_redundant_rows_do_not_send_the_multipliers_off(seed):
    assert uneven_trial(seed).status == "converged"


@pytest.mark.parametrize(("point", "size", "passes"), [(0.0, 0.0, True), (5.0, 1e18, False)])
def test_multipliers_that_cancel_earn_no_looser_tolerance(point, size, passes):
    twice = LinearConstraint([[1, 1], [1, 1]], 0, 0)
    problem = Minimization(lambda x: (x @ x / 2, x), True, Reals(2), constraints=twice)
    with connect(problem, [point, -point], None) as (oracle, x, y), np.errstate(all="ignore"):
        state = oracle.state(x, oracle.with_multipliers(y, [[size, -size]]))
        judge = Judge(oracle, DefaultTolerance(oracle, None), None)
        assert judge.decide(judge.measure(Candidate(state, "start"))).proven == passes


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [12191, 12391, 15030, 18122])
def test_a_route_that_blows_up_is_left_before_a_kink_is_blamed(seed):
    assert uneven_trial(seed).status == "converged"


@pytest.mark.parametrize("seed", [41507, 43359])
def test_the_rounding_of_large_multipliers_is_no_randomness(seed):
    outcome = uneven_trial(seed)
    assert outcome.status != "not_deterministic" and not outcome.is_fault


@pytest.mark.parametrize("seed", [83946, 86126, 88715])
def test_a_constant_and_a_box_far_from_the_origin_excuse_no_gap(seed):
    assert not uneven_trial(seed).is_fault
