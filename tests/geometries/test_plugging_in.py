"""No behaviour depends on a class: a subclass, or a copy on the public contract, runs the same."""

import copy
import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bregman_fne import Minimization, MinMax, compare, engines, experiment, minimize, solve
from geometries import (
    L1,
    Ball,
    Box,
    Burg,
    ConvexSet,
    Entropy,
    Euclidean,
    Geometry,
    Hypentropy,
    L1Ball,
    LinearForm,
    Lp2,
    LpBall,
    Penalty,
    Polyhedron,
    Product,
    Quartic,
    Reals,
    Rows,
    Simplex,
    Spectrahedron,
    Tsallis,
    check_geometry,
    check_set,
    structures,
)
from geometries.testing import geometries, penalties
from tests.support import all_sets, cones_and_bodies, polytopes, sets_of_matrices

SETS = all_sets(4) + sets_of_matrices(2) + cones_and_bodies(4) + polytopes()
KINDS = [
    Euclidean,
    Entropy,
    Burg,
    Lp2,
    Quartic,
    lambda s: Tsallis(s, 0.5),
    lambda s: Hypentropy(s, 1),
]


def of_empty_subclass(thing):
    other = copy.copy(thing)
    other.__class__ = type("Mine", (type(thing),), {})
    return other


def users_copy(thing, base):
    """An object whose class derives from `base` alone, and passes on each public name of it."""
    names = [name for name in dir(base) if not name.startswith("_")]
    methods = {name for name in names if inspect.isfunction(getattr(base, name))}
    # A capability that the original leaves at its default stays so.
    own = {name for name in methods if getattr(type(thing), name) is not getattr(base, name)}
    body = {name: staticmethod(getattr(thing, name)) for name in own}
    body |= {name: getattr(thing, name) for name in set(names) - methods}
    body |= {name: getattr(thing, name) for name in ("dim", "domain") if hasattr(thing, name)}
    # Users seldom promise this, so the copy is shielded.
    body["keeps_arguments"] = False
    return object.__new__(type("Mine", (base,), body))


def run(where, role, penalty=None):
    """The calls and the last point of a short run, with the player in this role."""
    domain = getattr(where, "domain", where)
    rng, n = np.random.default_rng(0), domain.dim
    A, b = rng.standard_normal((n + 1, n)), rng.standard_normal(n + 1)

    def flat(z):
        return domain.to_vector(z, "z")

    if role == "x":
        problem = Minimization(
            lambda x: np.sum((A @ flat(x) - b) ** 2) / 2,
            lambda x: (A @ flat(x) - b) @ A,
            where,
            penalty=penalty,
        )
    else:
        problem = MinMax(
            lambda x, y: x - b + A @ flat(y),
            lambda x, y: x @ A - flat(y),
            lambda x, y: (x - b) @ (x - b) / 2 + x @ A @ flat(y) - flat(y) @ flat(y) / 2,
            x=Reals(n + 1),
            y=where,
            penalty_y=penalty,
        )
    result = solve(problem, tol=1e-6, max_calls=120)
    return result.status, result.calls, result.fun


ROLES = st.sampled_from("xy")


@given(geometries(5, relative=True), ROLES)
def test_a_subclass_or_a_copy_of_a_geometry_takes_the_same_calls(g, role):
    assert run(of_empty_subclass(g), role) == run(users_copy(g, Geometry), role) == run(g, role)


@given(st.sampled_from(SETS), st.sampled_from(KINDS), ROLES)
def test_a_subclass_or_a_copy_of_a_set_gets_the_same_geometries_and_calls(where, kind, role):
    others = of_empty_subclass(where), users_copy(where, ConvexSet)
    try:
        expected = run(kind(where), role)
    except ValueError:
        for other in others:
            with pytest.raises(ValueError):
                kind(other)
    else:
        assert [run(kind(other), role) for other in others] == [expected] * 2


@given(st.data(), geometries(4, products=False), ROLES)
def test_a_subclass_or_a_copy_of_a_penalty_takes_the_same_calls(data, g, role):
    h = data.draw(penalties(g))
    others = of_empty_subclass(h), users_copy(h, Penalty)
    assert [run(g, role, other) for other in others] == [run(g, role, h)] * 2


