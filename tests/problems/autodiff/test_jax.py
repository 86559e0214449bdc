"""The JAX front end, with real flax and equinox models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bregman_fne import Minimization, MinMax, implicit_jax, minimize, solve
from geometries import Box, Reals
from tests.support import optional

jax = optional("jax")
jnp = jax.numpy
X = np.random.default_rng(0).standard_normal((12, 2))
Y = X @ [1.0, -2.0] + 0.5


def fit(predict, params, **more):
    """Least squares with a little ridge on the floating-point leaves."""

    def value(model):
        leaves = [a for a in jax.tree.leaves(model) if "float" in str(getattr(a, "dtype", ""))]
        return ((predict(model).ravel() - Y) ** 2).mean() + 1e-2 * sum((a**2).sum() for a in leaves)

    r = solve(Minimization.from_jax(value, params=params, **more), tol=1e-5)
    assert r.success, r
    assert r.fun < 0.1 * Y.var()
    return r.x


@pytest.mark.parametrize("compiles", [True, False])
@pytest.mark.parametrize("role", ["value", "losses"])
def test_the_users_float32_code_and_our_float64_runs_do_not_meet(role, compiles):
    t = np.linspace(0, 1, 7) / 3

    @jax.jit
    def errors(w):
        return (w - jnp.exp(t) - t) ** 2

    def losses(w):
        return errors(w) if compiles or w[0] < 9 else None

    def use_jax(record=None):
        assert errors(jnp.ones(1)).dtype == (jnp.exp(t) * t).dtype == np.float32

    use_jax()
    if role == "value":
        problem = Minimization.from_jax(lambda w: losses(w).sum(), x=Reals(1))
        expected = np.mean(np.exp(t) + t)
    else:
        problem, expected = MinMax.from_jax(losses=losses, x=Reals(1)), (np.exp(1 / 3) + 4 / 3) / 2
    r = solve(problem, tol=1e-12, callback=use_jax if compiles else None)
    assert_allclose(r.x, expected, rtol=1e-11)
    use_jax()


def test_data_changed_in_place_is_seen():
    data = np.ones(3)
    problem = MinMax.from_jax(losses=lambda w: (w - data) ** 2, x=Reals(1))
    solve(problem)
    data[0] = 3
    assert_allclose(solve(problem).x, 2, atol=1e-6)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_groups_picked_by_a_mask(array):
    groups, values = jnp.array([0, 0, 1, 1]), array([0.0, 2.0, 4.0, 6.0])

    def losses(w):
        return [((values[groups == g] - w) ** 2).mean() for g in range(2)]

    assert_allclose(solve(MinMax.from_jax(losses=losses, x=Reals(1))).x, 3, atol=1e-6)


def test_integer_leaves_train_and_other_leaves_stay():
    params = {"a": 0, "mask": np.array([True, False]), "name": "line", "key": jax.random.key(0)}
    r = solve(Minimization.from_jax(lambda p: ((p["a"] - p["mask"]) ** 2).sum(), params=params))
    assert (r.x["a"], r.x["name"]) == (pytest.approx(0.5), "line")
    assert_array_equal(r.x["mask"], params["mask"], strict=True)


def test_nnx_statistics_stay_fixed():
    nnx = optional("flax.nnx")
    rngs = nnx.Rngs(0)
    layers = nnx.Linear(2, 3, rngs=rngs), nnx.BatchNorm(3, rngs=rngs), nnx.Dropout(0.1, rngs=rngs)
    model = nnx.Sequential(*layers, nnx.Linear(3, 1, rngs=rngs))
    with pytest.warns(UserWarning, match=r"eval\(\)"):
        solve(Minimization.from_jax(lambda m: (m(X) ** 2).sum(), params=model), max_calls=3)
    model.eval()
    trained = fit(lambda m: m(X), model, x={"layers": {3: {"bias": Box(0.25, 0.25)}}})
    for module in (trained, model):
        assert_array_equal(module.layers[1].mean[...], 0)
        assert_array_equal(module.layers[1].var[...], 1)
    assert trained.layers[3].bias[...] == 0.25
    assert_allclose(trained(X).ravel(), Y, atol=0.2)


def test_linen_statistics_stay_fixed():
    linen = optional("flax.linen")
    model = linen.Sequential([linen.BatchNorm(use_running_average=True), linen.Dense(1)])
    trained = fit(lambda v: model.apply(v, X), model.init(jax.random.key(0), X))
    assert_array_equal(trained["batch_stats"]["layers_0"]["var"], 1)


def test_an_equinox_model_keeps_its_functions_and_rates():
    eqx = optional("equinox")
    mlp = eqx.nn.MLP(2, 1, 3, 1, jnp.tanh, key=jax.random.key(0))
    model = eqx.nn.Sequential([eqx.nn.Dropout(0.25, inference=True), mlp])
    sets = eqx.tree_at(lambda m: m[1].layers[1].bias, model, Box(0.25, 0.25))
    trained = fit(lambda m: jax.vmap(m)(X), model, x=sets)
    assert (trained[0].p, trained[1].activation, trained[1].layers[1].bias) == (
        0.25,
        jnp.tanh,
        0.25,
    )


def in_float64(tree):
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), tree)


def test_strict_layers_work_in_either_precision_and_name_a_mix():
    eqx, linen = optional("equinox"), optional("flax.linen")
    conv, rnn = eqx.nn.Conv1d(2, 1, 1, key=jax.random.key(0)), linen.RNN(linen.GRUCell(2))
    variables = rnn.init(jax.random.key(0), X)
    fit(lambda m: m(np.float32(X.T)), conv)
    fit(lambda v: 9 * rnn.apply(v, X)[:, 0], variables)
    for predict, params in (
        (lambda m: m(np.float32(X.T)), conv),
        (lambda v: rnn.apply(v, X)[:, 0], variables),
    ):
        with pytest.raises(TypeError, match=r"cast the data.*param_dtype"):
            fit(predict, in_float64(params))
    fit(lambda m: m(X.T), in_float64(conv))
    rnn = linen.RNN(linen.GRUCell(2, param_dtype=float))
    fit(lambda v: 9 * rnn.apply(v, X)[:, 0], in_float64(variables))


@pytest.mark.parametrize("compiles", [True, False])
def test_random_draws_are_the_users_own_or_are_refused(compiles):
    def value(w):
        errors = w - jax.random.normal(jax.random.key(0), (3,))
        return (errors**2).sum() if compiles or w[0] < 9 else None

    found = solve(Minimization.from_jax(value, params=jnp.zeros(3))).x
    assert_allclose(found, jax.random.normal(jax.random.key(0), (3,)), atol=1e-5)
    with pytest.raises(ValueError, match="Draw them outside"):
        solve(Minimization.from_jax(value, params=np.zeros(3)))
    with pytest.raises(ValueError, match="Draw them outside"):
        implicit_jax(lambda w, t: (w - jax.random.normal(jax.random.key(0))) ** 2, x=Reals(1))(1.0)


def value_for(t, form="closure"):
    if form == "numpy":
        return minimize(lambda x: (float(t) * x @ x, 2 * t * x), True, Reals(1), 1.0).fun
    value = (lambda p: (p - t) ** 2 + t * t) if form == "closure" else jnp.square
    start, x = t if form == "start" else 1.0, Box(t, 9) if form == "set" else None
    return solve(Minimization.from_jax(value, params=start, x=x)).fun


@pytest.mark.parametrize("form", ["closure", "start", "set", "numpy"])
@pytest.mark.parametrize("transform", [jax.grad, jax.jit, jax.vmap])
def test_a_transformation_of_solve_is_refused_with_the_way_round(transform, form):
    with pytest.raises(TypeError, match="Danskin"):
        transform(lambda t: value_for(t, form))(jnp.ones(2) if transform is jax.vmap else 2.0)
