"""A bilinear game between polyhedra, as a linear program for SciPy's HiGHS.

Let F = <c, x> + <y, K x + d>, and write y's set as G y <= b. By duality, the maximum over y is the
least <b, p> over prices p >= 0 with Gᵀ p = K x + d. So x solves

    minimise <c, x> + <b, p>  subject to  K x - Gᵀ p = -d,  p >= 0,  x in its set,

and y is the multiplier of the equality.

References
----------
D. Koller, N. Megiddo and B. von Stengel, "Efficient Computation of Equilibria for Extensive
Two-Person Games", Games and Economic Behavior 14, 1996.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geometries.programs import least
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.linear import LinearForm
from geometries.toolkit.work import spend

from ...oracle.state import State
from ..knowledge.bilinear import Bilinearity
from ..knowledge.geometries import Geometries
from ..situation import Situation


def applies(situation: Situation) -> bool:
    bilinearity = situation.about(Bilinearity)
    if bilinearity.matrix() is None:
        return False
    is_too_large = bilinearity.has_flat_faces() and not bilinearity.can_factorise()
    return not is_too_large and bilinearity.is_between_polyhedra


class _Inequalities(NamedTuple):
    """G y <= b, with the least price of each row: 0, or -inf for an equality."""

    G: Any
    b: Vector
    least_prices: Vector


def _inequalities(form: LinearForm) -> _Inequalities:
    """A row for each finite side of the rows and bounds of `form`."""
    axes = sparse.eye_array(form.low.size)
    rows = sparse.csr_array(sparse.vstack([sparse.csr_array(form.matrix), axes]))
    lower, upper = np.append(form.lower, form.low), np.append(form.upper, form.high)
    above = np.flatnonzero(upper < np.inf)
    below = np.flatnonzero((-np.inf < lower) & (lower < upper))
    return _Inequalities(
        sparse.vstack([rows[above], -rows[below]]),
        np.append(upper[above], -lower[below]),
        np.append(np.where(lower < upper, 0.0, -np.inf)[above], np.zeros(below.size)),
    )


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield the solution, if one is found."""
    oracle = situation.oracle
    geometries, bilinearity = situation.about(Geometries), situation.about(Bilinearity)
    X, Y = geometries.set_aside(0).domain, geometries.set_aside(1).domain
    x_form, y_form, jacobian = X.linear_form(), Y.linear_form(), bilinearity.matrix()
    assert x_form and y_form and jacobian

    # HiGHS has absolute tolerances, so F is measured in its median entry.
    K = sparse.csr_array(jacobian.matrix)
    unit = float(np.median(np.abs(K.data[K.data != 0])))
    c = (start.grad_x - jacobian.pull(start.y)) / unit
    d = (start.grad_y - jacobian.push(start.x)) / unit
    G, b, least_prices = _inequalities(y_form)
    program = LinearForm(
        sparse.block_array([[K / unit, -G.T], [sparse.csr_array(x_form.matrix), None]]),
        np.append(-d, x_form.lower),
        np.append(-d, x_form.upper),
        np.append(x_form.low, least_prices),
        np.append(x_form.high, np.full(b.size, np.inf)),
    )
    value = math.inf
    with suppress(NonFiniteError):
        value, z, multipliers = least(np.append(c, b), program)
    spend()
    if math.isfinite(value):
        state = oracle.state(X.project(z[: X.dim]), Y.project(multipliers[: Y.dim]))
        if bilinearity.is_borne_out(start, state):
            yield state
