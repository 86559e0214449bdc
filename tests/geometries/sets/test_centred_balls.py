"""A ball about a centre is the ball about the origin, moved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import Minimization, minimize, path, reference
from geometries import Ball, Euclidean, Hypentropy, L1Ball, Lp2, LpBall, Quartic, check_geometry
from tests.support import each

CENTRE = np.array([3.0, -1.0, 0.0, 0.5, 2.0])
KINDS = [Ball, L1Ball, lambda n, r, center=None: LpBall(n, 1.5, r, center)]


@each("kind", [Euclidean, Lp2, Quartic])
@each("ball", [kind(5, 2.0, center=CENTRE) for kind in KINDS])
def test_its_geometries_keep_the_laws_and_agree_with_cvxpy(ball, kind):
    g, zeta = kind(ball), np.array([9.0, -3, 1, 0, 20])
    report = check_geometry(g, samples=10)
    assert report, report
    assert_allclose(g.prox(CENTRE, zeta), reference.prox(g, CENTRE, zeta), atol=1e-4)


@each("kind", [Lp2, lambda s: Hypentropy(s, 0.1)])
def test_omega_is_taken_from_the_centre(kind):
    moved, plain = kind(L1Ball(5, center=CENTRE)), kind(L1Ball(5))
    assert moved.omega(CENTRE + 0.1) == pytest.approx(plain.omega(np.full(5, 0.1)))
    assert moved.omega_radius() == plain.omega_radius()


@pytest.mark.parametrize("distance", [1, 1e3, 1e6])
@pytest.mark.parametrize("geometry", [Euclidean, Lp2])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_fit_is_the_moved_fit_in_about_as_many_calls(kind, geometry, distance):
    rng = np.random.default_rng(0)
    A, b, c = (
        rng.standard_normal((30, 60)),
        rng.standard_normal(30),
        distance * rng.standard_normal(60),
    )

    def fit(c, ball):
        return minimize(
            lambda x: (np.sum((A @ (x - c) - b) ** 2) / 2, (A @ (x - c) - b) @ A),
            True,
            geometry(ball),
        )

    moved, plain = fit(c, kind(60, 0.5, center=c)), fit(0 * c, kind(60, 0.5))
    assert moved.success and moved.fun == pytest.approx(plain.fun, rel=1e-6)
    assert moved.calls <= 3 * plain.calls


def test_a_path_of_radii_keeps_the_centre():
    problem = Minimization(None, lambda x: x - [9.0, 1.0], L1Ball(2, center=[1, 1]))
    assert_allclose(path(problem, radii=[1, 2]).coefficients, [[2, 1], [3, 1]], atol=1e-6)


@pytest.mark.parametrize("center", [[1, 2], [1, np.nan, 0], "middle"])
def test_a_bad_centre_is_refused_by_name(center):
    with pytest.raises((ValueError, TypeError), match="center"):
        Ball(3, center=center)


def test_a_step_along_a_sphere_has_no_push_where_an_entry_leaves_zero():
    ball, direction = LpBall(4, 3, 0.1), np.array([3.0, -7.0, 5.0, 0.0])
    z = ball.support_point(direction)
    for slight in np.logspace(-15, -13, 20):
        assert ball.projected_step(z, direction * (1 + slight) + [1e-12, 0, 0, slight])[1] < 1e-11
