"""Calls against ε on a hard nonconvex-concave chain, for the paper's method and four rivals.

Each ε has its own instance. The cost is the calls until the Moreau envelope's gradient is below ε,
which on these instances takes of order ε^-2.5 at the least. The rivals have the best of twelve
steps on the first instance.
"""

import matplotlib.pyplot as plt
import numpy as np

from bregman_fne import experiment
from bregman_fne.studies import nonconvex_chain

runs = {
    "the paper's method": {"method": "theory", "early_stop": True},
    "descent-ascent": {"method": "gda", "steps": (0.8, 0.4)},
    "smoothed": {"method": "smoothed-gda", "steps": (0.8, 0.4), "drift": 0.5},
    "perturbed smoothed": {"method": "perturbed-smoothed-gda", "steps": (0.8, 0.4), "drift": 0.5},
    "TiAda": {"method": "tiada", "steps": (0.8, 0.4), "initial": 1},
}
tolerances, calls = np.geomspace(0.04, 0.012, 4), {name: [] for name in runs}
for tol in tolerances:
    options = {"metrics": ["moreau"], "every": int(0.008 / tol**2), "tol": tol / 40}
    study = experiment(nonconvex_chain(tol, gap=0.5), runs=runs, **options)
    for name in runs:
        trace = study[name].trace
        calls[name].append(trace["calls"][trace["moreau"] <= tol][0])

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
slopes = {name: np.polyfit(np.log(tolerances), np.log(calls[name]), 1)[0] for name in runs}
for name, marker in zip(runs, "os^Dv", strict=True):
    ax.loglog(tolerances, calls[name], marker=marker, label=f"{name} (slope {slopes[name]:.1f})")
ax.set(xlabel="ε", ylabel="oracle calls until the envelope's gradient is ε")
ax.set_ylim(bottom=0.2 * min(map(min, calls.values())))
ax.legend(fontsize="small", loc="lower left")
figure.savefig("nonconvex_rates.png")
