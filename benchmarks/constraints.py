"""Against SLSQP on constrained problems with published optima."""

import time
from collections import Counter

import numpy as np
from scipy import optimize

from bregman_fne import minimize
from geometries import Box

from .harness import best_time, counted, geometric_mean, print_table
from .programs import FAMILIES
from .yardstick.hock_schittkowski import PROGRAMS


def ours(p, gradient):
    box, rules = Box(p.lower, p.upper), p.constraints()
    return minimize(p.value, gradient, box, p.start, constraints=rules, tol=1e-6)


def slsqp(p, gradient):
    return optimize.minimize(
        p.value, p.start, jac=gradient, bounds=optimize.Bounds(p.lower, p.upper),
        constraints=p.constraints(), method="SLSQP", options={"ftol": 1e-10, "maxiter": 500},
    )  # fmt: skip


def race(p, solver):
    """Jacobians, seconds, and whether the published optimum was reached."""
    counts = Counter()
    seconds, result = best_time(
        lambda: counts.clear() or solver(p, counted(counts, "J", p.gradient)), most=3
    )
    return counts["J"], seconds, bool(abs(result.fun - p.optimum) <= 1e-5 * (1 + abs(p.optimum)))


def main():
    runs = {name: (race(p, slsqp), race(p, ours)) for name, p in PROGRAMS.items()}
    rows = [
        [name, theirs[0], str(theirs[2]), own[0], str(own[2])]
        for name, (theirs, own) in runs.items()
    ]
    both = [run for run in runs.values() if run[0][2] and run[1][2]]
    print_table("Hock-Schittkowski", ["problem", "SLSQP", "reached", "ours", "reached"], rows)
    for k, what in enumerate(["Jacobians", "time"]):
        print(f"Ours over SLSQP's, {what}: {geometric_mean(b[k] / a[k] for a, b in both):.2f}")


def family_race(p):
    """For SLSQP and for default arguments: Jacobians and seconds; None unless both end alike."""
    bounds, found = optimize.Bounds(p.lower, p.upper), []
    options = {"ftol": 1e-10, "maxiter": 500}
    for solver in (
        lambda g: optimize.minimize(
            p.value, p.start, (), "SLSQP", g, bounds=bounds, constraints=p.rules, options=options
        ),
        lambda g: minimize(p.value, g, None, p.start, bounds=bounds, constraints=p.rules),
    ):
        counts, began = Counter(), time.perf_counter()
        result = solver(counted(counts, "J", p.gradient))
        found.append((counts["J"], time.perf_counter() - began, result))
    theirs, own = (run[2] for run in found)
    alike = own.success and abs(own.fun - theirs.fun) <= 1e-5 * (1 + abs(theirs.fun))
    return [found[1][k] / found[0][k] for k in (0, 1)] if alike else None


@np.errstate(all="ignore")
def families(sizes=(4, 10, 30, 100), seeds=3):
    rows, every = [], []
    for family in FAMILIES:
        races = [
            [
                *filter(
                    None, (family_race(family(n, np.random.default_rng(k))) for k in range(seeds))
                )
            ]
            for n in sizes
        ]
        every += (own := [race for size in races for race in size])
        by_size = [geometric_mean(r[0] for r in size) if size else "" for size in races]
        rows.append([family.__name__, len(own), *by_size, geometric_mean(r[1] for r in own)])
    header = ["family", "ended alike", *(f"Jacobians, n = {n}" for n in sizes), "time"]
    print_table("Ours over SLSQP's, with default arguments", header, rows)
    for k, what in enumerate(["Jacobians", "time"]):
        print(f"In all, {what}: {geometric_mean(race[k] for race in every):.2f}")
