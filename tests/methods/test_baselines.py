"""Each baseline has a property that its paper proves, and works in other geometries."""

import ast
import inspect
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pytest

from bregman_fne import Lipschitz, MinMax, experiment, solve
from bregman_fne.methods import baselines
from bregman_fne.methods.baselines.gda import gda
from bregman_fne.methods.baselines.mirror_prox import mirror_prox
from bregman_fne.methods.baselines.multistep import multistep
from bregman_fne.methods.baselines.optimistic import optimistic
from bregman_fne.methods.baselines.prox_diag import diag
from bregman_fne.methods.baselines.smoothed_gda import smoothed_gda
from geometries import L1, Ball, Entropy, Euclidean, L1Ball, Lp2, Reals, Simplex
from tests.support import circle

seeds = pytest.mark.parametrize("seed", range(3))


def points(method, problem, count, *start, **options):
    """What `method` yields, as it yields it."""
    found = []

    def recording(oracle, x, y):
        found.extend(islice(method(oracle, x, y, **options), count))
        yield x, y

    solve(problem, *start, method=recording)
    return found


def game(seed, kind):
    A = np.random.default_rng(seed).standard_normal((5, 7))
    players = {"x": kind(Simplex(7)), "y": kind(Simplex(5))}
    return A, MinMax(lambda x, y: y @ A, lambda x, y: A @ x, **players)


def ripples(seed, y, bend=0.0):
    """F = Σ cos x + <y, A x> - bend |y|² / 2."""
    A = 0.3 * np.random.default_rng(seed).standard_normal((3, 4))
    L = Lipschitz(1, np.linalg.norm(A, 2), bend)
    functions = lambda x, y: y @ A - np.sin(x), lambda x, y: A @ x - bend * y
    return A, MinMax(*functions, x=Reals(4), y=y, lipschitz=L)


@pytest.mark.sampled
@seeds
def test_gda_meets_its_bound_on_the_mean_squared_gradient(seed):
    A, problem = ripples(seed, Y := Ball(3), bend=2.0)
    ell, T, x0 = 2 + problem.lipschitz.xy, 3000, np.full(4, 1.5)
    kappa, found = ell / 2, points(gda, problem, T, x0, strong_concavity=2.0)
    squares = [np.sum((Y.project(A @ x / 2) @ A - np.sin(x)) ** 2) for x, _ in found]
    y = Y.project(A @ x0 / 2)
    gap = np.cos(x0).sum() + y @ A @ x0 - y @ y + 4
    bound = (128 * kappa**2 * ell * gap + 5 * kappa * ell**2 * 4) / T
    assert np.mean(squares) <= bound < squares[0]


@seeds
def test_optimism_stays_near_and_converges_where_gda_spirals_out(seed):
    A = np.linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0] * [1, 1, 0.7, 0.5]
    problem = MinMax(lambda x, y: y @ A, lambda x, y: A @ x, x=Reals(4), y=Reals(4))
    near, far = (
        [x @ x + y @ y for x, y in points(m, problem, 300, np.ones(4), steps=(0.45, 0.45))]
        for m in (optimistic, gda)
    )
    # Mokhtari, Ozdaglar and Pattathil (2020): the squared distance never doubles.
    assert max(near) <= 2 * 4 and near[-1] < 1e-5 and far[-1] > 1e3


@seeds
@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_the_gap_of_mirror_prox_s_mean_is_the_radius_over_the_steps(seed, kind):
    A, problem = game(seed, kind)
    step = 1 / (np.abs(A).max() if kind is Entropy else np.linalg.norm(A, 2))
    radius = problem.x.omega_radius() + problem.y.omega_radius()
    found = points(mirror_prox, problem, 300, steps=(step, step), mean=True)
    for t, (x, y) in enumerate(found, start=1):
        assert (A @ x).max() - (y @ A).min() <= radius / (step * t)


