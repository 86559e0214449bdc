"""Quasi-Newton steps on sets whose faces are curved or unknown."""

import numpy as np
import pytest

from benchmarks.pairings.players import Bare
from bregman_fne import minimize
from geometries import Box, NuclearBall, Simplex


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("side", [20, 60])
def test_a_matrix_is_completed_in_few_calls(side, unit):
    rng = np.random.default_rng(side)
    ratings = np.round(3 + rng.standard_normal((side, 2)) @ rng.standard_normal((2, side)))
    seen = rng.random((side, side)) < 0.7

    def both(X):
        errors = seen * (X - unit * ratings)
        return 0.5 * (errors**2).sum(), errors

    r = minimize(both, True, NuclearBall((side, side), 4 * side * unit))
    assert r.success and r.calls < 100
    assert r.certificate.gap_x < 1e-5 * r.fun


@pytest.mark.parametrize("where", [Simplex(100), Box(-np.ones(100), 1)])
def test_a_set_without_faces_takes_far_fewer_calls_than_by_a_plain_method(where):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((150, 100)) / 10 * 10 ** rng.uniform(-1.5, 1, 100)
    b = A @ where.project(rng.standard_normal(100) / 30) + rng.standard_normal(150) / 50

    def both(x):
        return 0.5 * (errors := A @ x - b) @ errors, errors @ A

    own, bare = (minimize(both, True, X, tol=1e-6) for X in (where, Bare(where)))
    plain = minimize(both, True, Bare(where), tol=1e-6, method="restart")
    assert bare.success and bare.calls < plain.calls / 3
    assert bare.fun == pytest.approx(own.fun, rel=1e-6)
