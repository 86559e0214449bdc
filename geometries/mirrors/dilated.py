"""The dilated entropy on a treeplex."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from ..geometry import BARELY, MirrorDerivative, separable_derivative
from ..sets.base import ConvexSet
from ..sets.treeplex import Tree
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import kl_terms
from .common import TINIEST, InL2Norm, log_shares, weights_in
from .omegas import Omega


class Dilated(InL2Norm):
    """Each decision's entropy, times its parent's weight and a height of its own.

    A height is 1 plus the most that the heights after one action sum to. On the set omega is then
    sum(w z log z), where a sequence's w is its decision's height less the heights that directly
    follow it. Every w is at least 1 and no z is above 1, so omega is 1-strongly convex in the
    Euclidean norm.

    References
    ----------
    G. Farina, C. Kroer and T. Sandholm, "Better Regularization for Sequential Decision Spaces",
    arXiv:2105.12954. This is its dilatable global entropy, with the weights of Definition 4.
    """

    def __init__(self, _: Omega, domain: ConvexSet, tree: Tree) -> None:
        super().__init__(domain)
        self._levels = tree.levels
        # For each sequence, w and the sum of the heights of the decisions that directly follow it.
        self._scales = np.ones(domain.dim)
        below = np.zeros(domain.dim)
        self._heights = np.ones(sum(level.decisions.size for level in tree.levels))
        for level in reversed(tree.levels):
            heights = 1 + level.maxima(below[level.sequences])
            self._heights[level.decisions] = heights
            self._scales[level.sequences] = heights[level.owners] - below[level.sequences]
            np.add.at(below, level.parents, heights)

    def _weights(self, data: ArrayLike, name: str) -> Vector:
        return weights_in(self._vector(data, name), 1.0, name)

    def omega(self, z: ArrayLike) -> float:
        weights = self._weights(z, "z")
        return float(self._scales @ xlogy(weights, weights))

    def grad_omega(self, z: ArrayLike) -> Vector:
        return self._scales * (1 + log_shares(self._vector(z, "z"), 1.0, "z"))

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return float(self._scales @ kl_terms(self._weights(z_new, "z_new"), self._weights(z, "z")))

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        """Backward induction with a soft maximum, and then a pass down the tree.

        A decision of height h, whose actions have the values q, plays softmax(q / h) and adds
        h · logsumexp(q / h) to its parent's value. The pass down multiplies the probabilities.
        """
        # An entry holds its sequence's value until the pass up makes it a log-probability.
        logs = theta.copy()
        for level in reversed(self._levels):
            values = logs[level.sequences]
            top = level.maxima(values)
            heights = self._heights[level.decisions]
            scores = (values - top[level.owners]) / heights[level.owners]
            log_sums = np.log(level.sums(np.exp(scores)))
            logs[level.sequences] = scores - log_sums[level.owners]
            np.add.at(logs, level.parents, top + heights * log_sums)
        logs[0] = 0.0
        for level in self._levels:
            logs[level.sequences] += logs[level.parents][level.owners]
        return np.exp(logs), self._scales * (1 + logs)

    def mirror(self, theta: Vector) -> Vector:
        return self.mirror_pair(theta)[0]

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return separable_derivative(self, z, theta, z / self._scales)

    def off_boundary(self, z: Vector) -> Vector:
        return z if z.min() > TINIEST else self.toward_center(z, BARELY)

    def omega_radius(self) -> float:
        # omega is zero at every pure strategy.
        return -self.omega(self._center)
