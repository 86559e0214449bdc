"""Each entry's derivative is right beside its own size, against mpmath and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

from bregman_fne import Minimization, implicit_torch, sensitivity
from geometries import Box, Divergence, Entropy, Simplex
from tests.implicit.exact import MIRRORS, PROXES, differentiated
from tests.support import each, optional

SCORES = [
    [1, 0, -1e6],
    [1, 0, -1e9],
    [1, 0, -1e30],
    [1e6 + 1, 1e6, 1e6 - 1],
    [0, -1, -30],
    [0, -1, -300],
    [2, 1, 0, -16],
    [1e30, 0, -1],
]


def regularised(g):
    return lambda t: Minimization(
        lambda x: -np.vdot(t, x), lambda x: -t.reshape(x.shape), g, penalty=Divergence(g)
    )


def of_softmax(t):
    p = softmax(t)
    return p, np.diag(p) - np.outer(p, p)


def assert_right_for_each_entry(found, expected, sizes, least=1e-290):
    scales = np.maximum(np.abs(sizes)[:, None], np.abs(expected))
    assert (np.abs(found - expected) <= 1e-6 * scales + least).all()


def torch_layer(*arguments, **options):
    optional("torch")
    return implicit_torch(*arguments, **options)


def jacobian(layer, t):
    torch = optional("torch")
    return torch.autograd.functional.jacobian(layer, torch.tensor(t, dtype=torch.float64)).numpy()


@each("t", SCORES)
def test_the_softmax(t):
    p, expected = of_softmax(np.array(t, float))
    assert_right_for_each_entry(
        sensitivity(regularised(Entropy(Simplex(len(t)))), t).dx, expected, p
    )


@each("t", SCORES)
def test_the_softmax_as_a_layer(t):
    p, expected = of_softmax(np.array(t, float))
    g = Entropy(Simplex(len(t)))
    layer = torch_layer(lambda x, t: -t @ x, x=g, penalty=Divergence(g))
    found = jacobian(layer, t)
    assert_right_for_each_entry(found, expected, p)
    assert_right_for_each_entry(found.T, expected, p)


@pytest.mark.parametrize("last", [-30.0, -300.0, -650.0])
def test_the_gradient_of_a_log_weight(last):
    g, t = Entropy(Simplex(3)), [0.0, -1.0, last]
    layer = torch_layer(lambda x, t: -t @ x, x=g, penalty=Divergence(g))
    assert_allclose(jacobian(lambda t: layer(t).log(), t), np.eye(3) - softmax(t), atol=1e-9)


# The user's own logarithm warns where the solver tries the boundary.
AT_THE_BOUNDARY = pytest.mark.filterwarnings("ignore:(divide by zero|invalid value) encountered")


@AT_THE_BOUNDARY
@each("where", [Simplex(3), Entropy(Simplex(3))])
@pytest.mark.parametrize("last", [-3.0, -10.0, -18.0, -30.0, -200.0, -1e6])
def test_the_entropy_written_inside_f(where, last):
    t = np.array([1, 0, last])
    p, expected = of_softmax(t)

    def make(t):
        return Minimization(lambda x: x @ (np.log(x) - t), lambda x: np.log(x) + 1 - t, where)

    assert_right_for_each_entry(sensitivity(make, t).dx, expected, p)
    layer = torch_layer(lambda x, t: x @ (x.log() - t), x=where)
    assert_right_for_each_entry(jacobian(layer, t), expected, p)


@AT_THE_BOUNDARY
@pytest.mark.parametrize("weight", [1e-2, 1e-5, 1e-7])
def test_a_barrier_that_holds_x_beside_its_bound(weight):
    def make(w):
        return Minimization(
            lambda x: -x[0] - w * np.log(1 - x[0] ** 2),
            lambda x: 2 * w * x / (1 - x * x) - 1,
            Box(-1, 1),
        )

    assert_allclose(sensitivity(make, weight).dx, weight / np.hypot(weight, 1) - 1, rtol=1e-6)


def test_a_true_zero_beside_a_weight_that_a_logarithm_holds():
    counts = np.array([1.0, 1e-12, 0.0, 2.0])

    def make(t):
        w = counts * t
        return Minimization(lambda x: -w @ np.log(x), lambda x: -w / x, Entropy(Simplex(4)))

    p = counts / counts.sum()
    assert_right_for_each_entry(sensitivity(make, np.ones(4)).dx, np.diag(p) - np.outer(p, p), p)


def exactly_solved(name):
    if name in MIRRORS:
        return regularised(MIRRORS[name][0]), MIRRORS[name][1]
    where, h, point = PROXES[name]
    return lambda t: Minimization(None, lambda x: x - t.reshape(x.shape), where, penalty=h), point


# Further apart than this, float64 loses an eigenvalue, a slack or the balance between two nearly
# separate blocks of a coupling; or the solve has no certificate.
FARTHEST = {"barrier": 1e5, "entropy, transport": 18.0, "nuclear": 1e6, "nuclear ball": 1e6}
FARTHEST |= dict.fromkeys(["burg", "entropy, KL ball", "psd", "lp2", "quartic"], 1e9)
FARTHEST |= dict.fromkeys(["entropy, polyhedron", "entropy, capped"], 1e9)
# Two huge scores that float64 can barely tell apart are at a kink of these.
FARTHEST |= dict.fromkeys(["sorted", "cone", "permutahedron", "l1 ball"], 1e6)
ORDINARY = st.integers(-400, 400).map(lambda k: k / 97)
FAR = st.sampled_from([-17.3, -41.7, -123.4, -1e3, -1e6, -1e9, -1e30])


@pytest.mark.sampled
@pytest.mark.filterwarnings("ignore:the solution may have no derivative")
@pytest.mark.parametrize("name", [*MIRRORS, *PROXES])
@settings(max_examples=max(settings().max_examples // 6, 1))
@given(st.tuples(ORDINARY, ORDINARY | FAR, ORDINARY, FAR))
def test_scores_that_are_far_apart(name, scores):
    make, point = exactly_solved(name)
    t = np.maximum(scores, -FARTHEST.get(name, np.inf)) + np.array([1e-4, 1e-3, 3e-3, 7e-3])
    z, expected = differentiated(point, t)
    found = sensitivity(make, t).dx.reshape(4, 4)
    assert_right_for_each_entry(found, expected, np.minimum(np.abs(z), 1), 1e-50)


@pytest.mark.parametrize(
    "name, scores", [("cone", [0, -1e30, 0, -17.3]), ("sorted", [0, -1e9, 0, -1e9])]
)
def test_a_huge_entry_hides_no_slope_and_no_tie(name, scores):
    make, point = exactly_solved(name)
    t = np.add(scores, [1e-4, 1e-3, 3e-3, 7e-3])
    assert_allclose(sensitivity(make, t).dx, differentiated(point, t)[1], atol=1e-6)


def test_a_tie_that_float64_cannot_see_is_an_error():
    with pytest.raises(RuntimeError, match="no derivative"):
        sensitivity(exactly_solved("sorted")[0], [1e-4, -1e30, 3e-3, -1e30])


@pytest.mark.parametrize("name", ["barrier", "burg", "psd", "nuclear"])
def test_what_float64_cannot_resolve_is_an_error(name):
    with pytest.raises(RuntimeError, match=r"no derivative|no solution to differentiate"):
        sensitivity(exactly_solved(name)[0], [3.69, 1.8, 0.33, -1e30])
