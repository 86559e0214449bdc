"""A new geometry in five methods: the Fermi-Dirac entropy on the unit box."""

import numpy as np
from scipy.special import expit, logit, xlogy

from bregman_fne import MinMax, compare
from geometries import Box, Euclidean, Geometry, Reals, check_geometry


class FermiDirac(Geometry):
    # Its second derivative, 1 / (4 z (1 - z)), is at least 1.
    def omega(self, z):
        return (xlogy(z, z) + xlogy(1 - z, 1 - z)).sum() / 4

    def grad_omega(self, z):
        return logit(z) / 4

    def mirror(self, theta):
        return expit(4 * theta)

    def norm(self, v):
        return np.linalg.norm(v)

    dual_norm = norm


unit_box = Box(np.zeros(12), 1)
print(check_geometry(FermiDirac(unit_box)))

# The least sum of hinge losses: max over the box of <y, t> is the sum of t's positive parts.
A = np.random.default_rng(0).standard_normal((12, 3))
hinges = MinMax.worst_case(lambda x: 1 - A @ x, lambda x, y: -y @ A, x=Reals(3), y=unit_box)
print(compare(hinges, y=[Euclidean, FermiDirac], method=["auto", "adaptive"]))
