"""A player's strategies in a game tree, in sequence form.

A sequence is the list of a player's own actions on the way to a point of the game. A realization
plan gives each sequence the product of the probabilities of its actions, which makes the expected
payoff linear in each player's plan. Every computation here is a pass up or down the tree,
vectorised over the decisions of one depth.

References
----------
B. von Stengel, "Efficient computation of behavior strategies", Games and Economic Behavior 14(2),
1996.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..programs.dual_newton import Projection, Query
from ..toolkit.inputs import Vector, as_count, as_vector, quiet
from ..toolkit.numerics import EPS, FEW_ULPS, largest
from .box import Box
from .polyhedron import Polyhedron
from .structure import Polyhedral

# After this many rounds the active sets may be cycling, and the general method takes over.
_MOST_ROUNDS = 40
# A projection is done when its optimality conditions hold to this share of their terms.
_OPTIMALITY_RTOL = 100 * EPS
# Entries of a plan down to minus this are rounding, and count as zero.
_NEGLIGIBLE = 1e-9


class Level(NamedTuple):
    """The decisions at one depth of the tree.

    Attributes
    ----------
    decisions, parents
        The index of each decision, and the sequence that leads to it.
    sequences
        The sequences that end in an action of these decisions, one decision after another.
    starts
        Where each decision's actions begin in `sequences`.
    owners
        For each of `sequences`, the place of its decision in `decisions`.
    """

    decisions: NDArray[np.intp]
    parents: NDArray[np.intp]
    sequences: NDArray[np.intp]
    starts: NDArray[np.intp]
    owners: NDArray[np.intp]

    def sums(self, own: Vector) -> Vector:
        """Each decision's sum of `own`, which has an entry for each of `sequences`."""
        return np.add.reduceat(own, self.starts)

    def maxima(self, own: Vector) -> Vector:
        return np.maximum.reduceat(own, self.starts)


@dataclass(frozen=True, eq=False)
class Tree(Polyhedral):
    """The plans of a game tree with these `levels`. Take it from a `Treeplex`."""

    levels: list[Level]

    @property
    def largest_entry(self) -> float:
        return 1.0


