"""The third test of the default tolerance: try to find a better point, for either player."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from geometries import Face
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest
from geometries.toolkit.sampling import size_of

from ..numerics.algebra import can_factorise
from ..oracle.base import Oracle
from ..oracle.lagrangian import Lagrangian
from ..oracle.state import State
from ..probes.descent import is_lower
from ..probes.landscape import Landscape
from ..probes.neighbourhood import Local, Neighbourhood, Response
from ..probes.newton import Lower, face_of, newton_probe
from ..probes.plateau import plateau_probe


@dataclass(frozen=True)
class RefutationRule:
    # A point is better if it gains this fraction of the value,
    fall_of_value: float = 1e-9
    # or this fraction of F's range, if that is less.
    fall_of_range: float = 1e-7
    # Without a value, it must gain this fraction of the range.
    fall_without_value: float = 1e-11
    # A gain below this fraction of the range never counts, so that a perfect fit comes to an end.
    negligible: float = 1e-18
    # Nor does one within this many rounding errors of the value, or of each entry.
    rounding_errors: float = 100.0
    # The range is measured over this fraction of the way to the origin.
    shrinking: float = 1e-4
    # A gap below this fraction of both the value and the range makes the Newton probe needless,
    harmless_gap: float = 1e-6
    # and so does a gap, or a gain by a known Hessian, of this fraction of the least that counts.
    clearly_less: float = 1e-2
    # A step has removed a weight if it leaves this fraction of it.
    removed: float = 1e-6
    # Where no success is at stake, the probe's directions are at most this fraction of the calls.
    share_of_calls: float = 0.1
    # A move of this many times the size of x, which breaks a constraint, shows only that the
    # multipliers are rounded.
    far: float = 1.0
    # A known Hessian is trusted up to this condition number, once its diagonal is even.
    trusted_condition: float = 1e10


_RULE = RefutationRule()


class Refutation(NamedTuple):
    """A better `state`, and how many times its `gain` exceeds the least that counts.

    It `is_newton_step` if the probe went as far as its model could, and was not cut short.
    """

    state: State
    gain: float
    is_newton_step: bool


def refute(
    near: Neighbourhood, value: float | None, gaps: list[float | None], is_thorough: bool
) -> Refutation | None:
    """A point at which one player does better, while the other stands still.

    Parameters
    ----------
    value
        The objective at the point.
    gaps
        For each player, a bound on what it could gain if F were convex in it; None to leave it out.
    is_thorough
        Whether a success depends on the answer. If not, few calls are spent on it.
    """
    oracle, state = near.oracle, near.state
    most_directions = math.inf if is_thorough else _RULE.share_of_calls * oracle.budget.calls
    for index, gap in enumerate(gaps):
        if gap is None or (index == 1 and oracle.linear_in_y):
            continue
        with suppress(NonFiniteError), oracle.caller.aside():
            lower, least = _lower_for(near, index, value, gap, most_directions)
            if lower is None:
                continue
            point = [state.x, state.y]
            point[index] = lower.point
            better = oracle.state(*point)
            if index == 1 or not _may_be_punished(oracle, better, state, lower):
                gain = lower.fall / (least or math.ulp(0))
                return Refutation(better, gain, lower.is_complete or lower.is_on_a_line)
    return None


def _may_be_punished(oracle: Oracle, better: State, state: State, lower: Lower) -> bool:
    """Whether y could take back what x has gained by a long move."""
    if oracle.Y is None:
        return False
    is_far = largest(better.x - state.x) > _RULE.far * size_of(state.x)
    if is_far and isinstance(oracle, Lagrangian) and oracle.is_violated(better, 0.0):
        return True
    return lower.is_on_a_line and not is_lower(oracle, better, state)


def _lower_for(
    near: Neighbourhood, index: int, value: float | None, gap: float, most_directions: float
) -> tuple[Lower | None, float]:
    """A lower point for one player, and the least fall that counted."""
    oracle, player, response = near.oracle, near.players[index], near.first[index]
    land, terms = Landscape.of_player(oracle, near.state, index), near.terms()
    # The range takes a call, and is at most the terms. Many points are cleared without it.
    least = least_fall(value, terms, terms, oracle.precision)
    own_terms = player.sizes * (response.gradient + player.forces)
    is_unfelt = (own_terms <= least) & (player.sizes > 0) & (player.is_free > 0)

    lower, face = None, _settled_face(land, player)
    if (
        face
        and gap > _RULE.clearly_less * least
        and not _hessian_vouches(oracle, land, face, least)
    ):
        extent_of_f = _range(land)
        least = least_fall(value, extent_of_f, terms, oracle.precision)
        if least and gap > _RULE.harmless_gap * min(abs(value or 0.0), extent_of_f):
            # Without a penalty, a line in a game ends at a vertex, which the gap has judged.
            follows_lines = oracle.Y is None or land.region.penalty is not None
            units = _units(player, response, terms)
            lower = newton_probe(land, units, least, face, follows_lines, most_directions)
    return lower or plateau_probe(land, is_unfelt, least), least


def _settled_face(land: Landscape, player: Local) -> Face | None:
    """The face of the point, less the near-zero weights that a gradient step removes."""
    is_removed = (land.z != 0) & (np.abs(land.z + player.step) <= _RULE.removed * np.abs(land.z))
    return face_of(land, np.where(is_removed, 0.0, land.z))


def least_fall(value: float | None, extent_of_f: float, terms: float, precision: float) -> float:
    """The least gain that refutes a point, given the range of F and the size of its `terms`."""
    rounding = _RULE.rounding_errors * precision
    floor = max(_RULE.negligible * extent_of_f, rounding * rounding * terms)
    if value is None:
        return max(_RULE.fall_without_value * extent_of_f, floor)
    wanted = min(_RULE.fall_of_value * abs(value), _RULE.fall_of_range * extent_of_f or math.inf)
    return max(wanted, rounding * abs(value), floor)


def _range(land: Landscape) -> float:
    """By how much f changes on the way to the origin, from its slope and curvature along there.

    The way ends at the set's nearest point to the origin. Unlike the terms, this is not inflated by
    entries that cancel, and unlike the value, not by a constant.
    """
    domain = land.region.domain
    nearest = domain.project(np.zeros(land.z.size))
    move = domain.project(land.z + _RULE.shrinking * (nearest - land.z)) - land.z
    if not move.any():
        return 0.0
    curvature = float((land.gradient_at(land.z + move) - land.gradient) @ move)
    slope = float(domain.reduced_gradient(land.z, land.gradient) @ move)
    return abs(curvature) / _RULE.shrinking**2 + abs(slope) / _RULE.shrinking


def _units(player: Local, response: Response, terms: float) -> Vector:
    """Each entry's size. One that is zero gets the size at which it would matter like the rest."""
    sizes = player.sizes
    typical = size_of(sizes)
    natural = terms / sizes.size / (response.gradient + player.forces)
    filled: Vector = np.maximum(sizes, np.fmin(natural, typical))
    return np.maximum(filled, EPS * EPS * typical)


def _hessian_vouches(oracle: Oracle, land: Landscape, face: Face, least: float) -> bool:
    """Whether the problem's own matrix shows, without a call, that Newton's step gains nothing."""
    matrix, free = oracle.source.matrix, face.free
    if matrix is None or oracle.Y is not None or free is None or not face.is_flat:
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
