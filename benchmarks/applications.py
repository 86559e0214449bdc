"""Calls to a residual of 1e-6 on the paper's applications, against the best tuned loop.

Tuning one takes up to an hour, so a seed without a row of its own is given seed 0's count.
"""

import json
from pathlib import Path

from bregman_fne import solve

from .harness import as_problem, geometric_mean, print_table
from .yardstick.applications import APPLICATIONS
from .yardstick.baselines import METHODS, TOLERANCE
from .yardstick.sets import residual

BUDGET, SEEDS = 100_000, range(5)
TUNED = {
    (row["case"], row.get("seed", 0)): min(row[m]["calls"] or BUDGET for m in METHODS if m in row)
    for row in map(json.loads, (Path(__file__).parent / "yardstick/applications.jsonl").open())
}


def run(case):
    result = solve(as_problem(case)[0], case.x0, tol=TOLERANCE)
    if not residual(case, result.x, result.y) <= TOLERANCE:
        raise RuntimeError(f"{case.name}: {result.message}")
    return result


def main():
    rows = []
    for make in APPLICATIONS:
        name, cases = make.__name__, list(map(make, SEEDS))
        runs = list(map(run, cases))
        theirs = [TUNED.get((name, seed), TUNED[name, 0]) for seed in SEEDS]
        ratios = [calls / r.calls for calls, r in zip(theirs, runs, strict=True)]
        means = [geometric_mean(getattr(r, key) for r in runs) for key in ("calls", "time")]
        certified = sum(solve(as_problem(case)[0], case.x0).success for case in cases)
        rows.append([name, *means, geometric_mean(ratios), min(ratios), certified])
    rows.append(["**geometric mean**", "", "", geometric_mean(row[3] for row in rows), "", ""])
    header = ["case", "our calls", "seconds", "its calls / ours", "least", "certified by default"]
    print_table(f"Applications, {len(SEEDS)} seeds", header, rows)


def larger():
    rows = []
    for make in APPLICATIONS:
        small, large = run(make(0)), run(make(0, scale=10))
        rows.append(
            [make.__name__, small.calls, large.calls, large.calls / small.calls, large.time]
        )
    print_table("At ten times the size", ["case", "calls", "larger", "ratio", "seconds"], rows)
