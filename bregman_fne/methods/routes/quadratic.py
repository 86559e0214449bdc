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
from .newton import on_faces

# A proximal step is found once its squared error is this share of its squared length.
_ACCURACY = 0.1
# Its size changes by this factor: up after a loop of at most the second number of solves, and down
# after one that has not ended in the third.
_GROWTH, _SHORT, _LONGEST = 5.0, 4, 20
# It starts at the first multiple of a plain step's or more. Beyond the second, rounding spoils it.
_LEAST, _MOST = 5.0, 1e9
# Failed loops in a row, and trials in a line search, after which the method gives up.
_MOST_FAILURES, _MOST_TRIALS = 3, 12


@dataclass(frozen=True, slots=True, eq=False)
class _Guess:
    """A point `z` with its gradient, where the step against that lands, and the dual's value."""

    z: Vector
    gradient: Vector
    landing: Vector
    value: float


class QuadraticSolver:
    """Minimises one quadratic after another, each with the step size that suited the last."""

    def __init__(self) -> None:
        self._boldness = _LEAST

    def steps(
        self, region: Composite, H: Vector, x: Vector, g: Vector
    ) -> Iterator[tuple[Vector, Vector]]:
        """Yield ever better points with their gradients, given the gradient `g` at `x`."""
        plain, failures = len(H) / (float(H.trace()) or np.inf), 0
        # New entries make the faces less sure than they were at the end of the last quadratic.
        self._boldness = max(self._boldness / _GROWTH, _LEAST)
        while plain and failures < _MOST_FAILURES:
            found, count = _ProximalStep(region, H, x, g, plain * self._boldness).solve()
            if found is None:
                failures, self._boldness = failures + 1, self._boldness / _GROWTH
                continue
            if np.array_equal(found, x):
                return
            if count <= _SHORT:
                self._boldness = min(self._boldness * _GROWTH, _MOST)
            failures, x, g = 0, found, g + H @ (found - x)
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

    def solve(self) -> tuple[Vector | None, int]:
        """The end of the step, or None, and the solves that it took."""
        guess: _Guess | None = self._at(self.x, self.g)
        for count in range(_LONGEST):
            if guess is None:
                break
            miss, step = guess.landing - guess.z, guess.landing - self.x
            change = self.H @ miss
            if self.tau * float(miss @ change) <= _ACCURACY * float(step @ step):
                return guess.landing, count
            guess = self._improved(guess, miss, change)
        return None, _LONGEST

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
        noise = 20 * EPS * (float(np.abs(self.g) @ np.abs(self.x)) + self.region.value(self.x))
        for _ in range(_MOST_TRIALS):
            trial = self._at(guess.z + t * miss, guess.gradient + t * change)
            if (rise := trial.value - guess.value) <= 1e-4 * t * slope + noise:
                return trial
            t *= min(max(-t * slope / (2 * (rise - t * slope)), 0.1), 0.5)
        return None