def test_an_empty_subclass_of_the_entropy_serves_a_box_and_a_finite_maximum():
    class Mine(Entropy):
        pass

    assert_array_equal(Mine(Box(0, [1, 2])).mirror([1, 2]), Entropy(Box(0, [1, 2])).mirror([1, 2]))
    A, b = np.random.default_rng(0).standard_normal((2, 30, 4))
    problem = MinMax.worst_case(
        lambda x: (A @ x - b[:, 0]) ** 2,
        jacobian=lambda x: 2 * (A @ x - b[:, 0])[:, None] * A,
        x=Reals(4),
        y=Simplex(30),
    )
    mine, built_in = (solve(problem.with_geometry(y=kind)) for kind in (Mine, Entropy))
    assert mine.success and mine.calls == built_in.calls


def test_a_subclass_loses_only_what_rests_on_the_methods_that_it_overrides():
    class OwnMap(Entropy):
        def mirror(self, theta):
            return np.array([1.0, 0.0])

    class OwnOmega(Entropy):
        def omega(self, z):
            return 2 * super().omega(z)

        def grad_omega(self, z):
            return 2 * super().grad_omega(z)

    z, other = np.array([0.25, 0.75]), np.array([0.5, 0.5])
    own_map, own_omega, plain = (kind(Simplex(2)) for kind in (OwnMap, OwnOmega, Entropy))
    assert_array_equal(own_map.mirror_pair(z)[0], [1, 0])
    assert_array_equal(own_map.mobility(z), z)
    assert own_omega.mobility(z) is None and own_omega.chart() is None
    assert own_omega.divergence(z, other) == pytest.approx(2 * plain.divergence(z, other))


class Wedge(ConvexSet):
    """A user's polytope, with nothing but the two required methods and its rows."""

    inner = Polyhedron([[1, 2, 3], [1, -1, 0]], None, [2, 0.2], Box(0, None))

    def project(self, v):
        return self.inner.project(v)

    def support(self, zeta):
        return self.inner.support(zeta)

    def linear_form(self):
        return LinearForm(
            np.array([[1.0, 2, 3], [1, -1, 0]]),
            np.full(2, -np.inf),
            np.array([2, 0.2]),
            np.zeros(3),
            np.full(3, np.inf),
        )


class Densities(ConvexSet):
    point_shape = (2, 2)

    def project(self, v):
        return Spectrahedron(2).project(v)

    def support(self, zeta):
        return Spectrahedron(2).support(zeta)

    def structure(self):
        return structures.Eigenvalues(Simplex(2))


@pytest.mark.parametrize("kind", [Entropy, Burg, KINDS[-2]])
@pytest.mark.parametrize(
    ("mine", "built_in"), [(Wedge(3), Wedge.inner), (Densities(4), Spectrahedron(2))]
)
def test_a_users_set_that_states_its_structure_gets_its_geometries(mine, built_in, kind):
    theta = np.array([0.3, -1.0, -1.0, 2.0])[: mine.dim]
    assert_allclose(kind(mine).mirror(theta), kind(built_in).mirror(theta), atol=1e-12)
    assert minimize(None, lambda x: np.ravel(x) - theta, kind(mine), tol=1e-6).success


