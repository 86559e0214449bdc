"""Each player's steps on single batches, in its own geometry.

x takes Adam's steps in its dual point θ, with g the batch's gradient plus the penalty's slope:

    m ← β₁ m + (1 - β₁) g,     v ← β₂ v + (1 - β₂) g²,     x = mirror(θ - γ m̂ / √v̂).

A scale for each entry would move the fixed points of a mirror map that ties entries together, so
all entries outside a Euclidean box share the mean of their v. y takes mirror steps of AdaGrad's
size, σ / √(Σ |g|²). Where y weighs the samples, it is too long to move with each batch. Then the
samples of a batch are weighted by rank, as y's best response weighs all of them.

References
----------
D. P. Kingma and J. Ba, "Adam: A Method for Stochastic Optimization", ICLR 2015.
S. Sagawa, P. W. Koh, T. B. Hashimoto and P. Liang, "Distributionally Robust Neural Networks for
Group Shifts", ICLR 2020.
D. Levy, Y. Carmon, J. C. Duchi and A. Sidford, "Large-Scale Methods for Distributionally Robust
Optimization", NeurIPS 2020.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geometries import Geometry
from geometries.structures import Bounds
from geometries.toolkit.inputs import Vector, require_finite
from geometries.toolkit.numerics import TINY, length

from ...engines.backtracking import INWARD
from ...engines.composite import prox_pair
from ...numerics.interior import start_inside
from ...oracle.base import Oracle
from ...oracle.state import State
from ...probes.first_step import natural_step
from ...problems.data.census import Census
from ...problems.data.sums import Evenly, Sums, Weigh


@dataclass(frozen=True)
class BatchStepRule:
    # Adam's β₁ and β₂,
    momentum: float = 0.9
    memory: float = 0.999
    # and the least √v̂, as a fraction of the mean one.
    least_scale: float = 1e-6
    # y's first step is this fraction of one that would take it halfway to its best response.
    first_step_in_y: float = 0.3
    # A step of this multiple of that one stands for the best response.
    long_step: float = 1e3
    # A group's estimated loss moves by this fraction towards each batch's.
    tracking: float = 0.1


_RULE = BatchStepRule()


def _is_in_a_box(geometry: Geometry) -> NDArray[np.bool_]:
    """Which entries the mirror map treats each by itself, in their own units."""
    if blocks := geometry.block_geometries():
        return np.concatenate([_is_in_a_box(block) for block in blocks])
    is_box = geometry.is_euclidean and isinstance(geometry.domain.structure(), Bounds)
    return np.full(geometry.domain.dim, is_box)


class Adam:
    """x's steps from `state`. Its `x` is a new array after each."""

    def __init__(self, oracle: Oracle, state: State) -> None:
        self._geometry, self._region = oracle.X, oracle.regions[0]
        self.x = start_inside(oracle.X, self._region, state.x, state.grad_x)
        self.dual = oracle.X.dual_point(self.x, INWARD)
        self._tied = np.flatnonzero(~_is_in_a_box(oracle.X))
        self._mean, self._square = np.zeros((2, state.x.size))
        self._count = 0

    @property
    def scales(self) -> Vector:
        """√v̂."""
        square = self._square / (1 - _RULE.memory**self._count)
        if self._tied.size:
            square[self._tied] = square[self._tied].mean()
        scales: Vector = np.sqrt(square)
        return scales

    def step(self, gradient: Vector, size: float) -> None:
        force = require_finite(np.asarray(gradient, float).ravel(), "a batch's gradient")
        if self._region.penalty is not None:
            force = force + self._region.slope(self.x, force)
        force = self._geometry.domain.tangent_part(force)
        self._count += 1
        self._mean += (1 - _RULE.momentum) * (force - self._mean)
        self._square += (1 - _RULE.memory) * (force * force - self._square)
        if size:
            scales = self.scales
            scales += _RULE.least_scale * scales.mean() + TINY
            size /= 1 - _RULE.momentum**self._count
            self.x, self.dual = self._geometry.mirror_pair(self.dual - size * self._mean / scales)


