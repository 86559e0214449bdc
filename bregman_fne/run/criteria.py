"""What `tol` bounds: the strong measures, or the sum of the linearised gaps."""

import math
from collections.abc import Sequence

import numpy as np

from geometries.toolkit.numerics import EPS

from ..oracle.base import Oracle
from ..oracle.state import State
from .verdict import Measures, Pair, Verdict

# The tolerance of a criterion that is given none.
DEFAULT_TOL = 1e-6
# An error must clear its tolerance by this factor, so that rounding cannot overturn the verdict.
MARGIN = 0.999


class Criterion:
    """Success means that each player's Euclidean strong measure is at most its `tol`.

    A subclass may bound other `errors`, may change `tol` as the run goes, and may withhold success
    through `accepts`. Whatever it does, the judge itself compares the errors with `tol`.

    Attributes
    ----------
    tol
        The bound on each player's error.
    revisions
        How often the scores have changed their meaning, so that older ones cannot be compared.
    """

    def __init__(self, tol: Pair) -> None:
        self.tol = tol
        self.revisions = 0

    def aims(self) -> Pair:
        """The strong measures that a method should try to reach."""
        return self.tol

    def errors(self, state: State, strong: Pair) -> Pair:
        """The quantities that `tol` bounds, at a `state` whose strong measures are given."""
        return strong

    def scores(self, state: State, strong: Pair, measures: Sequence[Measures]) -> Pair:
        """How many times each player exceeds what is asked of it."""
        error_x, error_y = self.errors(state, strong)
        return error_x / self.tol[0], error_y / self.tol[1]

    def accepts(self, verdict: Verdict) -> bool:
        """Whether the judge should try to prove this point a solution."""
        return verdict.score <= MARGIN

    def recorded_tol(self, proven: Pair | None) -> Pair | None:
        """The bounds on the strong measures that the certificate shows."""
        return proven or self.tol

    def describe_success(self) -> str:
        return "The strong measures are within tol."


class DualityGap(Criterion):
    """Success means that what the players could gain on the linearised F sums to at most `tol`."""

    def __init__(self, oracle: Oracle, tol: Pair) -> None:
        super().__init__(tol)
        if tol[0] != tol[1]:
            raise ValueError('tol must be one number with criterion="gap": it bounds the sum')
        self._oracle = oracle
        self._radii = [region.domain.circumradius() for region in oracle.regions]
        if max(self._radii) == math.inf:
            raise ValueError(
                'criterion="gap" needs a bounded set for each player, and no constraints; give '
                'each a Ball, a Box or a Polyhedron that holds the answer, or use "nash"'
            )

    def aims(self) -> Pair:
        # A gap is at most about the set's diameter times the strong measure, and each player may
        # have half of the sum.
        x, y = (self.tol[0] / (4 * radius or 1.0) for radius in self._radii)
        return x, y

    def errors(self, state: State, strong: Pair) -> Pair:
        total = 0.0
        for region, z, gradient in self._oracle.sides(state):
            rounding = 4 * EPS * float(np.abs(gradient) @ np.abs(z))
            total += region.gap(z, gradient) + rounding
        return total, 0.0 if self._oracle.Y is None else total

    def recorded_tol(self, proven: Pair | None) -> None:
        return None

    def describe_success(self) -> str:
        return f"gap_x + gap_y is within tol, {self.tol[0]:g}."
