"""Convex problems in uneven units and from hard starts, judged against themselves in even ones.

`python -m benchmarks.stress.uneven [COUNT [FIRST_SEED]]` tallies them alone.
"""

import sys
import warnings

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.special import expit

from bregman_fne import Minimization, MinMax, solve
from geometries import L1, Box, Entropy, Orthant, Reals, Simplex

from .function import pick
from .outcomes import BUDGET, Outcome, tally

LOSSES = {
    "squares": (lambda e: 0.5 * e * e, lambda e: e),
    "logistic": (lambda e: np.logaddexp(e, -e), lambda e: 2 * expit(2 * e) - 1),
    "quartic": (lambda e: 0.5 * e * e + 0.25 * e**4, lambda e: e + e**3),
}


class Uneven:
    """A fit of u, or the worst of some fits, posed in x = units * (u + offsets)."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 2])
        self.n = n = pick(rng, 2, 3, 5, 10, 30)
        self.groups, self.loss = pick(rng, 1, 1, 3, 8), pick(rng, *LOSSES)
        self.A = rng.standard_normal((self.groups, 2 * n, n)) / np.sqrt(n)
        self.b = rng.standard_normal((self.groups, 2 * n))
        self.where = pick(rng, "reals", "reals", "box", "roomy", "orthant", "simplex", "entropy")
        free = self.where not in ("simplex", "entropy")
        self.decades = pick(rng, 0, 4, 8, 12) * free
        self.units = 10 ** (self.decades * rng.uniform(-0.5, 0.5, n))
        self.weight = pick(rng, 0.0, 0.0, 0.1) * free
        shifted = self.where in ("reals", "box") and not self.weight
        self.offsets = pick(rng, 0.0, 0.0, 1e3) * shifted * rng.standard_normal(n)
        self.scale, self.shift = pick(rng, 1.0, 10 ** rng.uniform(-6, 6)), pick(rng, 0.0, 0.0, 1e6)
        self.anchor = rng.dirichlet(np.ones(n))
        rows = rng.standard_normal((k := pick(rng, 0, 0, 1, n // 2), n))
        room = rng.uniform(0, 0.3, k) * (rng.random(k) < 0.6)
        self.redundant = k and rng.random() < 0.4
        if self.redundant:
            mixes = rng.random((k, k)) * (rng.random((k, k)) < 0.5) + np.eye(k)
            rows, room = np.vstack([rows, mixes @ rows]), np.append(room, mixes @ room)
        self.rows, self.room = rows, room
        self.row_units = 10 ** (pick(rng, 0, 8) * rng.uniform(-0.5, 0.5, len(rows)))
        self.start = pick(rng, "default", "default", "vertex", "wild", "neighbour")
        self.derivative = pick(rng, "pullback", "jacobian")

    def __str__(self):
        names = "n groups derivative loss where decades weight scale shift start redundant"
        parts = [f"{name}={getattr(self, name)!s:.9}" for name in names.split()]
        return " ".join([*parts, f"rows={len(self.rows)} offsets={self.offsets.any()}"])

    def losses(self, u, b):
        return LOSSES[self.loss][0](self.A @ u - b).mean(1)

    def value(self, u):
        return self.losses(u, self.b).max() + self.weight * np.abs(u).sum()

    def _set(self, units, offsets, far):
        if self.where in ("box", "roomy"):
            upper = units * (offsets + 1) if self.where == "box" else far
            return Box(units * (offsets - 0.5), upper)
        simplex = Simplex(self.n)
        known = {"reals": Reals(self.n), "orthant": Orthant(self.n), "simplex": simplex}
        return known.get(self.where) or Entropy(simplex)

    def pose(self, b, even=False):
        units, offsets, row_units = self.units, self.offsets, self.row_units
        scale, shift, far = self.scale, self.shift, 1e20
        if even:
            units, offsets, row_units = units**0, 0 * offsets, row_units**0
            scale, shift, far = 1.0, 0.0, np.inf

        def losses(x):
            return scale * (self.losses(x / units - offsets, b) + shift)

        def jacobian(x):
            slopes = LOSSES[self.loss][1](self.A @ (x / units - offsets) - b)
            return scale * (slopes[..., None] * self.A).mean(1) / units

        upper = row_units * (self.rows @ (self.anchor + offsets) + self.room)
        lower = np.where(self.room > 0, -far, upper)
        rules = [LinearConstraint(row_units[:, None] * self.rows / units, lower, upper)]
        X, rules = self._set(units, offsets, far), rules if upper.size else []
        penalty = L1(scale * self.weight / units) if self.weight else None
        if self.groups == 1:
            value, gradient = lambda x: losses(x)[0], lambda x: jacobian(x)[0]
            return Minimization(value, gradient, X, penalty=penalty, constraints=rules)
        given = {"jacobian": jacobian, "pullback": lambda x, y: y @ jacobian(x)}
        given = {self.derivative: given[self.derivative]}
        return MinMax.worst_case(losses, **given, x=X, penalty_x=penalty, constraints=rules)

    def x0(self):
        rng, n = self.rng, self.n
        if self.start == "neighbour":
            near = self.b + pick(rng, 1e-3, 0.3) * rng.standard_normal(self.b.shape)
            u = solve(self.pose(near, even=True), tol=1e-8).x
        elif self.start == "vertex":
            u = 3.0 * np.eye(n)[rng.integers(n)] - 1
        else:
            u = 10 ** rng.uniform(-26, 4, n)
        return None if self.start == "default" else self.units * (u + self.offsets)


def uneven_trial(seed):
    case = Uneven(seed)
    group = f"units over {case.decades:2} decades, auto"
    even = solve(case.pose(case.b, even=True), tol=1e-8)
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", module="benchmarks.stress|numpy|__main__")
            r = solve(case.pose(case.b), case.x0(), max_calls=BUDGET // 5)
    except Exception as error:
        return Outcome(seed, group, "CRASH", 0, f"{error!r:.200} {case}")
    u, status = r.x / case.units - case.offsets, r.status
    # The range is from the least value to that of a point of size 1.
    least, missed = case.value(even.x), case.rows @ (u - case.anchor) - case.room
    error = abs(case.value(u) - least) / (
        case.value(even.x + 1) + case.value(even.x - 1) - 2 * least
    )
    missed = np.where(case.room > 0, missed, np.abs(missed)).max(initial=0)
    if r.success and not (even.certificate.residual < 1e-6 and max(2 * error, missed) <= 1e-5):
        status = "WRONG VALUE"
    elif status in ("unbounded", "infeasible"):
        status = "FALSE ALARM"
    return Outcome(seed, group, status, r.calls, f"error={max(2 * error, missed):.1g} {case}")


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *[2000, 0][len(sys.argv) - 1 :]]
    sys.exit(tally({uneven_trial: range(first, first + count)}))