@seeds
@pytest.mark.parametrize("kind", [Euclidean, Entropy])
def test_each_multistep_step_descends_on_the_regularised_maximum(seed, kind):
    A, problem = ripples(seed, Y := kind(Simplex(3)), bend=0.5)
    weight, L = 0.3, 1 + problem.lipschitz.xy**2 / 0.3

    def smoothed(x):
        y = centre = Y.center()
        for _ in range(100):
            y = Y.prox(y, (0.5 * y + weight * (Y.dual_point(y) - Y.dual_point(centre)) - A @ x))
        value = np.cos(x).sum() + y @ A @ x - y @ y / 4 - weight * Y.divergence(y, centre)
        return value, y @ A - np.sin(x)

    found = [smoothed(x) for x, _ in points(multistep, problem, 12, np.ones(4), regularizer=weight)]
    for (value, gradient), (after, _) in pairwise(found):
        assert after <= value - gradient @ gradient / (2 * L) + 1e-9


@seeds
def test_the_gap_of_diag_falls_as_one_over_k_squared(seed):
    A, problem = game(seed, Euclidean)
    L, centre, X = np.linalg.norm(A, 2), np.eye(7)[0], problem.x.domain
    steps = points(lambda oracle, x, y: diag(oracle, x, y, L, 2**0.5), problem, 60, centre)
    for k, (mean, _, y, _) in enumerate(steps, start=1):
        reply = X.project(centre - y @ A / (2 * L))
        upper = (A @ mean).max() + L * (mean - centre) @ (mean - centre)
        lower = y @ A @ reply + L * (reply - centre) @ (reply - centre)
        assert upper - lower <= 6 * L * 2 / (k + 1) ** 2


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["gda", "optimistic", "multistep", "prox-diag"])
@pytest.mark.parametrize(
    ("x", "y", "penalty"),
    [
        (Reals(3), Simplex(3), L1(0.1)),
        (Entropy(Simplex(3)), Entropy(Simplex(3)), None),
        (Lp2(L1Ball(3)), Lp2(Simplex(3)), None),
    ],
    ids=["euclidean", "entropy", "lp2"],
)
def test_they_derive_their_parameters_in_each_geometry(method, x, y, penalty):
    A, target = 0.2 * np.random.default_rng(0).standard_normal((3, 3)), np.array([0.5, 0.3, 0.2])
    functions = lambda x, y: x - target + y @ A, lambda x, y: A @ x - (y - target)
    problem = MinMax(*functions, x=x, y=y, penalty_x=penalty)
    # The nested methods' loops grow as their tolerance shrinks.
    r = solve(
        problem,
        tol={"multistep": 0.1, "prox-diag": 0.02}.get(method, 1e-3),
        method=method,
        max_calls=20_000,
    )
    assert r.success and r.method == method and r.own_calls > 4


def test_bad_options_are_refused_by_name():
    with pytest.raises(ValueError, match="inner must be at least 1"):
        solve(circle(), method="multistep", inner=0)
    problem = MinMax(lambda x, y: x - 1, lambda x, y: -y, x=Reals(1), y=Reals(1))
    for method in ("multistep", "prox-diag"):
        with pytest.raises(ValueError, match="bounded set for y"):
            solve(problem, method=method)


def test_they_use_the_public_protocol_alone():
    for path in Path(baselines.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not getattr(node, "attr", "").startswith("_"), path
            assert getattr(node, "level", 0) < 2 or node.module == "protocol", path


def test_prox_diag_solves_its_inner_problems_to_the_tolerance():
    problem = MinMax(
        lambda x, y: -np.sin(x),
        lambda x, y: [0, -5],
        x=Reals(1),
        y=Simplex(2),
        lipschitz=Lipschitz(1, 0, 0),
    )
    study = experiment(problem, x0=1, method="prox-diag", tol=1e-7, max_calls=1000)
    assert study.results[0].success


def test_guessed_steps_are_those_that_the_papers_ask_for():
    """Descent-ascent slows x well below its stable step, and the smoothing outweighs L_xx = 1."""
    problem = MinMax(lambda x, y: x + y, lambda x, y: x - 100 * y, x=Reals(1), y=Reals(1))
    plain, smoothed = experiment(
        problem, x0=1, method=["gda", "smoothed-gda"], iterations=1
    ).results
    assert plain.constants["steps"][0] <= 1 / 8 + 1e-9 and plain.constants["steps"][1] < 1 / 100
    pull = inspect.signature(smoothed_gda).parameters["pull"].default
    assert pull / smoothed.constants["steps"][0] > 1
