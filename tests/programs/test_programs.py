"""Programs are solved in any units, and a failure is never read as an answer."""

import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from bregman_fne import strong_measure
from geometries import Box, Polyhedron
from geometries.programs import UnsolvedError, is_empty, least, least_quadratic
from geometries.programs.duality import is_optimal
from geometries.toolkit.deadline import measuring_until
from geometries.toolkit.linear import LinearForm


def with_known_answer(rng, decades, curved):
    """A degenerate program in uneven units, which is built from its optimality conditions."""
    m, n = rng.integers(1, 15), rng.integers(2, 20)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7)
    z = rng.random(n) * (rng.random(n) < 0.6)
    z[0] = 1.0
    prices, binds = rng.standard_normal(m) * (rng.random(m) < 0.6), rng.random(m) < 0.7
    lower = A @ z - np.where(binds & (prices < 0), 0, rng.choice([0, 1, np.inf], m))
    upper = A @ z + np.where(binds & (prices > 0), 0, rng.choice([0, 1, np.inf], m))
    weights = curved * rng.uniform(0.1, 1, n)
    cost = (z == 0) * rng.random(n) - (binds * prices) @ A - weights * z
    rows, columns = (10 ** (decades * rng.uniform(-0.5, 0.5, k)) for k in (m, n))
    form = LinearForm(rows[:, None] * A / columns, rows * lower, rows * upper, 0 * z, 9 * columns)
    return weights / columns**2, cost / columns, form, z * columns, columns


@given(st.integers(0, 2**32), st.sampled_from([0, 4, 8]))
def test_a_linear_program_has_its_known_value(seed, decades):
    _, cost, form, z, columns = with_known_answer(np.random.default_rng(seed), decades, False)
    assert least(cost, form).value == pytest.approx(cost @ z, abs=1e-7 * np.abs(cost) @ columns)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([0, 3]))
def test_a_quadratic_program_has_its_known_point(seed, decades):
    weights, cost, form, z, columns = with_known_answer(np.random.default_rng(seed), decades, True)
    found = least_quadratic(weights, cost, form, 1.0)
    assert found.point / columns == pytest.approx(z / columns, abs=1e-8 if found.is_exact else 1e-3)


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_emptiness_and_unboundedness_are_found_in_any_units(size):
    A, absent = np.array([[1.0, 1.0], [1.0, 1.0]]), np.full(2, np.inf)
    sides = np.array([2 * size, -np.inf]), np.array([np.inf, size])
    assert is_empty(LinearForm(A, *sides, -absent, absent))
    wedge = LinearForm(A[:1], sides[0][:1], absent[:1], np.zeros(2), absent)
    assert least(np.array([1.0, -1e-3]), wedge).value == -math.inf
    assert least(np.array([1.0, 2.0]), wedge).value == pytest.approx(2 * size)


@pytest.mark.parametrize("status", [0, 2, 3, 4])
def test_a_wrong_answer_is_neither_a_value_nor_emptiness(status, monkeypatch):
    real = scipy.optimize.linprog

    def wrong(cost, *arguments, **options):
        found = real(np.zeros(cost.size), *arguments, **options)
        found.status = status
        return found

    triangle = Polyhedron([[1, 1]], None, 1, Box(0, 5))
    monkeypatch.setattr(scipy.optimize, "linprog", wrong)
    with pytest.raises(UnsolvedError):
        triangle.support([1, 3])
    assert not is_empty(triangle.linear_form())
    assert Polyhedron([[1, 1]], None, 1, Box(0, 5)).circumradius() >= 0.5**0.5


def test_a_measure_without_time_is_still_an_upper_bound():
    X, z, zeta = Polyhedron([[1, 1]], None, 1, Box(0, 5)), np.array([0.5, 0.5]), np.array([1.0, 3])
    with measuring_until(0.0):
        loose = strong_measure(X, z, -zeta), X.linear_gap(z, zeta)
    assert loose[0] > strong_measure(X, z, -zeta) > 0 and loose[1] > X.linear_gap(z, zeta) > 0


@pytest.mark.parametrize("size", [0.0, 1e6, 1e13, 1e15])
@pytest.mark.parametrize("accuracy", [1e-4, 1e-11])
def test_huge_multipliers_that_cancel_prove_no_wrong_point(size, accuracy):
    # The row z₁ + z₂ = 1 is given twice, so (size, -size) can be added to any multipliers.
    form = LinearForm(np.ones((2, 2)), np.ones(2), np.ones(2), np.zeros(2), np.ones(2))
    cost, multipliers = np.array([1.0, 2.0]), np.array([size - 1, -size])
    assert not is_optimal(form, np.array([0.0, 1.0]), cost, multipliers, accuracy)
    assert is_optimal(form, np.array([1.0, 0.0]), cost, multipliers, accuracy)


def test_a_missed_row_does_not_cancel_the_gap():
    sides = np.array([1.0, 1 + 1e-6])
    form = LinearForm(np.ones((2, 2)), sides, sides, np.zeros(2), np.ones(2))
    multipliers = np.array([1e7 - 1, -1e7])
    assert not is_optimal(form, np.array([0.0, 1.0]), np.array([1.0, 2.0]), multipliers, 1e-4)
