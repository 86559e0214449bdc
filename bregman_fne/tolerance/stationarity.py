"""The first test of the default tolerance: stationarity, in the problem's own units.

Let r be a player's proximal gradient, and R its response to a move of every variable by its own
size. Then each entry must satisfy

    |r[i]| <= θ R[i] + noise[i].

So the point is stationary for data that differ by the fraction θ. It is the componentwise backward
error of Oettli and Prager, with R in the place of |H| |x|. The fraction is

    θ = 1e-6 |F| / terms, kept between 1e-10 and 1e-7,

so it is smaller where F's terms cancel. In float32 it is 1,000 times larger. An entry that all but
vanishes has no size of its own, and gets the one at which it would matter as much as the others.

References
----------
W. Oettli and W. Prager, "Compatibility of approximate solution of linear equations with given error
bounds for coefficients and right-hand sides", Numerische Mathematik 6, 1964.
"""

from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, largest
from geometries.toolkit.sampling import size_of

from ..probes.neighbourhood import SHORT_MOVE, Neighbourhood, Response
from .noise import relative_noise


@dataclass(frozen=True)
class StationarityRule:
    # θ puts at most this fraction of the value at stake,
    value_at_stake: float = 1e-6
    # and is at most this,
    loosest: float = 1e-7
    # and at least this.
    tightest: float = 1e-10
    # Without a value it is this.
    without_value: float = 1e-9
    # An error in x costs the value its square, but one in y's gradient may cost it whole. So y's θ
    # is at most this fraction of x's,
    most_for_y: float = 0.1
    # and down to this one where x's terms dwarf y's, as they do when x is far from its origin.
    least_for_y: float = 0.01
    # In float32, θ is this many times larger. Its square, which the value feels, is then rounding.
    in_float32: float = 1e3
    # The sizes of vanishing entries are fitted in at most this many steps, with a probe for each.
    steps: int = 4
    # An entry that is zero begins at this fraction of its fitted size.
    first_size: float = 1e-4
    # They end when one leaves this fraction of the excess,
    least_progress: float = 0.5
    # or if the excess is this many times what the sizes have just grown by.
    hopeless: float = 1e3
    # A probe has met steeper ground if its terms exceed this multiple of those that it aimed at.
    steeper: float = 4.0
    # Beside a kink, R counts as at most this multiple of the gradient's own response.
    beside_kink: float = 10.0
    # An x below this size is at the origin.
    origin: float = 1e-20


_RULE = StationarityRule()


def fractions(near: Neighbourhood, value: float | None) -> list[float]:
    """θ for each player."""
    theta = _RULE.without_value
    if value is not None:
        wanted = _RULE.value_at_stake * abs(value) / (near.terms() or np.inf)
        theta = min(max(wanted, _RULE.tightest), _RULE.loosest)
    thetas = [theta]
    if len(near.players) == 2:
        of_x, of_y = (float(s @ r.gradient) for s, r in zip(near.sizes, near.first, strict=True))
        part = min(max(of_y / (of_x or np.inf), _RULE.least_for_y), _RULE.most_for_y)
        thetas.append(max(part * theta, _RULE.tightest))
    if near.oracle.precision > EPS:
        thetas = [max(_RULE.in_float32 * theta, relative_noise(near.oracle)) for theta in thetas]
    return thetas


def excess(residual: Vector, allowed: Vector) -> float:
    """How many times the worst entry exceeds what it is allowed."""
    return largest(np.where(residual > 0, residual / allowed, 0.0))


def own_bounds(near: Neighbourhood, thetas: list[float]) -> list[Vector]:
    """θ R for each player, with every entry at its own size. This makes no call."""
    return [theta * first.residual for theta, first in zip(thetas, near.first, strict=True)]


def widened_bounds(
    near: Neighbourhood, value: float | None, thetas: list[float], bounds: list[Vector]
) -> list[Vector]:
    """`bounds`, raised by the responses to larger moves of the entries that all but vanish.

    Their sizes come from Ruiz's equilibration, with a probe for each product.
    """
    if largest(near.state.x) < _RULE.origin:
        # There x has no size at all, and is taken to be known to rounding at size 1.
        ones = [np.ones(near.state.x.size), *(0 * size for size in near.sizes[1:])]
        noise = relative_noise(near.oracle)
        bounds = _raised(near, bounds, near.respond(ones, noise), [noise] * len(bounds))
    terms = max(near.terms(), _RULE.value_at_stake * abs(value or 0.0))
    sizes, responses, last_worst = near.sizes, near.first, np.inf
    for count in range(_RULE.steps if terms else 0):
        worst = max(map(excess, (player.residual for player in near.players), bounds))
        if worst <= 1 or worst > _RULE.least_progress * last_worst:
            break
        last_worst = worst
        old, sizes = sizes, _equilibrated(near, sizes, responses, terms, thetas[0])
        growth = max(map(excess, sizes, old))
        if worst > _RULE.hopeless * growth and (count or growth < 2):
            break
        responses = near.respond(sizes, thetas[0])
        # A move that has met steeper ground says too much about this point.
        steepening = max(near.terms(sizes, responses) / (_RULE.steeper * terms), 1.0)
        bounds = _raised(near, bounds, responses, [theta / steepening for theta in thetas])
    return bounds


def _equilibrated(
    near: Neighbourhood, sizes: list[Vector], responses: list[Response], terms: float, theta: float
) -> list[Vector]:
    """One step towards the sizes at which every entry has the mean share of the `terms`."""
    mean, fitted = terms / sum(map(len, sizes)), []
    # An entry that costs nothing must not excuse a constraint by moving far.
    reach = 1.0 if near.oracle.has_constraints else 1 / max(theta, SHORT_MOVE**2)
    for player, size, response in zip(near.players, sizes, responses, strict=True):
        natural, most = mean / (response.gradient + player.forces), reach * size_of(player.sizes)
        new = np.where(size > 0, np.sqrt(size * natural), _RULE.first_size * natural)
        fitted.append(np.maximum(np.fmin(new, most), player.sizes))
    return fitted


def _raised(
    near: Neighbourhood, bounds: list[Vector], responses: list[Response], thetas: list[float]
) -> list[Vector]:
    raised = []
    for player, bound, response, theta in zip(near.players, bounds, responses, thetas, strict=True):
        felt = response.residual
        if player.has_kinks:
            # A move off a kink or a bound does not say how near an entry is to its place.
            felt = np.minimum(felt, _RULE.beside_kink * response.gradient)
        raised.append(np.maximum(bound, theta * felt))
    return raised
