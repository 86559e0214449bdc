"""The seven likelihoods to a duality gap of 1e-6, against their multiplicative methods and accbpg.

A run's gap is read off the gradients that it takes anyway, and the reading is not timed.
"""

import contextlib
import io
import time
from itertools import islice

import numpy as np

from bregman_fne import minimize
from geometries import Entropy, Euclidean, Orthant, Simplex, Spectrahedron

from .harness import geometric_mean, print_table
from .yardstick import field

GAP, BUDGET, SEEDS = 1e-6, 10_000, range(5)


def domain_of(p):
    if p.kind == "spectrahedron":
        return Spectrahedron(len(p.x0), complex=True)
    return {"simplex": Simplex, "orthant": Orthant}[p.kind](p.x0.size)


class Watch:
    """Counts calls, and notes the calls and seconds at which the gap was first reached."""

    def __init__(self, p):
        self.p, self.calls, self.reached, self.began = p, 0, None, time.perf_counter()

    def see(self, x, gradient):
        now, self.calls = time.perf_counter(), self.calls + 1
        if self.reached is None and np.isfinite(gradient).all() and self.p.gap(x, gradient) <= GAP:
            self.reached = self.calls, now - self.began
        self.began += time.perf_counter() - now
        return self.reached

    def outcome(self):
        return self.reached or (BUDGET, time.perf_counter() - self.began)


def classical(p):
    watch = Watch(p)
    any(watch.see(x, gradient) for x, gradient in islice(p.classical(), BUDGET))
    return watch.outcome()


def ours(p, kind=Entropy, **arguments):
    """Calls and seconds to the gap, and the result of going on with default arguments."""
    watch = Watch(p)

    def both(x):
        value, gradient = p.value_and_grad(x)
        watch.see(x, gradient)
        return value, gradient

    with np.errstate(all="ignore"):
        result = minimize(both, True, kind(domain_of(p)), p.x0, **arguments)
    return *watch.outcome(), result


def main():
    rows = []
    for make in field.LIKELIHOODS:
        theirs = np.array([classical(make(seed)) for seed in SEEDS])
        runs = [ours(make(seed)) for seed in SEEDS]
        own, results = np.array([run[:2] for run in runs]), [run[2] for run in runs]
        plain = geometric_mean(ours(make(seed), Euclidean, max_calls=BUDGET)[0] for seed in SEEDS)
        calls, times = (theirs / own).T
        row = [make.__name__, *map(geometric_mean, (theirs[:, 0], own[:, 0], calls))]
        certified = f"{sum(r.success for r in results)}, in {max(r.calls for r in results):,}"
        rows.append([*row, float(calls.min()), geometric_mean(times), plain, certified])
    means = [geometric_mean(row[i] for row in rows) for i in (3, 5)]
    rows.append(["**geometric mean**", "", "", means[0], "", means[1], "", ""])
    header = ["problem", "multiplicative", "`Entropy`", "ratio", "least ratio", "time ratio"]
    print_table("Likelihoods", [*header, "`Euclidean`", "certified, at most"], rows)


def _accbpg_runs(accbpg, p, kernel, L):
    """Each of its gradient methods, with the calls and seconds that it takes to the gap."""

    class Function(accbpg.RSmoothFunction):
        def __call__(self, x):
            return self.func_grad(x, 0)

        def gradient(self, x):
            return self.func_grad(x, 1)

        def func_grad(self, x, flag=2):
            value, gradient = p.value_and_grad(x)
            if watch.see(x, gradient) or watch.calls >= BUDGET:
                raise StopIteration
            return (value, gradient, (value, gradient))[flag]

    methods = {
        "BPG, line search": lambda f: accbpg.BPG(f, kernel, L, p.x0, BUDGET, epsilon=0),
        "ABPG": lambda f: accbpg.ABPG(f, kernel, L, p.x0, 2, BUDGET, epsilon=0, restart=True),
        "ABPG, gain": lambda f: accbpg.ABPG_gain(
            f, kernel, L, p.x0, 2, BUDGET, epsilon=0, restart=True
        ),
    }
    for name, run in methods.items():
        watch, least = Watch(p), [np.inf]
        see = watch.see
        watch.see = lambda x, g, see=see, least=least: least.append(p.gap(x, g)) or see(x, g)
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.suppress(StopIteration, AssertionError),
        ):
            run(Function())
        yield name, *watch.outcome(), np.nanmin(least)


def against_accbpg():
    import accbpg

    rows = []
    kernels = accbpg.BurgEntropySimplex(), accbpg.BurgEntropy()
    for make, kernel in zip((field.random_design, field.emission), kernels, strict=True):
        for seed in SEEDS:
            p = make(seed)
            # The values are scaled so that the design's constant is 1 / 30, and the Poisson's is 1.
            L = 1 / 30 if make is field.random_design else 1.0
            with np.errstate(all="ignore"):
                runs = list(_accbpg_runs(accbpg, p, kernel, L))
            name, calls, seconds, gap = min(runs, key=lambda run: (run[1], run[3]))
            own = ours(p)
            rows.append(
                [
                    make.__name__,
                    seed,
                    name,
                    calls,
                    f"{gap:.0e}",
                    own[0],
                    calls / own[0],
                    seconds / own[1],
                ]
            )
    header = [
        "problem",
        "seed",
        "accbpg's best",
        "its calls",
        "its gap",
        "ours",
        "ratio",
        "time ratio",
    ]
    print_table("Against accbpg", header, rows)