class Treeplex(Polyhedron):
    """Plans: weight 1 on the empty sequence, and weights at each decision that sum to its parent's.

    Parameters
    ----------
    decisions
        Pairs (parent sequence, number of actions). Sequence 0 is the empty one, and each decision's
        actions are the next so many sequences. A parent must come before its children.

    Examples
    --------
    >>> tree = Treeplex([(0, 2), (1, 2)])
    >>> plan = tree.plan([1, 0.5, 0.5, 0.2, 0.8])
    >>> plan, tree.behavior(plan)
    (array([1. , 0.5, 0.5, 0.1, 0.4]), array([1. , 0.5, 0.5, 0.2, 0.8]))
    """

    def __init__(self, decisions: Iterable[tuple[int, int]]) -> None:
        self.decisions = _checked(decisions)
        parents, counts = np.array(self.decisions).T
        owner, depth = _owners_and_depths(self.decisions)
        self._levels = []
        for level in range(depth.max() + 1):
            own = np.flatnonzero(depth == level)
            sequences = 1 + np.flatnonzero(depth[owner[1:]] == level)
            starts = np.cumsum(counts[own]) - counts[own]
            owners = np.repeat(np.arange(own.size), counts[own])
            self._levels.append(Level(own, parents[own], sequences, starts, owners))

        # Row 0 says that z[0] = 1. Row j + 1 says that decision j's actions sum to its parent.
        n, m = owner.size, counts.size
        rows = np.append(owner + 1, np.arange(1, m + 1))
        columns = np.append(np.arange(n), parents)
        A = sparse.csr_array((np.repeat([1.0, -1.0], [n, m]), (rows, columns)), (m + 1, n))
        sides = np.append(1.0, np.zeros(m))
        self._describe(A, sides, sides, Box(np.zeros(n), None))
        # For each sequence, the row of its decision and the sequence before it.
        self._row_of = owner + 1
        self._parent_of = np.append(0, parents)[owner + 1]
        # The rows' norms, which convert multipliers to those of the rows of unit length.
        self._lengths = np.sqrt(np.append(1.0, counts + 1.0))

    @cached_property
    def _structure(self) -> Tree:
        return Tree(self.linear_form(), self._levels)

    def behavior(self, plan: ArrayLike) -> Vector:
        """Each action's probability at its decision; even at a decision that is never reached."""
        odds = as_vector(plan, self.dim, "plan")
        if odds.min() < -_NEGLIGIBLE:
            raise ValueError("a plan or a behavior has no negative entry; project it first")
        shares = np.ones(self.dim)
        for level in self._levels:
            own = np.maximum(odds[level.sequences], 0.0)
            # A decision without any weight gives each of its actions a weight of 1.
            own += (level.sums(own) == 0)[level.owners]
            shares[level.sequences] = own / level.sums(own)[level.owners]
        return shares

    def plan(self, behavior: ArrayLike) -> Vector:
        """The plan that takes each action in proportion to its entry. Entry 0 is ignored."""
        z = self.behavior(as_vector(behavior, self.dim, "behavior"))
        for level in self._levels:
            z[level.sequences] *= z[level.parents][level.owners]
        return z

    def _regrets(self, zeta: Vector) -> tuple[Vector, Vector]:
        """Each action's regret for the payoffs `zeta`, and the value of each row of A.

        By backward induction, an action's value is its payoff plus the values of the decisions
        that follow it, and a decision's is that of its best action. The regret is the difference.
        Row 0 gets the value of the whole tree.
        """
        gains = zeta.copy()
        values = np.zeros(len(self.decisions) + 1)
        for level in reversed(self._levels):
            own = gains[level.sequences]
            best = level.maxima(own)
            values[level.decisions + 1] = best
            gains[level.sequences] = own - best[level.owners]
            np.add.at(gains, level.parents, best)
        values[0] = gains[0]
        gains[0] = 0.0
        return -gains, values

    def _balance(self, v: Vector, active: Any, floor: Vector, root: float) -> tuple[Vector, Vector]:
        """The projection of `v` for a given support, and the rows' multipliers.

        The `active` sequences are free, the others lie on their `floor`, and z[0] = `root`. The
        least |z - v|² / 2 over a sequence's subtree is then quadratic in the sequence's weight w,
        with the marginal cost slope · w + offset. A decision splits its parent's weight so that
        its free actions have one marginal cost, which is again affine in that weight. A pass up
        the tree adds these lines to the parents' own, and a pass down evaluates them.
        """
        slope = np.ones(self.dim)
        offset = -v
        lines = []
        for level in reversed(self._levels):
            k = level.sequences
            free = active[k]
            inverse_slopes = free / slope[k]
            decision_slope = 1 / level.sums(inverse_slopes)
            terms = np.where(free, inverse_slopes * offset[k], -floor[k])
            decision_offset = decision_slope * level.sums(terms)
            np.add.at(slope, level.parents, decision_slope)
            np.add.at(offset, level.parents, decision_offset)
            lines.append((decision_slope, decision_offset))

        z = np.full(self.dim, root)
        costs = np.full(len(self.decisions) + 1, slope[0] * root + offset[0])
        for level, line in zip(self._levels, reversed(lines), strict=True):
            decision_slope, decision_offset = line
            k = level.sequences
            cost = decision_slope * np.maximum(z, floor)[level.parents] + decision_offset
            costs[level.decisions + 1] = cost
            z[k] = np.where(active[k], (cost[level.owners] - offset[k]) / slope[k], floor[k])
        return z, -costs

    def _nearest(self, query: Query) -> Projection:
        """The projection by a primal-dual active-set method.

        Each round solves for the current support by `_balance`. The next support holds the actions
        whose decision is reached, and has a marginal cost above the action's threshold, which is
        its own marginal cost on its floor. The rounds end when the support repeats.
        """
        v, (floor, _), sides, _ = query
        root = float(sides[0][0])
        # Taking out the decisions' values changes no answer, and leaves nothing large to cancel.
        regrets, values = self._regrets(v)
        target = -regrets
        # Each threshold is measured from the least one at its decision, which is -offsets.
        thresholds, offsets = self._regrets(target - floor)
        # The cheapest action of each decision stays free, so that every sum can be met.
        cheapest = thresholds == 0
        # The first support adds the actions now in use, and those within a whole weight of use.
        active = cheapest | (floor < 0) | (thresholds < 1)
        for _ in range(_MOST_ROUNDS):
            z, multipliers = self._balance(target, active, floor, root)
            reached = (z > floor)[self._parent_of]
            before = active
            active = cheapest | (reached & ((offsets - multipliers)[self._row_of] > thresholds))
            z = np.maximum(z, floor)
            repeats = np.array_equal(active, before)
            if repeats or self._is_optimal(z, multipliers, target, floor, sides[0]):
                return Projection(z, (multipliers + values) * self._lengths, True)
        start = multipliers * self._lengths
        z, multipliers, exact = self._rows.nearest(query._replace(v=target), start, FEW_ULPS)
        return Projection(z, multipliers + values * self._lengths, exact)

    def _is_optimal(
        self, z: Vector, multipliers: Vector, v: Vector, floor: Vector, sums: Vector
    ) -> bool:
        """Whether `z` is the projection of `v` but for rounding, which can make ties cycle."""
        reduced = v - self._rows.transpose @ (multipliers * self._lengths)
        stationarity = largest(z - np.maximum(reduced, floor))
        infeasibility = largest(self.A @ z - sums * self._lengths)
        rounding = _OPTIMALITY_RTOL * (largest(multipliers) + largest(z))
        return max(stationarity, infeasibility) <= rounding

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        # Rebuilding the plan from its behavior makes the sums hold to rounding at every depth.
        return self.plan(super().project(v))

    def support(self, zeta: ArrayLike) -> float:
        return float(self._regrets(self.to_vector(zeta, "zeta"))[1][0])

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self.plan(self._regrets(self.to_vector(zeta, "zeta"))[0] == 0)

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return float(self._regrets(zeta)[0] @ z)

    def circumradius(self) -> float:
        # Entries lie in [0, 1], so their squares sum to no more than they do. Entry 0 is fixed.
        return math.sqrt(self.support(np.ones(self.dim)) - 1)

    def tangent_part(self, zeta: Vector) -> Vector:
        return self._balance(zeta, np.ones(self.dim, bool), np.full(self.dim, -np.inf), 0.0)[0]

    def rounding_scale(self) -> float:
        return 1.0

    def __repr__(self) -> str:
        return f"Treeplex({len(self.decisions)} decisions, {self.dim} sequences)"


def _owners_and_depths(
    decisions: list[tuple[int, int]],
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The decision of each sequence, which is -1 for the empty one, and each decision's depth."""
    owners = [-1]
    depths: list[int] = []
    for j, (parent, actions) in enumerate(decisions):
        if parent >= len(owners):
            raise ValueError(
                f"decisions[{j}] has parent {parent}, but only sequences up to "
                f"{len(owners) - 1} come before it; list each parent before its children"
            )
        depths.append(depths[owners[parent]] + 1 if parent else 0)
        owners += [j] * actions
    return np.array(owners), np.array(depths)


def _checked(decisions: Any) -> list[tuple[int, int]]:
    try:
        pairs = [(parent, actions) for parent, actions in decisions]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError("decisions must be one or more pairs (parent sequence, number of actions)")
    return [
        (
            as_count(a, f"the parent in decisions[{j}]", 0),
            as_count(b, f"the actions in decisions[{j}]"),
        )
        for j, (a, b) in enumerate(pairs)
    ]
