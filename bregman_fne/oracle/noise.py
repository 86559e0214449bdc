"""Measure the noise in a function's values, which cancellation can make far more than rounding."""

from collections.abc import Callable

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector

# The noise is sampled at this many points,
_SAMPLES = 2
# and is taken to be this multiple of the largest sample.
_MARGIN = 10.0


def value_noise(
    domain: ConvexSet,
    z: Vector,
    value_at: Callable[[Vector], float],
    gradient_at: Callable[[Vector], Vector],
    move: float = 1e-13,
) -> float:
    """A bound on the differences of values near `z` that mean nothing.

    Each entry moves by about the fraction `move` of itself. Over so short a move d,
    f(z + d) - f(z) = <∇f(z + d / 2), d> but for the noise.
    """
    rng, value, noise = np.random.default_rng(0), value_at(z), 0.0
    for _ in range(_SAMPLES):
        point = domain.project(z * (1 + move * rng.standard_normal(z.size)))
        slope = float(gradient_at(0.5 * (z + point)) @ (point - z))
        noise = max(noise, abs(value_at(point) - value - slope))
    return _MARGIN * noise
