"""Calls and time to a residual of 1e-6, against the best hand-written loop tuned in hindsight."""

import json
from collections import deque
from itertools import takewhile
from pathlib import Path

import numpy as np

from bregman_fne import solve

from .harness import as_problem, best_time, geometric_mean, print_table
from .yardstick.baselines import METHODS, TOLERANCE, advance
from .yardstick.cases import CASES
from .yardstick.sets import residual

BUDGET = 100_000
TUNED = [json.loads(line) for line in (Path(__file__).parent / "yardstick/tuned.jsonl").open()]


def best_loop(case, seed):
    """The name of the winning loop, and a function that starts it."""
    row = next(r for r in TUNED if (r["seed"], r["case"]) == (seed, case.name))
    name = min(METHODS, key=lambda m: (row[m]["calls"] or BUDGET, row[m].get("residual", 0)))
    return name, lambda: METHODS[name][0](case, *row[name]["settings"])


def compare(case, seed):
    name, start = best_loop(case, seed)
    left, calls = advance(case, start(), BUDGET)
    # The loop is timed without its stopping checks, as if it knew when to stop.
    theirs, _ = best_time(lambda: deque(takewhile(lambda s: s[0] < calls, start()), maxlen=0))
    problem, counts = as_problem(case)
    result = solve(problem, case.x0, tol=1e-6)
    if not residual(case, result.x, result.y) <= TOLERANCE:
        raise RuntimeError(f"{case.name}, seed {seed}: {result.message}")
    own_calls = counts.total()
    ours, _ = best_time(lambda: solve(problem, case.x0, tol=1e-6))
    name += " (did not converge)" * (left > TOLERANCE)
    return [
        case.name,
        name,
        calls,
        own_calls,
        calls / own_calls,
        1e3 * theirs,
        1e3 * ours,
        theirs / ours,
    ]


def main():
    header = ["case", "best loop", "its calls", "ours", "ratio", "its ms", "ours", "ratio"]
    for seed in sorted({row["seed"] for row in TUNED}):
        rows = [compare(make(seed), seed) for make in CASES]
        calls, times = (geometric_mean(row[i] for row in rows) for i in (4, 7))
        rows.append(["**geometric mean**", "", "", "", calls, "", "", times])
        print_table(f"Against tuned loops, seed {seed}", header, rows)


def figure(path="docs/figures/convergence.png"):
    """Residual against calls on seed 0, both by the yardstick's judge."""
    import matplotlib.pyplot as plt

    fig, axes = plt.subplots(2, 4, figsize=(12, 5.5), sharey=True, layout="constrained")
    for make, ax in zip(CASES, axes.flat, strict=True):
        case, theirs, due = make(0), [], 0
        for calls, x, y in takewhile(lambda s: s[0] <= BUDGET, best_loop(case, 0)[1]()):
            if calls >= due:
                due = 1.03 * calls
                theirs.append((calls, residual(case, x, y)))
                if theirs[-1][1] <= TOLERANCE:
                    break
        history = solve(as_problem(case)[0], case.x0, keep_points=True, tol=1e-6).history
        ours = [(record.calls, residual(case, record.x, record.y)) for record in history]
        for label, points in (("solve", ours), ("best tuned loop", theirs)):
            calls, left = np.array(points).T
            ax.loglog(calls, np.minimum.accumulate(left), label=label)
        ax.axhline(TOLERANCE, color="grey", linewidth=0.5)
        ax.set(title=case.name, ylim=(2e-7, 1e2))
    axes[0, 0].legend(loc="lower left")
    fig.supxlabel("calls")
    fig.supylabel("least residual so far")
    fig.savefig(path, dpi=80)
