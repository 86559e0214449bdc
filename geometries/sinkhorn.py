"""The entropy on a transport polytope, whose mirror map is Sinkhorn's scaling."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .entropy import TINIEST, Entropy
from .geometry import BARELY, Geometry
from .sets.transport import TransportPolytope
from .toolkit.inputs import Vector, quiet
from .toolkit.numerics import EPS, largest

# So many scalings cost about as much as one of Newton's steps, and are tried before each.
_SCALINGS, _MOST_ROUNDS = 40, 60
# Logarithms that spread more than this are approached in stages, each so many times as spread.
_SPREAD, _STAGE = 30.0, 4.0


def _fitted(logs: Vector, masses: Vector, axis: int) -> Vector:
    """Shift `logs` in place so that the sums along `axis` are `masses`. Return the matrix."""
    logs -= logs.max(axis, keepdims=True)
    matrix = np.exp(logs)
    factors = np.expand_dims(masses, axis) / matrix.sum(axis, keepdims=True)
    logs += np.log(factors)
    matrix *= factors
    return matrix


def _newton(matrix: Vector, rows: Vector, columns: Vector) -> Vector:
    """A damped step in the columns' logarithms, for a `matrix` whose rows are right."""
    sums, roots = matrix.sum(0), np.sqrt(columns)
    miss, scaled = columns - sums, matrix / np.sqrt(rows)[:, None] / roots
    system = np.diag(sums / columns + 1e-3 * largest(miss / columns) + 1e-14) - scaled.T @ scaled
    way: Vector = np.linalg.solve(system + np.outer(roots, roots), miss / roots) / roots
    way *= min(1.0, _SPREAD / (largest(way) or 1.0))
    # Short steps are as good as their model, and rounding would hide their gain.
    while largest(way) > 0.1 and not columns @ way > rows @ np.log(matrix @ np.exp(way) / rows):
        way /= 2
    return way


def _scale(logs: Vector, rows: Vector, columns: Vector, accuracy: float, rounds: int) -> bool:
    """Shift the rows and columns of `logs` in place to fit their sums, and say if they do."""
    for _ in range(rounds):
        _fitted(logs, columns, 0)
        matrix, v = _fitted(logs, rows, 1), np.ones(columns.size)
        for _ in range(_SCALINGS):
            ratios = v * ((u := rows / (matrix @ v)) @ matrix) / columns
            if (error := largest(ratios - 1)) <= accuracy or not ratios.min() > 1e-100:
                break
            v, before = v / ratios, v
        else:
            v = before
        logs += np.log(u)[:, None]
        logs += np.log(v)
        if error <= accuracy:
            return True
        logs += _newton(u[:, None] * matrix * v, rows, columns)
        _fitted(logs, rows, 1)
    return False


def _coupling(logs: Vector, rows: Vector, columns: Vector) -> Vector:
    """The logarithms of the scaling of exp(`logs`) whose sums, which total 1, are as given."""
    if columns.size > rows.size:
        return _coupling(logs.T, columns, rows).T
    logs = logs - logs.max(1, keepdims=True)
    logs -= logs.max(0)
    near: Vector = logs.copy()
    if not _scale(near, rows, columns, 1e-2, 2):
        stages = math.ceil(math.log(max(-logs.min() / _SPREAD, 1.0), _STAGE))
        near = logs / _STAGE**stages
        for _ in range(min(stages, 25)):
            _scale(near, rows, columns, 1e-2, _MOST_ROUNDS)
            near *= _STAGE
    _scale(near, rows, columns, 8 * EPS * math.sqrt(rows.size), _MOST_ROUNDS)
    return near


class Sinkhorn(Entropy):
    """The simplex's entropy, on the matrices with given sums."""

    _serves = TransportPolytope
    domain: TransportPolytope

    def __init__(self, domain: TransportPolytope) -> None:
        Geometry.__init__(self, domain)

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        where, total = self.domain, self.domain.total
        rows, columns = (side[side > 0] / total for side in (where.rows, where.columns))
        live = where._live.ravel()
        logs = _coupling(theta[live].reshape(rows.size, -1) / total, rows, columns)
        matrix = np.exp(logs)
        if max(largest(matrix.sum(1) / rows - 1), largest(matrix.sum(0) / columns - 1)) > 1e-13:
            # The rounding of Altschuler, Weed and Rigollet restores the sums.
            matrix *= np.minimum(rows / matrix.sum(1), 1.0)[:, None]
            matrix *= np.minimum(columns / matrix.sum(0), 1.0)
            short = (rows - matrix.sum(1)).clip(0), (columns - matrix.sum(0)).clip(0)
            matrix += np.outer(*short) / (short[0].sum() or 1.0)
        z, dual = np.zeros(where.dim), np.zeros(where.dim)
        z[live], dual[live] = total * matrix.ravel(), total * (1 + logs.ravel())
        return z, dual

    def mirror(self, theta: ArrayLike) -> Vector:
        return self.domain._like(theta, self.mirror_pair(self._vector(theta, "theta"))[0])

    def grad_omega(self, z: ArrayLike) -> Vector:
        return self.domain._like(z, super().grad_omega(z) * self.domain._live.ravel())

    def center(self) -> Vector:
        return np.outer(self.domain.rows / self.domain.total, self.domain.columns)

    def chart(self) -> None:
        return None

    def off_boundary(self, z: Vector) -> Vector:
        inside = z[self.domain._live.ravel()].min() > TINIEST * self.domain.total
        return z if inside else self.toward_center(z, BARELY)

    def omega_radius(self) -> float:
        """A bound: a coupling's mutual information is at most either marginal's entropy."""
        where = self.domain
        shares = (side[side > 0] / where.total for side in (where.rows, where.columns))
        return where.total**2 * min(-float(p @ np.log(p)) for p in shares)
