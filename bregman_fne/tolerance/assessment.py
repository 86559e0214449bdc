"""The default tolerance's verdict on one point, from calls beside it and nothing else.

A point passes if it is stationary in the problem's own units, has no large gap on a bounded set,
and survives an attempt to find a better one. That is evidence. The assessment then chooses a
tolerance, and the judge proves that the strong measures are within it.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length

from ..measures import euclidean_measures
from ..oracle.base import Oracle
from ..oracle.state import State
from ..probes.neighbourhood import SHORT_MOVE, Local, Neighbourhood
from ..run.criteria import DEFAULT_TOL, MARGIN
from ..run.verdict import Pair
from .gap import NO_GAP, Gap, weigh_gap
from .noise import ceiling, measured_noise, most_noise, rounding_noise
from .refutation import Refutation, refute
from .stationarity import excess, fractions, own_bounds, widened_bounds

# A point that fails is tested again at the latest when its residual has fallen to this fraction.
_DEEPEST_TARGET = 1e-4
# One that is far from the ceiling is tested again between this fraction of the ceiling and all of
# it.
_BELOW_CEILING = 0.1
# A player is nearly stationary within this multiple of its bounds.
_NEARLY = 100.0
# At a stall far from stationary, a better point is no news, and counts only with this many times
# the least fall.
_WORTH_A_RESTART = 1e5


class Probing(Enum):
    """When a better point is sought."""

    NEVER = auto()
    IF_STATIONARY = auto()
    ALWAYS = auto()


@dataclass(frozen=True, eq=False)
class Target:
    """What a player should reach before the next assessment, or has reached if it passed.

    Its strong measure must be at most `tol`. Given an `L`, each entry of its proximal gradient with
    that constant must also be at most `allowed`. Methods are told to `aim` at one number.
    """

    tol: float
    aim: float
    allowed: Vector | float = math.inf
    L: float | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """What was found at `state`, and the `targets` that follow for the run.

    Attributes
    ----------
    is_close
        Whether the strong measures were small enough for the tests to be made at all.
    L, noise
        Each player's own curvature, and the length of the noise in its residual.
    refutation
        The better point, if one was found.
    is_doubted
        Whether the point is stationary, and failed only by a gap or a better point.
    """

    state: State
    has_stalled: bool
    is_close: bool
    passed: bool
    targets: tuple[Target, Target]
    L: list[float]
    noise: list[float]
    refutation: Refutation | None = None
    is_doubted: bool = False


@dataclass(frozen=True, eq=False)
class _Standing:
    """Where one player stands. `strong` is with the certificate's L, and `bounds` is θ R."""

    player: Local
    strong: float
    bounds: Vector
    noise: Vector
    ceiling: float
    gap: Gap = NO_GAP

    @property
    def allowed(self) -> Vector:
        return self.bounds + self.noise

    @property
    def is_close(self) -> bool:
        return self.strong <= MARGIN * self.ceiling

    @property
    def is_stationary(self) -> bool:
        return self.is_close and (
            self.gap.settles or excess(self.player.residual, self.allowed) <= 1
        )

    @property
    def is_nearly_stationary(self) -> bool:
        return self.gap.settles or excess(self.player.residual, self.allowed) <= _NEARLY


def assess(
    oracle: Oracle,
    state: State,
    constants: Pair,
    has_stalled: bool,
    probing: Probing = Probing.IF_STATIONARY,
) -> Assessment:
    """Test `state`, whose certificate would use these `constants`.

    If the run `has_stalled`, the noise of the functions is measured.
    """
    near, value = Neighbourhood.about(oracle, state), _objective(oracle, state)
    thetas = fractions(near, value, has_stalled)
    standings = _first_standings(near, thetas, constants, has_stalled)
    is_close = has_stalled or all(standing.is_close for standing in standings)
    if is_close:
        standings = _with_gaps(near, value, standings, has_stalled)
        standings = _with_wider_bounds(near, value, thetas, standings)
    if has_stalled and not all(s.is_stationary and not s.gap.is_too_large for s in standings):
        standings = _with_measured_noise(near, value, constants, standings)

    is_stationary = all(standing.is_stationary for standing in standings)
    passed = is_stationary and not any(standing.gap.is_too_large for standing in standings)
    refutation = None
    if probing is Probing.ALWAYS or (passed and probing is Probing.IF_STATIONARY):
        # While the other player is still on its way, a better reply shows nothing.
        others = [s.is_nearly_stationary for s in reversed(standings)] if oracle.Y else [True]
        gaps = [
            s.gap.size if is_ready else None for s, is_ready in zip(standings, others, strict=True)
        ]
        refutation = refute(near, value, gaps, is_thorough=is_stationary)
        is_far = not all(standing.is_nearly_stationary for standing in standings)
        if refutation and has_stalled and is_far and refutation.gain < _WORTH_A_RESTART:
            refutation = None
        passed = passed and refutation is None

    if passed:
        targets = [_reached(standing) for standing in standings]
    elif is_close:
        gain = refutation.gain if refutation and is_stationary else 0.0
        targets = [_next_target(standing, gain) for standing in standings]
    else:
        targets = [_distant_target(standing) for standing in standings]
    x, y = [*targets, Target(DEFAULT_TOL, DEFAULT_TOL)][:2]
    L, noise = [player.L for player in near.players], [length(s.noise) for s in standings]
    is_doubted = (is_stationary and not passed) or refutation is not None
    return Assessment(
        state, has_stalled, is_close, passed, (x, y), L, noise, refutation, is_doubted
    )


