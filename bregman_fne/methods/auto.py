"""The default method: which routes suit which problem, and when one hands over to the next.

In a round, each route that applies has one turn, in the table's order. One that comes to apply
later cuts in. A route ends by itself, or gives way at its `limit`, and the next goes on from the
point that it reached. All of this is heuristic: only the judge grants success.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..probes.traits import Traits
from .adaptive import adaptive
from .minimization import accelerated_bregman, backtracking, bregman_gradient
from .routes.anderson import anderson
from .routes.envelopes import envelopes
from .routes.linear_program import linear_program, pivots
from .routes.low_rank import low_rank
from .routes.minimization import descent, linear_model
from .routes.model import model
from .routes.primal_dual import primal_dual
from .routes.rescaled import rescaled
from .routes.semismooth import semismooth
from .task import Method

# Work is counted in calls, projections and mirror maps. This much may pass without the residual
# halving. A rescue gets the second amount in all, and the lead without values the third.
_PATIENCE, _RESCUE, _LEAD = 4000, 400, 25_000


@dataclass(frozen=True)
class Route:
    """A `method`, the `name` that a result gives it, and the traits to which it `applies`.

    Attributes
    ----------
    narrow
        Whether it rests on a guess about the problem, so that its end calls for no diagnosis.
    patience, stint
        The work that it may do without halving the residual, and in all.
    jumps
        Whether it goes on from a polished point whenever that is far better than its own.
    once
        Whether it is the user's own, which is never started again.
    """

    name: str
    method: Method
    applies: Callable[[Traits], object] = bool
    narrow: bool = False
    patience: float = math.inf
    stint: float = math.inf
    jumps: bool = False
    once: bool = False

    def limit(self, began: float, halved: float) -> float:
        """The work at which it gives way, given that at its start and at the last halving.

        Both allowances grow with the work so far, so a hard problem is not handed to and fro.
        """
        since = max(began, halved)
        return min(since + max(self.patience, 2 * since), began + max(self.stint, began / 4))


def _fast(
    method: Method, applies: Callable[[Traits], object], narrow: bool, patience: int = _PATIENCE
) -> Route:
    return Route("quasi-newton", method, applies, narrow, patience)


def _rescue(name: str, method: Method, applies: Callable[[Traits], object] = bool) -> Route:
    return Route(name, method, applies, patience=_PATIENCE, stint=_RESCUE)


def _is_slowed_by_units(t: Traits) -> object:
    """The probe waits until its calls are few beside the run's."""
    even = t.oracle.calls > _RESCUE and t.units
    return even and even.units.max() > 1e4 * even.units.min()


MIN_MAX = (
    Route("adaptive", adaptive, lambda t: not t.can_compare, patience=_PATIENCE, stint=_LEAD),
    _fast(
        pivots, lambda t: t.oracle.has_jacobian and t.can_factorise() and t.pivoting, narrow=True
    ),
    _fast(semismooth, lambda t: t.can_factorise(), narrow=True),
    _fast(linear_program, lambda t: t.is_a_linear_program, narrow=True),
    _fast(primal_dual, lambda t: t.can_factorise() is False, narrow=True),
    _fast(primal_dual, lambda t: t.coupling, narrow=True, patience=_RESCUE),
    _fast(partial(rescaled, envelopes), lambda t: t.centred or _is_slowed_by_units(t), True),
    _fast(model, lambda t: t.suits_a_model, narrow=True, patience=_PATIENCE // 2),
    _fast(anderson, lambda t: t.curvature is None and t.is_euclidean and not t.has_penalty, True),
    _fast(envelopes, bool, narrow=False),
    _fast(partial(rescaled, envelopes), lambda t: t.units, narrow=False),
    _rescue("adaptive", adaptive, lambda t: t.can_compare),
)
MINIMIZATION = (
    Route("bregman-gradient", bregman_gradient, lambda t: t.needs_mirror_steps, patience=_RESCUE),
    _rescue(
        "bregman-gradient", bregman_gradient, lambda t: not t.oracle.regions[0].has_euclidean_prox
    ),
    _fast(partial(rescaled, descent), lambda t: t.centred, narrow=True),
    _fast(low_rank, lambda t: t.rank and t.rank.is_low, narrow=True, patience=3 * _PATIENCE),
    _fast(linear_model, lambda t: t.oracle.source.matrix is not None, narrow=False),
    _fast(descent, lambda t: t.oracle.source.matrix is None, narrow=False),
    _fast(partial(rescaled, descent), lambda t: t.units, narrow=False),
    _rescue("restart", backtracking, lambda t: t.oracle.X.strongly_convex),
    _rescue("accelerated-bregman", accelerated_bregman, lambda t: not t.oracle.X.strongly_convex),
)
