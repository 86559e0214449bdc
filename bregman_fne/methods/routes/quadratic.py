"""A convex quadratic on a polyhedron, perhaps with an l1 penalty, from its matrix.

Proximal-point steps, each found by semismooth Newton on its dual (Li, Sun and Toh). The dual is
smooth, so a step can change any number of the active constraints, however correlated the entries.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS

from ...engines.algebra import solved
from ...engines.composite import Composite
from ...engines.lbfgs.line_search import DECREASE, MOST_TRIALS, ROUNDINGS
from .newton import Boldness, on_faces

# A proximal step is found once its squared error is this share of its squared length.
_ACCURACY = 0.1


@dataclass(frozen=True, slots=True, eq=False)
class _Guess:
    """A point `z` with its gradient, where the step against that lands, and the dual's value."""

    z: Vector
    gradient: Vector
    landing: Vector
    value: float


def quadratic_steps(
    region: Composite, H: Vector, x: Vector, g: Vector, boldness: Boldness
) -> Iterator[tuple[Vector, Vector]]:
    """Yield ever better points with their gradients, given the gradient `g` at `x`."""
    plain = len(H) / (float(H.trace()) or np.inf)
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
            if self.tau * float(miss @ change) <= _ACCURACY * float(step @ step):
                boldness.succeed(count)
                return guess.landing
            guess = self._improved(guess, miss, change)
        boldness.fail()
        return None

    def _improved(self, guess: _Guess, miss: Vector, change: Vector) -> _Guess | None:
        face = self.region.face_at(guess.landing, guess.gradient)
        if face is None or not face.is_flat:
            return None
        if (right := face.restrict(change)).size:
            system = face.flatten(on_faces(self.H, face, face).T)
            system.flat[:: right.size + 1] += 1 / self.tau
            if (along := solved(system, right)) is None:
                return None
            miss = miss - face.extend(face.flatten(along), miss.size)
        slope, change, t = -float(change @ miss), self.H @ miss, 1.0
        noise = (
            ROUNDINGS * EPS * (float(np.abs(self.g) @ np.abs(self.x)) + self.region.value(self.x))
        )
        for _ in range(MOST_TRIALS):
            trial = self._at(guess.z + t * miss, guess.gradient + t * change)
            if (rise := trial.value - guess.value) <= DECREASE * t * slope + noise:
                return trial
            t *= min(max(-t * slope / (2 * (rise - t * slope)), 0.1), 0.5)
        return None
