"""Against SLSQP on the epigraph of a finite maximum."""

from collections import Counter

import numpy as np
from scipy import optimize

from bregman_fne import MinMax, solve
from geometries import Reals

from .harness import best_time, counted, geometric_mean, jacobian_of, print_table
from .yardstick.cases import linear_case
from .yardstick.classics import CLASSICS, as_case
from .yardstick.sets import Set, residual


def slsqp(losses, jacobian, x0):
    """min t subject to losses(x) <= t. Returns x and the multipliers."""
    last = np.append(np.zeros(x0.size), 1.0)

    def slopes(z):
        rows = jacobian(z[:-1])
        return np.column_stack([-rows, np.ones(len(rows))])

    below = {"type": "ineq", "fun": lambda z: z[-1] - losses(z[:-1]), "jac": slopes}
    found = optimize.minimize(
        lambda z: z[-1], np.append(x0, losses(x0).max()), jac=lambda z: last, constraints=below,
        method="SLSQP", options={"ftol": 1e-12, "maxiter": 500},
    )  # fmt: skip
    return found.x[:-1], found.multipliers


def race(case, jacobian):
    """Jacobians, seconds and the judge's residual: SLSQP's, then ours."""
    counts, losses = Counter(), lambda x: case.grad_y(x, None)

    def ours(jacobian):
        result = solve(
            MinMax.worst_case(losses, jacobian=jacobian, x=Reals(case.x0.size)), case.x0, tol=1e-6
        )
        return result.x, result.y

    outcomes = []
    for solver in (lambda jacobian: slsqp(losses, jacobian, case.x0), ours):
        seconds, (x, y) = best_time(
            lambda solver=solver: counts.clear() or solver(counted(counts, "J", jacobian))
        )
        outcomes.append((counts["J"], seconds, residual(case, x, case.Y.project(y))))
    return outcomes


def large_max(seed=0, n=1000, m=200):
    """Bowls with a ripple: every piece is nonlinear, and most are active at the solution."""
    rng = np.random.default_rng(seed)
    slopes, bends = rng.standard_normal((m, n)) / np.sqrt(n), rng.uniform(0.05, 0.2, (m, n))
    heights = 0.1 * rng.standard_normal(m)

    def losses(x):
        return slopes @ x + 0.1 * np.cos(slopes @ x) + 0.5 * bends @ x**2 + heights

    def jacobian(x):
        return slopes * (1 - 0.1 * np.sin(slopes @ x))[:, None] + bends * x

    sets, x0 = (Set("reals", n), Set("simplex", m)), rng.standard_normal(n)
    return linear_case("1,000 × 200", losses, lambda x, y: y @ jacobian(x), *sets, x0), jacobian


def _row(name, theirs, ours):
    costs = [theirs[0], ours[0], ours[0] / theirs[0], 1e3 * theirs[1], 1e3 * ours[1]]
    return [name, *costs, theirs[1] / ours[1], f"{theirs[2]:.0e}", f"{ours[2]:.0e}"]


def main():
    rows = []
    for name, (pieces, start, _) in CLASSICS.items():
        case = as_case(name, pieces, start)
        rows.append(_row(name, *race(case, lambda x, case=case: jacobian_of(case, x))))
    means = [geometric_mean(row[i] for row in rows) for i in (3, 6)]
    rows.append(["**geometric mean**", "", "", means[0], "", "", means[1], "", ""])
    case, jacobian = large_max()
    rows.append(_row(case.name, *race(case, jacobian)))
    header = ["problem", "SLSQP's Jacobians", "ours", "ours / its", "its ms", "ours", "its / ours"]
    print_table("Against SLSQP", [*header, "its residual", "ours"], rows)
