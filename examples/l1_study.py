"""When does the l1 geometry pay? FGM on least squares over the unit l1 ball, as d grows.

When all columns are correlated, the Euclidean constant grows like d and the l1 constant does not.
When they are orthogonal both constants are 1, and the larger Ω of lp² is a pure loss.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

from bregman_fne.engines import fgm_steps
from bregman_fne.studies import least_squares
from geometries import Euclidean, Lp2

ACCURACY, DIMENSIONS = 1e-4, [100, 1000, 10_000, 100_000]


def orthogonal(d):
    return sparse.eye_array(d, format="csr")


def correlated(d):
    """One shared row gives every pair of columns a correlation of ±1/2."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1, d))
    return sparse.vstack([orthogonal(d), signs], format="csr") / np.sqrt(2)


def calls_and_bound(problem):
    """Gradients until the value is within ACCURACY of its minimum, 0, and the theorem's bound."""
    g, L = problem.x, problem.lipschitz
    steps = fgm_steps(lambda x: problem.value(x)[1], g, g.center(), L)
    calls = next(step.t for step in steps if problem.value(step.z)[0] <= ACCURACY)
    return calls, np.sqrt(4 * L * g.omega_radius() / ACCURACY)


figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for family, ax in zip((correlated, orthogonal), axes, strict=True):
    matrices = [family(d) for d in DIMENSIONS]
    problems = [least_squares(A, A[:, :3] @ [0.5, -0.3, 0.2], radius=1) for A in matrices]
    for kind in (Euclidean, Lp2):
        calls, bounds = zip(
            *(calls_and_bound(p.with_geometry(kind)) for p in problems), strict=True
        )
        (line,) = ax.loglog(DIMENSIONS, calls, "o-", label=kind.__name__)
        ax.loglog(DIMENSIONS, bounds, ":", color=line.get_color(), label=f"{kind.__name__}, bound")
        print(f"{family.__name__:11}{kind.__name__:10}", *(f"{n:6}" for n in calls))
    ax.set(title=f"{family.__name__} columns", xlabel="dimension")
axes[0].set_ylabel(f"calls to within {ACCURACY:g} of the minimum")
axes[1].legend()
figure.savefig("l1_study.png")
