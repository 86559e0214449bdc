"""Convex problems of 50 to 3,000 variables, each built around its solution.

`python -m benchmarks.stress.planted [COUNT [FIRST_SEED]]` tallies them alone.

The solution x* is the prox of a random point z, so z - x* is a normal of the set plus a subgradient
of the penalty. Then x* minimises Σ loss(A (x - x*)) - s <z - x*, x - x*>, for any A and s > 0. Rows
and further losses are added with multipliers and weights that keep it so. A value's range is from
the least to that at the set's nearest point to the origin.
"""

import sys
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from bregman_fne import Minimization, MinMax, solve
from geometries import L1, Ball, Box, CappedSimplex, Euclidean, L1Ball, Orthant, Reals, Simplex

from .function import pick
from .outcomes import BUDGET, Outcome, tally
from .uneven import LOSSES

SECONDS = 20


class Planted:
    def __init__(self, seed):
        rng = np.random.default_rng([seed, 4])
        self.n = n = pick(rng, 50, 50, 100, 100, 300, 300, 1000, 3000)
        self.where = pick(
            rng, "reals", "reals", "reals", "orthant", "box", "ball", "l1", "simplex", "capped"
        )
        self.form = pick(rng, "minimum", "minimum", "constraints", "worst case")
        self.loss, self.decades = pick(rng, *LOSSES), pick(rng, 0, 1, 2)
        self.scale = pick(rng, 1.0, 10 ** rng.uniform(-6, 6))
        self.shift = pick(rng, 0.0, 1.0, 1e3)
        self.weight = pick(rng, 0.0, 0.0, 0.3) * (self.where in ("reals", "box"))
        self.domain = {
            "reals": Reals(n),
            "orthant": Orthant(n),
            "box": Box(-np.ones(n), 1),
            "ball": Ball(n, 0.5 * np.sqrt(n)),
            "l1": L1Ball(n, 0.3 * n),
            "simplex": Simplex(n, 0.2 * n),
            "capped": CappedSimplex(n, 3 / n),
        }[self.where]
        z = rng.standard_normal(n) * (3 / n if self.where == "capped" else 1)
        shrunk = L1(self.weight).prox(z, 1.0, Euclidean(self.domain)) if self.weight else z
        self.best = self.domain.project(shrunk)
        # The force at the solution may be faint, which makes its face hard to find.
        self.force = 1.0 if self.weight else pick(rng, 1.0, 1e-3, 1e-6)
        self.slope = self.force * (self.best - z)
        self._draw_matrix(rng)
        self._draw_others(rng)

    def _draw_matrix(self, rng):
        """A = `mixing` times a matrix that shrinks a few directions, which follow no axis."""
        n = self.n
        mixing = sparse.random_array(
            (2 * n, n), density=8 / n, rng=rng, data_sampler=rng.standard_normal
        )
        sizes = 10 ** (-self.decades * rng.random(2 * n))
        self.mixing = sparse.csr_array(sizes[:, None] * (mixing / 4 + sparse.eye_array(2 * n, n)))
        self.flats = np.linalg.qr(rng.standard_normal((n, pick(rng, 1, 3))))[0]
        self.flatness = 10.0 ** -pick(rng, 0, 2, 4, 6)
        if self.where == "reals" and not self.weight:
            # The solution lies so far along them that they hold a hundredth of the range.
            self.best = self.best + 0.1 * np.sqrt(n) / self.flatness * self.flats.sum(axis=1)

    def _draw_others(self, rng):
        """Rows, or the tilts of further losses, of which about half are active."""
        count = pick(rng, 2, 5, 20)
        self.rows = rng.standard_normal((count, self.n)) / np.sqrt(self.n)
        self.rows = np.array([self._shrunk(row) for row in self.rows])
        weights = rng.random(count) * (np.arange(count) % 2 == 0)
        self.room = np.where(weights > 0, 0.0, rng.random(count))
        if self.form == "constraints":
            self.slope = self.slope - weights @ self.rows
        if self.form == "worst case":
            self.rows = self.rows - weights @ self.rows / weights.sum()

    def _shrunk(self, v):
        return v - (1 - self.flatness) * (self.flats @ (v @ self.flats))

    def __str__(self):
        names = "n where form loss decades flatness force weight scale shift"
        return " ".join(f"{name}={getattr(self, name)!s:.11}" for name in names.split())

    def smooth(self, x):
        """The value and the gradient, before `scale` and `shift`."""
        errors, (loss, slope) = self.mixing @ self._shrunk(x - self.best), LOSSES[self.loss]
        value = (loss(errors) - loss(0.0)).sum() + self.slope @ (x - self.best)
        return value, self._shrunk(slope(errors) @ self.mixing) + self.slope

    def excesses(self, x):
        return self.rows @ (x - self.best) - self.room

    def value(self, x):
        worst = self.excesses(x).max() if self.form == "worst case" else 0.0
        return self.smooth(x)[0] + worst + self.weight * np.abs(x).sum()

    def problem(self):
        scale, penalty = self.scale, L1(self.scale * self.weight) if self.weight else None
        if self.form == "worst case":
            return MinMax.worst_case(
                lambda x: scale * (self.smooth(x)[0] + self.shift + self.excesses(x)),
                lambda x, y: scale * (self.smooth(x)[1] + y @ self.rows),
                x=self.domain,
                penalty_x=penalty,
            )

        def both(x):
            value, gradient = self.smooth(x)
            return scale * (value + self.shift), scale * gradient

        rules = [LinearConstraint(self.rows, -np.inf, self.rows @ self.best + self.room)]
        rules = rules if self.form == "constraints" else []
        return Minimization(both, True, self.domain, penalty=penalty, constraints=rules)


def planted_trial(seed):
    case = Planted(seed)
    group = f"planted, {case.n:4} variables, auto"
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", module="benchmarks.stress|numpy|__main__")
            r = solve(case.problem(), max_calls=BUDGET // 10, max_time=SECONDS)
    except Exception as error:
        return Outcome(seed, group, "CRASH", 0, f"{error!r:.200} {case}")
    least, status = case.value(case.best), r.status
    plain = case.value(case.domain.project(np.zeros(case.n)))
    error = abs(case.value(r.x) - least) / abs(plain - least)
    if r.success and not error <= 1e-5:
        status = "WRONG VALUE"
    elif status in ("unbounded", "infeasible", "not_smooth", "wrong_gradient"):
        status = "FALSE ALARM"
    return Outcome(seed, group, status, r.calls, f"error={error:.1g} {case}")


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *[200, 0][len(sys.argv) - 1 :]]
    sys.exit(tally({planted_trial: range(first, first + count)}))
