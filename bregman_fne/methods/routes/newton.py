"""What the routes that take Newton's steps on faces share."""

from typing import Any

import numpy as np
from scipy import sparse

from geometries import Face
from geometries.sets.face import CurvedFace
from geometries.toolkit.inputs import Vector

from ...engines.algebra import can_factorise, solved
from ...engines.lbfgs.hessian import DampedHessian
from ...problems.jacobian import Jacobian

# A proximal step changes by the first factor: up after at most the second number of solves, and
# down when the third has not found it. The last is how often in a row that may happen.
_GROWTH, _SHORT, _LONGEST, _MOST_FAILURES = 4.0, 5, 25, 4


class Boldness:
    """The `size` of proximal steps, up to `most`: as large as Newton's method finds in `solves`."""

    solves = range(_LONGEST)

    def __init__(self, size: float, most: float) -> None:
        self.size, self._least, self.most, self._failures = size, size, most, 0

    def __bool__(self) -> bool:
        return self._failures < _MOST_FAILURES

    def succeed(self, solves: int) -> None:
        self.size, self._failures = min(self.size * _GROWTH ** (solves <= _SHORT), self.most), 0

    def fail(self) -> None:
        self.size, self._failures = self.size / _GROWTH, self._failures + 1

    def renew(self) -> None:
        """Turn to a related problem, whose faces are less sure."""
        self.size, self._failures = max(self.size / _GROWTH, self._least), 0


def on_faces(matrix: Any, rows: Face, columns: Face) -> Vector:
    """The free rows and columns of `matrix`, as a new array, less the columns' normal parts."""
    part = matrix if rows.free is None else matrix[rows.free]
    if sparse.issparse(part):
        return columns.flatten((part if columns.free is None else part[:, columns.free]).toarray())
    return columns.restrict(part.copy() if columns.free is None else part)


def solve_on(H: Vector, face: Face, force: Vector, tau: float) -> Vector | None:
    """The solution on a flat `face` of (H + I / `tau`) d = `force`."""
    if not (right := face.restrict(force)).size:
        return np.zeros(force.size)
    system = face.flatten(on_faces(H, face, face).T)
    system.flat[:: right.size + 1] += 1 / tau
    along = solved(system, right)
    return None if along is None else face.extend(face.flatten(along), force.size)


def can_solve(jacobian: Jacobian, rows: Face, columns: Face) -> bool:
    """Whether Newton's equations on these faces have a matrix that is worth factorising."""
    if jacobian.is_operator or isinstance(rows, CurvedFace) or isinstance(columns, CurvedFace):
        return False
    m, n = jacobian.matrix.shape
    return can_factorise(rows.width(m), columns.width(n), jacobian.entries)


def newton_direction(
    jacobian: Jacobian, hessian: DampedHessian, weights: Vector, own: Face, g: Vector, face: Face
) -> Vector | None:
    """The solution along `face` of (B + Jᵀ P J) d = -g, where P is the slope of y's response.

    J is `jacobian` and B is `hessian`. P is the diagonal of `weights`, kept to y's `own` face. None
    if the system is singular.
    """
    right = -face.restrict(g)
    weights = weights if own.free is None else weights[own.free]
    if not right.size:
        return None
    # The rows of `stiff` square to Jᵀ P J.
    part, roots = on_faces(jacobian.matrix, own, face), np.sqrt(weights)
    stiff = (own.flatten(part.T * weights, weights) / np.maximum(roots, 1e-150)).T
    diagonal = np.full(g.size, hessian.scale + (0.0 if face.bend is None else face.bend))
    diagonal = diagonal if face.free is None else diagonal[face.free]
    factors, signs = face.restrict(hessian.factors), hessian.signs
    if right.size <= max(2 * (len(stiff) + len(factors)), 100):
        system = stiff.T @ stiff + (factors.T * signs) @ factors
        system.flat[:: right.size + 1] += diagonal
        step = solved(system, right)
    else:
        # With few stiff rows, Woodbury's identity trades the variables' count for theirs.
        rows = np.vstack([stiff, factors])
        small = (rows / diagonal) @ rows.T + np.diag(np.append(np.ones(len(stiff)), signs))
        try:
            step = (right - np.linalg.solve(small, rows @ (right / diagonal)) @ rows) / diagonal
        except np.linalg.LinAlgError:
            return None
    if step is None or not step @ right > 0:
        return None
    return face.extend(face.flatten(step), g.size)
