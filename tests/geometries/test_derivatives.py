"""The derivative of each mirror map and prox, against differences of the map itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.pairings.players import players
from geometries import (
    L1,
    Ball,
    Box,
    Burg,
    CappedSimplex,
    Divergence,
    Entropy,
    Euclidean,
    GroupL1,
    L1Ball,
    Lp2,
    Mahalanobis,
    NuclearBall,
    NuclearNorm,
    Orthant,
    Quartic,
    Reals,
    Rows,
    Simplex,
    SortedL1,
    Spectrahedron,
)
from tests.support import short

GEOMETRIES = {name: g for name, g in players(16).items() if not name.startswith("bare")} | {
    "complex": Entropy(Spectrahedron(3, complex=True)),
    "wide": Euclidean(NuclearBall((2, 5))),
    "tall": Lp2(NuclearBall((5, 2))),
    "centred": Lp2(L1Ball(6, center=np.ones(6))),
    "re-centred": Lp2(Simplex(6)).recentered(np.full(6, 1 / 6)),
    "tilted": Mahalanobis(Ball(3), [1.0, 2, 3]).recentered([0.1, 0, 0]),
    "capped rows": Rows(Entropy(CappedSimplex(4, 0.4)), 3),
}
GROUPS, STEPS = np.arange(6) // 2, np.diff(np.eye(6), axis=0)
PENALISED = [
    (Euclidean(s), h)
    for s in (Reals(6), Ball(6), Orthant(6), Simplex(6), Box(-np.ones(6), 0.4))
    for h in (
        L1([0.3, 0, 1, 0.3, 0.3, 0.3]),
        GroupL1(0.6, GROUPS),
        SortedL1(np.linspace(0.9, 0, 6)),
        L1(0.2, operator=STEPS),
        L1(0.2, center=0.1) + GroupL1(0.3, GROUPS),
        L1(0.2) + Divergence(s),
    )
] + [
    (Euclidean(Reals(6)), NuclearNorm(0.8, (2, 3))),
    (Lp2(L1Ball(6)), L1(0.1)),
    (Quartic(Reals(6)), GroupL1(0.6, GROUPS)),
    (Entropy(Simplex(6)), Divergence(Entropy(Simplex(6)), weight=0.3)),
    (Burg(Simplex(6)), Divergence(Simplex(6), weight=3)),
]


def differences(function, theta, v, step=1e-6):
    return (function(theta + step * v) - function(theta - step * v)) / (2 * step)


@pytest.mark.sampled
@pytest.mark.parametrize("name", GEOMETRIES)
def test_every_geometry_has_the_derivative_of_its_mirror_map(name):
    g, rng = GEOMETRIES[name], np.random.default_rng(1)
    centre = g.domain.to_vector(g.center(), "centre")
    for size in (0.03, 0.3):
        theta = g.dual_point(centre) + size * rng.standard_normal(centre.size)
        v = rng.standard_normal(centre.size)
        z = g.mirror(theta)
        move, dual_move = g.mirror_derivative(z, theta)(v)
        assert_allclose(move, differences(g.mirror, theta, v), atol=2e-7, rtol=1e-5)
        # grad_omega is defined only up to the set's normals, which no move feels.
        expected = differences(lambda t: g.mirror_pair(t)[1], theta, v)
        felt = g.mirror_derivative(z, theta)(dual_move - expected)[0]
        assert_allclose(felt, 0, atol=1e-5 * np.abs(move).max() + 2e-7)


@pytest.mark.parametrize(("g", "h"), PENALISED, ids=short)
def test_every_penalty_has_the_derivative_of_its_prox(g, h):
    theta, v = np.random.default_rng(1).standard_normal((2, 6))
    shrunk = h.prox(theta, 0.7, g)
    move = g.mirror_derivative(g.mirror(shrunk), shrunk)(h.prox_derivative(theta, 0.7, g)(v))[0]
    # A prox that takes primal-dual steps has only ten digits, so the step is long.
    expected = differences(lambda t: g.mirror(h.prox(t, 0.7, g)), theta, v, 1e-4)
    assert_allclose(move, expected, atol=1e-6)


@pytest.mark.parametrize("g", [Entropy(Spectrahedron(3)), Euclidean(NuclearBall((3, 3), 1.0))])
@pytest.mark.parametrize("spectrum", [[1, 1, 0], [1, 1 + 1e-13, 0], [0, 0, 0]])
def test_equal_eigenvalues_need_no_quotient(g, spectrum):
    theta, v = np.diag(spectrum).ravel() * 1.0, np.random.default_rng(0).standard_normal(9)
    move = g.mirror_derivative(g.mirror(theta), theta)(v)[0]
    assert_allclose(move, differences(g.mirror, theta, v), atol=1e-8)


def test_a_subclass_with_another_omega_loses_the_derivative():
    class Other(Entropy):
        def grad_omega(self, z):
            return 2 * super().grad_omega(z)

    assert Other(Simplex(2)).mirror_derivative(np.full(2, 0.5), np.zeros(2)) is None
