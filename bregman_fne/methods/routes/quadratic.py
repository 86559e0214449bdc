"""A convex quadratic on a polyhedron, perhaps with an l1 penalty, from its matrix.

Active-set steps lead. Where one fails, proximal-point steps follow, each found by semismooth Newton
on its dual (Li, Sun and Toh). The dual is smooth, so they succeed however correlated the entries.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, ROUNDED, length

from ...engines.composite import Composite
from ...engines.lbfgs.line_search import DECREASE, MOST_TRIALS, ROUNDINGS
from ..task import INEXACT
from .newton import Boldness, solve_on


@dataclass(frozen=True, slots=True, eq=False)
class _Guess:
    """A point `z` with its gradient, where the step against that lands, and the dual's value."""

    z: Vector
    gradient: Vector
    landing: Vector
    value: float


def _rounding(region: Composite, x: Vector, g: Vector) -> float:
    """That of the value's changes."""
    return ROUNDINGS * EPS * (float(np.abs(g) @ np.abs(x)) + region.value(x))


def _active_set_step(
    region: Composite, H: Vector, x: Vector, g: Vector, tau: float
) -> Vector | None:
    """Free each entry that wants to move, and solve; then again, without those that left."""
    z, width = region.landing(x, g, 1 / float(H.trace())), x.size + 1
    while True:
        force = g + H @ (z - x)
        force += region.slope(z, force)
        face = region.face_at(z, force)
        if not (face and face.is_flat) or (size := face.width(x.size) - face.is_slanted) >= width:
            return None
        if (move := solve_on(H, face, force, tau)) is None:
            return None
        kept = face.keep_signs(aim := z - move)
        if face.is_slanted and face.signs is not None and face.free is not None:
            # The others give way by their sizes. A projection would take the small ones to zero.
            change = face.flatten((kept - aim)[face.free], np.abs(kept[face.free]))
            kept = aim + face.extend(change, x.size)
        z, width = region.domain.project(kept), size
        if length(z - aim) <= ROUNDED * length(aim):
            return z


def quadratic_steps(
    region: Composite, H: Vector, x: Vector, g: Vector, boldness: Boldness
) -> Iterator[tuple[Vector, Vector]]:
    """Yield ever better points with their gradients, given the gradient `g` at `x`."""
    plain = len(H) / (float(H.trace()) or np.inf)
    while plain and (found := _active_set_step(region, H, x, g, plain * boldness.most)) is not None:
        ahead = g + H @ (found - x)
        rise = 0.5 * float((g + ahead) @ (found - x)) + region.value(found) - region.value(x)
        if not rise <= _rounding(region, x, g) or np.array_equal(found, x):
            break
        x, g = found, ahead
        yield x, g
    boldness.renew()
    while plain and boldness:
        found = _ProximalStep(region, H, x, g, plain * boldness.size).solve(boldness)
        if found is not None:
            if np.array_equal(found, x):
                return
            x, g = found, g + H @ (found - x)
            yield x, g


@dataclass(frozen=True, eq=False)
class _ProximalStep:
    """The step of size `tau` from `x`, where the gradient is `g`."""

    region: Composite
    H: Vector
    x: Vector
    g: Vector
    tau: float

    def _at(self, z: Vector, gradient: Vector) -> _Guess:
        landing = self.region.landing(self.x, gradient, self.tau)
        step = landing - self.x
        linear = float(step @ (gradient + step / (2 * self.tau))) + self.region.value(landing)
        quadratic = 0.5 * float((z - self.x) @ (gradient - self.g))
        return _Guess(z, gradient, landing, quadratic - linear)

    def solve(self, boldness: Boldness) -> Vector | None:
        """The end of the step, if it is found. `boldness` hears how that went."""
        guess: _Guess | None = self._at(self.x, self.g)
        for count in boldness.solves:
            if guess is None:
                break
            miss, step = guess.landing - guess.z, guess.landing - self.x
            change = self.H @ miss
            if self.tau * float(miss @ change) <= INEXACT * float(step @ step):
                boldness.succeed(count)
                return guess.landing
            guess = self._improved(guess, miss, change)
        boldness.fail()
        return None

    def _improved(self, guess: _Guess, miss: Vector, change: Vector) -> _Guess | None:
        face = self.region.face_at(guess.landing, guess.gradient)
        if face is None or not face.is_flat:
            return None
        if (along := solve_on(self.H, face, change, self.tau)) is None:
            return None
        miss = miss - along
        slope, change, t = -float(change @ miss), self.H @ miss, 1.0
        noise = _rounding(self.region, self.x, self.g)
        for _ in range(MOST_TRIALS):
            trial = self._at(guess.z + t * miss, guess.gradient + t * change)
            if (rise := trial.value - guess.value) <= DECREASE * t * slope + noise:
                return trial
            t *= min(max(-t * slope / (2 * (rise - t * slope)), 0.1), 0.5)
        return None
