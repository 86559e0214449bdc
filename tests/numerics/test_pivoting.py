"""Lemke's pivots, alone and as the route for small games."""

import numpy as np
import pytest
from scipy import sparse

from bregman_fne import MinMax, solve
from bregman_fne.numerics.pivoting import Pivoting, WarmPivoting
from bregman_fne.studies import matrix_game
from geometries import (
    Ball,
    Box,
    CappedSimplex,
    Orthant,
    Polyhedron,
    Product,
    Reals,
    Simplex,
    TransportPolytope,
)

ROWS = np.random.default_rng(0).standard_normal((4, 6))
BOUNDED = [
    Simplex(6),
    CappedSimplex(6, 0.3),
    Box([-2, -1, 0, 1, -3, 2], [-1, 1, 1, 4, 0, 2]),
    Product(Simplex(3), Box(-1, np.ones(3))),
    Polyhedron(ROWS, None, 1, Box(-2, 2)),
    Polyhedron(sparse.csr_array(ROWS), -1, None, Box(-2, 2)),
    TransportPolytope([0.5, 0.5], [0.2, 0.3, 0.5]),
]


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("domain", [*BOUNDED, Reals(6), Orthant(6), Product(Reals(2), Simplex(4))])
def test_a_monotone_field_ends_normal_to_the_set(domain, unit):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        (a, b), offset = rng.standard_normal((2, 6, 6)), rng.standard_normal(6)
        matrix = a @ a.T + b - b.T
        z = Pivoting.on(domain).solve(unit * matrix, unit * offset)
        assert domain.project(z - matrix @ z - offset) == pytest.approx(z, abs=1e-8)


@pytest.mark.parametrize("domain", [*BOUNDED[:-1], Reals(6), Product(Reals(2), Simplex(4))])
def test_a_drifting_field_is_tracked(domain):
    rng, tracking = np.random.default_rng(0), WarmPivoting(Pivoting.on(domain))
    (a, b), offset, z = rng.standard_normal((2, 6, 6)), np.zeros(6), domain.project(np.zeros(6))
    matrix = a @ a.T + b - b.T
    for _ in range(30):
        offset += rng.standard_normal(6)
        z = tracking.solve(matrix, matrix @ z + offset, z)
        assert domain.project(z - matrix @ z - offset) == pytest.approx(z, abs=1e-10)
        assert not z[abs(z) < 1e-14].any()


def test_only_small_polyhedra_have_pivots():
    assert Pivoting.on(Simplex(40), Simplex(40))
    assert not Pivoting.on(Simplex(400), Simplex(4)) and not Pivoting.on(Simplex(4), Ball(4))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("kind", ["plain", "ties", "low rank", "repeated"])
def test_a_small_game_takes_one_step(kind, unit):
    for seed in range(5):
        A = np.random.default_rng(seed).standard_normal((12, 9))
        kinds = {"ties": np.sign(A), "low rank": A[:, :2] @ A[:2], "repeated": np.tile(A, (2, 2))}
        A = kinds.get(kind, A)
        r = solve(matrix_game(unit * A), tol=1e-9 * unit)
        assert r.success and r.calls < 10 and (A @ r.x).max() - (r.y @ A).min() < 1e-10


@pytest.mark.parametrize("Y", BOUNDED)
@pytest.mark.parametrize("X", BOUNDED)
def test_a_game_between_any_small_polyhedra(X, Y):
    A = np.random.default_rng(1).standard_normal((6, 6))
    r = solve(MinMax.worst_case(lambda x: A @ x.ravel(), jacobian=lambda x: A, x=X, y=Y), tol=1e-6)
    assert r.success and Y.support(A @ r.x.ravel()) + X.support(-r.y.ravel() @ A) < 1e-6
