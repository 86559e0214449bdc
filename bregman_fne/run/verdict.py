"""A point that is offered to a run, and what the judge finds there."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from geometries.toolkit.inputs import Vector

from ..oracle.state import State

# One number for x and one for y.
Pair: TypeAlias = tuple[float, float]

# The source of a run's first point.
START = "start"


class Candidate(NamedTuple):
    """A `state`, and its `source`: the name of the method, route or wrapper that made it."""

    state: State
    source: str


class Measures(NamedTuple):
    """One player's Euclidean measures, and the prox-gradient `step` of size 1 / `L` behind them."""

    strong: float
    weak: float
    step: Vector
    L: float


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """What is known of a candidate. In a minimisation the numbers for y are zero.

    Attributes
    ----------
    strong, weak
        The certificate's measures.
    scores
        How many times each player exceeds what the criterion asks of it. They rank the points.
    value
        F, if it was known without a call; NaN if it proved to be undefined.
    tol
        The tolerances that the point is proven to meet; None if there is no proof.
    """

    state: State
    source: str
    strong: Pair
    weak: Pair
    scores: Pair
    value: float | None
    tol: Pair | None = None

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.state, self.source)

    @property
    def residual(self) -> float:
        return max(self.strong)

    @property
    def score(self) -> float:
        return max(self.scores)

    @property
    def proven(self) -> bool:
        return self.tol is not None