@pytest.mark.parametrize(
    "wrong",
    [
        structures.FixedSum(2.0, np.zeros(3), np.full(3, np.inf)),
        structures.Bounds(np.zeros(3), np.ones(3)),
        structures.NormBound(3, 1, 1.0),
    ],
)
def test_a_structure_that_is_not_the_sets_own_is_caught(wrong):
    class Mine(Simplex):
        def structure(self):
            return wrong

    assert "structure" in [failure.law for failure in check_set(Mine(3), samples=10).failures]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: Entropy(L1Ball(3)),
            "Entropy does not support.*use Hypentropy or Lp2 or Euclidean",
        ),
        (lambda: Entropy(Reals(3)), "Entropy does not support.*use Hypentropy"),
        (lambda: Burg(Ball(3)), "Burg does not support.*use Lp2 or Euclidean, or give Potential"),
        (lambda: Lp2(Product(Reals(2), Reals(1), Simplex(2))), "use ProductGeometry or Rows"),
        (lambda: Lp2(Wedge(3)), "Lp2 does not support the domain Wedge.*use Entropy"),
        (lambda: Entropy(Simplex(2)).named(3), "name must be some text"),
    ],
)
def test_a_pairing_that_is_not_served_names_the_nearest_that_is(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_a_named_geometry_is_the_same_under_another_name():
    plain = Tsallis(Simplex(3), 0.5)
    named = plain.named("softly")
    problem = Minimization(None, lambda x: x - [0.9, 0.4, -1], Simplex(3))
    study = compare(problem, x=[plain, named], tol=1e-6)
    assert "softly" in repr(study) and "Tsallis(q=0.5)" in repr(study)
    assert study.results[0].calls == study.results[1].calls
    assert Rows(named, 2).label == "softly"


class Weighted(Geometry):
    """A user's quadratic form, in the Euclidean norm."""

    weights = np.array([1.0, 4.0, 9.0])

    def omega(self, z):
        return self.weights @ z**2 / 2

    def grad_omega(self, z):
        return self.weights * z

    def mirror(self, theta):
        return self.domain.project(theta / self.weights)

    def norm(self, v):
        return np.linalg.norm(v)

    dual_norm = norm


def test_algorithm_2_runs_in_a_users_geometry_on_all_of_space():
    g, target = Weighted(Reals(3)), np.array([3.0, -1.0, 2.0])
    assert g.growth == pytest.approx(4.5)
    steps, epochs = engines.restart_schedule(g, L=1, strong_convexity=1, tol=1e-6, radius=4)
    z = engines.restarted_fgm(lambda z: z - target, g, np.zeros(3), 1, steps, epochs)
    assert_allclose(z, target, atol=1e-6)
    with pytest.raises(ValueError, match="cannot be re-centred"):
        Weighted(Box(-np.ones(3), 1)).recentered(np.zeros(3))


@pytest.mark.parametrize(
    "g",
    [
        Weighted(Reals(3)),
        Quartic(Reals(3)),
        Lp2(L1Ball(3, center=[0.5, 0, 0.25])),
        *(Hypentropy(s, 0.1) for s in (Reals(3), Box(-np.ones(3), 1), Simplex(3), Wedge.inner)),
    ],
    ids=repr,
)
def test_a_geometry_is_recentred_wherever_that_is_a_shift(g):
    z0 = g.domain.project(np.array([0.3, 0.2, 0.4]))
    moved = g.recentered(z0)
    assert_allclose(moved.center(), z0, atol=1e-12)
    report = check_geometry(moved, samples=8)
    assert report, report


def test_no_step_and_no_table_searches_for_an_omega_radius():
    class Counted(Weighted):
        def _climb(self, seed):
            raise AssertionError("Ω was searched for")

        def mirror(self, theta):
            return theta / self.weights / max(np.abs(theta / self.weights).max(), 1)

    problem = Minimization(lambda x: x @ x / 2, lambda x: x, Counted(LpBall(3, np.inf)))
    study = experiment(problem, method="mirror-descent", step=0.1, iterations=3, x0=np.ones(3) / 2)
    assert study.results[0].status == "max_iterations"


@pytest.mark.parametrize("where", [L1Ball(5, 2.0), Simplex(5, 2.0)], ids=repr)
def test_the_radius_of_a_recentred_lp2_is_its_largest_value_at_a_vertex(where):
    g = Lp2(where).recentered(where.project(np.array([0.3, -0.9, 0.1, 0.5, 0.2])))
    assert g.knows_omega_radius()
    assert g.omega_radius() == pytest.approx(max(map(g.omega, where.extreme_points())))


def test_an_l1_penalty_is_thresholded_only_where_signs_are_kept():
    about_one = L1Ball(2, center=1.0)
    assert L1(1).suits(Quartic(L1Ball(2))) and not L1(1).suits(Lp2(about_one))
    result = minimize(None, lambda x: x - [0.2, 3], about_one, penalty=L1(0.5))
    assert_allclose(result.x, [0.6, 1.6], atol=1e-6)


@pytest.mark.parametrize(
    "stated",
    [
        lambda: structures.Polyhedral(LinearForm([1, 1, 1], 1, [1], 0, None)),
        lambda: structures.FixedSum(1, [0, 0, 0], None),
    ],
)
def test_a_structure_may_be_written_with_lists_and_numbers(stated):
    class Mine(Simplex):
        def structure(self):
            return stated()

    assert check_set(Mine(3), samples=5)
    assert_allclose(Entropy(Mine(3)).mirror(np.log([1, 2, 5])), [0.125, 0.25, 0.625])


def test_a_side_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match="high must be one number, or 3"):
        LinearForm([[1, 1, 1]], 1, 1, 0, [1, 1])
