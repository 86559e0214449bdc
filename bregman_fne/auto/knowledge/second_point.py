"""One point beside the start, which several routes read and only one pays for."""

from ...probes.first_step import StepAway, step_away
from ..situation import Knowledge


class SecondPoint(Knowledge):
    _is_known = False
    _point: StepAway | None = None

    def get(self) -> StepAway | None:
        """The point a first step in x away; None if the functions are undefined there."""
        if not self._is_known:
            self._point = step_away(self.oracle, self.situation.start)
            self._is_known = True
        return self._point
