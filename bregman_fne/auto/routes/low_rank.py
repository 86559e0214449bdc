"""A function that curves in few directions, on a bounded set with sparse vertices.

Its Hessian is learnt whole, as RᵀR with a row of R for each direction, and each step goes towards

    z = argmin over the set of  <∇f(x), z - x> + |R (z - x)|² / 2.

Unlike L-BFGS, the model takes all other directions to be flat, so it can cross them at once. It is
minimised by Wolfe's method: add the best vertex, and minimise over mixtures of the vertices so far.

References
----------
P. Wolfe, "Finding the nearest point in a polytope", Mathematical Programming 11, 1976.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geometries import ConvexSet, Face
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, ROUNDED, largest, length
from geometries.toolkit.work import spend

from ...engines.memory import fits_in_memory
from ...numerics.line_search import ROUNDING_ERRORS, Backtracking, Retry, search
from ...oracle.base import Oracle
from ...oracle.state import NO_Y, State
from ..knowledge.geometries import Geometries
from ..parts.newton_systems import solve_on
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class LowRankRule:
    # The rank is tested after these numbers of calls in a round,
    looks: tuple[int, ...] = (100, 200, 400)
    # on this many changes of the gradient.
    changes: int = 40
    # It is low if their second least singular value is this fraction of the median.
    dependence: float = 0.01
    # The memory must have room for this many rows of R.
    fewest_rows: int = 125
    # R gets a new row if a step meets a curvature of which the model has less than this fraction.
    explained: float = 0.7
    # The model is minimised until its Frank-Wolfe gap is this fraction of its gain,
    accuracy: float = 0.3
    # with at most this many new vertices.
    most_vertices: int = 30
    # A step is short enough if the trapezoid rule errs by this fraction of its curvature term.
    parabola_error: float = 0.3
    # A step that is not is cut to this fraction,
    search: Backtracking = Backtracking(shortest_cut=0.15)
    # and the next may be this many times longer than the last.
    lengthening: float = 1 / 0.3
    # A product with this many entries of R counts as one unit of work.
    entries_per_work: float = 1e5


_RULE = LowRankRule()


class Rank(Knowledge):
    """`is_low` once the run's latest changes of gradient all but lie in a smaller space."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.is_low = False
        calls = self.oracle.budget.calls
        self._looks = [calls + look for look in _RULE.looks] if self._could_be_used() else []
        self._gradients: deque[Vector] = deque(maxlen=_RULE.changes + 1)

    def _could_be_used(self) -> bool:
        oracle, domain = self.oracle, self.oracle.X.domain
        # A known matrix has its own routes.
        if oracle.penalties[0] or oracle.source.matrix is not None or not oracle.has_value:
            return False
        if not fits_in_memory(_RULE.fewest_rows * domain.dim) or domain.circumradius() == math.inf:
            return False
        has_sparse_vertices = domain.restricted(np.arange(domain.dim)) is not None
        return has_sparse_vertices and self.situation.about(Geometries).x_may_be_euclidean

    def see(self, state: State) -> None:
        if not self._looks:
            return
        self._gradients.append(state.grad_x)
        if self.oracle.budget.calls >= self._looks[0]:
            self.is_low = are_dependent(self.oracle.X.domain, np.diff(self._gradients, axis=0))
            self._looks = [] if self.is_low else self._looks[1:]
        if not self._looks:
            self._gradients.clear()


def are_dependent(domain: ConvexSet, changes: Vector) -> bool:
    """Whether the rows of `changes`, as far as the set feels them, have a nearly deficient rank."""
    tangents = map(domain.tangent_part, changes)
    units = [change / size for change in tangents if 0 < (size := length(change)) < np.inf]
    if 2 * len(units) <= _RULE.changes:
        return False
    squares = np.linalg.eigvalsh(np.inner(units, units))
    # One small value may be a step that was all but repeated.
    return bool(squares[1] < _RULE.dependence**2 * np.median(squares) + ROUNDED)


