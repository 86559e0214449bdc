"""Mirror descent, on samples of the gradient if the problem has them.

With g[t] a sample of ∇f, or of (∇_x F, -∇_y F) in a game,

    z[t+1] = prox(z[t], γ[t] g[t]),      mean[t] = Σ γ[s] z[s] / Σ γ[s]  over s <= t.

By default γ[t] = sqrt(2 Ω / t) / M, where M is the largest dual norm of a sample so far. For a
convex f, the mean's excess is at most (Ω + Σ γ² |g|² / 2) / Σ γ. If g is random, that holds in
expectation for steps that are fixed in advance. The best constant step makes it M sqrt(2 Ω / t).

References
----------
A. Nemirovski, A. Juditsky, G. Lan and A. Shapiro, "Robust Stochastic Approximation Approach to
Stochastic Programming", SIAM Journal on Optimization 19, 2009.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points


class MirrorStep(NamedTuple):
    """The new `point`, the `mean` of those before it, Σ γ, and Σ γ² |g|² / 2."""

    point: list[Vector]
    mean: list[Vector]
    total_step: float
    total_error: float


def mirror_steps(
    oracle: MethodOracle, point: list[Vector], step: float | None
) -> Iterator[MirrorStep]:
    """The steps from `point`, which holds x, and y if there is one."""
    geometries = [oracle.X, oracle.Y][: len(point)]
    proxes = oracle.prox_x, oracle.prox_y
    radius = 0.0 if step else sum(geometry.omega_radius() for geometry in geometries)
    if radius == math.inf:
        raise ValueError('method="mirror-descent" needs step= where a geometry has no finite Ω')
    mean, total_step, total_error, largest_norm = point, 0.0, 0.0, 0.0
    for t in itertools.count(1):
        sample = oracle.sample(*point)
        gradients = [sample] if oracle.Y is None else sample
        norm = math.hypot(*(g.dual_norm(v) for g, v in zip(geometries, gradients, strict=True)))
        largest_norm = max(largest_norm, norm)
        gamma = step or math.sqrt(2 * radius / t) / (largest_norm or 1.0) or 1.0
        total_step += gamma
        total_error += 0.5 * (gamma * norm) ** 2
        mean = [m + gamma / total_step * (z - m) for m, z in zip(mean, point, strict=True)]
        point = [prox(z, v, gamma) for prox, z, v in zip(proxes, point, gradients, strict=False)]
        yield MirrorStep(point, mean, total_step, total_error)


def mirror_descent(
    oracle: MethodOracle, x: Vector, step: float | None = None, mean: bool = False
) -> Iterator[Vector]:
    """Its last iterates, or their `mean`, which its rate is about. A given `step` is constant."""
    for taken in mirror_steps(oracle, [x], step):
        yield (taken.mean if mean else taken.point)[0]


def mirror_descent_ascent(
    oracle: MethodOracle, x: Vector, y: Vector, step: float | None = None, mean: bool = False
) -> Points:
    """The same for a game, with one step size for both players."""
    for taken in mirror_steps(oracle, [x, y], step):
        x, y = taken.mean if mean else taken.point
        yield x, y
