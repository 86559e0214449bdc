"""The functions that inequalities are searched over, and the constants that the search finds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bregman_fne import strong_measure
from geometries import Ball, Entropy, Reals, Simplex
from geometries.testing import fractions, functions, geometries, points, tightest


@pytest.mark.parametrize("over", ["convex", "nonconvex", "relatively-smooth"])
@given(st.data())
def test_each_function_is_in_its_class(over, data):
    g = data.draw(geometries(4, relative=over == "relatively-smooth"))
    f = data.draw(functions(g, over, L=3.0))
    z, other = (data.draw(points(g, interior=True)) for _ in "zo")
    above = f(other) - f(z) - f.grad(z) @ (other - z)
    room = g.divergence(other, z) if over == "relatively-smooth" else g.norm(other - z) ** 2 / 2
    rounding = 1e-9 * (1 + abs(f(z)) + room)
    assert -3 * room * (over == "nonconvex") - rounding <= above <= 3 * room + rounding


@given(functions(Reals(2)), points(Reals(2)), points(Reals(2)), fractions())
def test_jensens_inequality(f, z, other, t):
    assert f((1 - t) * z + t * other) <= (1 - t) * f(z) + t * f(other) + 1e-12


def test_the_descent_lemma_has_a_half():
    found = tightest(
        lambda f, z, other: f(other) - f(z) - f.grad(z) @ (other - z),
        lambda geometry, z, other, L: L * geometry.norm(other - z) ** 2,
        Entropy(Simplex(3)),
        samples=100,
    )
    assert found.ratio == pytest.approx(0.5, rel=2e-2) and found.witness.f.L == found.witness.L


def test_triangle_scaling_has_the_exponent_two_only_in_the_euclidean_geometry():
    def left(geometry, z, other, third, t):
        return geometry.divergence((1 - t) * z + t * other, (1 - t) * z + t * third)

    def right(geometry, other, third, t):
        return t * t * geometry.divergence(other, third)

    assert tightest(left, right, Ball(3), samples=50).ratio == pytest.approx(1, rel=1e-3)
    assert tightest(left, right, Entropy(Simplex(3))).unbounded


@pytest.mark.slow
def test_the_moreau_envelopes_gradient_is_at_most_twice_the_strong_measure():
    found = tightest(
        lambda f, z, L: 2 * L * np.linalg.norm(z - f.proximal_point(z)),
        lambda geometry, f, z, L: strong_measure(geometry, z, f.grad(z), L),
        Ball(2),
        samples=100,
        over="nonconvex",
    )
    assert found.ratio == pytest.approx(2, rel=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
def test_underflow_makes_no_witness(d):
    def symmetric(geometry, z, zeta, L):
        end = geometry.prox(z, zeta / L)
        return L * L * (geometry.divergence(end, z) + geometry.divergence(z, end))

    def square(geometry, z, zeta, L):
        return strong_measure(geometry, z, zeta, L) ** 2

    assert 1.9 < tightest(square, symmetric, Entropy(Simplex(d))).ratio <= 2
