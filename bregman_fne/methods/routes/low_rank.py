"""A function that curves in few directions, on a bounded set with sparse vertices.

Its Hessian is learnt whole, as FᵀF with a row for each direction, and each step minimises that
model. Unlike L-BFGS it takes the other directions to be flat, so it can cross them at once.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from geometries import ConvexSet, Face
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, ROUNDED, largest

from ...engines.algebra import BUDGET
from ...engines.lbfgs.line_search import MOST_TRIALS, ROUNDINGS
from ...engines.work import spend
from ...oracle.base import NOBODY, Oracle, State
from ..task import Task
from .newton import solve_on

# The share by which a model's minimum, a parabola along a step, or its curvature may be off.
_LOOSE = 0.3


def _learnt(F: Vector, step: Vector, change: Vector) -> Vector:
    """A new row if the model is too flat along `step` (SR1), and else the update of BFGS."""
    met, image = float(step @ change), F @ step
    if not met > 0:
        return F
    assumed, expected = float(image @ image), image @ F
    if assumed < (1 - _LOOSE) * met:
        return np.vstack([F, (change - expected) / math.sqrt(met - assumed)])
    return F + np.outer(image, change / math.sqrt(met) / math.sqrt(assumed) - expected / assumed)


class _Hull:
    """A `point` as a mixture of a few vertices, moved by Wolfe's method."""

    def __init__(self, domain: ConvexSet, gradient: Vector) -> None:
        self._domain, self.point = domain, domain.project(np.zeros(domain.dim))
        self.point = self._vertex(gradient)
        self._vertices, self._weights = self.point[None], np.ones(1)

    def _vertex(self, gradient: Vector) -> Vector:
        spend()
        way = self._domain.reduced_gradient(self.point, gradient)
        return self._domain.project(
            way / -(largest(way) or 1.0) * self._domain.circumradius() / EPS
        )

    def _settle(self, images: Vector, slopes: Vector) -> NDArray[np.intp]:
        """Minimise over the weights, and drop each vertex whose weight reaches zero on the way."""
        weights, kept = self._weights, np.arange(slopes.size)
        images, slopes = images - weights @ images, slopes - weights @ slopes
        H = images @ images.T
        while kept.size > 1:
            face = Face.of_fixed_sum(kept)
            move = solve_on(H, face, -slopes, 1 / (ROUNDED * float(H.trace()) or 1.0))
            if move is None:
                break
            ratios = np.where(move < 0, weights / -move, np.inf)
            move *= min(ratios[leaving := ratios.argmin()], 1.0)
            weights, slopes = weights + move, slopes + H @ move
            if ratios[leaving] >= 1:
                break
            weights[leaving], kept = 0.0, kept[kept != leaving]
        self._vertices, weights = self._vertices[kept], weights[kept].clip(0.0)
        self._weights = weights / weights.sum()
        self.point = self._weights @ self._vertices
        return kept

    def minimise(self, F: Vector, at: State) -> None:
        """Go on until the model around `at` has made most of its gain."""
        images, slopes, origin = self._vertices @ F.T, self._vertices @ at.grad_x, F @ at.x
        for _ in range(MOST_TRIALS):
            spend(F.size / 1e5)
            kept = self._settle(images, slopes + images @ (self._weights @ images - origin))
            g = at.grad_x + (self._weights @ images[kept] - origin) @ F
            vertex = self._vertex(g)
            if g @ (self.point - vertex) <= _LOOSE * 0.5 * (at.grad_x + g) @ (at.x - self.point):
                break
            self._vertices = np.vstack([self._vertices, vertex])
            self._weights = np.append(self._weights, 0.0)
            images = np.vstack([images[kept], F @ vertex])
            slopes = np.append(slopes[kept], vertex @ at.grad_x)


def _towards(oracle: Oracle, at: State, value: float, z: Vector, t: float) -> tuple[State, float]:
    """A state at most `t` of the way to `z`, up to which f is nearly a parabola, and its share."""
    for _ in range(MOST_TRIALS):
        try:
            new = oracle.state(z if t == 1 else at.x + t * (z - at.x), NOBODY)
            slope, end = (float(s.grad_x @ (new.x - at.x)) for s in (at, new))
            miss = 2 * (oracle.value_at(new) - value) - (slope + end)
            if abs(miss) <= _LOOSE * (end - slope) + ROUNDINGS * oracle.precision * abs(value):
                return new, t
        except NonFiniteError:
            pass
        t *= _LOOSE / 2
    return at, 0.0


def low_rank(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield a state for each lower point. A step that overshoots only teaches the model."""
    domain = task.traits.set_aside(0).domain
    at, value, t = start, oracle.value_at(start), 1.0
    F, hull = np.zeros((0, domain.dim)), _Hull(domain, start.grad_x)
    while t and 2 * 8 * F.size < BUDGET:
        if len(F):
            hull.minimise(F, at)
        z = hull.point
        new, t = _towards(oracle, at, value, z, min(t / _LOOSE, 1.0))
        F = _learnt(F, new.x - at.x, domain.tangent_part(new.grad_x - at.grad_x))
        if t and (new.grad_x + at.grad_x) @ (new.x - at.x) < 0:
            at, value = new, oracle.value_at(new)
            yield at
