"""Random problems in uneven units, each against itself in even ones."""

import pytest

from benchmarks.stress.uneven import uneven_trial


@pytest.mark.parametrize("seed", range(20))
def test_the_default_finds_the_value_of_the_even_problem(seed):
    assert uneven_trial(seed).status == "converged"


@pytest.mark.parametrize("seed", [1081, 1151, 1618])
def test_a_slack_side_is_no_rounding_in_the_multipliers(seed):
    assert uneven_trial(seed).status == "converged"


def test_targets_that_were_fitted_to_an_early_point_do_not_hide_the_solution():
    assert uneven_trial(1545).status == "converged"


@pytest.mark.parametrize("seed", [2150, 3264, 4606, 5542, 13386, 18122])
def test_wild_multipliers_are_no_sign_of_an_unbounded_objective(seed):
    assert not uneven_trial(seed).is_fault


@pytest.mark.parametrize("seed", [6598, 10447, 10961, 13313, 16122])
def test_a_large_constant_a_far_origin_or_a_slack_side_hides_no_error(seed):
    assert uneven_trial(seed).status == "converged"


@pytest.mark.parametrize("seed", [20335, 23282])
def test_a_probe_across_a_kink_excuses_nothing(seed):
    assert not uneven_trial(seed).is_fault
