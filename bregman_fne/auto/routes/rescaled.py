"""The general route again, in variables z in which the problem is better conditioned.

If F multiplies x by a known matrix, some of whose columns nearly repeat those of free entries, z
centres those columns, as one does by hand with a time stamp and an intercept. Otherwise
z = x / units, where the units equilibrate F's Hessian as in Ruiz's method, from random differences
of gradients.

References
----------
D. Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices", Rutherford
Appleton Laboratory, RAL-TR-2001-034, 2001.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geometries import Geometry

from ...oracle.state import State
from ...probes.centring import centred, free_entries
from ...probes.neighbourhood import even_units
from ...probes.variables import Variables, View
from ..hand_over import nested_round
from ..knowledge.geometries import Geometries
from ..route import Route
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class RescalingRule:
    # Centring factorises the free columns, which waits until there has been a call for so many.
    columns_per_call: int = 8
    # The units are measured after this many calls, beside which the probe's own are few.
    calls_before_probe: int = 400
    # The route then cuts in if the largest unit is this many times the smallest.
    spread_to_cut_in: float = 1e4
    # When the general route has failed, this spread is enough.
    spread_when_stuck: float = 100.0


_RULE = RescalingRule()


class Rescaling(Knowledge):
    """Finds better variables. Each of the two ways is tried once in a round."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._free = free_entries(self.oracle)
        self._has_tried_centring = False
        self._centred: Variables | None = None
        self._has_measured_units = False
        self._even: Variables | None = None
        self._spread = 1.0

    def variables(self) -> Variables | None:
        """Those that are now worth a turn, if any."""
        calls, is_stuck = self.oracle.budget.calls, self.situation.is_stuck
        if not self._has_tried_centring and _RULE.columns_per_call * calls >= self._free.size:
            self._has_tried_centring = True
            self._centred = centred(self.oracle, self._free)
        if self._centred:
            return self._centred
        if not self._has_measured_units and (is_stuck or calls > _RULE.calls_before_probe):
            self._has_measured_units = True
            self._measure_units()
        needed = _RULE.spread_when_stuck if is_stuck else _RULE.spread_to_cut_in
        return self._even if self._spread > needed else None

    def _measure_units(self) -> None:
        region = self.oracle.regions[0]
        if region.rescaled(np.ones(region.domain.dim)) is None:
            return
        units = even_units(self.oracle, self.situation.latest)
        if rescaled := region.rescaled(units):
            self._even, self._spread = Variables(units, rescaled), units.max() / units.min()


def applies(situation: Situation) -> bool:
    if not situation.about(Geometries).x_may_be_euclidean:
        return False
    return situation.about(Rescaling).variables() is not None


def states(table: Sequence[Route], situation: Situation, start: State) -> Iterator[State]:
    """The states of the routes in `table`, which run in z, as states in x."""
    oracle, task, geometries = situation.oracle, situation.task, situation.about(Geometries)
    variables = situation.about(Rescaling).variables()
    assert variables is not None
    geometries.set_aside(0)
    Y: Geometry | None = None
    if oracle.constraints:
        Y = oracle.balanced_geometry(start, variables.units)
    elif oracle.Y is not None:
        Y = geometries.for_y()
    view, least_unit = View(oracle, variables, Y, start), float(variables.units.min())
    aims = task.aims[0] * least_unit, task.aims[1]
    in_z = Situation(view, view.start, replace(task, aims=aims), situation.log)
    return map(view.inner_state, nested_round(table, in_z))
