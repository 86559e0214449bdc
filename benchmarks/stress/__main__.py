"""`python -m benchmarks.stress [COUNT [FIRST_SEED]]`: tally the outcomes of random problems."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from ..harness import print_table
from .trial import composite_trial, trial


def main(count=2000, first=0):
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, range(first, first + count), chunksize=10))
        outcomes += pool.map(composite_trial, range(first, first + count // 10), chunksize=10)
    rows = []
    for group in sorted({o.group for o in outcomes}):
        own = [o for o in outcomes if o.group == group]
        statuses = ", ".join(f"{n} {s}" for s, n in Counter(o.status for o in own).most_common())
        rows.append([group, len(own), int(np.median([o.calls for o in own])), statuses])
    print_table(
        f"{len(outcomes):,} random problems", ["group", "runs", "median calls", "outcomes"], rows
    )
    print()
    for o in outcomes:
        if o.is_fault or (o.group.endswith(("auto", " feasible")) and o.status != "converged"):
            print(f"seed {o.seed}: {o.status} after {o.calls} calls: {o.description}")
    return any(o.is_fault for o in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
