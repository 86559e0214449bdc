"""Look for a lower point beside one that is stationary, by Newton's method on differences.

A test of the gradient entry by entry cannot see a direction of small curvature that follows no
axis, nor a saddle. The probe repeats these steps, each on the model of `conjugate`:

1. Minimise the model on the present face, and search along that step. A direction that has a slope
   and no curvature is followed to the next bound or kink.
2. If a bound or a kink stops the step, go on along the smaller face. If the step gains nothing,
   free the entry or row that most wants to leave, and go on along the larger face. This is the
   active-set method, and the model keeps its directions throughout.
3. Last, solve H d = b for a seeded random b, with the constraints that bear no force set free. If
   conjugate gradients cut that residual to a small part of one entry of b, H has almost surely no
   negative eigenvalue. Otherwise they meet a direction without upward curvature, which is followed.
   If the least curvature is upward but slight, as beside an inflection, its direction is tried too.

Only a fall that the values show counts. So the probe can miss a lower point, but invents none.

References
----------
J. Nocedal and S. J. Wright, Numerical Optimization, second edition, 2006, sections 7.1 and 16.5.
"""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geometries import Face
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length

from .conjugate import RULE as CONJUGATE
from .conjugate import Basis, Scales, on_face
from .effort import Effort
from .faces import off_idle_constraints, settled_face, way_off
from .landscape import Landscape, Lower
from .line import Line


@dataclass(frozen=True)
class NewtonProbeRule:
    # The probe goes on while the slope that is left could gain the least fall, along a direction
    # with this fraction of the usual curvature.
    invisible: float = 1e-20
    # Beyond its share of calls, the fraction is this, or this many rounding errors if that is more,
    hidden: float = 1e-12
    hidden_in_errors: float = 1e3
    # or this one of the least curvature that it has found.
    flatter: float = 1e-2
    # The random residual must fall to this fraction of a typical entry.
    random_accuracy: float = 1e-3
    # It gets this many directions even if the share is spent.
    random_directions: int = 3
    # If the least curvature is this fraction of the usual,
    slight: float = 1e-4
    # its direction is tried both ways, by this fraction of a unit.
    stride: float = 0.1
    # The directions are measured afresh after a step that misses the model's fall by this fraction.
    misfit: float = 0.1


_RULE = NewtonProbeRule()


class Probed(NamedTuple):
    """What the probe found.

    Attributes
    ----------
    lower
        The lowest point, if it gains more than the least fall.
    is_curved
        Whether every step to it went to the minimum of a parabola.
    unfinished
        If the calls ran out, the directions that it searched, and those that the face has.
    newton_point
        The end of its first Newton step, whose gradient may be smaller though no value shows it.
    has_failed
        Whether a step has failed to gain what the model promised, so that the model was wrong.
    """

    lower: Lower | None = None
    is_curved: bool = True
    unfinished: tuple[int, int] | None = None
    newton_point: Vector | None = None
    has_failed: bool = False


class _Step(NamedTuple):
    """A `move`, the fall that is `promised` for it, and the `gradient` that is expected there.

    If it `is_open`, it is along a direction without upward curvature, and may be far too short.
    """

    move: Vector
    promised: float
    gradient: Vector
    is_open: bool = False


def newton_probe(
    land: Landscape,
    scales: Scales,
    effort: Effort,
    has_no_gap: bool = False,
    is_convex: bool = False,
) -> Probed:
    """Search from `land.z`. One that `has_no_gap` needs only step 3, which a convex f does not."""
    search = _Search(land, scales, effort)
    if not has_no_gap:
        with suppress(NonFiniteError):
            search.descend()
    if not (is_convex or search.has_gained):
        with suppress(NonFiniteError):
            search.try_at_random()
    point, fallen = search.land.z, search.fallen
    lower = Lower(point, fallen) if search.has_gained and land.shows(fallen, point) else None
    return Probed(
        lower, search.is_curved, search.unfinished, search.newton_point, search.has_failed
    )


