"""FGM in three geometries beside its bound Ω / A[t], from 10 to 100,000 dimensions.

The problem states its exact constant in each norm: 1 in l1, and about 0.4 d in l2.
"""

from bregman_fne import experiment
from bregman_fne.studies import cumulative_fit
from geometries import Entropy, Euclidean, Lp2

problems = {f"d = {d:,}": cumulative_fit(d) for d in (10, 200, 5_000, 100_000)}
geometries = [Euclidean, Lp2, Entropy]
study = experiment(problems, geometries, method="fgm", iterations=1000, metrics="excess")
print(study)
study.plot("iteration", show="excess").figure.savefig("fgm_bounds.png")
