"""Input as people write it gives the clean result; what is ambiguous is refused by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bregman_fne import Lipschitz, MinMax, certify, fgm, minimize, solve
from geometries import Box, Entropy, Euclidean, Lp2, NuclearBall, Reals, Simplex, Spectrahedron
from tests.support import (
    CENTRE,
    WEIGHTS,
    circle,
    curved,
    distances,
    distances_jacobian,
    distances_pullback,
)

START = [5.0, 3.0]


def read_only(v):
    v = np.array(v)
    v.flags.writeable = False
    return v


EXACT = {
    "list": list,
    "tuple": tuple,
    "read-only": read_only,
    "strided": lambda v: np.repeat(v, 2)[::2],
    "series": lambda v: pd.Series(v, index=range(len(v), 0, -1)),
    "column": lambda v: np.reshape(v, (-1, 1)),
    "sparse row": lambda v: sparse.csr_matrix(v),
    "big-endian": lambda v: np.array(v, ">f8"),
}
STARTS = EXACT | {"int": lambda v: np.array(v, int), "float32": np.float32}


def assert_same(r, clean):
    assert r.success
    assert r.calls == clean.calls
    assert_array_equal(r.x, clean.x, strict=True)
    assert_array_equal(r.y, clean.y, strict=True)


@pytest.mark.parametrize("form", STARTS)
def test_starts(form):
    x0, y0 = np.array(START), np.array([0.0, 1.0, 0.0])
    assert_same(solve(circle(), STARTS[form](x0), STARTS[form](y0)), solve(circle(), x0, y0))


@pytest.mark.parametrize("form", EXACT)
def test_returned_vectors(form):
    write = EXACT[form]
    problem = MinMax.worst_case(
        lambda x: write(distances(x)), lambda x, y: write(distances_pullback(x, y)), x=Reals(2)
    )
    assert_same(solve(problem, START), solve(circle(), START))


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, aslinearoperator, pd.DataFrame]
)
def test_jacobians(form):
    problem = MinMax.worst_case(
        distances, jacobian=lambda x: form(distances_jacobian(x)), x=Reals(2)
    )
    r = solve(problem, START)
    assert r.success
    assert r.calls < 25
    assert_allclose(r.x, CENTRE, atol=1e-6)


def test_scalars_in_one_dimension_and_a_value_in_an_array():
    problem = MinMax(
        lambda x, y: (x - 3 + y).item(),
        lambda x, y: x[0],
        lambda x, y: (x - 3) ** 2 / 2 + x * y,
        x=Reals(1),
        y=Box(-1, 1),
    )
    r = solve(problem, 0, 0.5)
    assert_allclose(r.x, [2], atol=1e-6)
    assert r.fun == pytest.approx(2.5)
    assert type(r.fun) is float


def test_an_infeasible_start_is_projected_and_left_unchanged():
    x0, y0 = np.array(START), np.array([7.0, -2.0, 0.0])
    r = solve(circle(), x0, y0, keep_points=True)
    assert_array_equal(r.history[0].y, [1, 0, 0])
    assert_array_equal(y0, [7, -2, 0])
    assert not np.shares_memory(solve(circle(), x0, tol=1e9).x, x0)


def careless(function):
    """Return the same buffer each time, and spoil the arguments."""
    buffer = []

    def call(*points):
        answer = np.array(function(*points))
        buffer[:] = buffer or [answer]
        buffer[0][...] = answer
        for point in points:
            point[:] = np.nan
        return buffer[0]

    return call


@pytest.mark.parametrize("method", ["auto", "adaptive", "mirror-prox"])
def test_careless_oracles(method):
    base = curved()
    problem = MinMax(*map(careless, (base.grad_x, base.grad_y, base.value)), x=base.x, y=base.y)
    assert_same(solve(problem, START, method=method), solve(base, START, method=method))
    clean, spoiling = (
        MinMax.worst_case(wrap(distances), jacobian=wrap(distances_jacobian), x=Reals(2))
        for wrap in (lambda f: f, careless)
    )
    assert_same(solve(spoiling, START, method=method), solve(clean, START, method=method))


def test_a_careless_gradient_in_an_engine():
    arguments = Entropy(Simplex(3)), [0.2, 0.3, 0.5], 1, 20
    assert_array_equal(
        fgm(careless(lambda z: z - WEIGHTS), *arguments), fgm(lambda z: z - WEIGHTS, *arguments)
    )


def test_a_matrix_keeps_its_shape():
    target = np.arange(6.0).reshape(2, 3)
    r = minimize(
        lambda X: ((X - target) ** 2).sum(), lambda X: 2 * (X - target), Reals(6), np.zeros((2, 3))
    )
    assert_allclose(r.x, target, atol=1e-6)
    with pytest.raises(ValueError, match=r"grad has shape \(3, 2\)"):
        minimize(None, lambda X: (X - target).T, Reals(6), np.zeros((2, 3)))


def never(*points):
    raise AssertionError("bad arguments must be refused before any work")


UNTOUCHED = MinMax(never, never, x=Reals(2), y=Simplex(3))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": [1, 2, 3]}, "x0 has shape.*length 2"),
        ({"x0": 1.0}, "x0 has shape"),
        ({"x0": np.eye(2)}, "x0 has shape"),
        ({"x0": [1, np.nan]}, "x0 contains NaN"),
        ({"x0": [1, 1j]}, "x0 is complex"),
        ({"x0": [1, None]}, "x0 must hold real"),
        ({"x0": [[1], [2, 3]]}, "x0 is ragged"),
        ({"y0": [1, np.inf, 0]}, "y0 contains"),
        ({"y0": [1]}, "y0 has shape"),
        ({"tol": -1}, "tol must be positive"),
        ({"tol": 0}, "tol must be positive"),
        ({"tol": np.nan}, "tol is nan"),
        ({"tol": (1, 2, 3)}, "tol must be a number or a pair"),
        ({"method": "newton"}, "'newton' is unknown.*'adaptive'.*'mirror-prox'"),
        ({"max_calls": 1}, "max_calls must be at least 2"),
        ({"max_calls": 2.5}, "max_calls must be a whole"),
        ({"max_time": -1}, "max_time"),
        ({"callback": 3}, "callback must be a function"),
        ({"criterion": "value"}, "criterion must be"),
        ({"gap": 1}, "gap is not an argument"),
        ({"maxiter": 1}, "maxiter is not an argument"),
        ({"method": "mirror-prox", "steps": (1, -1)}, "steps must be positive"),
    ],
)
def test_bad_arguments_of_solve(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(UNTOUCHED, **arguments)


def with_pullback(pullback):
    return solve(MinMax.worst_case(distances, pullback, x=Reals(2)))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (
            lambda: solve(MinMax(never, never, x=Reals(2), y=Reals(2)), method="theory"),
            "bounded set for y",
        ),
        (lambda: MinMax(never, never, x=Reals(2), y=None), "y must be a set"),
        (lambda: MinMax(never, never, x=Entropy, y=Simplex(2)), "x must be a set"),
        (lambda: MinMax(never, None, x=Reals(2), y=Simplex(2)), "grad_y must be a function"),
        (lambda: MinMax(never, never, x=Reals(2), y=Simplex(2), lipschitz=3), "lipschitz must be"),
        (lambda: Lipschitz(xx=-1), "Lipschitz.xx"),
        (lambda: MinMax.worst_case(never, x=Reals(2)), "pullback.*or jacobian"),
        (lambda: solve(never), "problem must be"),
        (lambda: solve(circle(Simplex(4))), "losses has shape.*length 4"),
        (lambda: with_pullback(lambda x, y: 1.0), "pullback has shape"),
        (lambda: with_pullback(lambda x, y: None), "pullback is None"),
        (lambda: with_pullback(lambda x, y: x + 1j), "pullback is complex"),
        (lambda: with_pullback(lambda x, y: x + np.nan), "pullback contains NaN.*starting point"),
        (
            lambda: solve(
                MinMax.worst_case(distances, jacobian=lambda x: np.ones((2, 3)), x=Reals(2))
            ),
            r"jacobian.*\(3, 2\)",
        ),
        (lambda: minimize(lambda x: x, lambda x: x + 1, Reals(2)), "value has shape"),
        (
            lambda: minimize(lambda x: np.nan, lambda x: x + 1, Reals(2)),
            "value is nan.*starting point",
        ),
        (lambda: minimize(lambda x: 0.0, True, Reals(2)), "pair"),
        (lambda: minimize(never, None, Reals(2)), "grad"),
        (lambda: minimize(never, never, Reals(2), method="restart", radius=1), "beside lipschitz"),
        (lambda: certify(circle(), CENTRE), "y is None"),
        (lambda: certify(circle(), CENTRE, [1, 1, 1]), "y lies outside"),
    ],
)
def test_bad_problems(attempt, words):
    with pytest.raises((ValueError, TypeError), match=words):
        attempt()


def test_none_is_an_absent_bound():
    assert Box([0, None, 0], [None, 1, 2]) == Box([0, -np.inf, 0], [np.inf, 1, 2])
    assert Box(None, np.array([1, None])) == Box(-np.inf, [1, np.inf])


@pytest.mark.parametrize("start", [None, np.ones((2, 3)), np.ones(6)])
def test_matrix_bounds_make_a_set_of_matrices(start):
    target, box = np.arange(6.0).reshape(2, 3), Box([1, 0, None], [[9, 9, 9], [9, 3, 9]])
    r = minimize(None, lambda X: X - target, box, start)
    assert_allclose(r.x, [[1, 1, 2], [3, 3, 5]], atol=1e-6)
    assert_array_equal(box.project(target), r.x.round(), strict=True)
    with pytest.raises(ValueError, match=r"x0 has shape \(3, 2\).*\(2, 3\)"):
        minimize(None, never, box, np.ones((3, 2)))


def test_scalar_bounds_with_a_longer_start_show_the_fix():
    with pytest.raises(ValueError, match=r"Box\(np.full\(3, lower\), upper\)"):
        minimize(None, never, Box(0, 1), [0.5] * 3)


@pytest.mark.parametrize("kind", [Euclidean, Lp2])
@pytest.mark.parametrize("domain", [Spectrahedron(3), NuclearBall((3, 3))])
def test_a_gradient_at_the_edge_of_the_floats_is_named(domain, kind):
    with pytest.raises(ValueError, match="scale the function down"):
        minimize(None, lambda X: np.diag([1.7e308, 1e308, -1e308]) + X, kind(domain))
