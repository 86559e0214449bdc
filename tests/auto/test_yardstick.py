"""Real problems, judged by code that is not the library's. `make bench` runs more seeds."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.harness import as_problem
from benchmarks.seeds import LINEAR_ON_SIMPLEX, calls_needed, small_phase
from benchmarks.stress.trial import trial
from benchmarks.yardstick import applications, cases
from benchmarks.yardstick.classics import CLASSICS, as_case
from benchmarks.yardstick.more_classics import MORE_CLASSICS
from benchmarks.yardstick.sets import residual
from bregman_fne import solve
from geometries import Entropy, Euclidean, Lp2

RUNS = [(make, Euclidean) for make in cases.CASES]
PUBLISHED = CLASSICS | MORE_CLASSICS


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "y"), [*RUNS, *((m, Entropy) for m in LINEAR_ON_SIMPLEX), (small_phase, Lp2)]
)
def test_the_default_method(make, y, seed):
    assert calls_needed(make, y, "auto", 1e-6, 100_000, seed) <= 100_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "y"), [*RUNS, (cases.max_quadratics, Entropy), (cases.max_quadratics, Lp2)]
)
def test_the_adaptive_method(make, y):
    assert calls_needed(make, y, "adaptive", 1e-4, 500_000, seed=0) <= 500_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning:benchmarks")
@pytest.mark.parametrize("form", ["natural", "jacobian", "values"])
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_optimal_values(name, form):
    pieces, start, optimum = PUBLISHED[name]
    case = as_case(name, pieces, start)
    r = solve(as_problem(case, form=form)[0], case.x0)
    assert r.success, r
    assert case.grad_y(r.x, r.y).max() == pytest.approx(optimum, rel=1e-5, abs=1e-6)


@pytest.mark.sampled
@pytest.mark.parametrize("make", [make for make in cases.CASES if make is not cases.worst_class])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_scaling_or_shifting_F_changes_little(make, scale, shift):
    case = make(0)
    changed = dataclasses.replace(
        case,
        value=lambda x, y: scale * case.value(x, y) + shift,
        grad_x=lambda x, y: scale * case.grad_x(x, y),
        grad_y=lambda x, y: scale * case.grad_y(x, y),
    )
    plain = solve(as_problem(case, form="values")[0], case.x0)
    r = solve(as_problem(changed, form="values")[0], case.x0, tol=1e-6 * scale)
    assert r.success
    assert residual(changed, r.x, r.y) <= 1e-6 * scale
    assert r.calls <= 3 * plain.calls
    assert_allclose(r.x, plain.x, atol=1e-3)


@pytest.mark.parametrize(
    "make", [cases.max_quadratics, cases.sparse_groups, cases.quadratic_game, cases.jamming]
)
def test_a_tolerance_below_rounding_stops_soon(make):
    case = make(0)
    r = solve(as_problem(case)[0], case.x0, tol=1e-25)
    assert (r.status, r.success) == ("rounding", False)
    assert r.calls < 2000
    assert r.certificate.residual < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("make", cases.CASES)
def test_resuming_near_the_solution_costs_about_a_fresh_run(make):
    case = make(0)
    problem = as_problem(case)[0]
    rough, fresh = (solve(problem, case.x0, tol=tol) for tol in (1e-4, 1e-6))
    assert solve(problem, rough.x, rough.y, 1e-6, max_calls=2 * fresh.calls).success


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_slice_of_the_random_problems(first):
    outcomes = [trial(seed) for seed in range(first, first + 50)]
    assert not [o for o in outcomes if o.is_fault]
    solved = [o.status == "converged" for o in outcomes if o.group == "well-posed, auto"]
    assert np.mean(solved) >= 0.99


@pytest.mark.parametrize("kind", [Entropy, Lp2])
@pytest.mark.parametrize("make", [cases.chi2_robust, cases.jamming])
@pytest.mark.parametrize("seed", range(3))
def test_a_geometry_for_y_that_does_not_suit_F_costs_little(make, kind, seed):
    case = make(seed)
    plain, r = (solve(as_problem(case, y=y)[0], case.x0, tol=1e-6) for y in (Euclidean, kind))
    assert r.success
    assert r.calls <= 2 * plain.calls
    assert r.method == f"{plain.method}+euclidean-y"


@pytest.mark.slow
def test_a_long_ring_of_agents_is_not_stiffened_without_end():
    case = applications.consensus(0, scale=10)
    assert solve(as_problem(case)[0], case.x0, tol=1e-6, max_calls=20_000).success
