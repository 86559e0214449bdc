"""Each route of the default method on a problem of its kind, with and without it.

A route earns its place if, without it, its problem takes at least 1.5 times the calls or the time,
or is not solved. A run without the route gets ten times the other's seconds, and two more.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from bregman_fne import Minimization, MinMax, solve
from bregman_fne.auto.policy import AUTO
from bregman_fne.studies import least_squares, linear_loss, matrix_game
from geometries import (
    L1,
    Box,
    Entropy,
    Fantope,
    L1Ball,
    Lp2,
    Mahalanobis,
    Polyhedron,
    Reals,
    Simplex,
    TransportPolytope,
    Treeplex,
)

from .composed import CASES
from .harness import as_problem, best_time, print_table
from .new_geometries import semilinear
from .yardstick import cases, field
from .yardstick.poker import leduc

ENOUGH = 1.5


def without(name):
    """The default method less one route."""
    return replace(
        AUTO,
        min_max=[route for route in AUTO.min_max if route.name != name],
        minimization=[route for route in AUTO.minimization if route.name != name],
    )


def gaussian_game(rows, columns):
    return matrix_game(np.random.default_rng(0).standard_normal((rows, columns))), {}


def small_game():
    return gaussian_game(10, 10)


def dense_game():
    return gaussian_game(600, 800)


def poker():
    game = leduc(3)
    return matrix_game(game.payoff, Treeplex(game.X.decisions), Treeplex(game.Y.decisions)), {}


def sparse_game(n=10_000):
    rng = np.random.default_rng(0)
    payoff = sparse.random_array((n, n), density=20 / n, rng=rng, data_sampler=rng.standard_normal)
    return matrix_game(payoff.tocsr()), {"criterion": "gap", "tol": 1e-4}


def largest_subspace(d=30, rank=3, groups=5):
    """The subspace that is best for the worst of a few quadratic forms."""
    roots = np.random.default_rng(0).standard_normal((groups, d, d))
    forms = (roots @ roots.transpose(0, 2, 1)).reshape(groups, -1) / d
    X = Fantope(d, rank)
    return MinMax.worst_case(lambda P: -forms @ P.ravel(), lambda P, y: -y @ forms, x=X), {}


def total_variation(n=20_000):
    noisy = np.arange(n) // 500 % 2 + 0.3 * np.random.default_rng(0).standard_normal(n)
    D = 0.5 * sparse.csr_array(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n))
    return MinMax(
        lambda x, y: x - noisy + y @ D,
        lambda x, y: D @ x,
        lambda x, y: 0.5 * (x - noisy) @ (x - noisy) + y @ (D @ x),
        x=Reals(n),
        y=Box(-np.ones(n - 1), 1),
        linear_in_y=True,
    ), {}


def time_stamps():
    rng = np.random.default_rng(0)
    times, others = rng.uniform(-0.5, 0.5, 200), rng.standard_normal((200, 2))
    data = np.column_stack([1.7e9 + 86_400 * times, others, np.ones(200)])
    targets = 6 * times + others @ [1, -1] + rng.standard_normal(200)
    return linear_loss(data, lambda p: (0.5 * np.sum((p - targets) ** 2), p - targets)), {}


def of_case(make, form="natural"):
    case = make()
    return as_problem(case, form=form)[0], {"x0": case.x0}


def finite_maximum():
    return of_case(cases.max_quadratics, "jacobian")


def quadratic_game():
    return of_case(cases.quadratic_game)


def worst_class():
    return of_case(cases.worst_class)


def tiny_weights(n=2000):
    costs = np.linspace(0, 60, n)
    return Minimization(
        lambda x: (costs @ x + xlogy(x, x).sum(), costs + 1 + np.log(x)), True, Entropy(Simplex(n))
    ), {}


def preconditioned_grid():
    energy, domain, laplacian, _ = semilinear(100)
    return Minimization(energy, True, Mahalanobis(domain, laplacian)), {}


def mixture():
    p = field.mixture()
    return Minimization(p.value_and_grad, True, Entropy(Simplex(p.x0.size))), {}


def sparse_regression():
    return least_squares(*field.sparse_recovery("independent"), 0.95), {}


def correlated_regression():
    data, targets = field.sparse_recovery("neighbours", d=100)
    return least_squares(data, targets, 0.95), {}


def sparse_regression_in_lp2():
    data, targets = field.sparse_recovery("independent")

    def both(x):
        return 0.5 * (errors := data @ x - targets) @ errors, errors @ data

    return Minimization(both, True, Lp2(L1Ball(data.shape[1], 0.95))), {}


def forbidden_entries(n=8):
    rng, where = np.random.default_rng(0), TransportPolytope(np.ones(n), np.ones(n))
    is_forbidden = (rng.random((n, n)) < 0.3) & ~np.eye(n, dtype=bool)
    cost = np.where(is_forbidden, 1e25, rng.uniform(1, 2, (n, n)))
    return Minimization(lambda P: ((cost * P + P * P).sum(), cost + 2 * P), True, where), {}


def noiseless_recovery(m=256, n=512, nonzeros=25):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    b = A[:, :nonzeros] @ rng.choice([-1, 1], nonzeros)

    def both(x):
        return 0.5 * (errors := A @ x - b) @ errors, errors @ A

    return Minimization(both, True, Reals(n), penalty=L1(1e-11)), {}


def star_field():
    p = field.star_field()
    return Minimization(p.value_and_grad, True, Entropy(Simplex(p.x0.size))), {}


def stiff_polyhedron():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((10, 10)))[0]
    H, target = Q * np.logspace(0, 6, 10) @ Q.T, rng.standard_normal(10)
    X = Polyhedron(rng.standard_normal((5, 10)), None, 1, Box(-2, 2))
    return Minimization(lambda x: ((g := H @ (x - target)) @ (x - target) / 2, g), True, X), {}


def images_in_batches():
    """This one needs PyTorch."""
    from . import training

    data = training.Shuffled(*training.images(20_000))
    network = training.network("MLP")
    return Minimization.from_torch(training.losses, params=network, data=data), {"tol": 1e-2}


def unscaled_variation():
    case = CASES["total variation, with unscaled features"](np.random.default_rng(0))
    return case.in_one_line(), {}


PROBLEMS = {
    "stochastic": images_in_batches,
    "joined": unscaled_variation,
    "programs": stiff_polyhedron,
    "capped": forbidden_entries,
    "continuation": noiseless_recovery,
    "lemke": small_game,
    "semismooth-newton": dense_game,
    "highs": poker,
    "exchanged": largest_subspace,
    "halpern-pdhg": sparse_game,
    "relaxed-pdhg": total_variation,
    "rescaled": time_stamps,
    "sqp": finite_maximum,
    "anderson": quadratic_game,
    "envelopes": worst_class,
    "bregman-gradient": tiny_weights,
    "mirror-l-bfgs": preconditioned_grid,
    "low-rank": mixture,
    "working-sets": sparse_regression,
    "newton": correlated_regression,
    "faces": sparse_regression_in_lp2,
    "l-bfgs": star_field,
}


def row(name):
    problem, arguments = PROBLEMS[name]()
    seconds, result = best_time(lambda: solve(problem, **arguments))
    assert result.success and name in result.routes, result
    arguments |= {"method": without(name), "max_time": 10 * seconds + 2}
    other_seconds, other = best_time(lambda: solve(problem, **arguments))
    ratios = other.calls / result.calls, other_seconds / seconds
    earns = max(ratios) >= ENOUGH or not other.success
    cells = [result.calls, seconds, *ratios, other.status]
    return [name, PROBLEMS[name].__name__, *cells, "yes" if earns else "NO"]


def main():
    header = ["route", "problem", "calls", "seconds", "calls without / with", "time", "without"]
    print_table("Without one route", [*header, "earns its place"], list(map(row, PROBLEMS)))


def calls_without_value(make):
    """The calls to 1e-6 of a yardstick case with its `value`, and without."""
    case = make()
    results = [
        solve(as_problem(case, form=form)[0], case.x0, tol=1e-6) for form in ("values", "gradients")
    ]
    assert all(result.success for result in results)
    return [result.calls for result in results]


def without_value():
    counts = {make.__name__: calls_without_value(make) for make in cases.CASES}
    rows = [[name, given, bare, bare / given] for name, (given, bare) in counts.items()]
    print_table("Calls with and without value", ["case", "with", "without", "ratio"], rows)
