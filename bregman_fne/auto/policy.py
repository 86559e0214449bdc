"""Which routes suit which problem, in the order in which `hand_over` tries them.

To add a route, write a module in `routes` with two functions:

- `applies(situation)` is asked often, so whatever costs calls or time belongs in a `Knowledge`.
- `states(situation, start)` yields states, and returns when it can do no more. It announces work
  other than calls by `spend`, and may raise `GiveWay` from a depth where it cannot return.

Add a row here, above the general route that it should pre-empt. `Route` explains the columns. A row
of the default family also runs under `method="quasi-newton"`. Then name, in benchmarks/ablation.py,
a problem that is clearly worse without it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..methods.task import Task
from ..oracle.base import Oracle
from .route import PATIENCE, Policy, Route
from .routes import (
    anderson,
    bregman_gradient,
    capped,
    continuation,
    envelopes,
    exchanged,
    faces,
    highs,
    joined,
    lbfgs,
    lemke,
    low_rank,
    mirror_lbfgs,
    newton,
    primal_dual,
    programs,
    rescaled,
    semismooth,
    sqp,
    stochastic,
    working_sets,
)
from .situation import QUASI_NEWTON_FAMILY, Situation

# A route without a memory of the curvature shows within this much work whether it is of use.
_BRIEF = 400


def _always(situation: Situation) -> bool:
    return True


ENVELOPES = Route("envelopes", envelopes.states, _always, is_general=True)
L_BFGS = Route("l-bfgs", lbfgs.states, _always, is_general=True)
NEWTON = Route("newton", newton.states, newton.applies)

MIRROR = Route("mirror-l-bfgs", mirror_lbfgs.states, mirror_lbfgs.applies)
STOCHASTIC = Route(
    stochastic.NAME, stochastic.states, stochastic.applies, patience=math.inf, family="stochastic"
)
PROGRAMS = Route("programs", programs.states, programs.applies)


def _capped(general: Route) -> Route:
    return Route("capped", partial(capped.states, [general]), capped.applies)


def _rescaled(general: Route) -> Route:
    return Route("rescaled", partial(rescaled.states, [general]), rescaled.applies)


def _working_sets(*table: Route) -> Route:
    return Route("working-sets", partial(working_sets.states, table), working_sets.applies)


RELAXED_PDHG = Route(
    "relaxed-pdhg",
    primal_dual.relaxed_states,
    primal_dual.relaxed_applies,
    patience=_BRIEF,
    keeps_its_name=True,
)
ANDERSON = Route("anderson", anderson.states, anderson.applies, keeps_its_name=True)
JOINED = Route(
    "joined",
    partial(joined.states, [RELAXED_PDHG, _rescaled(ENVELOPES), ANDERSON, ENVELOPES]),
    joined.applies,
    is_general=True,
)

MIN_MAX = (
    # The data comes in batches.
    STOCHASTIC,
    # A penalty has no quick prox.
    JOINED,
    # f is minimised under linear constraints.
    PROGRAMS,
    # Some unused entries have huge gradients.
    _capped(ENVELOPES),
    # F is bilinear, and its matrix is known.
    Route("lemke", lemke.states, lemke.applies, keeps_its_name=True),
    Route("semismooth-newton", semismooth.states, semismooth.applies, keeps_its_name=True),
    Route("highs", highs.states, highs.applies, keeps_its_name=True),
    # F is bilinear, and y is far shorter than x.
    Route("exchanged", exchanged.states, exchanged.applies),
    # F is bilinear, or is f(x) plus a bilinear term, and too large for anything but products.
    Route(
        "halpern-pdhg", primal_dual.halpern_states, primal_dual.halpern_applies, keeps_its_name=True
    ),
    RELAXED_PDHG,
    # x's geometry has no chart.
    MIRROR,
    # The entries of x are in very different units.
    _rescaled(ENVELOPES),
    # F is a worst case of losses of a known matrix times x.
    _working_sets(ENVELOPES),
    # F is linear in y, with a Jacobian.
    Route("sqp", sqp.states, sqp.applies, patience=PATIENCE / 2),
    # F is curved in y, and not by a multiple of y's distance-generating function ω.
    ANDERSON,
    ENVELOPES,
)

MINIMIZATION = (
    # The data comes in batches.
    STOCHASTIC,
    # The penalty has no quick prox.
    JOINED,
    # The geometry is steep, f is curved like its ω, and some weights are tiny.
    Route(
        "bregman-gradient",
        bregman_gradient.states,
        bregman_gradient.applies,
        is_general=True,
        patience=_BRIEF,
        family="bregman-gradient",
    ),
    # The geometry has no chart.
    MIRROR,
    # The set is a polyhedron.
    PROGRAMS,
    # Some unused entries have huge gradients.
    _capped(L_BFGS),
    # The penalty is very faint.
    Route("continuation", partial(continuation.states, [L_BFGS]), continuation.applies),
    # The entries of x are in very different units.
    _rescaled(L_BFGS),
    # f curves in few directions, on a set with sparse vertices.
    Route("low-rank", low_rank.states, low_rank.applies, patience=3 * PATIENCE),
    # f is a loss of a known matrix times x.
    _working_sets(NEWTON, L_BFGS),
    NEWTON,
    # Steps in a geometry's own coordinates, its chart, have found the support of a sparse solution.
    Route("faces", faces.states, faces.applies),
    L_BFGS,
)


def _quasi_newton_rows(table: Sequence[Route]) -> list[Route]:
    """The rows of that family. Its general route has no other to give way to."""
    return [
        replace(route, patience=math.inf) if route.is_general else route
        for route in table
        if route.family == QUASI_NEWTON_FAMILY
    ]


def _admit_quasi_newton(oracle: Oracle, task: Task) -> None:
    if oracle.Y is not None and not (oracle.has_value or oracle.linear_in_y):
        raise ValueError(
            'method="quasi-newton" needs value=, or F linear in y; else use method="auto" or '
            '"adaptive"'
        )


AUTO = Policy("auto", MIN_MAX, MINIMIZATION, may_set_aside=True)
QUASI_NEWTON = Policy(
    "quasi-newton",
    _quasi_newton_rows(MIN_MAX),
    _quasi_newton_rows(MINIMIZATION),
    may_set_aside=False,
    admit=_admit_quasi_newton,
)
