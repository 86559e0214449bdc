"""The first two tests of the default tolerance, each on a point that is chosen for it."""

import numpy as np
import pytest

from bregman_fne import Minimization
from bregman_fne.oracle.connect import connect
from bregman_fne.probes.gain import least_gain, range_beside, range_if_flat
from bregman_fne.probes.landscape import Landscape
from bregman_fne.probes.neighbourhood import Neighbourhood
from bregman_fne.tolerance.gap import weigh_gap
from bregman_fne.tolerance.stationarity import excess, fractions, own_bounds, widened_bounds
from geometries import Box, Reals, Simplex


def about(both, domain, x):
    with connect(Minimization(both, True, domain), x, None) as (oracle, x, y):
        return Neighbourhood.about(oracle, oracle.state(x, y)), both(x)[0]


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize(("error", "passes"), [(1e-9, True), (1e-5, False)])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_inequality_is_the_same_in_any_units(scale, error, passes):
    units = np.array([1e-8, 1e8])

    def both(x):
        return scale * (1 + 0.5 * np.sum((x / units - 1) ** 2)), scale * (x / units - 1) / units

    near, value = about(both, Reals(2), units * [1 + error, 1])
    (bounds,) = own_bounds(near, fractions(near, value))
    assert (excess(near.players[0].residual, bounds) <= 1) == passes


def test_an_entry_that_vanishes_gets_the_size_of_the_others():
    near, value = about(
        lambda x: (1 + (x - [1, 0]) @ (x - [1, 0]), 2 * (x - [1, 0])), Reals(2), [1, 1e-12]
    )
    thetas, residual = fractions(near, value), near.players[0].residual
    bounds = own_bounds(near, thetas)
    assert (
        excess(residual, bounds[0])
        > 1
        > excess(residual, widened_bounds(near, value, thetas, bounds)[0])
    )


def gap_at(cost, domain, x):
    near, value = about(lambda x: (cost @ x, cost), domain, x)
    return weigh_gap(
        near.players[0], near.first[0].gradient, 0 * cost, value, near.terms(), False, False
    )


def test_an_unused_entry_excuses_no_gap():
    gap = gap_at(np.array([1, 2, 1e20]), Simplex(3), [0.5, 0.5, 0])
    assert gap.size == 0.5 and gap.is_too_large


def test_a_tiny_gap_settles_the_matter():
    near, value = about(lambda x: (x @ x, 2 * x), Simplex(2), [0.5 + 1e-12, 0.5 - 1e-12])
    response = near.first[0].gradient
    assert weigh_gap(
        near.players[0], response, 0 * response, value, near.terms(), False, False
    ).settles


def test_a_set_that_stands_in_for_all_of_space_has_no_say():
    gap = gap_at(np.array([1e-9]), Box(-1e20, 1e20), [1.0])
    assert not gap.is_too_large and not gap.settles


def landscape(both, x):
    near, _ = about(both, Reals(len(x)), x)
    return Landscape.of_player(near.oracle, near.state, 0), near.terms()


@pytest.mark.parametrize("constant", [1e3, 1e5])
def test_a_constant_does_not_raise_the_least_gain_above_its_own_rounding(constant):
    land, _ = landscape(lambda x: (constant + 0 * x[0], 0 * x), [1.0])
    assert least_gain(land, 1.0, 1.0, 2e-16) == pytest.approx(1e-7)


def test_a_perfect_fit_is_held_against_its_true_range_and_not_a_steep_parabola():
    def both(x):
        return 1e6 * np.sin(np.pi * x[0]) ** 2 + (x[0] - 1) ** 2, 1e6 * np.pi * np.sin(
            2 * np.pi * x
        ) + 2 * (x - 1)

    land, terms = landscape(both, [1.0])
    assert least_gain(land, range_beside(land, terms), terms, 2e-16) == pytest.approx(1e-14, abs=0)


@pytest.mark.parametrize(("margin", "expected"), [(5.0, 0.0), (40.0, np.log(2))])
def test_a_loss_has_flattened_out_once_its_terms_are_nothing_beside_its_range(margin, expected):
    land, terms = landscape(lambda x: (np.logaddexp(0, -x[0]), -1 / (1 + np.exp(x))), [margin])
    assert range_if_flat(land, terms) == pytest.approx(expected)
