"""Minimise a convex quadratic on a polyhedron, perhaps with an l1 penalty, from its matrix H.

Active-set steps lead. Where one fails, proximal-point steps follow,

    x+ = argmin over z of  q(z) + h(z) + |z - x|² / 2τ,

each found by semismooth Newton on its dual. The dual is smooth, so they succeed however correlated
the entries are.

References
----------
X. Li, D. Sun and K.-C. Toh, "A highly efficient semismooth Newton augmented Lagrangian method for
solving Lasso problems", SIAM Journal on Optimization 28, 2018.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, ROUNDED, length

from ...engines.composite import Composite
from ...numerics.line_search import ARMIJO, ROUNDING_ERRORS, Retry, parabola_minimiser, search
from .newton_systems import solve_on
from .proximal_parameter import ProximalParameter

# A proximal step is found once its error costs this fraction of its proximal term.
_ACCURACY = 0.1


def quadratic_steps(
    region: Composite, H: Vector, x: Vector, g: Vector, parameter: ProximalParameter
) -> Iterator[tuple[Vector, Vector]]:
    """Yield ever better points with their gradients, given the gradient `g` at `x`."""
    # The unit of τ is a gradient step for the mean curvature.
    unit = len(H) / (float(H.trace()) or np.inf)
    if not unit:
        return
    while (z := _active_set_step(region, H, x, g, unit * parameter.largest)) is not None:
        gradient = g + H @ (z - x)
        rise = 0.5 * float((g + gradient) @ (z - x)) + region.value(z) - region.value(x)
        if not rise <= _rounding(region, x, g) or np.array_equal(z, x):
            break
        x, g = z, gradient
        yield x, g
    parameter.renew()
    while not parameter.has_given_up:
        step = _ProximalStep(region, H, x, g, unit * parameter.size)
        guess = parameter.solve(step.at(x, g), step.is_accurate, step.improved)
        if guess is None:
            continue
        if np.array_equal(guess.image, x):
            return
        x, g = guess.image, g + H @ (guess.image - x)
        yield x, g


def _rounding(region: Composite, x: Vector, g: Vector) -> float:
    """The rounding error in a change of the value."""
    return ROUNDING_ERRORS * EPS * (float(np.abs(g) @ np.abs(x)) + region.value(x))


def _active_set_step(
    region: Composite, H: Vector, x: Vector, g: Vector, tau: float
) -> Vector | None:
    """Free each entry that wants to move, and solve; then again, without those that left."""
    z, last_width = region.prox_gradient_point(x, g, 1 / float(H.trace())), x.size + 1
    while True:
        force = g + H @ (z - x)
        force += region.slope(z, force)
        face = region.face_at(z, force)
        if not (face and face.is_flat):
            return None
        width = face.width(x.size) - face.is_slanted
        move = solve_on(H, face, force, tau) if width < last_width else None
        if move is None:
            return None
        target = z - move
        kept = face.keep_signs(target)
        if face.is_slanted and face.signs is not None and face.free is not None:
            # The others give way by their sizes. A projection would take the small ones to zero.
            change = face.flatten((kept - target)[face.free], np.abs(kept[face.free]))
            kept = target + face.extend(change, x.size)
        z, last_width = region.domain.project(kept), width
        if length(z - target) <= ROUNDED * length(target):
            return z


@dataclass(slots=True, eq=False)
class _Guess:
    """A point `z` with its gradient, the `image` prox(x - τ gradient), and the dual's value.

    The proximal step ends at the z that is its own image. `change` is H (image - z).
    """

    z: Vector
    gradient: Vector
    image: Vector
    value: float
    change: Vector | None = None


@dataclass(frozen=True, eq=False)
class _ProximalStep:
    """The step of size `tau` from `x`, where the gradient is `g`."""

    region: Composite
    H: Vector
    x: Vector
    g: Vector
    tau: float

    def at(self, z: Vector, gradient: Vector) -> _Guess:
        image = self.region.prox_gradient_point(self.x, gradient, self.tau)
        step = image - self.x
        linear = float(step @ (gradient + step / (2 * self.tau))) + self.region.value(image)
        quadratic = 0.5 * float((z - self.x) @ (gradient - self.g))
        return _Guess(z, gradient, image, quadratic - linear)

    def _change(self, guess: _Guess) -> Vector:
        if guess.change is None:
            guess.change = self.H @ (guess.image - guess.z)
        return guess.change

    def is_accurate(self, guess: _Guess) -> bool:
        miss, step = guess.image - guess.z, guess.image - self.x
        return self.tau * float(miss @ self._change(guess)) <= _ACCURACY * float(step @ step)

    def improved(self, guess: _Guess) -> _Guess | None:
        """The guess after a Newton step with a line search on the dual; None if that fails."""
        face = self.region.face_at(guess.image, guess.gradient)
        if face is None or not face.is_flat:
            return None
        along = solve_on(self.H, face, self._change(guess), self.tau)
        if along is None:
            return None
        direction = guess.image - guess.z - along
        slope, change = -float(self._change(guess) @ direction), self.H @ direction
        rounding = _rounding(self.region, self.x, self.g)

        def attempt(t: float) -> _Guess | Retry:
            trial = self.at(guess.z + t * direction, guess.gradient + t * change)
            rise = trial.value - guess.value
            if rise <= ARMIJO.sufficient_decrease * t * slope + rounding:
                return trial
            return ARMIJO.cut(t, parabola_minimiser(rise, t * slope))

        return search(attempt)
