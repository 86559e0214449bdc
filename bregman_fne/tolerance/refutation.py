"""The third test of the default tolerance: try to find a better point."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent, nearby, size_of

from ..measures import euclidean_measures
from ..numerics.algebra import can_factorise
from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.conjugate import Scales
from ..probes.descent import is_lower
from ..probes.effort import Effort
from ..probes.gain import least_gain, range_beside
from ..probes.joint import Joint
from ..probes.landscape import Landscape
from ..probes.neighbourhood import Neighbourhood, short_move
from ..probes.newton import Probed, newton_probe
from ..probes.plateau import plateau_probe
from ..probes.short_steps import short_steps
from ..run.criteria import DEFAULT_TOL
from .gap import Gap


@dataclass(frozen=True)
class RefutationRule:
    # A gap clears a point, as far as F is convex, below this fraction of the value and the range,
    harmless_gap: float = 1e-6
    # and so does a gap, or a gain by a known Hessian, of this fraction of the least that counts.
    clearly_less: float = 1e-2
    # A better reply that gains this multiple of the least is more than an error in y can explain.
    clearly_more: float = 1e4
    # In float32 the search is blind if the least gain is this fraction of the value and the range.
    blind: float = 1e-4
    # A known Hessian is trusted up to this condition number, once its diagonal is even.
    trusted_condition: float = 1e10
    # f is linear if its gradient is the same at this fraction of the set's extent.
    linear_reach: float = 0.1
    # The terms count as at least this fraction of the value, since they vanish at the origin.
    least_terms: float = 1e-6
    # An entry's unit is fitted by calls if it seems to be this many times the largest entry,
    far_unit: float = 100.0
    # in this many steps,
    fitting_steps: int = 2
    # from at most this multiple.
    farthest_unit: float = 1e9


_RULE = RefutationRule()


class Refutation(NamedTuple):
    """What the search for a better point found.

    Attributes
    ----------
    better, gain
        That point, if there is one, and how much better it is.
    least_gain
        The least gain in x that would have counted.
    unfinished
        If the calls ran out, the directions that were searched, and those that there are.
    newton_point
        Without a better point, the x and y to which Newton's step leads, if there is one.
    is_blind
        Whether float32's rounding could hide a gain that matters, so that the search shows nothing.
    """

    better: State | None = None
    gain: float = 0.0
    least_gain: float = 0.0
    unfinished: tuple[int, int] | None = None
    newton_point: tuple[Vector, Vector] | None = None
    is_blind: bool = False


def refute(
    near: Neighbourhood, gaps: list[Gap | None], flat_range: float, effort: Effort
) -> Refutation:
    """Search beside the point, for x and then for y.

    Parameters
    ----------
    gaps
        For each player, a bound on what it could gain if F were convex in it; None to leave it out.
    flat_range
        F's range if F has flattened out, and else zero.
    """
    oracle, result = near.oracle, Refutation()
    for index, gap in enumerate(gaps):
        if gap is None or (index == 1 and oracle.linear_in_y) or result.better:
            continue
        # A search that meets an undefined point before it has begun must not pass for a whole one.
        found = Refutation(unfinished=(0, near.players[index].sizes.size))
        with suppress(NonFiniteError), oracle.caller.aside():
            found = _for_player(near, index, gap, flat_range, effort)
        result = found._replace(
            least_gain=result.least_gain or found.least_gain,
            unfinished=result.unfinished or found.unfinished,
            newton_point=found.newton_point or result.newton_point,
            is_blind=found.is_blind or result.is_blind,
        )
    return result


def _for_player(
    near: Neighbourhood, index: int, gap: Gap, flat_range: float, effort: Effort
) -> Refutation:
    oracle, state, player = near.oracle, near.state, near.players[index]
    land = Landscape.of_player(oracle, state, index)
    # The range takes a call, and is at most the terms. A known Hessian may clear the point first.
    least = least_gain(land, flat_range or near.terms(), near.terms(), oracle.precision)
    is_spent = flat_range > 0 and abs(land.value or 0.0) <= least
    is_exact = oracle.linear_in_y and _gap_is_exact(land, gap)
    is_blind = False
    if is_spent or is_exact or _hessian_vouches(oracle, land, least):
        probed = Probed()
    else:
        units, terms = _units(near, index, land)
        range_of_f = flat_range or range_beside(land, terms)
        least = least_gain(land, range_of_f, terms, oracle.precision)
        scale = max(range_of_f, abs(land.value or 0.0))
        is_blind = oracle.precision > EPS and least > _RULE.blind * scale
        harmless = _RULE.harmless_gap * min(abs(land.value or 0.0), range_of_f)
        has_no_gap = gap.size <= max(_RULE.clearly_less * least, harmless) and not effort.stands_in
        scales = Scales(units, terms, least, oracle.useful_precision)
        if not (terms and least):
            probed = Probed()
        elif index == 1 or oracle.Y is None:
            probed = newton_probe(land, scales, effort, has_no_gap, is_convex=index == 1)
        else:
            probed, y = _against_y(near, scales, effort, has_no_gap)
            if probed.lower:
                better = oracle.state(probed.lower.point, y)
                return Refutation(better, probed.lower.fall, least, probed.unfinished)

    own_terms = player.sizes * (near.first[index].gradient + player.forces)
    is_unfelt = (own_terms <= least) & (player.sizes > 0) & (player.is_free > 0)
    lower = probed.lower or plateau_probe(land, is_unfelt, least)
    # So steep a slope can pass only as rounding, which a probe's move may have overstated.
    if lower is None and (slope := length(player.residual)) > DEFAULT_TOL:
        lower, least = short_steps(land, slope, oracle.precision) or (None, least)
    point = [state.x, state.y]
    if lower is None:
        if probed.newton_point is None:
            return Refutation(None, 0.0, least, probed.unfinished, None, is_blind)
        point[index] = land.region.domain.project(probed.newton_point)
        return Refutation(None, 0.0, least, probed.unfinished, (point[0], point[1]), is_blind)
    point[index] = lower.point
    better = oracle.state(*point)
    if index == 1:
        # A straight way up for y shows only that x is rounded, if x could take the gain back.
        L = near.players[0].L
        regained = euclidean_measures(*oracle.sides(better)[0], L)[0] ** 2 / (2 * L)
        counts = (probed.lower is not None and probed.is_curved) or regained < lower.fall / 2
    else:
        counts = probed.lower is not None or _is_lower_whatever_y(oracle, better, state, least)
    if not counts:
        return Refutation(None, 0.0, least, probed.unfinished, None, is_blind)
    return Refutation(better, lower.fall, least, probed.unfinished)


def _against_y(
    near: Neighbourhood, scales: Scales, effort: Effort, has_no_gap: bool
) -> tuple[Probed, Vector]:
    """A lower point for x that y cannot take back, and the y that goes with it.

    If x cannot gain while y stands still, it cannot gain at all, and that search takes fewer calls.
    """
    oracle, state, joint = near.oracle, near.state, Joint(near, scales)
    probed = newton_probe(joint.landscape(y_answers=False), scales, effort, has_no_gap)
    if probed.lower is None or not joint.has_answers:
        return probed, state.y
    if probed.is_curved and not oracle.linear_in_y:
        # x has a better reply, and a curved F does not let y punish it without bound.
        return probed, state.y
    if _is_lower_whatever_y(oracle, oracle.state(probed.lower.point, state.y), state, scales.least):
        return probed, state.y
    together = newton_probe(joint.landscape(y_answers=True), scales, effort, has_no_gap)
    if together.lower is not None:
        x = together.lower.point
        return together, joint.answer(x, oracle.grad_y(x, state.y))[0]
    # y's answer is stiff, and its rounding can hide a flat valley. So it overrules only a small
    # gain by x's better reply, and only if its model has proved sound.
    is_overruled = probed.lower.fall < _RULE.clearly_more * scales.least and not together.has_failed
    return probed if probed.is_curved and not is_overruled else together, state.y


def _gap_is_exact(land: Landscape, gap: Gap) -> bool:
    """Whether f is linear, by one call, so that a gap which has passed is all that is at stake."""
    if not gap.size <= gap.allowed < math.inf:
        return False
    domain, rng = land.region.domain, np.random.default_rng(0)
    beside = nearby(domain, land.z, _RULE.linear_reach * extent(domain, land.z), rng)
    with suppress(NonFiniteError):
        return np.array_equal(land.gradient_at(beside), land.gradient)
    return False


def _is_lower_whatever_y(oracle: Oracle, new: State, old: State, least: float) -> bool:
    if oracle.Y is not None and oracle.regions[1].gap(new.y, -new.grad_y) == math.inf:
        return False
    return is_lower(oracle, new, old, least)


def _units(near: Neighbourhood, index: int, land: Landscape) -> tuple[Vector, float]:
    """A unit for each of a player's entries, and the size of F's terms.

    The unit is the entry's size, or the one at which it would matter as much as the others.
    """
    player, response = near.players[index], near.first[index]
    sizes, typical, all_sizes = player.sizes, size_of(player.sizes), near.sizes
    terms = max(near.terms(), _RULE.least_terms * abs(land.value or 0.0))
    short = short_move(near.oracle)
    if not near.terms():
        # A move of each entry by its own size was none, as at the origin.
        units = np.maximum(sizes, typical)
        move = short * units * np.random.default_rng(0).standard_normal(units.size)
        ends = [land.region.domain.project(land.z + sign * move) for sign in (1, -2)]
        change = land.gradient_at((ends[0] + ends[1]) / 2) - land.gradient
        return units, max(terms, float(units @ (np.abs(change) / short + player.forces)))
    share = terms / sizes.size
    natural = share / (response.gradient + player.forces)
    units = np.maximum(sizes, np.fmin(natural, typical))
    is_far = (natural > _RULE.far_unit * typical) & (natural < math.inf)
    # An entry that costs nothing may still be tied by a constraint.
    if is_far.any() and not near.oracle.has_constraints:
        plain = units
        units = np.where(is_far, np.minimum(natural, _RULE.farthest_unit * typical), units)
        for _ in range(_RULE.fitting_steps):
            all_sizes[index] = units
            felt = near.respond(all_sizes, short)[index].gradient + player.forces
            fitted = np.maximum(sizes, np.fmin(np.sqrt(units * share / felt), units))
            units = np.where(is_far, fitted, units)
        # An entry that F does not feel even so has no unit of its own.
        units = np.where(_RULE.far_unit * units * felt > share, units, plain)
    return np.maximum(units, EPS * EPS * typical), terms


def _hessian_vouches(oracle: Oracle, land: Landscape, least: float) -> bool:
    """Whether the problem's own matrix shows, without a call, that Newton's step gains nothing."""
    matrix = oracle.source.matrix
    if matrix is None or oracle.Y is not None:
        return False
    face = land.face_at(land.z)
    if face is None or (free := face.free) is None or not face.is_flat:
        return False
    if not 0 < free.size <= matrix.shape[0] or not can_factorise(free.size, free.size, matrix.size):
        return False
    part = oracle.restricted(free)
    H = None if part is None else part.source.hessian(land.z[free])
    if H is None or not (H.diagonal() > 0).all():
        return False
    units = H.diagonal() ** -0.5
    try:
        factor = np.linalg.cholesky(H * units * units[:, None])
    except np.linalg.LinAlgError:
        return False
    force = face.restrict(land.gradient + land.region.slope(land.z, land.gradient))
    scaled_step = dtrsv(factor, force * units, lower=1)
    is_trusted = float(factor.diagonal().min()) ** 2 * _RULE.trusted_condition > 1
    return is_trusted and 0.5 * float(scaled_step @ scaled_step) <= _RULE.clearly_less * least
