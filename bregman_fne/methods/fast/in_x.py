"""The steps that the fast methods take in x."""

from dataclasses import dataclass

from ...engines.arguments import center_of
from ...engines.lbfgs.descent import Descent
from ...engines.lbfgs.memory import FIRST_PAIRS
from ...oracle.base import Oracle

# Without stiff pieces to remember, a longer memory in a chart costs more time than it saves.
_SMOOTH_PAIRS = 30


@dataclass(frozen=True)
class _Faces:
    oracle: Oracle

    def are_open(self) -> bool:
        return not self.oracle.boundaries[0].forbidden

    def were_used(self) -> None:
        self.oracle.note_detour("faces")


def descent_for(oracle: Oracle, free_hand: bool) -> Descent:
    """Steps in x's geometry; with a `free_hand`, also on faces where those do better."""
    region = oracle.regions[0]
    # A chart needs a smooth objective, so the steps keep to the faces between a penalty's kinks.
    chart = oracle.X.chart()
    if chart and not region.is_smooth(center_of(oracle.X)):
        oracle.note_detour("faces")
        chart = None
    most = _SMOOTH_PAIRS if chart and oracle.Y is None else FIRST_PAIRS
    return Descent(
        region, chart, _Faces(oracle) if free_hand and region.is_euclidean else None, most
    )
