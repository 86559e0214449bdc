"""The probes for a lower point, as functions of a landscape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from benchmarks.stress.deceptive import orthonormal, squares
from bregman_fne.engines.composite import Composite
from bregman_fne.oracle.budget import Budget
from bregman_fne.probes.conjugate import Scales
from bregman_fne.probes.effort import Effort
from bregman_fne.probes.landscape import Landscape
from bregman_fne.probes.newton import newton_probe
from bregman_fne.probes.plateau import plateau_probe
from geometries import L1, Box, Orthant, Polyhedron, Reals, Simplex


def landscape(both, domain, z, penalty=None, has_value=True, seen=None):
    def gradient(point):
        assert domain.contains(point)
        if seen is not None:
            seen.append(point)
        return both(point)[1]

    z = np.array(z, float)
    value = both(z)[0] if has_value else None
    return Landscape(
        Composite(domain, penalty), z, both(z)[1], value, gradient, lambda p: both(p)[0]
    )


def probed(land, least=1e-9):
    scales, effort = Scales(np.ones(land.z.size), 1.0, least), Effort(Budget(), 1, 1)
    with np.errstate(all="ignore"):
        return newton_probe(land, scales, effort).lower


@pytest.mark.parametrize("has_value", [True, False])
@pytest.mark.parametrize("decades", [0, 4, 8])
def test_a_weak_direction_that_follows_no_axis_is_found(decades, has_value):
    rng = np.random.default_rng(decades)
    left, right = orthonormal(rng, 6, 6), orthonormal(rng, 6, 6)
    A = left * np.logspace(0, -decades, 6) @ right
    # The point fits all but the weakest direction, where the value can fall by a half.
    z = rng.standard_normal(6)
    found = probed(landscape(squares(A, A @ z + left[:, -1]), Reals(6), z, has_value=has_value))
    assert found.fall == pytest.approx(0.5, rel=0.01)


def test_a_solution_survives_for_about_a_call_a_variable():
    rng, seen = np.random.default_rng(0), []
    A, b = rng.standard_normal((20, 8)), rng.standard_normal(20)
    z = np.linalg.lstsq(A, b)[0] + 1e-8 * rng.standard_normal(8)
    assert probed(landscape(squares(A, b), Reals(8), z, seen=seen)) is None
    assert 0 < len(seen) <= 10


def test_the_step_keeps_to_the_face():
    target = np.array([0.7, 0.5, -1])
    found = probed(landscape(squares(np.eye(3), target), Simplex(3), [0.5, 0.5, 0]))
    assert_allclose(found.point, [0.6, 0.4, 0])


def test_an_entry_that_wants_to_leave_its_bound_is_freed():
    A = np.array([[1, 1], [0, 1e-4]])
    found = probed(landscape(squares(A, A @ [1, 1]), Orthant(2), [2, 0]), least=1e-12)
    assert_allclose(found.point, [1, 1], atol=1e-3)


def test_a_line_is_followed_to_the_next_kink():
    land = landscape(squares(np.array([[1.0, 2]]), [5]), Reals(2), [1, 2], L1(1e-6))
    assert_allclose(probed(land).point, [0, 2.5], atol=1e-5)


def test_a_line_is_followed_to_the_next_bound():
    land = landscape(lambda z: (1e-6 * z[0], np.array([1e-6])), Box(-3, 3), [1])
    assert probed(land).point == pytest.approx(-3)


@pytest.mark.parametrize("n", [2, 40])
def test_negative_curvature_without_a_slope_is_followed(n):
    turn = orthonormal(np.random.default_rng(n), n, n)
    H = turn * np.append(-0.1, np.linspace(1, 5, n - 1)) @ turn.T
    found = probed(landscape(lambda z: (z @ H @ z / 2, H @ z), Reals(n), np.zeros(n)))
    assert found.fall == pytest.approx(-found.point @ H @ found.point / 2) and found.fall > 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_an_inflection_is_left_on_its_lower_side(sign):
    found = probed(landscape(lambda z: (sign * z[0] ** 3, 3 * sign * z**2), Reals(1), [0]))
    assert sign * found.point[0] < 0


def test_the_faces_of_general_rows_are_left_and_entered():
    A, b = np.array([[1, 1], [0, 1e-4]]), np.array([2, 1e-4])
    wedge = Polyhedron([[1, -2], [1, 3]], [0, None], [None, 20])
    wider = Polyhedron([[1, -2], [1, 3]], [0, 2], None)
    for domain in (wedge, wider):
        found = probed(landscape(squares(A, b), domain, [2, 0]), least=1e-13)
        assert_allclose(found.point, [4 / 3, 2 / 3], atol=1e-6)


def test_a_probe_that_runs_out_of_calls_says_how_far_it_looked():
    budget, weights = Budget(), np.linspace(1, 100, 500)

    def both(z):
        budget.charge_call()
        return weights @ (z - 1) ** 2 / 2, weights * (z - 1)

    land = landscape(both, Reals(500), np.ones(500))
    found = newton_probe(land, Scales(np.ones(500), weights.sum(), 1e-9), Effort(budget, 10, 10))
    assert found.lower is None and found.unfinished == (10, 500)


def test_an_entry_is_taken_back_to_the_edge_of_its_plateau():
    def both(z):
        return (expit(z[0]) - 0.3) ** 2, np.zeros(2)

    found = plateau_probe(landscape(both, Reals(2), [-900, 5]), np.array([True, False]), 1e-9)
    assert -20 < found.point[0] < 0 and found.point[1] == 5


def test_an_entry_that_does_not_matter_is_left_alone():
    land = landscape(lambda z: (z[0] ** 2, z * [2, 0]), Reals(2), [0, 7])
    assert plateau_probe(land, np.array([False, True]), 1e-9) is None