class _Search:
    """It stands at the point of `land`, and has `fallen` by so much on its way there."""

    def __init__(self, land: Landscape, scales: Scales, effort: Effort) -> None:
        self.land = land
        self.fallen = 0.0
        self.is_curved = True
        self.has_failed = False
        self.unfinished: tuple[int, int] | None = None
        self.newton_point: Vector | None = None
        self._scales = scales
        self._effort = effort
        self._basis = Basis(scales)

    @property
    def has_gained(self) -> bool:
        return self.fallen > self._scales.least

    def descend(self) -> None:
        """Steps 1 and 2."""
        least, effort, may_go_on = self._scales.least, self._effort, self._effort.stands_in
        # The faces that were entered since the last record, which no step may lead round to again.
        freed: set[Hashable] = set()
        face, record = settled_face(self.land, self._scales), 0.0
        while face is not None:
            step = self._minimum(face, self._force(face), self._slope_matters, is_random=False)
            if self.newton_point is None and not step.is_open and step.move.any():
                self.newton_point = face.keep_signs(self.land.z + step.move)
            if step.promised > least:
                found, is_stopped = self._search(face, step, CONJUGATE.longest)
                if not (is_stopped or found.fall > least):
                    self.has_failed = True
                    return
                if not (is_stopped or abs(found.fall / step.promised - 1) < _RULE.misfit):
                    self._basis.clear()
                    # f is no parabola here, and the method does as well as further steps would.
                    may_go_on = False
                self.is_curved &= not step.is_open
                face = self._move_to(found)
            else:
                beside = None if freed and effort.share_is_spent else self._freed(face, step)
                face = beside and self._move_to(beside)
                if face is None or face.key() in freed:
                    return
                freed.add(face.key())
            if self.fallen > record + least:
                record, freed = self.fallen, set()
            if effort.is_spent or (self.has_gained and effort.share_is_spent and not may_go_on):
                return

    def try_at_random(self) -> None:
        """Step 3."""
        scales, rng = self._scales, np.random.default_rng(0)
        face = self._widest_face(rng.standard_normal(scales.units.size))
        if face is None:
            return
        first_rank = self._basis.rank

        def goes_on(residual: Vector, promised: float) -> bool | None:
            if length(residual * scales.units) <= _RULE.random_accuracy:
                return False
            has_had_few = self._basis.rank < first_rank + _RULE.random_directions
            return has_had_few or not self._effort.share_is_spent or None

        draw = rng.standard_normal(scales.units.size) / scales.units
        step = self._minimum(face, draw, goes_on, is_random=True)
        if not step.is_open:
            # The curvature of x³ is upward on one side of zero, and is slight beside any other's.
            is_slight = self._basis.flattest < _RULE.slight * scales.terms / scales.units.size
            flattest = self._basis.flattest_move
            if flattest is None or not (is_slight or not self.land.z.any()):
                return
            step = _Step(
                _RULE.stride / scales.relative(flattest) * flattest, 0.0, step.gradient, True
            )
        downhill = -math.copysign(1, float(self._force(face) @ step.move))
        for sign in (downhill, -downhill):
            found, _ = self._search(face, step._replace(move=sign * step.move), 1.0)
            if self.fallen + found.fall > scales.least:
                self.is_curved = False
                self._move_to(found)
                return

    # The model.

    def _force(self, face: Face, gradient: Vector | None = None) -> Vector:
        """f's `gradient`, by default the one at the point, plus the penalty's on `face`."""
        land, z = self.land, self.land.z
        if face.signs is not None:
            # An entry that is about to leave a kink has the slope of the side that it leaves for.
            z = np.where(z == 0, face.signs * np.finfo(float).tiny, z)
        slope = land.region.slope(z, land.gradient)
        return slope + (land.gradient if gradient is None else gradient)

    def _slope_matters(self, residual: Vector, promised: float) -> bool | None:
        scales, effort = self._scales, self._effort
        # The curvature at which this slope could just gain the least fall.
        curvature = length(residual * scales.units) ** 2 / (2 * scales.least)
        usual = scales.terms / scales.units.size
        if curvature <= _RULE.invisible * usual:
            return False
        if not effort.share_is_spent:
            return True
        if effort.is_spent:
            return None
        # Once the point is refuted, the step is refined only while that may gain as much again.
        curvature *= scales.least / max(self.fallen + promised, scales.least)
        hidden = max(_RULE.hidden, _RULE.hidden_in_errors * scales.precision)
        return curvature > min(hidden * usual, _RULE.flatter * self._basis.flattest) or None

    def _minimum(
        self,
        face: Face,
        force: Vector,
        goes_on: Callable[[Vector, float], bool | None],
        is_random: bool,
    ) -> _Step:
        """Conjugate gradients on H d = -`force`, which is f's gradient unless it `is_random`.

        `goes_on` is given the residual and the fall so far. It answers None if the calls are spent.
        """
        land, basis, force = self.land, self._basis, on_face(face, force)
        slopes = basis.moves @ force
        move, change = -slopes @ basis.moves, -slopes @ basis.changes
        promised = float(slopes @ slopes) / 2
        dimension, self.unfinished = face.dimension(land.z.size), None
        while basis.rank < dimension:
            residual = force + on_face(face, change)
            if not (answer := goes_on(residual, promised)):
                self.unfinished = (basis.rank, dimension) if answer is None else None
                break
            direction = basis.next_direction(land, face, residual)
            measured = basis.measure(land, face, direction, None if is_random else residual)
            if measured is None:
                break
            pair, is_curved = measured
            if not is_curved:
                slope, bend = float(residual @ pair.move), min(pair.curvature, 0.0) / 2
                fall = -bend if is_random else abs(slope) - bend
                if promised > fall and not is_random:
                    break
                return _Step(-math.copysign(1, slope) * pair.move, fall, land.gradient, True)
            pair = basis.add(pair)
            slope = float(residual @ pair.move)
            move, change = move - slope * pair.move, change - slope * pair.change
            promised += slope * slope / 2
        return _Step(move, promised, land.gradient + change)

    # The moves.

    def _search(self, face: Face, step: _Step, longest: float) -> tuple[Lower, bool]:
        """`Line.lowest`. An open step may grow to the `longest` length, in the units."""
        moves = self._basis.moves
        # The step in the model's directions, along which a correction must not lead back.
        along = self._basis.changes @ step.move * (not step.is_open)
        along /= length(along) or 1.0

        def correction(point: Vector) -> Vector:
            slopes = moves @ self._force(face, self.land.gradient_at(point))
            back: Vector = (float(along @ slopes) * along - slopes) @ moves
            return back

        most = max(longest / self._scales.relative(step.move), 1.0) if step.is_open else 1.0
        # Corrections are dear, and beyond the share only a step to a minimum has earned them.
        is_spared = step.is_open and self._effort.share_is_spent and not self.has_gained
        line = Line(self.land, face, step.move, None if is_spared else correction)
        return line.lowest(step.promised, self._scales.least, most)

    def _move_to(self, found: Lower) -> Face | None:
        """Go to the point, and return its face."""
        self.land = self.land.seen_from(found.point)
        self.fallen += found.fall
        face = self.land.face_at(found.point)
        if face is not None and face.is_flat:
            self._basis.keep_to(face)
        else:
            self._basis.clear()
        return face

    def _freed(self, face: Face, step: _Step) -> Lower | None:
        """The end of `step`, moved just off the constraint that most wants to be left, if any.

        Only there is the gradient exact enough to show that, when the slope at stake is faint.
        """
        land, scales, project = self.land, self._scales, self.land.region.domain.project
        if face.is_whole_space or not face.is_flat:
            return None
        if way_off(land, scales, face, land.z, step.gradient) is None:
            return None
        end = project(face.keep_signs(land.z + step.move * (not step.is_open)))
        # The model takes out the part of the gradient that the rounding of that point has made.
        gradient = land.gradient_at(end)
        slopes = self._basis.moves @ on_face(face, self._force(face, gradient))
        way = way_off(land, scales, face, end, gradient - slopes @ self._basis.changes)
        if way is None:
            return None
        point = project(end + way)
        return Lower(point, land.fall_to(point))

    def _widest_face(self, draw: Vector) -> Face | None:
        """Move off the constraints that bear no force, and return the face there."""
        land, face = self.land, settled_face(self.land, self._scales)
        if face is None or face.is_whole_space or not face.is_flat:
            return face
        point = off_idle_constraints(land, self._scales, draw)
        wider = land.face_at(point)
        if wider is None or wider.binds_like(face):
            return face
        return self._move_to(Lower(point, land.fall_to(point)))
