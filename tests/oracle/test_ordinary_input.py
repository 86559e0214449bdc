"""What users of other solvers write without thinking."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from bregman_fne import Minimization, minimize, reference, solve
from bregman_fne.studies import least_squares
from geometries import Ball, Entropy, Euclidean, Lp2, Orthant, Reals, Rows, Simplex
from tests.support import circle, optional


def bowl(x):
    return (x - 2) @ (x - 2), 2 * (x - 2)


def test_a_result_resumes_its_run():
    first = solve(circle(), [50.0, 30.0], max_calls=12)
    by_result, by_points = solve(circle(), first), solve(circle(), first.x, first.y)
    assert by_result.success and by_result.calls == by_points.calls


def test_a_result_brings_its_multipliers():
    rule = NonlinearConstraint(lambda x: x @ x, -np.inf, 2, lambda x: 2 * x)
    cold = minimize(rosen, rosen_der, Reals(6), constraints=rule)
    warm = minimize(rosen, rosen_der, Reals(6), cold, constraints=rule)
    assert warm.success and len(warm.history) == 1


@pytest.mark.parametrize(
    ("option", "ours"),
    [("max_iter", "max_calls"), ("maxiter", "max_calls"), ("verbose", "progress")],
)
def test_a_foreign_option_gets_its_name_here(option, ours):
    with pytest.raises(TypeError, match=ours):
        solve(circle(), **{option: 1})


def test_bounds_and_constraints_may_be_iterators():
    rules = (LinearConstraint(row, -np.inf, 0.5) for row in np.eye(2)[:1])
    result = minimize(bowl, True, None, bounds=zip([0, 0], [1, 1], strict=True), constraints=rules)
    assert_allclose(result.x, [0.5, 1], atol=1e-6)


def test_a_sparse_gradient_of_one_constraint_may_be_flat():
    rule = NonlinearConstraint(np.sum, -np.inf, 1, lambda x: sparse.coo_array(np.ones(2)))
    assert_allclose(minimize(bowl, True, Reals(2), constraints=rule).x, 0.5, atol=1e-6)


def test_bounds_that_cannot_be_kept_to_are_refused_by_name():
    with pytest.raises(ValueError, match="keep_feasible"):
        minimize(bowl, True, Simplex(3), bounds=Bounds(0.1, 0.5, keep_feasible=True))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Rows(Simplex(3), 10**9),
        lambda: Rows(Entropy(Simplex(3)), 10**9),
        lambda: Simplex(10**12),
        lambda: Orthant(10**12),
    ],
)
def test_an_impossible_size_is_refused_at_once(make):
    with pytest.raises(ValueError, match="the limit is 1,000,000,000"):
        make()


@pytest.mark.parametrize("size", [1e-8, 1e8])
@pytest.mark.parametrize("kind", [Euclidean, Entropy, Lp2])
def test_the_reference_is_scaled_first(kind, size):
    geometry, z = kind(Simplex(3, size)), size * np.array([0.2, 0.3, 0.5])
    zeta = size * np.array([0.1, -0.3, 0.2])
    assert_allclose(reference.prox(geometry, z, zeta), geometry.prox(z, zeta), atol=1e-5 * size)


def test_a_random_draw_that_float64_would_change_is_refused():
    jax = optional("jax")
    key = jax.random.key(0)
    problem = Minimization.from_jax(
        lambda p: ((p - jax.random.normal(key, (3,))) ** 2).sum(), x=Reals(3)
    )
    with pytest.raises(ValueError, match="Draw them outside"):
        solve(problem)


def test_jax_runs_eagerly_when_asked_to():
    jax = optional("jax")
    with jax.disable_jit():
        result = solve(Minimization.from_jax(lambda p: ((p - 2) ** 2).sum(), x=Ball(1)))
    assert result.x == pytest.approx(1)


@pytest.mark.parametrize("kind", ["where", "custom"])
def test_many_jax_constraints_fall_back_on_pullbacks(kind):
    jax = optional("jax")
    jnp, offsets = jax.numpy, np.linspace(-1, 3, 9)

    @jax.custom_vjp
    def cube(v):
        return v**3

    cube.defvjp(lambda v: (v**3, v), lambda v, w: (3 * v**2 * jax.lax.stop_gradient(w),))

    def rule(p):
        gaps = p.sum() - offsets
        return (
            cube(gaps) - 8
            if kind == "custom"
            else jnp.sqrt(jnp.where(gaps > 0, gaps, 0)) ** 3 - 8**0.5
        )

    problem = Minimization.from_jax(lambda p: ((p - 2) ** 2).sum(), x=Reals(2), constraints=rule)
    assert_allclose(solve(problem).x, 0.5, atol=1e-5)


@pytest.mark.parametrize("dtype", ["m8[s]", object])
def test_a_missing_duration_is_refused_like_nan(dtype):
    targets = np.array([np.timedelta64(3, "s"), np.timedelta64("NaT")], dtype)
    with pytest.raises(ValueError, match="NaN"):
        least_squares(np.eye(2), targets, 1)
