import pytest

from bregman_fne.numerics.line_search import ARMIJO, cubic_minimiser, parabola_minimiser, search
from geometries.toolkit.inputs import NonFiniteError


def test_one_refusal_finds_the_minimum_of_a_parabola():
    def attempt(t):
        rise = (t - 0.2) ** 2 - 0.04
        return t if rise < 0 else ARMIJO.cut(t, parabola_minimiser(rise, -0.4 * t))

    assert search(attempt) == pytest.approx(0.2)


def test_an_undefined_trial_is_a_refusal():
    def attempt(t):
        if t > 0.05:
            raise NonFiniteError("too far")
        return t

    assert search(attempt) == pytest.approx(0.01)


def test_a_search_that_is_always_refused_ends():
    assert search(lambda t: ARMIJO.cut(t, float("nan"))) is None


def test_the_cubic_of_a_parabola_has_its_minimiser():
    assert cubic_minimiser(0.6, -0.4, 1.6) == pytest.approx(0.2)
