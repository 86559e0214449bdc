"""A bilinear game between polyhedra: by pivots if small, and else as a linear program for HiGHS."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from geometries.toolkit.inputs import NonFiniteError, as_array
from geometries.toolkit.linear import LinearForm, least

from ...engines.arguments import feasible
from ...engines.work import spend
from ...oracle.base import Oracle, State
from ..task import Task


def pivots(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield the solution, or else the point at which rounding has ended the pivots."""
    X, Y = task.traits.set_aside(0).domain, task.traits.set_aside(1).domain
    J, n = task.traits.bilinear and task.traits.bilinear[0], X.dim
    assert J and task.traits.pivoting
    field = np.zeros((n + Y.dim, n + Y.dim))
    field[:n, n:], field[n:, :n] = (dense := as_array(J.matrix, "the matrix")).T, -dense
    offset = np.concatenate([start.grad_x - J.pull(start.y), J.push(start.x) - start.grad_y])
    z = task.traits.pivoting.solve(field, offset)
    state = oracle.state(feasible(X, z[:n]), feasible(Y, z[n:]))
    if task.traits.stays_bilinear(start, state):
        yield state


def linear_program(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield the solution, if one is found. y's maximum is replaced by its dual, a minimum."""
    X, Y = task.traits.set_aside(0).domain, task.traits.set_aside(1).domain
    own, other = X.linear_form(), Y.linear_form()
    J = task.traits.bilinear and task.traits.bilinear[0]
    assert own and other and J
    matrix = sparse.csr_array(J.matrix)
    unit = float(np.median(np.abs(matrix.data[matrix.data != 0])))
    cost, losses = start.grad_x - J.pull(start.y), start.grad_y - J.push(start.x)
    # Each finite side of y's rows and bounds gets a price, which is free for an equality.
    rows = sparse.csr_array(
        sparse.vstack([sparse.csr_array(other.matrix), sparse.eye_array(Y.dim)])
    )
    lower, upper = np.append(other.lower, other.low), np.append(other.upper, other.high)
    above, below = (
        np.flatnonzero(upper < np.inf),
        np.flatnonzero((-np.inf < lower) & (lower < upper)),
    )
    floors = np.append(np.where(lower < upper, 0.0, -np.inf)[above], np.zeros(below.size))
    prices = sparse.vstack([rows[above], -rows[below]]).T
    form = LinearForm(
        sparse.block_array([[matrix / unit, -prices], [sparse.csr_array(own.matrix), None]]),
        np.append(-losses / unit, own.lower),
        np.append(-losses / unit, own.upper),
        np.append(own.low, floors),
        np.append(own.high, np.full(floors.size, np.inf)),
    )
    value = math.inf
    with suppress(NonFiniteError):
        costs = np.concatenate([cost / unit, upper[above], -lower[below]])
        value, z, multipliers = least(costs, form, oracle.seconds_left())
    spend()
    if math.isfinite(value):
        state = oracle.state(X.project(z[: X.dim]), Y.project(multipliers[: Y.dim]))
        if task.traits.stays_bilinear(start, state):
            yield state
