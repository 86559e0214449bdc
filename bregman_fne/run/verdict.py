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
    """A `state`, and its `source`: the name of the method, route or wrapper that made it.

    With `has_stalled`, it is offered as the point at which the run has come to rest.
    """

    state: State
    source: str
    has_stalled: bool = False


class Answer(NamedTuple):
    """What a criterion says of a point.

    Attributes
    ----------
    tol
        The bounds that the judge must prove for a success; None if the point is refused.
    suggestion, gain
        Another point that the criterion has come upon, and how much better it is.
    is_doubted
        Whether the point is stationary, and refused only for a gap or a better point.
    least_gain
        The least difference between values that counts there.
    L
        Each player's curvature, if it was measured.
    note
        What the message of a success should add.
    """

    tol: Pair | None = None
    suggestion: Candidate | None = None
    gain: float = 0.0
    is_doubted: bool = False
    least_gain: float = 0.0
    L: Pair | None = None
    note: str = ""


REFUSED = Answer()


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
    has_stalled, answer
        As the candidate said, and what the criterion said of it.
    is_outdone
        Whether its proof was set aside, because the run has seen a lower point.
    """

    state: State
    source: str
    strong: Pair
    weak: Pair
    scores: Pair
    value: float | None
    tol: Pair | None = None
    has_stalled: bool = False
    answer: Answer = REFUSED
    is_outdone: bool = False

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.state, self.source, self.has_stalled)

    @property
    def residual(self) -> float:
        return max(self.strong)

    @property
    def score(self) -> float:
        return max(self.scores)

    @property
    def proven(self) -> bool:
        return self.tol is not None
