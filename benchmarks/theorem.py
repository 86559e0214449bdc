"""Calls against the tolerance on `sparse_groups`, for the methods that have a proven rate."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from bregman_fne import Lipschitz, solve

from .harness import as_problem, print_table
from .yardstick.cases import sparse_groups

TOLERANCES, BUDGET = 10 ** np.arange(-1, -3.6, -0.5), 200_000
METHODS = {"theory": {"early_stop": True}, "multistep": {}, "prox-diag": {}, "auto": {}}


def main(path="docs/figures/theorem.png"):
    case = sparse_groups(0)
    problem = replace(as_problem(case)[0], lipschitz=Lipschitz(xx=3, xy=5, yy=0))
    rows, (figure, ax) = [], plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    for (method, options), marker in zip(METHODS.items(), "os^D", strict=True):
        calls = []
        for tol in TOLERANCES:
            result = solve(problem, case.x0, tol=tol, method=method, max_calls=BUDGET, **options)
            if not result.success:
                break
            calls.append(result.calls)
        label = f'"{method}"' + ", early_stop=True" * bool(options)
        ax.loglog(TOLERANCES[: len(calls)], calls, marker=marker, label=label)
        rows.append([method, *calls, *[f"over {BUDGET:,}"] * (TOLERANCES.size - len(calls))])
    slope = rows[0][1] * (TOLERANCES[0] / TOLERANCES) ** 2.5
    ax.loglog(TOLERANCES, slope, "--", color="grey", label=r"the theorem's slope, $ε^{-2.5}$")
    ax.set(xlabel="tolerance ε", ylabel=f"calls, up to {BUDGET:,}", ylim=(None, 2 * BUDGET))
    ax.invert_xaxis()
    ax.legend()
    figure.savefig(path, dpi=90)
    print_table("Calls to each tolerance", ["method", *(f"{t:.0e}" for t in TOLERANCES)], rows)
