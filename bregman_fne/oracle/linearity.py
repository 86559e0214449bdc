"""Recognise an F that is linear in each player, and recover its matrix from its gradients."""

from collections.abc import Callable

import numpy as np

from geometries import ConvexSet, Geometry
from geometries.sets.base import axis
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import largest, length
from geometries.toolkit.sampling import extent

from ..engines.arguments import center_of
from ..problems.jacobian import Jacobian
from .base import Oracle, State

# Two terms that a matrix makes equal must agree to this share of their size.
_LINEAR = 1e-11
# Moves from the centre are sought at these shares of the set's extent.
_SHARES = (0.5, 0.01, 1e-4, 1e-6)


def is_bilinear(a: State, b: State) -> bool:
    """Whether one matrix can explain how both gradients differ between two states."""
    dx, dy = b.x - a.x, b.y - a.y
    forth, back = float(dy @ (b.grad_y - a.grad_y)), float(dx @ (b.grad_x - a.grad_x))
    # A gradient may cancel, so its terms are sized by the rate of change too.
    in_x = length(dx) * length(a.grad_x) + length(a.y) * length(b.grad_y - a.grad_y)
    in_y = length(dy) * length(a.grad_y) + length(a.x) * length(b.grad_x - a.grad_x)
    return abs(forth - back) <= _LINEAR * (abs(forth) + in_x + in_y)


def predicts(jacobian: Jacobian, state: State, x: Vector, losses: Vector) -> bool:
    """Whether the losses at `x` are those of their linear model at `state`."""
    miss = state.grad_y + jacobian.push(x - state.x) - losses
    reach = largest(jacobian.push(np.abs(x) + np.abs(state.x)))
    return largest(miss) <= _LINEAR * (largest(state.grad_y) + largest(losses) + reach)


def _moved(domain: ConvexSet, centre: Vector, index: int) -> tuple[Vector, float] | None:
    """A feasible point along the tangent part of one axis, and the signed length of that axis."""
    way, reach = domain.tangent_part(axis(centre.size, index, 1.0)), extent(domain, centre)
    for size in (sign * share * reach for share in _SHARES for sign in (1, -1)):
        point = domain.project(wanted := centre + size * way)
        if size and length(point - wanted) <= 1e-9 * abs(size):
            return point, size
    return None


def _rates(mover: Geometry, answer: Callable[[Vector], Vector]) -> Vector | None:
    """The rate at which `answer` changes along each axis, as rows."""
    centre = center_of(mover)
    base = answer(centre)
    rows = np.empty((centre.size, base.size))
    for index, row in enumerate(rows):
        if (moved := _moved(mover.domain, centre, index)) is None:
            return None
        row[:] = (answer(moved[0]) - base) / moved[1]
    return rows


def recovered_matrix(oracle: Oracle, state: State) -> Jacobian | None:
    """F's matrix as far as moves within the sets feel it, for a call an entry of the shorter one.

    None if that player cannot move from its centre along each axis.
    """
    x, y = state.x, state.y
    with oracle.preparing():
        if y.size <= x.size:
            matrix = _rates(oracle.adversary, lambda v: oracle.grad_x(x, v))
        else:
            columns = _rates(oracle.X, lambda u: oracle.grad_y(u, y))
            matrix = None if columns is None else columns.T
    return None if matrix is None else Jacobian(matrix, y.size, x.shape)
