"""One line changes the geometry, and the curve with it: deblurring stars under photon noise."""

import numpy as np
from scipy import sparse

from bregman_fne import solve
from bregman_fne.studies import poisson_regression
from geometries import Entropy, Euclidean

SIDE = 48
rng, offsets = np.random.default_rng(0), np.arange(-4, 5)
spread = sparse.diags_array(
    list(np.exp(-0.5 * (offsets / 1.2) ** 2) / 3), offsets=offsets, shape=(SIDE, SIDE)
)
blur, sky = sparse.kron(spread, spread), np.full(SIDE**2, 2.0)
sky[rng.choice(SIDE**2, 40, replace=False)] = 10 ** rng.uniform(1, 6, 40)
problem = poisson_regression(blur, rng.poisson(blur @ sky))

results, ax = {}, None
for geometry in (Euclidean, Entropy):
    results[geometry] = result = solve(problem.with_geometry(geometry), tol=1e-6)  # this line
    print(f"{geometry.__name__:10}{result.status} after {result.calls:,} calls")
    ax = result.plot(ax=ax, label=f"problem.with_geometry({geometry.__name__})")

ax.figure.savefig("one_line.png")
