"""A player's strategies in a game tree, in sequence form."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..toolkit.inputs import Vector, as_count, as_vector, quiet
from ..toolkit.numerics import EPS, largest
from ._dual_newton import Sides
from .box import Box
from .polyhedron import Polyhedron

# Rounds of the projection after which a polyhedron's takes over, should the active sets cycle.
_MOST_ROUNDS = 40


class Level(NamedTuple):
    """The decisions at one depth: their parents, and their sequences, which lie end to end."""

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
        self.decisions, owners, depths = _checked(decisions), [-1], list[int]()
        for j, (parent, actions) in enumerate(self.decisions):
            if parent >= len(owners):
                raise ValueError(
                    f"decisions[{j}] has parent {parent}, but only sequences up to "
                    f"{len(owners) - 1} come before it; list each parent before its children"
                )
            depths.append(depths[owners[parent]] + 1 if parent else 0)
            owners += [j] * actions
        (parents, counts), owner, depth = (
            np.array(self.decisions).T,
            np.array(owners),
            np.array(depths),
        )
        self._levels = []
        for level in range(depth.max() + 1):
            own, sequences = (
                np.flatnonzero(depth == level),
                1 + np.flatnonzero(depth[owner[1:]] == level),
            )
            starts, local = (
                np.cumsum(counts[own]) - counts[own],
                np.repeat(np.arange(own.size), counts[own]),
            )
            self._levels.append(Level(own, parents[own], sequences, starts, local))
        n, m = owner.size, counts.size
        places = np.append(owner + 1, np.arange(1, m + 1)), np.append(np.arange(n), parents)
        A = sparse.csr_array((np.repeat([1.0, -1.0], [n, m]), places), (m + 1, n))
        sides = np.append(1.0, np.zeros(m))
        self._describe(A, sides, sides, Box(np.zeros(n), None))
        self._row_of, self._parent_of = owner + 1, np.append(0, parents)[owner + 1]
        self._lengths = np.sqrt(np.append(1.0, counts + 1.0))

    def behavior(self, plan: ArrayLike) -> Vector:
        """Each action's probability at its decision; even at a decision that is never reached."""
        odds = as_vector(plan, self.dim, "plan")
        if odds.min() < -1e-9:
            raise ValueError("a plan or a behavior has no negative entry; project it first")
        shares = np.ones(self.dim)
        for level in self._levels:
            own = np.maximum(odds[level.sequences], 0.0)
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
        """What each action loses if play is best after it, and each row's best gain."""
        gains, best = zeta.copy(), np.zeros(len(self.decisions) + 1)
        for level in reversed(self._levels):
            best[level.decisions + 1] = top = level.maxima(own := gains[level.sequences])
            gains[level.sequences] = own - top[level.owners]
            np.add.at(gains, level.parents, top)
        best[0], gains[0] = gains[0], 0.0
        return -gains, best

    def _balance(self, v: Vector, active: Any, floor: Vector, root: float) -> tuple[Vector, Vector]:
        """The point nearest to `v` with the `active` sequences free, and the rows' multipliers.

        A subtree's marginal cost is affine in its weight. One pass up finds it, and one goes down.
        """
        slope, offset, lines = np.ones(self.dim), -v, []
        for level in reversed(self._levels):
            free, k = active[level.sequences], level.sequences
            give = free / slope[k]
            own = 1 / level.sums(give)
            base = own * level.sums(np.where(free, give * offset[k], -floor[k]))
            np.add.at(slope, level.parents, own)
            np.add.at(offset, level.parents, base)
            lines.append((own, base))
        z, costs = (
            np.full(self.dim, root),
            np.full(len(self.decisions) + 1, slope[0] * root + offset[0]),
        )
        for level, (own, base) in zip(self._levels, reversed(lines), strict=True):
            k = level.sequences
            costs[level.decisions + 1] = cost = own * np.maximum(z, floor)[level.parents] + base
            z[k] = np.where(active[k], (cost[level.owners] - offset[k]) / slope[k], floor[k])
        return z, -costs

    def _nearest(self, v: Vector, box: Sides, sides: Sides) -> tuple[Vector, Vector, bool]:
        floor, root, rows = box[0], float(sides[0][0]), self._rows
        # Taking out the best gains changes no answer, and leaves nothing large to cancel.
        losses, best = self._regrets(v)
        # An action is taken once its decision's marginal cost passes its threshold.
        above, lowest = self._regrets(-losses - floor)
        owner, always = self._row_of, above == 0
        active = always | (floor < 0) | (above < 1)
        for _ in range(_MOST_ROUNDS):
            z, multipliers = self._balance(-losses, active, floor, root)
            reached = (z > floor)[self._parent_of]
            active, before = always | (reached & ((lowest - multipliers)[owner] > above)), active
            z = np.maximum(z, floor)
            error = largest(
                z - np.maximum(-losses - rows.transpose @ (multipliers * self._lengths), floor)
            )
            rounding = 100 * EPS * (largest(multipliers) + largest(z))
            if (
                np.array_equal(active, before)
                or max(error, largest(self.A @ z - sides[0] * self._lengths)) <= rounding
            ):
                return z, (multipliers + best) * self._lengths, True
        z, multipliers, exact = rows.nearest(
            -losses, box, sides, multipliers * self._lengths, 4 * EPS
        )
        return z, multipliers + best * self._lengths, exact

    @quiet
    def project(self, v: ArrayLike) -> Vector:
        return self.plan(super().project(v))

    def support(self, zeta: ArrayLike) -> float:
        return float(self._regrets(self.to_vector(zeta, "zeta"))[1][0])

    def linear_gap(self, z: Vector, zeta: Vector) -> float:
        return float(self._regrets(zeta)[0] @ z)

    def circumradius(self) -> float:
        return math.sqrt(self.support(np.ones(self.dim)) - 1)

    def tangent_part(self, zeta: Vector) -> Vector:
        return self._balance(zeta, np.ones(self.dim, bool), np.full(self.dim, -np.inf), 0.0)[0]

    def _size(self) -> float:
        return 1.0

    def __repr__(self) -> str:
        return f"Treeplex({len(self.decisions)} decisions, {self.dim} sequences)"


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
