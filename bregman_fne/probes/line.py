"""Search by values along the step that a model proposes, as far as the face allows."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geometries import Face
from geometries.sets.interior import room_for
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, FEW_ULPS

from .landscape import Landscape, Lower


@dataclass(frozen=True)
class LineRule:
    # A step grows by this factor while it gains.
    growth: float = 25.0
    # One that loses is cut to no less than this fraction,
    deepest_cut: float = 0.03
    # at most this many times.
    cuts: int = 6
    # A trial that fails is corrected at most this many times.
    corrections: int = 3


_RULE = LineRule()
# An entry has met zero if this fraction of it is left.
_MET = 1e3 * EPS


class Line:
    """The points z + t · `step`, kept to the face.

    A straight step climbs the side of a curved valley. So a trial that is not lower takes the
    `correction` for the gradient there, if any, which leads back down across the line.
    """

    def __init__(
        self,
        land: Landscape,
        face: Face,
        step: Vector,
        correction: Callable[[Vector], Vector] | None,
    ) -> None:
        self._land = land
        self._face = face
        self._step = step
        self._correction = correction

    def lowest(self, promised: float, least: float, longest: float) -> tuple[Lower, bool]:
        """The best point found for t up to `longest`, and whether a bound or a kink has stopped it.

        The model has `promised` a fall at t = 1. Shorter steps are tried while they might gain the
        `least` fall that counts.
        """
        t, room = 1.0, self._room(longest)
        best = self._at(self._land.z + self._step)
        if room < 1 and not best.fall > least:
            t, best = room, self._along(room)
            if best.fall >= -least:
                return best, True
        if promised > least:
            best = self._corrected(best, least)
        while best.fall > 0 and t < room:
            farther = min(t * _RULE.growth, room)
            if not (found := self._along(farther)).fall > best.fall:
                break
            t, best = farther, found
        for _ in range(_RULE.cuts):
            is_level = longest > 1 and best.fall >= -least
            if best.fall > least or is_level or t * promised <= least:
                break
            # This is where a parabola with the promised slope would be least.
            t *= max(0.5 * t * promised / (t * promised - best.fall), _RULE.deepest_cut)
            best = self._corrected(self._along(t), least)
        return best, t >= room and room < longest

    def _along(self, t: float) -> Lower:
        return self._at(self._land.z + t * self._step)

    def _at(self, target: Vector) -> Lower:
        land, point = self._land, self._face.keep_signs(target)
        # An entry that has all but cancelled has met its kink or bound.
        point[np.abs(point) <= _MET * np.abs(land.z)] = 0.0
        with suppress(NonFiniteError):
            point = land.region.domain.project(point)
            return Lower(point, land.fall_to(point))
        return Lower(point, -math.inf)

    def _corrected(self, trial: Lower, least: float) -> Lower:
        for _ in range(_RULE.corrections):
            if self._correction is None or not -math.inf < trial.fall < -least:
                break
            with suppress(NonFiniteError):
                found = self._at(trial.point + self._correction(trial.point))
                if found.fall > 0.5 * trial.fall:
                    trial = found
                    continue
            break
        return trial

    def _room(self, most: float) -> float:
        """The first t at which an entry meets a bound or a kink, or else `most`."""
        z, signs = self._land.z, self._face.signs
        if not self._face.is_flat:
            return most
        most = min(most, self._land.region.next_kink(z, self._step))
        if signs is not None and (is_shrinking := signs * self._step < 0).any():
            most = min(most, float((-z / self._step)[is_shrinking].min()))
        return most * room_for(self._land.region.domain, z, most * self._step, FEW_ULPS)
