"""Against SLSQP on constrained problems with published optima."""

from collections import Counter

from scipy import optimize

from bregman_fne import minimize
from geometries import Box

from .harness import best_time, counted, geometric_mean, print_table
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
