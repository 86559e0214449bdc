"""Where each player stands in the first two tests of the default tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import size_of

from ..measures import euclidean_measures
from ..probes.gain import RULE as GAIN
from ..probes.neighbourhood import Local, Neighbourhood
from ..run.criteria import DEFAULT_TOL, MARGIN
from ..run.verdict import Pair
from .gap import NO_GAP, Gap, weigh_gap
from .noise import ceiling, measured_noise, most_noise, rounding_noise
from .stationarity import excess, own_bounds, widened_bounds

# An entry counts as at least this fraction of the largest.
_LEAST_SIZE = 1e-3


@dataclass(frozen=True, eq=False)
class Standing:
    """Where one player stands.

    Attributes
    ----------
    strong, absolute
        Its strong measure with the certificate's L, and the absolute bound on that.
    bounds, noise
        The two parts of what each entry of its residual is allowed: θ R, and the noise.
    is_coarse
        Whether the functions compute in float32 or less.
    """

    player: Local
    strong: float
    absolute: float
    bounds: Vector
    noise: Vector
    gap: Gap = NO_GAP
    is_coarse: bool = False

    @property
    def allowed(self) -> Vector:
        return self.bounds + self.noise

    @property
    def ceiling(self) -> float:
        """The most that its strong measure may be. In float32, 1e-6 is no bound that suits all."""
        return max(self.absolute, length(self.allowed)) if self.is_coarse else self.absolute

    @property
    def is_close(self) -> bool:
        return self.strong <= MARGIN * self.ceiling

    @property
    def excess(self) -> float:
        """How many times its worst entry exceeds what is allowed, unless its gap settles that."""
        return 0.0 if self.gap.settles else excess(self.player.residual, self.allowed)

    @property
    def is_stationary(self) -> bool:
        return self.is_close and self.excess <= 1

    @property
    def passes(self) -> bool:
        return self.is_stationary and not self.gap.is_too_large

    @property
    def shortfall(self) -> float:
        """How many times its residual or its gap exceeds what is allowed."""
        of_gap = self.gap.size / self.gap.allowed if self.gap.is_too_large else 0.0
        return max(self.excess, of_gap)

    def tolerance(self) -> float:
        """The tolerance that a player who passes is then proven to meet."""
        own = euclidean_measures(*self.player.side, self.player.L)[0]
        ratio = self.strong / own if own and self.strong else 1.0
        if self.strong > MARGIN * DEFAULT_TOL:
            return max(2 * self.strong, ratio * length(self.noise))
        return min(max(2 * self.strong, ratio * length(self.allowed)) or DEFAULT_TOL, DEFAULT_TOL)


def first_standings(
    near: Neighbourhood, thetas: list[float], constants: Pair, has_stalled: bool
) -> list[Standing]:
    """With every entry at its own size, and the noise that rounding explains."""
    players = list(zip(near.players, constants, own_bounds(near, thetas), strict=False))
    strong = [euclidean_measures(*player.side, L)[0] for player, L, _ in players]

    is_coarse = near.oracle.precision > EPS

    def standings(noise: list[Vector]) -> list[Standing]:
        return [
            Standing(
                player, S, ceiling(player, own, L, has_stalled), bounds, own, NO_GAP, is_coarse
            )
            for (player, L, bounds), S, own in zip(players, strong, noise, strict=True)
        ]

    found = standings(noise := rounding_noise(near))
    if max(strong) > DEFAULT_TOL and all(standing.is_close for standing in found):
        # The default is about to be loosened, which a huge constant in a gradient must not earn.
        return standings(list(map(np.minimum, noise, most_noise(near))))
    return found


def with_gaps(
    near: Neighbourhood,
    value: float | None,
    standings: list[Standing],
    has_stalled: bool,
) -> list[Standing]:
    terms = near.terms()
    # Only a coarser float type excuses a gap: the least move that is felt says too little of it.
    noise = [standing.is_coarse * standing.noise for standing in standings]
    linear = False, near.oracle.linear_in_y
    return [
        replace(s, gap=weigh_gap(s.player, first.gradient, own, value, terms, has_stalled, flat))
        for s, first, own, flat in zip(standings, near.first, noise, linear, strict=False)
    ]


def with_wider_bounds(
    near: Neighbourhood, value: float | None, thetas: list[float], standings: list[Standing]
) -> list[Standing]:
    """With larger sizes for the entries that all but vanish."""
    # A player that is done asks for no further probe.
    allowed = [s.allowed + (s.player.residual if s.is_stationary else 0.0) for s in standings]
    widened = widened_bounds(near, value, thetas, allowed)
    return [
        replace(s, bounds=np.where(new > old, new, s.bounds))
        for s, new, old in zip(standings, widened, allowed, strict=True)
    ]


def with_measured_noise(
    near: Neighbourhood, value: float | None, constants: Pair, standings: list[Standing]
) -> list[Standing]:
    measured, noisier = measured_noise(near), []
    for standing, noise, L in zip(standings, measured, constants, strict=False):
        noise = np.maximum(standing.noise, noise)
        most = ceiling(standing.player, noise, L, has_stalled=True)
        noisier.append(replace(standing, noise=noise, absolute=most))
    return with_gaps(near, value, noisier, True)


def where_level(near: Neighbourhood, theta: float, standings: list[Standing]) -> list[Standing]:
    """Where the value no longer falls, the probe has the last word on a player that it examines.

    That player's slopes are then held against all the terms together. Its gap only bounds a gain,
    and so no longer counts against it; except in a game, where it also shows a poor y.
    """
    found, oracle = list(standings), near.oracle
    is_game = oracle.unconstrained.Y is not None
    for index, standing in enumerate(standings):
        (region, z, gradient), sizes = standing.player.side, standing.player.sizes
        if (index == 0 or not oracle.linear_in_y) and region.face_at(z, gradient):
            bounds = theta * near.terms() / np.maximum(sizes, _LEAST_SIZE * size_of(sizes))
            gap = standing.gap
            if gap.is_too_large and not is_game:
                gap = gap._replace(allowed=math.inf)
            found[index] = replace(standing, bounds=np.maximum(standing.bounds, bounds), gap=gap)
    return found


def where_flat(
    near: Neighbourhood, range_of_f: float, is_spent: bool, standings: list[Standing]
) -> list[Standing]:
    """Where F has flattened out, each slope and each gap is held against its range instead.

    A slope must be rounding beside that range, unless the value is so already, or no longer
    falls. Then the point `is_spent`, and a slope need only be as slight as the terms are.
    """
    found: list[Standing] = []
    slight = GAIN.flat if is_spent else GAIN.rounding
    for standing in standings:
        sizes, gap = standing.player.sizes, standing.gap
        bounds = np.full(sizes.size, slight * range_of_f / size_of(sizes))
        if found:
            # A violation is not in the unit of F.
            near.oracle.multipliers(bounds)[:] = 0.0
        gap = gap._replace(allowed=max(gap.allowed, GAIN.rounding * range_of_f))
        found.append(replace(standing, bounds=np.maximum(standing.bounds, bounds), gap=gap))
    return found
