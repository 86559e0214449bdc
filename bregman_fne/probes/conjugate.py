"""A quadratic model of f, from differences of gradients along conjugate directions.

The directions p[j] satisfy p[i]ᵀ H p[j] = δ[ij], so the model's minimum in their span is at

    d = -Σ <g, p[j]> p[j],      where it has fallen by  Σ <g, p[j]>² / 2.

Each new direction is the residual g + H d, as in the method of conjugate gradients. Each product
H p is the change of the gradient along p. That move is lengthened until its curvature term clears
the rounding, and is made conjugate again by the change that was measured, which is what lets the
model see curvatures that are 1e-16 of the largest.

References
----------
J. Nocedal and S. J. Wright, Numerical Optimization, second edition, 2006, section 7.1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geometries import Face
from geometries.sets.interior import room_for
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest, length

from ..engines.memory import MEMORY_BUDGET
from .landscape import Landscape


@dataclass(frozen=True)
class ConjugateRule:
    # A move aims at a curvature term of this multiple of the least fall that counts,
    curvature_term: float = 1e2
    # and is good enough with this fraction of that.
    enough: float = 1e-2
    # One whose slope is this many times its curvature term, and the least fall, is straight.
    straight: float = 1e6
    # So is one with this fraction of the usual curvature.
    flat: float = 1e-24
    # A move is tried this many times,
    attempts: int = 12
    # and changes by at most this factor each time.
    growth: float = 1e3
    # It is at least this fraction of the units,
    shortest: float = 1e-6
    # and this many of their rounding errors.
    shortest_in_errors: float = 1e4
    # No move is more than this many times the units, beside which the point itself is rounding.
    longest: float = 1e13
    # A move is measured again unless its curvature term is this many times what was taken out.
    clean: float = 100.0
    # The set has turned a move aside if it has changed it by this fraction.
    deflection: float = 1e-6
    # A direction has left a face if this fraction of it points off that face.
    off_face: float = 1e-9


RULE = ConjugateRule()
# A direction takes two vectors of floats, and as much again while the arrays grow.
_BYTES_PER_ENTRY = 32


class Scales(NamedTuple):
    """The `units` of the entries, f's `terms`, the `least` fall that counts, and a `precision`."""

    units: Vector
    terms: float
    least: float
    precision: float = EPS

    @property
    def shortest(self) -> float:
        """The least move, in the units, that the point's rounding does not blur."""
        return max(RULE.shortest, RULE.shortest_in_errors * self.precision)

    def relative(self, move: Vector) -> float:
        """The length of `move`, in the units."""
        return largest(move / self.units)


class Pair(NamedTuple):
    """A `move`, and the `change` that it makes in the gradient."""

    move: Vector
    change: Vector

    @property
    def curvature(self) -> float:
        return float(self.move @ self.change)


class Measured(NamedTuple):
    """A `pair` that is conjugate to the basis. If it `is_curved`, f curves upwards along it."""

    pair: Pair
    is_curved: bool


