"""The paper's inequalities between divergences and measures, over every geometry."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from bregman_fne import strong_measure, weak_measure
from geometries import Box, Entropy, Euclidean, Lp2, Reals, Simplex
from geometries.testing import dual_vectors, geometries, points

CONSTANTS = st.sampled_from([0.1, 1.0, 7.0])


@st.composite
def situations(draw, where=None):
    """A geometry, a point z at which omega has a gradient, any other point, and a dual vector."""
    g = draw(geometries() if where is None else where)
    is_steep = any(name in repr(g) for name in ("Entropy", "Tsallis", "Burg"))
    z = draw(points(g, interior=is_steep))
    return g, z, draw(points(g)), draw(dual_vectors(g))


def assert_at_most(left, right):
    assert left <= right + 1e-9 * (1 + abs(right))


@given(situations())
def test_one_strong_convexity(situation):
    g, z, other, _ = situation
    assert_at_most(0.5 * g.norm(other - z) ** 2, g.divergence(other, z))


@given(situations(), st.data())
def test_three_point_identity(situation, data):
    g, z, other, _ = situation
    middle = data.draw(points(g, interior=True))
    turn = (g.grad_omega(middle) - g.grad_omega(z)) @ (other - middle)
    via = g.divergence(other, middle) + g.divergence(middle, z) + turn
    assert g.divergence(other, z) == pytest.approx(via, abs=1e-9)


@given(situations())
def test_prox_optimality(situation):
    """No point beats the prox, and one at a distance loses by the strong convexity."""
    g, z, other, zeta = situation
    best = g.prox(z, zeta)
    margin = 0.5 * g.norm(other - best) ** 2
    assert_at_most(
        zeta @ best + g.divergence(best, z) + margin, zeta @ other + g.divergence(other, z)
    )


@given(situations(), CONSTANTS)
def test_weak_is_at_most_strong(situation, L):
    g, z, _, zeta = situation
    assert_at_most(weak_measure(g, z, zeta, L) ** 2, strong_measure(g, z, zeta, L) ** 2)


@given(situations(), CONSTANTS, st.floats(1, 10))
def test_strong_does_not_decrease_in_L(situation, L, factor):
    g, z, _, zeta = situation
    Z = g.domain
    assert_at_most(strong_measure(Z, z, zeta, L) ** 2, strong_measure(Z, z, zeta, factor * L) ** 2)


def test_that_monotonicity_is_euclidean_only():
    """For the entropy, S² = 2 L² log E exp(-zeta / L) when E zeta = 0."""
    g, z, zeta = Entropy(Simplex(2)), [0.9, 0.1], np.array([1.0, -9.0])
    exact = [2 * L * L * np.log(z @ np.exp(-zeta / L)) for L in (4, 8)]
    assert [strong_measure(g, z, zeta, L) ** 2 for L in (4, 8)] == pytest.approx(exact)
    assert exact[0] > exact[1]


@given(situations(), st.sampled_from([1.0, 7.0]))
def test_strong_bounds_the_reverse_divergence(situation, L):
    g, z, _, zeta = situation
    end, dual = g.mirror_pair(g.dual_point(z) - zeta / L)
    # A point that is within rounding of a bound other than zero has lost its dual point.
    assume(np.allclose(g.domain.tangent_part(g.dual_point(end) - dual), 0, atol=1e-10))
    assert_at_most(
        2 * L * L * g.divergence(z, g.prox(z, zeta / L)), strong_measure(g, z, zeta, L) ** 2
    )


@given(situations(), CONSTANTS)
def test_bregman_strong_is_at_most_euclidean_strong(situation, L):
    g, z, _, zeta = situation
    assert_at_most(strong_measure(g, z, zeta, L) ** 2, strong_measure(g.domain, z, zeta, L) ** 2)


@given(situations(st.integers(1, 8).map(lambda n: Euclidean(Reals(n)))), CONSTANTS)
def test_both_are_the_gradient_norm_without_constraints(situation, L):
    g, z, _, zeta = situation
    assert strong_measure(g, z, zeta, L) == pytest.approx(np.linalg.norm(zeta))
    assert weak_measure(g, z, zeta, L) == pytest.approx(np.linalg.norm(zeta))


@given(situations(), CONSTANTS)
def test_constrained_concavity_lemma(situation, L):
    """For h concave with gradient `slope` at y. A linear h is the hardest case."""
    g, y, other, slope = situation
    Y = g.domain
    step = L * (Y.project(y + slope / L) - y)
    extra = (strong_measure(Y, y, -slope, L) ** 2 - weak_measure(Y, y, -slope, L) ** 2) / (2 * L)
    assert_at_most(slope @ (other - y), step @ (other - y) + extra)


@pytest.mark.parametrize("a", [0.0, 1.0, 1e6])
def test_the_lemma_is_tight_and_its_extra_term_is_needed(a):
    Y, eps = Box(-1, 0), 0.01
    strong, weak = strong_measure(Y, -eps, -(a + eps)), weak_measure(Y, -eps, -(a + eps))
    assert weak == pytest.approx(eps)
    assert strong**2 == pytest.approx(2 * a * eps + eps**2)
    gain = eps**2 / 2 + a * eps
    assert gain <= weak * eps + (strong**2 - weak**2) / 2 <= 2 * gain * (1 + 1e-12)
    assert (gain > weak * eps) == (a > 0)


@given(st.sampled_from([3, 10, 1000]), st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_quadratic_growth_and_gradient_bound_of_lp2(d, seed, r):
    g, rng = Lp2(Reals(d)), np.random.default_rng(seed)
    z = r * rng.dirichlet(np.full(d, 10 ** rng.uniform(-2, 1))) * rng.choice([-1, 1], d)
    assert g.growth <= np.e**2 * np.log(d) / 2
    assert_at_most(g.omega(z), g.growth * r * r)
    assert_at_most(g.dual_norm(g.grad_omega(z)), 2 * g.growth * r)