class Adversary:
    """That of a minimisation, who does nothing. Its subclasses move y.

    Attributes
    ----------
    y
        Its point.
    argument
        What the user's function gets of it.
    """

    def __init__(self, oracle: Oracle, census: Census, state: State) -> None:
        self._oracle, self._census, self.y = oracle, census, state.y
        self.argument: Any = None

    def weigh(self) -> Weigh:
        """The weights under which a batch's sum estimates F."""
        return Evenly(self._census.batches / self._census.samples)

    def step(self, sums: Sums, cooling: float) -> None:
        """Answer a batch, by the fraction `cooling` of a full step."""


class _AdaGrad(Adversary):
    def __init__(self, oracle: Oracle, census: Census, state: State) -> None:
        super().__init__(oracle, census, state)
        self.y = start_inside(oracle.adversary, *oracle.sides(state)[1])
        self._dual = oracle.adversary.dual_point(self.y, INWARD)
        self._reach, self._squares = math.inf, 0.0

    def _ascend(self, gradient: Vector, cooling: float) -> None:
        Y = self._oracle.adversary
        force = Y.domain.tangent_part(require_finite(gradient, "a batch's gradient"))
        self._squares += length(force) ** 2
        if self._reach == math.inf and force.any():
            self._reach = _RULE.first_step_in_y * natural_step(Y, self.y, force) * length(force)
        if self._reach < math.inf:
            size = cooling * self._reach / math.sqrt(self._squares)
            theta = self._dual + size * force
            self.y, self._dual = prox_pair(Y, self._oracle.penalties[1], theta, size)


class _InTheFunction(_AdaGrad):
    """y is an argument of F."""

    def __init__(self, oracle: Oracle, census: Census, state: State) -> None:
        super().__init__(oracle, census, state)
        self.argument = oracle.forms.arguments(state.x, self.y)[1]

    def step(self, sums: Sums, cooling: float) -> None:
        form = self._oracle.forms.y
        assert form is not None
        self._ascend(form.gradient(sums.gradients[1], "a batch's gradient"), cooling)
        self.argument = form.argument(self.y)


class _OfGroups(_AdaGrad):
    """A group that is missing from a batch keeps its estimated loss."""

    def __init__(self, oracle: Oracle, census: Census, state: State) -> None:
        super().__init__(oracle, census, state)
        self._losses = state.grad_y.copy()

    def weigh(self) -> Weigh:
        return self._census.weighing(self._census.batches * self.y)(None)

    def step(self, sums: Sums, cooling: float) -> None:
        census, entries = self._census, self._census.entries(sums)
        surprise = sums.losses - sums.counts * self._losses[entries]
        estimate = self._losses.copy()
        estimate[entries] += surprise * (census.batches / census.counts[entries])
        self._losses[entries] += _RULE.tracking * surprise / sums.counts
        self._ascend(estimate, cooling)


class _ByRank(Adversary):
    def __init__(self, oracle: Oracle, census: Census, state: State) -> None:
        super().__init__(oracle, census, state)
        Y, y, losses = oracle.adversary, state.y, state.grad_y
        size = _RULE.long_step * natural_step(Y, y, losses)
        if size < math.inf:
            theta = Y.dual_point(y, INWARD) + size * Y.domain.tangent_part(losses)
            self.y = prox_pair(Y, oracle.penalties[1], theta, size)[0]
        self._below = np.append(0.0, np.cumsum(self.y[np.argsort(losses)]))

    def weigh(self) -> Weigh:
        return self._by_rank

    def _by_rank(self, losses: Vector, labels: Any) -> Vector:
        """The k-th least of B losses gets y's weight on the k-th of B quantile bins."""
        ends = np.linspace(0, self._below.size - 1, losses.size + 1).round().astype(int)
        weights = np.empty(losses.size)
        weights[np.argsort(losses)] = np.diff(self._below[ends])
        return weights * (losses.size * self._census.batches / self._census.samples)


def adversary_at(oracle: Oracle, census: Census, state: State, weighs_losses: bool) -> Adversary:
    if oracle.Y is None:
        return Adversary(oracle, census, state)
    if not weighs_losses:
        return _InTheFunction(oracle, census, state)
    is_of_samples = census.counts.size == census.samples
    return (_ByRank if is_of_samples else _OfGroups)(oracle, census, state)
