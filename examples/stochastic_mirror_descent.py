"""Stochastic mirror descent finds the one free expert among 30, whose costs it sees through noise.

In both geometries the excess of its mean falls like 1 / sqrt(t).
"""

import numpy as np

from bregman_fne import Minimization, experiment
from geometries import Entropy, Euclidean, Simplex

c, noisy = np.sign(np.arange(30)), lambda rng, x: c + 0.5 * rng.standard_normal(x.size)
problem = Minimization(lambda x: c @ x, lambda x: c, Simplex(30), sample=noisy)
options = {"iterations": 5000, "seeds": range(10), "optimum": 0, "metrics": "excess"}
study = experiment(problem, [Euclidean, Entropy], method="mirror-descent", mean=True, **options)
study.plot("iteration", show="excess", slopes=True).figure.savefig("stochastic_mirror_descent.png")
