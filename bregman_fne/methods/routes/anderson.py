"""Alternating ascent-descent with Anderson acceleration, for F curved in y.

One Krylov space serves both players, so nothing is nested. It is a heuristic, and gives up on
problems that do not suit it.
"""

import math
from collections.abc import Iterator

import numpy as np

from geometries import Euclidean
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length

from ...engines.algebra import solved
from ...engines.lbfgs.memory import memory_size
from ...oracle.base import Oracle, State
from ...probes.curvature import Probe
from ..task import Task

# Differences kept. More than this gains little, and costs time.
_DEPTH = 20
# Keeps the least-squares problem solvable when differences repeat.
_RIDGE = 1e-8
# An extrapolation that multiplies the residual by more than this is undone.
_SETBACK = 2.0
# The method gives up after this many steps that fail to divide the residual by _GAIN.
_PATIENCE, _GAIN = 120, 4.0
# A residual that grows by this factor means that the steps are too long.
_BLOW_UP = 30.0
# A state costs one more call, so one is yielded each time the residual falls by this factor.
_REPORT = 10.0


class _Mixer:
    """Anderson's extrapolation for the fixed-point iteration u -> image."""

    def __init__(self, dim: int) -> None:
        depth = min(_DEPTH, dim, memory_size(dim))
        self._images, self._residuals = np.empty((depth, dim)), np.empty((depth, dim))
        self._gram = np.empty((depth, depth))
        self.clear()

    def clear(self) -> None:
        self.count = 0
        self._last: tuple[Vector, Vector] | None = None

    def next(self, image: Vector, residual: Vector) -> Vector:
        last, self._last = self._last, (image, residual)
        if last is None or not (size := length(change := residual - last[1])):
            return image
        slot, self.count = self.count % len(self._gram), self.count + 1
        used = min(self.count, len(self._gram))
        np.divide(change, size, out=self._residuals[slot])
        np.divide(image - last[0], size, out=self._images[slot])
        changes = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        self._gram[slot, slot] += _RIDGE
        if (weights := solved(self._gram[:used, :used].copy(), changes @ residual)) is None:
            return image
        back: Vector = weights @ self._images[:used]
        # Going against the plain step leads to a fixed point that repels it: a saddle of the
        # minimiser's. Going the other way leaves that point sooner than plain steps would.
        return image + back if back.dot(residual) > residual.dot(residual) else image - back


def anderson(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield states until the steps stop paying. The tolerance only sets how often."""
    X, Y, probe, n = oracle.X.domain, task.traits.Y, task.traits.probe, start.x.size
    if probe.Y is not Y:
        probe = Probe(oracle, Euclidean(X), Y, start)
    if task.traits.X.chart():
        task.traits.set_aside(0)
    # Where F is flat in x, the coupling sets the step.
    xx = max(probe.xx, probe.xy * probe.xy / probe.yy / 10) if probe.yy else 0.0
    if not xx:
        return
    step_x, step_y = 1 / xx, 1 / (probe.yy + probe.xy * probe.xy / xx)
    # Weighting y makes the residual's two parts comparable, whatever their units.
    weight = math.sqrt(step_x / step_y)
    # The iteration runs on the points before projection, which keep track of active constraints.
    u = fallback = np.concatenate([start.x, weight * Y.dual_point(start.y)])
    mixer, waited = _Mixer(u.size), 0
    # The residual's last size, its size at the last real gain, and at the last yield.
    last = mark = reported = math.inf
    while waited < _PATIENCE:
        try:
            x, (y, dual) = X.project(u[:n]), Y.mirror_pair(u[n:] / weight)
            grad_y = oracle.grad_y(x, y)
            if last * _REPORT < reported or last < min(task.tol()) * step_x:
                reported = last
                yield State(x, y, oracle.grad_x(x, y), grad_y)
            ascent = dual + step_y * Y.domain.tangent_part(grad_y)
            descent = x - step_x * X.tangent_part(oracle.grad_x(x, Y.mirror(ascent)))
            image = np.concatenate([descent, weight * ascent])
            size = length(residual := image - u)
        except NonFiniteError:
            size = math.inf
        waited += 1
        if mixer.count and size > _SETBACK * last:
            u, last = fallback, math.inf
            mixer.clear()
            continue
        if not 0 < size < _BLOW_UP * mark:
            return
        if size * _GAIN < mark:
            mark, waited = size, 0
        u, fallback, last = mixer.next(image, residual), image, size
