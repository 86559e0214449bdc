"""The Bregman gradient method, for a geometry in which L-BFGS cannot step.

    ∇ω(x[k+1]) = ∇ω(x[k]) - ∇f(x[k]) / L,      with L found by backtracking.

It needs only a mirror map. `engines.bregman_gradient` states it in full, with its references.
"""

import math
from collections.abc import Iterator

from ...engines.arguments import may_be_steep
from ...engines.bregman_gradient import bregman_gradient_steps
from ...methods.paper.minimization import states_of
from ...numerics.interior import start_inside
from ...oracle.state import State
from ..knowledge.geometries import Geometries
from ..situation import Situation


def applies(situation: Situation) -> bool:
    """Whether x has no chart, though a penalty or a pole keeps it from Euclidean steps."""
    geometries = situation.about(Geometries)
    X = geometries.X
    if not may_be_steep(X) or X.chart():
        return False
    if not situation.oracle.regions[0].has_euclidean_prox:
        return True
    return X.domain.circumradius() < math.inf and geometries.x_has_pole()


def states(situation: Situation, start: State) -> Iterator[State]:
    oracle, X = situation.oracle, situation.about(Geometries).X
    x = start_inside(X, oracle.regions[0], start.x, start.grad_x)
    return states_of(bregman_gradient_steps(oracle.gradient, X, x, penalty=oracle.penalties[0]))
