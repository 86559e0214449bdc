"""`from_jax` and `from_torch`, with the real libraries."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregman_fne import Minimization, MinMax, certify, check_problem, compare, path, solve
from bregman_fne.problems.autodiff.model import AutodiffModel
from geometries import Ball, Box, Entropy, Euclidean, Reals, Simplex, Spectrahedron
from tests.support import CENTRE, TOWNS, WEIGHTS, optional


class Library:
    def __init__(self, name):
        self.module, self.make = optional(name), getattr(MinMax, f"from_{name}")
        self.name = name
        self.minimize = getattr(Minimization, f"from_{name}")
        self.array = self.module.tensor if name == "torch" else self.module.numpy.asarray
        # float32, as the libraries make arrays by default.
        self.towns = self.array(TOWNS.astype(np.float32))

    def distances(self, x):
        return ((x - self.towns) ** 2).sum(1)

    def split_distances(self, p):
        return (p["east"] - self.towns[:, 0]) ** 2 + (p["rest"][0][0, 0] - self.towns[:, 1]) ** 2

    def tree(self, dtype=np.float32):
        # JAX's own arrays cannot be float64, unless that is enabled.
        array = self.array if self.name == "torch" or dtype == np.float32 else np.asarray
        return {"east": array(np.array(5, dtype)), "rest": [array(np.array([[3]], dtype))]}


@pytest.fixture(params=["jax", "torch"])
def library(request):
    return Library(request.param)


def test_a_function_of_two_arrays_is_solved_in_float64(library):
    problem = library.make(
        lambda x, y: y @ library.distances(x) - y @ y / 8, x=Reals(2), y=Simplex(3)
    )
    r = solve(problem, tol=1e-11)
    assert r.success, r
    assert_allclose(r.x, CENTRE, atol=1e-10)
    assert_allclose(r.y, WEIGHTS, atol=1e-10)
    assert check_problem(problem)


@pytest.mark.parametrize("given", ["params", "x0"])
def test_a_pytree_comes_back_in_its_form(library, given):
    tree = library.tree(np.float64)
    library.towns = library.towns.double() if library.name == "torch" else TOWNS
    if given == "params":
        problem, x0 = library.make(losses=library.split_distances, params=tree), None
    else:
        problem, x0 = library.make(losses=library.split_distances, x=Reals(2)), tree
    r = solve(problem, x0, tol=1e-10)
    assert r.x["rest"][0].shape == (1, 1)
    assert_allclose([float(r.x["east"]), float(r.x["rest"][0][0, 0])], CENTRE, atol=1e-9)
    assert certify(problem, r.x, r.y).residual <= 1e-10
    assert solve(problem, r.x, r.y, tol=1e-6).calls == 2
    assert all(result.success for result in compare(problem, y=[Euclidean, Entropy], x0=x0).results)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_function_runs_in_the_precision_of_its_parameters(library, dtype):
    seen = set()

    def F(p, y):
        seen.update(str(a.dtype).removeprefix("torch.") for a in (p["east"], p["level"], y))
        return (y * library.split_distances(p)).sum() + p["level"] ** 2

    r = solve(library.make(F, params=library.tree(dtype) | {"level": 1.0}, y=Simplex(3)))
    assert r.success and r.fun == pytest.approx(4, rel=1e-6)
    assert seen == {np.dtype(dtype).name}
    assert np.asarray(r.x["east"]).dtype == np.asarray(r.x["level"]).dtype == dtype


def test_a_tol_beyond_float32_is_soon_told_the_way_out(library):
    problem = library.make(losses=library.split_distances, params=library.tree())
    r = solve(problem, tol=1e-12)
    assert r.status == "low_precision" and "float64" in r.message
    assert r.fun == pytest.approx(4, rel=1e-6) and r.calls <= 4 * solve(problem).calls


def test_a_numpy_start_comes_back_as_one(library):
    problem = library.make(losses=lambda x: library.distances(x.reshape(-1)[:2]), x=Reals(4))
    r = solve(problem, np.ones((2, 2)))
    assert isinstance(r.x, np.ndarray)
    assert_allclose(r.x, [CENTRE, [1, 1]], atol=1e-6)


def test_bad_models_are_refused(library):
    with pytest.raises(TypeError, match="exactly one"):
        library.make(x=Reals(2))
    with pytest.raises(ValueError, match="hold 2 numbers"):
        library.make(losses=library.split_distances, params=library.tree(), x=Ball(3))
    with pytest.raises(ValueError, match=r"x0 holds.*structure of params"):
        solve(library.make(losses=library.split_distances, params=library.tree()), {"east": 1.0})


def test_the_forward_pass_is_shared(library):
    passes = []

    def losses(x):
        # Python control flow keeps JAX from compiling this, so every pass is seen.
        passes.append(bool(x[0] > 0))
        return library.distances(x)

    r = solve(library.make(losses=losses, x=Reals(2)), [5.0, 3.0])
    assert r.success
    assert len(passes) <= 0.6 * r.calls


def bowl(x, y):
    return ((x - 3) ** 2).sum() / 2 + x @ y


def test_a_used_problem_pickles(library):
    problem = library.make(bowl, x=Reals(1), y=Ball(1))
    assert solve(problem).calls == solve(pickle.loads(pickle.dumps(problem))).calls


def test_jax_keeps_its_global_precision():
    jax = optional("jax")
    solve(MinMax.from_jax(bowl, x=Reals(1), y=Ball(1)))
    assert jax.numpy.zeros(1).dtype == np.float32


def test_a_module_is_trained_as_a_copy():
    torch = optional("torch")
    torch.manual_seed(0)
    net, inputs = torch.nn.Linear(1, 1), torch.tensor([[0.0], [0.5], [1.0]])
    before = net.weight.clone()

    def errors(model):
        error = (model(inputs) - inputs**2).ravel()
        return torch.cat([error, -error])

    r = solve(MinMax.from_torch(losses=errors, params=net))
    # The best line through x² on [0, 1], in the max norm, is x - 1/8.
    assert (r.x.weight.item(), r.x.bias.item()) == pytest.approx((1, -0.125), abs=1e-5)
    assert torch.equal(net.weight, before)
    assert net.weight.dtype == torch.float32

    net.bias.requires_grad_(False)
    assert solve(MinMax.from_torch(losses=errors, params=net)).x.bias.item() == net.bias.item()


def line(p):
    return (p["slope"] - 5) ** 2 + (p["level"] - 5) ** 2 + ((p["rest"]["w"] - 5) ** 2).sum()


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ({"slope": Box(0, 1)}, [1, 5, 5, 5]),
        ({"level": Box(0, 2), "slope": None, "rest": Ball(2, 2**0.5)}, [5, 2, 1, 1]),
        ({"rest": {"w": Entropy(Simplex(2))}}, [5, 5, 0.5, 0.5]),
        ({"rest.w": Simplex(2)}, [5, 5, 0.5, 0.5]),
    ],
)
def test_sets_are_given_by_name(library, x, expected):
    params = {"slope": 0.0, "level": 0.0, "rest": {"w": np.zeros(2)}}
    r = solve(library.minimize(line, params=params, x=x))
    assert r.success
    assert_allclose([r.x["slope"], r.x["level"], *r.x["rest"]["w"]], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ({"slop": Box(0, 1)}, "'slop'.*slope"),
        ({"slope": Ball(2)}, "dimension 2.*holds 1"),
        ({"slope": (0, 1)}, "x must be a set"),
        ({"slope": Box(0, 1), "level": (0, 1)}, "'level.0'"),
    ],
)
def test_a_wrong_name_or_size_is_refused(library, x, words):
    with pytest.raises((TypeError, ValueError), match=words):
        library.minimize(line, params={"slope": 0.0, "level": 0.0}, x=x)


def test_each_run_sees_the_closure_and_data_as_they_are(library):
    ridge, target = 0, np.ones(1)
    problem = library.minimize(
        lambda w: ((w - float(target[0])) ** 2 + ridge * w**2).sum(), params=np.zeros(1)
    )
    for ridge in (0, 1, 9):
        assert_allclose(solve(problem).x, 1 / (1 + ridge), atol=1e-6)
    target *= 2
    assert_allclose(solve(problem, np.array([0.1])).x, 0.2, atol=1e-6)


def test_a_function_that_ignores_its_parameters_is_refused(library):
    params = library.tree()
    ignoring = library.make(losses=lambda p: library.split_distances(params), params=params)
    only_y = library.make(
        lambda p, y: y @ library.split_distances(params), params=params, y=Simplex(3)
    )
    for attempt in (lambda: solve(ignoring), lambda: solve(only_y)):
        with pytest.raises((TypeError, ValueError), match="does not depend on the parameters"):
            attempt()
    # Here the gradient vanishes at the start only.
    assert solve(library.make(lambda x, y: y @ x**2, x=Reals(1), y=Ball(1)), 0.0).success


def test_lists_of_losses_none_leaves_and_complex_parameters(library):
    params = {"a": library.array(0.0), "b": None}
    r = solve(library.make(losses=lambda p: [(p["a"] - 1) ** 2, (p["a"] - 3) ** 2], params=params))
    assert (float(r.x["a"]), r.x["b"]) == (pytest.approx(2), None)
    with pytest.raises(TypeError, match="params a is complex"):
        library.minimize(abs, params={"a": library.array(1j)})


def test_many_constraints_on_few_variables_take_few_passes(library, monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 40_000, endpoint=False)
    east, north = (library.array(f(angles).astype(np.float32)) for f in (np.cos, np.sin))
    passes, pullback = [], AutodiffModel.pullback
    monkeypatch.setattr(AutodiffModel, "pullback", lambda *a: passes.append(1) or pullback(*a))
    problem = library.minimize(
        lambda p: ((p - 2) ** 2).sum(),
        params=library.array([0.0, 0.0, 0.0]),
        constraints=lambda p: east * p[0] + north * p[1] - 1,
    )
    r = solve(problem, tol=1e-5)
    assert r.success and len(passes) < r.calls
    assert_allclose(np.asarray(r.x), [0.5**0.5, 0.5**0.5, 2], atol=1e-3)


def test_hermitian_losses(library):
    """The largest eigenvalue of [[x, 1 - i], [1 + i, 2 - x]] is least at x = 1."""
    base = library.array(np.array([[0, 1 - 1j], [1 + 1j, 2]], np.complex64))
    slope = library.array(np.array([[1, 1j], [-1j, -1]], np.complex64))
    problem = library.make(
        losses=lambda x: base + x[0] * slope, x=Reals(1), y=Spectrahedron(2, complex=True)
    )
    r = solve(problem)
    assert r.success and r.fun == pytest.approx(2) and r.x == pytest.approx(1, abs=1e-5)


def test_a_path_of_trees(library):
    problem = library.minimize(
        lambda p: (p["east"] - 3) ** 2 / 2 + ((p["rest"][0] - 1) ** 2).sum() / 2,
        params=library.tree(),
    )
    found = path(problem, weights=[4, 2, 0.5])
    assert_allclose(found.coefficients, [[0, 0], [1, 0], [2.5, 0.5]], atol=1e-6)
    assert [line.split()[1] for line in repr(found).splitlines()[1:]] == ["0", "1", "2"]
    assert len(found.plot().lines) == 2
