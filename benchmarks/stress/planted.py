"""Convex problems of 50 to 3,000 variables, each built around its solution.

`python -m benchmarks.stress.planted [COUNT [FIRST_SEED]]` tallies them alone.

The solution x* is the prox of a random point z, so z - x* is a normal of the set plus a subgradient
of the penalty. Then x* minimises Σ loss(A (x - x*)) - s <z - x*, x - x*>, for any A and s > 0. Rows
and further losses are added with multipliers and weights that keep it so. A value's range is from
the least to that at the set's nearest point to the origin.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from bregman_fne import Minimization, MinMax, solve
from geometries import (
    L1,
    Ball,
    Box,
    CappedSimplex,
    Chi2Ball,
    Ellipsoid,
    Euclidean,
    GroupL1,
    KLBall,
    L1Ball,
    LpBall,
    NuclearBall,
    Orthant,
    Permutahedron,
    Polyhedron,
    Product,
    Reals,
    Rows,
    SecondOrderCone,
    Simplex,
    SortedL1,
)

from ..composed import differences
from ..harness import print_table
from .function import pick
from .outcomes import BUDGET, Outcome, tally
from .uneven import LOSSES

SECONDS = 20


def _polyhedron(n, rng):
    A = sparse.random_array((n // 5, n), density=5 / n, rng=rng, data_sampler=rng.standard_normal)
    return Polyhedron(A, None, rng.random(n // 5), Box(-2, 2))


SETS = {
    "reals": lambda n, rng: Reals(n),
    "orthant": lambda n, rng: Orthant(n),
    "box": lambda n, rng: Box(-np.ones(n), 1),
    "ball": lambda n, rng: Ball(n, 0.5 * np.sqrt(n)),
    "l1": lambda n, rng: L1Ball(n, 0.3 * n),
    "simplex": lambda n, rng: Simplex(n, 0.2 * n),
    "capped": lambda n, rng: CappedSimplex(n, 3 / n),
    "lp": lambda n, rng: LpBall(n, 3, 0.5 * n ** (1 / 3)),
    "ellipsoid": lambda n, rng: Ellipsoid(rng.uniform(1, 10, n) / n),
    "cone": lambda n, rng: SecondOrderCone(n),
    "kl": lambda n, rng: KLBall(n, 0.3),
    "chi2": lambda n, rng: Chi2Ball(n, 0.5),
    "polyhedron": _polyhedron,
    "permutahedron": lambda n, rng: Permutahedron(np.linspace(-1, 1, n)),
    "rows": lambda n, rng: Product(Rows(Simplex(5), n // 5)),
    "nuclear": lambda n, rng: Product(NuclearBall((10, n // 10), np.sqrt(n))),
    "intercept": lambda n, rng: Product(L1Ball(n - 1, 0.3 * n), Reals(1)),
}
# These hold weights that sum to 1.
WEIGHTS = ("capped", "kl", "chi2")
PENALTIES = {
    "l1": lambda w, held: L1(w),
    "groups": lambda w, held: GroupL1(3 * w, np.arange(held.size) // 5),
    "sorted": lambda w, held: SortedL1(w * np.linspace(2, 0.5, held.size)),
    "turnover": lambda w, held: L1(w, center=held),
    "variation": lambda w, held: L1(w, operator=differences(held.size)),
    "fused": lambda w, held: L1(w) + L1(w, operator=differences(held.size)),
}


class Planted:
    """With `is_any`, the set and the penalty are drawn from all kinds."""

    def __init__(self, seed, is_any=False):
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
        self.domain, self.kind = SETS[self.where](n, rng), "l1"
        size = 3 / n if self.where == "capped" else 1
        if is_any:
            self.where, self.kind = pick(rng, *SETS), pick(rng, *PENALTIES)
            self.domain, size = SETS[self.where](n, rng), 3 / n if self.where in WEIGHTS else 1
            self.weight = pick(rng, 0.0, 0.3 * size, 0.3 * size)
        z = rng.standard_normal(n) * size
        self.held = self.domain.project(np.roll(z, 1))
        h = self.penalty(1.0)
        self.best = self.domain.project(h.prox(z, 1.0, Euclidean(self.domain)) if h else z)
        # The force at the solution may be faint, which makes its face hard to find.
        self.force = 1.0 if self.weight else pick(rng, 1.0, 1e-3, 1e-6)
        self.slope = self.force * (self.best - z)
        self._draw_matrix(rng)
        self._draw_others(rng)

    def penalty(self, scale):
        return PENALTIES[self.kind](scale * self.weight, self.held) if self.weight else None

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
        names = "n where kind form loss decades flatness force weight scale shift"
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
        return self.smooth(x)[0] + worst + (self.penalty(1.0).value(x) if self.weight else 0.0)

    def problem(self):
        scale, penalty = self.scale, self.penalty(self.scale)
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


def planted_trial(seed, is_any=False, seconds=SECONDS):
    case = Planted(seed, is_any)
    group = f"planted, {case.n:4} variables, auto"
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", module="benchmarks.stress|numpy|__main__")
            r = solve(case.problem(), max_calls=BUDGET // 10, max_time=seconds)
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


def in_five_seconds(count=120, first=1000):
    """Over every set, penalty and form. Building a problem is not timed."""
    with ProcessPoolExecutor() as pool:
        trial = partial(planted_trial, is_any=True, seconds=5)
        outcomes = list(pool.map(trial, range(first, first + count)))
    print_table(
        "Planted problems, with 5 s each",
        ["status", "runs"],
        Counter(o.status for o in outcomes).most_common(),
    )
    for o in outcomes:
        if o.status != "converged":
            print(f"seed {o.seed}: {o.status} after {o.calls} calls: {o.description}")
    return any(o.is_fault for o in outcomes)


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *[200, 0][len(sys.argv) - 1 :]]
    sys.exit(tally({planted_trial: range(first, first + count)}))
