"""What the hard nonconvex-concave instances claim."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bregman_fne import certify, experiment, moreau_envelope, solve
from bregman_fne.studies import nonconvex_chain, repelling_saddle

TOL = 0.06
CHAIN = nonconvex_chain(TOL)
PROBLEM, SIGMA, PAIRS = CHAIN.problem, CHAIN.x[0], CHAIN.x.size // 2
LENGTHS = np.repeat([1, 5], PAIRS // 2)
# Where each entry of x, and then of y, stands in the chain.
ENDS = np.cumsum(LENGTHS + 2)
OF_X = np.column_stack([ENDS - LENGTHS - 2, ENDS - 1]).ravel()
OF_Y = np.setdiff1d(np.arange(ENDS[-1]), OF_X)
seeds = given(st.integers(0, 10**6))


def revealed(count, seed):
    """A feasible point whose entries from the `count`-th on are zero."""
    rng = np.random.default_rng(seed)
    x = PROBLEM.x.domain.project(SIGMA * rng.uniform(0, rng.choice([1, 9]), OF_X.size))
    y = PROBLEM.y.domain.project(SIGMA * rng.standard_normal(OF_Y.size))
    return x * (count > OF_X), y * (count > OF_Y)


@seeds
def test_each_gradient_reveals_one_entry(seed):
    count = seed % ENDS[-1]
    x, y = revealed(count, seed)
    assert not PROBLEM.grad_x(x, y)[count < OF_X].any()
    assert not PROBLEM.grad_y(x, y)[count < OF_Y].any()


@pytest.mark.parametrize("tol", [0.5, 0.06, 0.02])
def test_its_solution_and_its_constants(tol):
    chain = nonconvex_chain(tol)
    p, n, m = chain.problem, chain.x.size, chain.y.size
    assert certify(p, chain.x, chain.y).residual < 1e-12
    assert p.value(chain.x, chain.y) == pytest.approx(chain.optimum) and chain.optimum <= -1
    P = [p.grad_x(e, np.zeros(m)) - p.grad_x(0 * e, np.zeros(m)) for e in np.eye(n)]
    B = [p.grad_y(e, np.zeros(m)) for e in np.eye(n)]
    M = [p.grad_y(np.zeros(n), e) for e in np.eye(m)]
    for matrix, stated in zip((P, B, M), vars(p.lipschitz).values(), strict=True):
        assert np.linalg.norm(matrix, 2) <= stated * (1 + 1e-12)
    assert np.linalg.eigvalsh(M).max() < 0 > np.linalg.eigvalsh(P).min()


@seeds
def test_the_primal_function_is_as_stated(seed):
    x = revealed(ENDS[-1], seed)[0]
    M = np.array([PROBLEM.grad_y(0 * x, e) for e in np.eye(OF_Y.size)])
    y = np.linalg.solve(-M, PROBLEM.grad_y(x, np.zeros(OF_Y.size)))
    u, v = x[::2], x[1::2]
    assert PROBLEM.y.domain.contains(y)
    assert PROBLEM.value(x, y) == pytest.approx(
        (u - v) @ (u - v) / 2 - np.append(SIGMA, v[:-1]) @ u
    )


@seeds
def test_the_residual_is_large_until_the_short_links_are_passed(seed):
    assert certify(PROBLEM, *revealed(3 * PAIRS // 2 - 1, seed)).residual > TOL


@settings(max_examples=5)
@seeds
def test_the_envelopes_gradient_is_large_until_the_last_entry_is_reached(seed):
    assert moreau_envelope(PROBLEM, revealed(ENDS[-1] - 1, seed)[0]).gradient_norm > TOL


def test_along_a_run_too():
    options = {"steps": (0.4, 0.2), "iterations": 400, "keep_points": True, "every": 20}
    trace = experiment(CHAIN, method="gda", metrics=["residual", "moreau"], **options)[0].trace
    assert not (trace["residual"][trace["x"][:, PAIRS - 1] == 0] <= TOL).any()
    assert np.nanmin(trace["moreau"][trace["x"][:, -1] < SIGMA / 4]) > TOL


def test_a_tolerance_beyond_the_memory_is_refused():
    with pytest.raises(ValueError, match="raise tol"):
        nonconvex_chain(1e-6)


@pytest.mark.parametrize("steps", [(0.02, 1), (0.1, 0.1), (0.5, 0.05)])
def test_descent_ascent_cycles_about_the_repelling_saddle(steps):
    saddle = repelling_saddle()
    trace = experiment(saddle, method="gda", steps=steps, iterations=600)[0].trace
    assert trace["residual"][-200:].max() > 0.1
    assert solve(saddle.problem).x == pytest.approx(saddle.x, abs=1e-6)
