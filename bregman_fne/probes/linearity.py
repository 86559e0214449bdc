"""Recognise an F that is linear in each player, and recover its matrix from its gradients."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from geometries import ConvexSet, Geometry
from geometries.sets.base import axis
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent

from ..engines.arguments import center_of
from ..oracle.base import Oracle
from ..oracle.state import State
from ..problems.jacobian import Jacobian

# Two terms that a matrix makes equal must agree to this share of their size.
_LINEAR = 1e-11
# Moves from the centre are sought at these fractions of the set's extent, in turn.
_DISTANCES = (0.3, 0.01, 1e-4, 1e-6)
# A move counts as undeflected if it is right to this fraction of its length.
_EXACT = 1e-8


def is_bilinear(a: State, b: State) -> bool:
    """Whether one matrix can explain how both gradients differ between two states."""
    dx, dy = b.x - a.x, b.y - a.y
    forth, back = float(dy @ (b.grad_y - a.grad_y)), float(dx @ (b.grad_x - a.grad_x))
    # A gradient may cancel, so its terms are sized by the rate of change too.
    rate = length(b.grad_y - a.grad_y) / (length(dx) or np.inf)
    in_x = float(np.abs(dx) @ np.abs(a.grad_x)) + length(dx) * rate * length(a.y)
    in_y = float(np.abs(dy) @ np.abs(a.grad_y)) + length(dy) * rate * length(a.x)
    return abs(forth - back) <= _LINEAR * (abs(forth) + in_x + in_y)


def predicts(jacobian: Jacobian, state: State, x: Vector, losses: Vector) -> bool:
    """Whether the losses at `x` are those of their linear model at `state`."""
    miss = state.grad_y + jacobian.push(x - state.x) - losses
    reach = largest(jacobian.push(np.abs(x) + np.abs(state.x)))
    return largest(miss) <= _LINEAR * (largest(state.grad_y) + largest(losses) + reach)


def affine_curvature(oracle: Oracle, state: State, x: Vector, losses: Vector) -> float:
    """F's curvature from `state` towards `x`, if it is convex and the `losses` affine; else 0."""
    half = 0.5 * (x - state.x)
    with suppress(NonFiniteError):
        middle = oracle.state(state.x + half, state.y)
        miss = largest(2 * middle.grad_y - losses - state.grad_y)
        if miss <= _LINEAR * (largest(losses) + largest(state.grad_y)) and half.any():
            return max(float(half @ (middle.grad_x - state.grad_x)) / float(half @ half), 0.0)
    return 0.0


def _along(domain: ConvexSet, centre: Vector, index: int, size: float) -> Vector | None:
    """The end of a move along one axis, unless more than the set's equalities deflect it."""
    way = axis(centre.size, index, size)
    move = (point := domain.project(centre + way)) - centre
    if length(move - way) <= _EXACT * abs(size):
        return point
    back = domain.project(centre - 0.5 * way) - centre
    return point if length(move + 2 * back) <= _EXACT * abs(size) else None


def _rates(mover: Geometry, answer: Callable[[Vector], Vector]) -> Vector | None:
    """The rate at which `answer` changes along each axis, as rows."""
    domain, base = mover.domain, answer(centre := center_of(mover))
    sizes = [sign * d * extent(domain, centre) for d in _DISTANCES for sign in (1, -1)]
    rows = np.empty((centre.size, base.size))
    for index, row in enumerate(rows):
        for size in sizes:
            if (point := _along(domain, centre, index, size)) is not None:
                break
        else:
            return None
        row[:] = (answer(point) - base) / size
        # The size that served is tried first on the next axis.
        sizes.sort(key=size.__ne__)
    return rows


def recovered_matrix(oracle: Oracle, state: State) -> Jacobian | None:
    """F's matrix as far as moves within the sets feel it, for a call an entry of the shorter one.

    None if that player cannot move from its centre along each axis.
    """
    x, y = state.x, state.y
    if y.size <= x.size:
        matrix = _rates(oracle.adversary, lambda v: oracle.grad_x(x, v))
    else:
        columns = _rates(oracle.X, lambda u: oracle.grad_y(u, y))
        matrix = None if columns is None else columns.T
    return None if matrix is None else Jacobian(np.ascontiguousarray(matrix))
