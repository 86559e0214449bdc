"""The rates of the two engines for relative smoothness, on the problems that they were made for."""

from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bregman_fne import engines, fgm, minimize
from geometries import Burg, Entropy, Orthant, Quartic, Reals, Simplex, Spectrahedron

ENGINES = [engines.bregman_gradient_steps, engines.accelerated_bregman_steps]


def poisson(rng):
    A, b = rng.random((12, 5)), rng.integers(1, 20, 12)
    return (
        lambda x: (A @ x - b * np.log(A @ x)).sum(),
        lambda x: (1 - b / (A @ x)) @ A,
        Burg(Orthant(5)),
        b.sum(),
    )


def design(rng):
    H = rng.standard_normal((9, 3))

    def grad(x):
        return -np.einsum("ij,ji->i", H, np.linalg.solve(H.T * x @ H, H.T))

    return lambda x: -np.linalg.slogdet(H.T * x @ H)[1], grad, Burg(Simplex(9)), 1.0


def reverse_kl(rng):
    A, b = rng.random((12, 5)), 0.1 + rng.random(12)
    return (
        lambda x: A @ x @ (np.log(A @ x / b) - 1),
        lambda x: np.log(A @ x / b) @ A,
        Entropy(Orthant(5)),
        A.sum(0).max(),
    )


def fourth_powers(rng):
    A, b = rng.standard_normal((2, 4, 4))
    size, reach = np.linalg.norm(A, 2), np.linalg.norm(b[0])
    L = 6 * size**2 * max(size, reach) ** 2
    return (
        lambda x: ((A @ x - b[0]) ** 4).sum() / 4,
        lambda x: (A @ x - b[0]) ** 3 @ A,
        Quartic(Reals(4)),
        L,
    )


PROBLEMS = st.builds(
    lambda make, seed: make(np.random.default_rng(seed)),
    st.sampled_from([poisson, design, reverse_kl, fourth_powers]),
    st.integers(0, 10**6),
)


def rival(value, grad, g):
    """A point near the minimiser at which omega is finite, and its divergence from the centre."""
    point = g.toward_center(minimize(value, grad, g, tol=1e-7).x, 1e-3)
    return value(point), g.divergence(point, g.center())


@settings(max_examples=40)
@given(PROBLEMS)
def test_the_bregman_gradient_rate(problem):
    value, grad, g, L = problem
    least, distance = rival(value, grad, g)
    steps = list(islice(engines.bregman_gradient_steps(grad, g, g.center(), L), 80))
    assert all(
        step.L == L and value(step.z) - least <= L * distance / step.t + 1e-9 for step in steps
    )
    assert all(value(new.z) <= value(old.z) + 1e-12 for old, new in pairwise(steps))


@settings(max_examples=60)
@given(PROBLEMS, st.sampled_from(ENGINES), st.booleans())
def test_the_rates_with_constants_that_are_found(problem, engine, hint):
    value, grad, g, L = problem
    (least, distance), most = rival(value, grad, g), 0.0
    for step in islice(engine(grad, g, g.center(), L if hint else None), 60):
        most, t = max(most, step.L), step.t
        assert value(step.z) - least <= distance / step.A + 1e-9
        assert step.A * most >= 0.999 * (t if engine is ENGINES[0] else (t + 1) ** 2 / 4)


def test_acceleration_pays():
    value, grad, g, L = design(np.random.default_rng(0))
    least = minimize(value, grad, g).fun
    plain, fast = (
        value(next(islice(e(grad, g, g.center(), L), 300, None)).z) - least for e in ENGINES
    )
    assert fast < plain / 10


@pytest.mark.parametrize("engine", ENGINES)
def test_an_undefined_step_is_shortened_and_a_start_on_the_boundary_moved(engine):
    steps = engine(lambda z: 1 - [200, 5] / z, Burg(Orthant(2)), [0, 1], L=1e-3)
    assert_allclose(next(islice(steps, 3000, None)).z, [200, 5], rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bregman-gradient", "accelerated-bregman"])
@pytest.mark.parametrize("make", [poisson, design, reverse_kl, fourth_powers])
def test_minimize_certifies_with_them(make, method):
    value, grad, g, L = make(np.random.default_rng(1))
    expected = minimize(value, grad, g).fun
    # A global constant makes short steps, so that run is asked for less.
    for stated, tol in ((None, 1e-2), (L, 0.1)):
        r = minimize(value, grad, g, method=method, tol=tol, relative_smoothness=stated)
        assert r.success, r
        assert r.fun == pytest.approx(expected, abs=tol)


@pytest.mark.parametrize("g", [Burg(Orthant(2)), Entropy(Orthant(2))], ids=repr)
def test_what_needs_a_norm_refuses_by_name(g):
    with pytest.raises(ValueError, match=r"strongly convex.*Orthant.*bregman-gradient"):
        fgm(np.positive, g, [1, 1], 1, 5)
    with pytest.raises(ValueError, match='method="restart" needs'):
        minimize(None, np.positive, g, method="restart")
    with pytest.raises(TypeError, match="relative_smoothness is not an argument"):
        minimize(None, np.positive, g, relative_smoothness=1)


def test_engines_hand_out_matrices():
    g, target = Entropy(Spectrahedron(2, complex=True)), np.array([[0.7, 0.2j], [-0.2j, 0.3]])
    assert_allclose(fgm(lambda Z: Z - target, g, g.center(), 1, 500), target, atol=1e-3)
    step = next(
        islice(engines.bregman_gradient_steps(lambda Z: Z - target, g, z0=g.center()), 99, None)
    )
    assert_allclose([step.z, step.gradient], [target, 0 * target], atol=1e-6)