class Basis:
    """Conjugate directions, which outlive a change of face. Beyond its memory, the oldest go.

    Attributes
    ----------
    rank
        How many directions it has, those that it has had to forget included.
    flattest, flattest_move
        The least curvature that it has met, over a move of one unit, and its direction.
    """

    def __init__(self, scales: Scales) -> None:
        self.scales = scales
        self.rank = 0
        self.flattest = math.inf
        self.flattest_move: Vector | None = None
        self._most = max(MEMORY_BUDGET // (_BYTES_PER_ENTRY * scales.units.size), 2)
        self._pairs = np.zeros((0, 2, scales.units.size))
        self._count = 0
        self._target = RULE.curvature_term * scales.least
        # The length, in the units, at which the next move is first tried.
        self._length = math.sqrt(self._target / scales.terms)

    @property
    def moves(self) -> Vector:
        return self._pairs[: self._count, 0]

    @property
    def changes(self) -> Vector:
        return self._pairs[: self._count, 1]

    def clear(self) -> None:
        self.rank = self._count = 0

    def add(self, pair: Pair) -> Pair:
        """Keep `pair`, and return it with a curvature term of 1."""
        size = math.sqrt(pair.curvature)
        pair = Pair(pair.move / size, pair.change / size)
        if self._count == len(self._pairs) < self._most:
            rows = min(2 * self._count + 2, self._most)
            self._pairs = np.resize(self._pairs, (rows, *self._pairs.shape[1:]))
        self._count = min(self._count + 1, self._most)
        self._pairs[self.rank % self._most] = pair
        self.rank += 1
        if (curvature := length(pair.move / self.scales.units) ** -2) < self.flattest:
            self.flattest, self.flattest_move = curvature, pair.move
        self._length = self.scales.relative(pair.move) * math.sqrt(self._target)
        return pair

    def keep_to(self, face: Face) -> None:
        """Keep the part of the span that lies on `face`. This makes no call.

        For each normal that the span violates, a Householder reflection turns the directions, so
        that only the last has a component along it. They stay conjugate.
        """
        rng, units = np.random.default_rng(0), self.scales.units
        while self._count:
            sizes = np.abs(self.moves / units).max(axis=1)
            mixed = (rng.standard_normal(self._count) / sizes) @ self.moves
            off = mixed - on_face(face, mixed)
            if self.scales.relative(off) <= RULE.off_face * self.scales.relative(mixed):
                break
            components = self.moves @ off
            components[-1] += math.copysign(length(components), components[-1])
            mirror = components / length(components)
            pairs = self._pairs[: self._count]
            pairs -= 2 * np.multiply.outer(mirror, np.tensordot(mirror, pairs, 1))
            self._count -= 1
        self.moves[:] = on_face(face, self.moves)
        self.rank = self._count

    def next_direction(self, land: Landscape, face: Face, residual: Vector) -> Vector:
        """The steepest descent in the units, made conjugate to the basis.

        Every other one is taken in the player's own metric, which may know the Hessian far better.
        """
        metric, z, units, force = (
            land.metric,
            land.z,
            self.scales.units,
            residual / largest(residual),
        )
        if metric is not None and face.is_whole_space and not self.rank % 2:
            size = math.sqrt(EPS) * metric.norm(units) / metric.dual_norm(force)
            direction = metric.mirror(metric.dual_point(z) - size * force) - z
        else:
            free = slice(None) if face.free is None else face.free
            weights = (units[free] / largest(units[free])) ** 2
            direction = face.extend(face.flatten(-weights * force[free], weights), z.size)
        for _ in range(2):
            direction -= (self.changes @ direction) @ self.moves
        return on_face(face, direction)

    def measure(
        self, land: Landscape, face: Face, direction: Vector, force: Vector | None
    ) -> Measured | None:
        """A pair along `direction`; None if no move is possible.

        The move grows until it shows its curvature, or a slope against `force` that dwarfs the
        curvature. Without a force to follow, it grows to one unit at most.
        """
        relative, target, found = self.scales.relative, self._target, None
        shortest = self.scales.shortest
        wanted, removed = max(self._length, shortest), math.inf
        longest = 1.0 if force is None else RULE.longest
        for attempt in range(RULE.attempts):
            if not 0 < relative(direction) < math.inf:
                break
            wanted = min(wanted, longest)
            try:
                raw = _difference(land, face, direction * (wanted / relative(direction)))
            except NonFiniteError:
                longest = wanted = wanted / RULE.growth
                continue
            shares = self.moves @ raw.change
            pair = Pair(raw.move - shares @ self.moves, raw.change - shares @ self.changes)
            term, direction = abs(pair.curvature), pair.move
            is_visible = term > RULE.enough * target
            rounding = RULE.clean * self.scales.precision * self.scales.terms * relative(pair.move)
            flat = RULE.flat * self.scales.terms * relative(pair.move) ** 2
            found = Measured(pair, pair.curvature > flat and (is_visible or term > rounding))
            slope = 0.0 if force is None else abs(float(force @ pair.move))
            if slope > RULE.straight * max(term, self.scales.least):
                break
            removed, last_removed = float(shares @ shares), removed
            if is_visible and term < RULE.clean * removed < last_removed:
                # The move has left a valley, or the directions are not quite conjugate.
                wanted = relative(pair.move)
                continue
            removed = math.inf
            is_too_long = not attempt and wanted > shortest and term > target / RULE.enough**2
            can_grow = wanted < longest and relative(raw.move) > 0.1 * wanted
            if not (is_too_long or (can_grow and not is_visible)):
                break
            factor = math.sqrt(target / term) if term else math.inf
            wanted = max(relative(pair.move) * min(factor, RULE.growth), shortest)
        return found


def on_face(face: Face, v: Vector) -> Vector:
    """The part of `v`, or of each of its rows, along `face`, in all the coordinates."""
    return face.extend(face.restrict(v), v.shape[-1])


def _difference(land: Landscape, face: Face, move: Vector) -> Pair:
    """The pair for about `move` or its opposite, whichever the set turns aside less."""
    domain, z = land.region.domain, land.z
    # Going half the way to the boundary keeps off it, where f may be undefined.
    if not face.is_flat:
        point = z + 0.5 * (domain.project(z + 2 * move) - z)
        return _between(land, face, z, land.gradient, point)
    room = room_for(domain, z, 2 * move)
    if room < 1 and (back := room_for(domain, z, -2 * move)) > room:
        move, room = -move, back
    if room < 0.1 and not face.needs_factorisation:
        # Entries with little room point both ways. A chord that begins beside z has room for all.
        ends = [0.5 * (z + domain.project(z + sign * 2 * move)) for sign in (-1, 1)]
        chord = ends[1] - ends[0]
        is_on_face = length(chord - on_face(face, chord)) <= RULE.deflection * length(chord)
        if is_on_face and domain.contains(ends[0] + move, 0.0):
            return _between(land, face, ends[0], land.gradient_at(ends[0]), ends[0] + move)
    return _between(land, face, z, land.gradient, z + room * move)


def _between(land: Landscape, face: Face, start: Vector, gradient: Vector, end: Vector) -> Pair:
    change, bent = land.gradient_at(end) - gradient, face.bent(end - start)
    return Pair(on_face(face, end - start), change if bent is None else change + bent)