def _objective(oracle: Oracle, state: State) -> float | None:
    if oracle.has_value:
        with suppress(NonFiniteError):
            return oracle.value_at(state) + oracle.penalty_at(state)
    return None


def _first_standings(
    near: Neighbourhood, thetas: list[float], constants: Pair, has_stalled: bool
) -> list[_Standing]:
    players = list(zip(near.players, constants, own_bounds(near, thetas), strict=False))
    strong = [euclidean_measures(*player.side, L)[0] for player, L, _ in players]

    def standings(noise: list[Vector]) -> list[_Standing]:
        return [
            _Standing(player, S, bounds, own, ceiling(player, own, L, has_stalled))
            for (player, L, bounds), S, own in zip(players, strong, noise, strict=True)
        ]

    found = standings(noise := rounding_noise(near))
    if max(strong) > DEFAULT_TOL and all(standing.is_close for standing in found):
        # The default is about to be loosened, which a huge constant in a gradient must not earn.
        return standings(list(map(np.minimum, noise, most_noise(near))))
    return found


def _with_gaps(
    near: Neighbourhood,
    value: float | None,
    standings: list[_Standing],
    has_stalled: bool,
    noise: list[Vector] | None = None,
) -> list[_Standing]:
    terms = near.terms()
    noise = noise or [0 * standing.noise for standing in standings]
    linear = False, near.oracle.linear_in_y
    return [
        replace(s, gap=weigh_gap(s.player, first.gradient, own, value, terms, has_stalled, flat))
        for s, first, own, flat in zip(standings, near.first, noise, linear, strict=False)
    ]


def _with_wider_bounds(
    near: Neighbourhood, value: float | None, thetas: list[float], standings: list[_Standing]
) -> list[_Standing]:
    if all(standing.is_stationary for standing in standings):
        return standings
    # A player that is done asks for no further probe.
    allowed = [s.allowed + (s.player.residual if s.is_stationary else 0.0) for s in standings]
    widened = widened_bounds(near, value, thetas, allowed)
    return [
        replace(s, bounds=np.where(new > old, new, s.bounds))
        for s, new, old in zip(standings, widened, allowed, strict=True)
    ]


def _with_measured_noise(
    near: Neighbourhood, value: float | None, constants: Pair, standings: list[_Standing]
) -> list[_Standing]:
    measured, noisier = measured_noise(near), []
    for standing, noise, L in zip(standings, measured, constants, strict=False):
        noise = np.maximum(standing.noise, noise)
        most = ceiling(standing.player, noise, L, has_stalled=True)
        noisier.append(replace(standing, noise=noise, ceiling=most))
    # Only a coarser float type excuses a gap: the least move that is felt says too little of it.
    excuses = measured if near.oracle.precision > np.finfo(float).eps else None
    return _with_gaps(near, value, noisier, True, excuses)


def _to_certificate(standing: _Standing) -> float:
    """The strong measure with the certificate's L, over that with the player's own."""
    own = euclidean_measures(*standing.player.side, standing.player.L)[0]
    return standing.strong / own if own and standing.strong else 1.0


def _reached(standing: _Standing) -> Target:
    """The tolerance that a player who has passed is then proven to meet."""
    ratio = _to_certificate(standing)
    if standing.strong <= MARGIN * DEFAULT_TOL:
        tol = max(2 * standing.strong, ratio * length(standing.allowed))
        tol = min(tol or DEFAULT_TOL, DEFAULT_TOL)
    else:
        tol = max(2 * standing.strong, ratio * length(standing.noise))
    return Target(tol, tol / ratio)


def _distant_target(standing: _Standing) -> Target:
    tol = standing.ceiling
    if tol <= DEFAULT_TOL:
        guess = _to_certificate(standing) * length(standing.allowed)
        tol = min(max(guess, _BELOW_CEILING * tol), tol)
    return Target(tol, tol)


def _next_target(standing: _Standing, gain: float) -> Target:
    """When to test again, which must come to pass however wrong this assessment is.

    `gain` is how many times a better point exceeded the least fall, which goes as the square of
    the residual.
    """
    residual, gap = standing.player.residual, standing.gap
    allowed = np.maximum(standing.allowed, _DEEPEST_TARGET * residual)
    if gap.settles:
        allowed = np.maximum(allowed, 2 * residual)
    whole = max(length(allowed), SHORT_MOVE * length(residual)) or DEFAULT_TOL
    allowed[allowed == 0] = whole
    shortfall = max(
        gap.size / (gap.allowed or math.ulp(0)) if gap.is_too_large else 0.0, math.sqrt(gain)
    )
    if shortfall > 1 and residual.any():
        allowed *= 0.5 * max(1 / shortfall, _DEEPEST_TARGET) * excess(residual, allowed)
    worst = excess(residual, allowed)
    aim = min(length(residual) / worst if worst > 1 else whole, whole)
    aim = min(aim, standing.ceiling / _to_certificate(standing))
    return Target(standing.ceiling, aim, allowed, standing.player.L)
