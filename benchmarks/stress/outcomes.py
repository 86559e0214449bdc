"""How a random problem ended, and a table of many."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..harness import print_table

BUDGET = 100_000


@dataclass(frozen=True)
class Outcome:
    seed: int
    group: str
    status: str
    calls: int
    description: str

    @property
    def is_fault(self):
        return self.status.isupper()


def tally(seeds_of_trials):
    """Run each trial on its seeds, print the outcomes, and return whether any was a fault."""
    with ProcessPoolExecutor() as pool:
        outcomes = [
            outcome
            for trial, seeds in seeds_of_trials.items()
            for outcome in pool.map(trial, seeds, chunksize=10)
        ]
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
