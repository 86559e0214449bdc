"""The L-BFGS memory of a minimisation, which outlives the turns of other routes."""

from ..situation import Knowledge, Situation
from .geometries import Geometries


class SharedDescent(Knowledge):
    """The one `Descent` of a round.

    Attributes
    ----------
    descent
        The steps, with their memory.
    steps_taken
        How many it has taken in this round.
    """

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.descent = situation.about(Geometries).descent()
        self.steps_taken = 0
