"""Penalties with a centre or an operator, and spectral risks, beside Clarabel.

Clarabel's time is the solver's own, without cvxpy's. Ours is a whole run with default arguments.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from bregman_fne import Minimization, MinMax, minimize, solve
from bregman_fne.reference.expressions import constraints
from bregman_fne.reference.penalties import penalty_of
from geometries import L1, Box, GroupL1, Permutahedron, Reals, Simplex, SortedL1

from .composed import differences, pixels, weighted_pixels
from .harness import best_time, print_table
from .seconds import Denoising


def beside_clarabel(name, problem, objective, domain):
    z = cp.Variable(domain.dim)
    theirs, times = cp.Problem(cp.Minimize(objective(z)), constraints(domain, z)), []
    for _ in range(2):
        theirs.solve(cp.CLARABEL, warm_start=False)
        times.append(theirs.solver_stats.solve_time)
    seconds, result = best_time(lambda: solve(problem, max_time=30))
    excess = (result.fun - theirs.value) / abs(theirs.value)
    return [name, result.status, result.calls, seconds, seconds / min(times), excess]


def filtering(n, order, weight, seed=0):
    """A signal of ten pieces, constant or linear, in noise."""
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal(10)[np.arange(n) * 10 // n]
    noisy = (signal if order == 1 else np.cumsum(signal) * 10 / n) + 0.3 * rng.standard_normal(n)
    h = L1(weight, operator=differences(n, order))
    problem = Minimization(lambda x: ((e := x - noisy) @ e / 2, e), True, Reals(n), penalty=h)
    name = f"{('total variation', 'trend filtering')[order - 1]}, {n:,} points, weight {weight:g}"
    return name, problem, lambda z: cp.sum_squares(z - noisy) / 2 + penalty_of(h, z), Reals(n)


def weighted_filtering(n=2000):
    case, (noisy, weights) = (f(np.random.default_rng(0), n) for f in (weighted_pixels, pixels))

    def objective(z):
        return cp.sum_squares(cp.multiply(weights**0.5, z - noisy)) / 2 + penalty_of(case.h, z)

    return "total variation, with weighted pixels", case.in_one_line(), objective, Reals(n)


def regression(name, h, rows=200, n=500):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((rows, n)) + 0.5 * rng.standard_normal((rows, 1))) / rows**0.5
    b = A[:, :20] @ rng.choice([-2, 1, 3], 20) + 0.05 * rng.standard_normal(rows)
    problem = Minimization(lambda x: ((e := A @ x - b) @ e / 2, e @ A), True, Reals(n), penalty=h)
    return name, problem, lambda z: cp.sum_squares(A @ z - b) / 2 + penalty_of(h, z), Reals(n)


def portfolio(n=500):
    rng = np.random.default_rng(0)
    factors, own = 0.3 * rng.standard_normal((10, n)), rng.uniform(0.1, 1, n)
    gains, held = rng.normal(0, 0.01, n), rng.dirichlet(np.ones(n))
    h = L1(0.005, center=held)

    def both(x):
        risk = (factors @ x) @ factors + own * x
        return x @ risk / 2 - gains @ x, risk - gains

    def objective(z):
        return (cp.sum_squares(factors @ z) + own @ z**2) / 2 - gains @ z + penalty_of(h, z)

    problem = Minimization(both, True, Simplex(n), penalty=h)
    return "a portfolio with turnover", problem, objective, Simplex(n)


def spectral_risk(m=300, n=20):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((m, n)), rng.standard_t(3, m)
    weights = np.diff(np.linspace(0, 1, m + 1) ** 3)
    problem = MinMax.worst_case(
        lambda x: (A @ x - b) ** 2 / 2,
        lambda x, y: (y * (A @ x - b)) @ A,
        x=Reals(n),
        y=Permutahedron(weights),
    )
    return "a spectral risk", problem, lambda z: cp.dotsort((A @ z - b) ** 2 / 2, weights), Reals(n)


def cases():
    for n in (2000, 20_000):
        yield from (filtering(n, 1, weight) for weight in (1, n / 100))
        yield from (filtering(n, 2, weight) for weight in (50, n * n / 4e4))
    yield weighted_filtering()
    yield portfolio()
    yield regression("the sparse group lasso", L1(0.03) + GroupL1(0.08, np.arange(500) // 10))
    yield regression("SLOPE", SortedL1(np.linspace(0.2, 0.02, 500)))
    yield regression("the fused lasso", L1(0.03) + L1(0.03, operator=differences(500)))
    yield spectral_risk()


def denoising(side=200):
    """All runs go to within 1e-5 of the least value; the isotropic one by its duality gap."""
    image, one, identity = Denoising(side), differences(side), sparse.eye_array(side)
    D = sparse.vstack([sparse.kron(one, identity), sparse.kron(identity, one)], format="csr")
    noisy, h, K = image.noisy.ravel(), L1(image.weight, operator=D), image.weight * D
    transpose = sparse.csr_array(K.T)

    def fit(x):
        return (e := x - noisy) @ e / 2, e

    certified = minimize(fit, True, Reals(side**2), noisy, penalty=h, max_time=60)

    def is_done(record):
        return fit(record.x)[0] + h.value(record.x) <= (1 + image.gap) * certified.fun

    by_hand = MinMax(
        lambda x, y: x - noisy + transpose @ y,
        lambda x, y: K @ x,
        lambda x, y: fit(x)[0] + y @ (K @ x),
        x=Reals(side**2),
        y=Box(-np.ones(K.shape[0]), 1),
        linear_in_y=True,
    )
    in_one_line = Minimization(fit, True, Reals(side**2), penalty=h)
    runs = {
        "in one line": lambda: solve(in_one_line, noisy, callback=is_done).calls,
        "dualised by hand": lambda: solve(by_hand, noisy, callback=is_done).calls,
        "the same, isotropic": image.ours,
    }
    rows = [[name, *best_time(run)[::-1]] for name, run in runs.items()]
    rows.append([f"in one line, until {certified.status}", certified.calls, certified.time])
    print_table(f"Denoising {side} × {side} pixels", ["form", "calls", "seconds"], rows)


def main():
    header = ["problem", "status", "calls", "seconds", "over Clarabel's", "value above its"]
    print_table("Penalties in one line", header, [beside_clarabel(*case) for case in cases()])
    denoising()