def applies(situation: Situation) -> bool:
    return situation.about(Rank).is_low


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield a state for each lower point. A step that overshoots only teaches the model."""
    oracle, domain = situation.oracle, situation.about(Geometries).set_aside(0).domain
    state, value, t = start, oracle.value_at(start), 1.0
    R, hull = np.zeros((0, domain.dim)), _Hull(domain, start.grad_x)
    # An update holds two copies of R.
    while fits_in_memory(2 * R.size):
        if len(R):
            hull.minimise(R, state)
        found = _towards(oracle, state, value, hull.point, min(_RULE.lengthening * t, 1.0))
        if found is None:
            return
        new, t = found
        step = new.x - state.x
        R = _updated(R, step, domain.tangent_part(new.grad_x - state.grad_x))
        if (new.grad_x + state.grad_x) @ step < 0:
            state, value = new, oracle.value_at(new)
            yield state


def _towards(
    oracle: Oracle, state: State, value: float, z: Vector, longest: float
) -> tuple[State, float] | None:
    """A state on the way to `z`, up to which f is nearly a parabola, and how far it is."""

    def attempt(t: float) -> tuple[State, float] | Retry:
        new = oracle.state(z if t == 1 else state.x + t * (z - state.x), NO_Y)
        slope, end_slope = (float(s.grad_x @ (new.x - state.x)) for s in (state, new))
        error = 2 * (oracle.value_at(new) - value) - (slope + end_slope)
        rounding = ROUNDING_ERRORS * oracle.precision * abs(value)
        if abs(error) <= _RULE.parabola_error * (end_slope - slope) + rounding:
            return new, t
        return _RULE.search.cut(t, _RULE.search.shortest_cut)

    return search(attempt, longest, _RULE.search)


def _updated(R: Vector, step: Vector, change: Vector) -> Vector:
    """R with a new row if the model is too flat along `step` (SR1), and else updated by BFGS."""
    met, image = float(step @ change), R @ step
    if not met > 0:
        return R
    assumed, expected = float(image @ image), image @ R
    if assumed < _RULE.explained * met:
        return np.vstack([R, (change - expected) / math.sqrt(met - assumed)])
    return R + np.outer(image, change / math.sqrt(met) / math.sqrt(assumed) - expected / assumed)


class _Hull:
    """A `point` as a mixture of a few vertices. It starts at the best vertex for `gradient`."""

    def __init__(self, domain: ConvexSet, gradient: Vector) -> None:
        self._domain = domain
        self.point = self._best_vertex(domain.project(np.zeros(domain.dim)), gradient)
        self._vertices = self.point[None]
        self._weights = np.ones(1)

    def minimise(self, R: Vector, at: State) -> None:
        """Move `point` until the model around `at` has made most of its gain."""
        images, slopes, origin = self._vertices @ R.T, self._vertices @ at.grad_x, R @ at.x
        for _ in range(_RULE.most_vertices):
            spend(R.size / _RULE.entries_per_work)
            kept = self._reweigh(images, slopes + images @ (self._weights @ images - origin))
            gradient = at.grad_x + (self._weights @ images[kept] - origin) @ R
            vertex = self._best_vertex(self.point, gradient)
            gap = gradient @ (self.point - vertex)
            gain = 0.5 * (at.grad_x + gradient) @ (at.x - self.point)
            if gap <= _RULE.accuracy * gain:
                break
            self._vertices = np.vstack([self._vertices, vertex])
            self._weights = np.append(self._weights, 0.0)
            images = np.vstack([images[kept], R @ vertex])
            slopes = np.append(slopes[kept], vertex @ at.grad_x)

    def _best_vertex(self, point: Vector, gradient: Vector) -> Vector:
        """The projection of a point that is very far along -`gradient`."""
        spend()
        domain = self._domain
        direction = domain.reduced_gradient(point, gradient)
        return domain.project(
            direction / -(largest(direction) or 1.0) * domain.circumradius() / EPS
        )

    def _reweigh(self, images: Vector, slopes: Vector) -> NDArray[np.intp]:
        """Minimise over the weights, and drop each vertex whose weight reaches zero on the way.

        `images` are the vertices times Rᵀ, and `slopes` the model's gradient in the weights. The
        result lists the vertices that are kept.
        """
        weights, kept = self._weights, np.arange(slopes.size)
        images, slopes = images - weights @ images, slopes - weights @ slopes
        H = images @ images.T
        while kept.size > 1:
            face = Face.of_fixed_sum(kept)
            move = solve_on(H, face, -slopes, 1 / (ROUNDED * float(H.trace()) or 1.0))
            if move is None:
                break
            room = np.where(move < 0, weights / -move, np.inf)
            leaving = room.argmin()
            move *= min(room[leaving], 1.0)
            weights, slopes = weights + move, slopes + H @ move
            if room[leaving] >= 1:
                break
            weights[leaving], kept = 0.0, kept[kept != leaving]
        self._vertices, weights = self._vertices[kept], weights[kept].clip(0.0)
        self._weights = weights / weights.sum()
        self.point = self._weights @ self._vertices
        return kept
